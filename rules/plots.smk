rule plot_disk:
    """The image, its features, and the classical reductions beside it."""
    input:
        observation="{target}/observation.h5",
        best="{target}/best.h5",
        peers="{target}/peers.fits",
    output:
        image=figure("image"),
        features=figure("features"),
        comparison=figure("comparison"),
        thumbnail="{target}/plots/thumbnail.png",
    log:
        "{target}/logs/plot_disk.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_disk")
    resources:
        mem_mb=memory_of("plot_disk"),
        runtime=runtime_of("plot_disk"),
    params:
        plots=setting("plots"),
        pca_rank=setting("peers.pca_rank"),
        code=code("plot_disk"),
    script:
        "../scripts/plot_disk.py"


rule plot_errors:
    """The image's noise, interval and residuals."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        best="{target}/best.h5",
    output:
        reliability=figure("reliability"),
        interval=figure("interval"),
        residuals=figure("residuals"),
    log:
        "{target}/logs/plot_errors.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_errors")
    resources:
        mem_mb=memory_of("plot_errors"),
        runtime=runtime_of("plot_errors"),
    params:
        plots=setting("plots"),
        code=code("plot_errors"),
    script:
        "../scripts/plot_errors.py"


rule plot_grid:
    """The grid's scores, images and convergence."""
    input:
        observation="{target}/observation.h5",
        scores="{target}/sure.h5",
        points=grid_files,
    output:
        sure=figure("sure"),
        mosaic=figure("mosaic"),
        convergence=figure("convergence"),
    log:
        "{target}/logs/plot_grid.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_grid")
    resources:
        mem_mb=memory_of("plot_grid"),
        runtime=runtime_of("plot_grid"),
    params:
        plots=setting("plots"),
        criterion=setting("grid.criterion"),
        code=code("plot_grid"),
    script:
        "../scripts/plot_grid.py"


rule plot_speckles:
    """The weather, the halo, the covariances and the robust weights."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        statistics="{target}/statistics.h5",
        frames="{target}/frames.ecsv",
    output:
        frames=figure("frames"),
        halo=figure("halo"),
        covariances=figure("covariances"),
        weights=figure("weights"),
    log:
        "{target}/logs/plot_speckles.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_speckles")
    resources:
        mem_mb=memory_of("plot_speckles"),
        runtime=runtime_of("plot_speckles"),
    params:
        plots=setting("plots"),
        code=code("plot_speckles"),
    script:
        "../scripts/plot_speckles.py"


rule plot_calibration:
    """The PSF and the transmission."""
    input:
        observation="{target}/{night}observation.h5",
    output:
        figure=figure("calibration", nightly=True),
    log:
        "{target}/{night}logs/plot_calibration.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_calibration")
    resources:
        mem_mb=memory_of("plot_calibration"),
        runtime=runtime_of("plot_calibration"),
    params:
        plots=setting("plots"),
        code=code("plot_calibration"),
    script:
        "../scripts/plot_calibration.py"


rule plot_references:
    """The references' scales, weights and leftovers."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        statistics="{target}/statistics.h5",
    output:
        figure=figure("references"),
    log:
        "{target}/logs/plot_references.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_references")
    resources:
        mem_mb=memory_of("plot_references"),
        runtime=runtime_of("plot_references"),
    params:
        plots=setting("plots"),
        code=code("plot_references"),
    script:
        "../scripts/plot_references.py"


rule plot_planets:
    """PACO's maps and the contrast curve."""
    input:
        observation="{target}/{night}observation.h5",
        maps="{target}/{night}paco.fits",
        candidates="{target}/{night}candidates.ecsv",
        curve="{target}/{night}contrast.ecsv",
    output:
        paco=figure("paco", nightly=True),
        contrast=figure("contrast", nightly=True),
    log:
        "{target}/{night}logs/plot_planets.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_planets")
    resources:
        mem_mb=memory_of("plot_planets"),
        runtime=runtime_of("plot_planets"),
    params:
        plots=setting("plots"),
        code=code("plot_planets"),
    script:
        "../scripts/plot_planets.py"


rule plot_unmixing:
    """The two components and the sources' paths."""
    input:
        observation="{target}/observation.h5",
        unmixing="{target}/unmixing.h5",
    output:
        figure=figure("unmixing"),
    log:
        "{target}/logs/plot_unmixing.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_unmixing")
    resources:
        mem_mb=memory_of("plot_unmixing"),
        runtime=runtime_of("plot_unmixing"),
    params:
        plots=setting("plots"),
        code=code("plot_unmixing"),
    script:
        "../scripts/plot_unmixing.py"


rule plot_injection:
    """One disk at one contrast, over its orientations."""
    input:
        observation="{target}/observation.h5",
        trials=injection_files,
    output:
        figure=figure("injection", "injection_{case}"),
    log:
        "{target}/logs/plot_injection_{case}.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_injection")
    resources:
        mem_mb=memory_of("plot_injection"),
        runtime=runtime_of("plot_injection"),
    params:
        plots=setting("plots"),
        code=code("plot_injection"),
    script:
        "../scripts/plot_injection.py"
