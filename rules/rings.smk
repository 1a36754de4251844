rule fit_rings:
    """Rings fitted to the frames, their errors, and what they leave."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        statistics="{target}/statistics.h5",
        best="{target}/best.h5",
        unmixing=if_unmixed("unmixing.h5"),
    output:
        fit="{target}/rings.h5",
    log:
        "{target}/logs/fit_rings.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("fit_rings")
    resources:
        mem_mb=memory_of("fit_rings"),
        runtime=runtime_of("fit_rings"),
        spare_threads=spare_threads_of("fit_rings"),
    params:
        method=setting("method"),
        fit=setting("fit"),
        code=code("fit_rings"),
    script:
        "../scripts/fit_rings.py"


rule export_rings:
    """The fit as tables and images, in au and mJy where those are known."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        fit="{target}/rings.h5",
    output:
        table="{target}/rings.ecsv",
        images="{target}/rings.fits",
        phase="{target}/phase_function.ecsv",
        profile="{target}/radial_profile.ecsv",
    log:
        "{target}/logs/export_rings.log",
    conda:
        ENVIRONMENT
    threads: threads_of("export_rings")
    resources:
        mem_mb=memory_of("export_rings"),
        runtime=runtime_of("export_rings"),
    params:
        distance_pc=setting("distance_pc"),
        star_flux_jy=setting("star_flux_jy"),
        code=code("export_rings"),
    script:
        "../scripts/export_rings.py"


rule plot_rings:
    """The model, the deprojection, the phase function and the correlations."""
    input:
        observation="{target}/observation.h5",
        fit="{target}/rings.h5",
    output:
        **{name: figure(name) for name in RING_PLOTS},
    log:
        "{target}/logs/plot_rings.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_rings")
    resources:
        mem_mb=memory_of("plot_rings"),
        runtime=runtime_of("plot_rings"),
    params:
        plots=setting("plots"),
        distance_pc=setting("distance_pc"),
        star_flux_jy=setting("star_flux_jy"),
        code=code("plot_rings"),
    script:
        "../scripts/plot_rings.py"
