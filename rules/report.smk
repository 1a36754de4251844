rule surface_brightness:
    """The images in mJy/arcsec². It is a rule apart, so that a new stellar flux reruns no solve."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        best="{target}/best.h5",
        unmixing=if_unmixed("unmixing.h5"),
    output:
        images="{target}/surface_brightness.fits",
    log:
        "{target}/logs/surface_brightness.log",
    conda:
        ENVIRONMENT
    threads: threads_of("surface_brightness")
    resources:
        mem_mb=memory_of("surface_brightness"),
        runtime=runtime_of("surface_brightness"),
    params:
        star_flux_jy=setting("star_flux_jy"),
        code=code("surface_brightness"),
    script:
        "../scripts/surface_brightness.py"


rule summary:
    """What was chosen and found, with every warning, and the point sources for an orbit fit."""
    input:
        unpack(summary_inputs),
        later_observations=later("observation.h5"),
        later_weathers=later("weather.h5"),
        later_diagnoses=later("diagnosis.json"),
        later_candidates=later(if_planets=["candidates.ecsv"]),
        later_curves=later(if_planets=["contrast.ecsv"]),
    output:
        summary="{target}/summary.json",
        astrometry="{target}/astrometry.csv",
    log:
        "{target}/logs/summary.log",
    conda:
        ENVIRONMENT
    threads: threads_of("summary")
    resources:
        mem_mb=memory_of("summary"),
        runtime=runtime_of("summary"),
    params:
        name=lambda wildcards: unit_of(wildcards).name,
        code=code("summary"),
    script:
        "../scripts/summary.py"


rule target_report:
    """One self-contained page."""
    input:
        summary="{target}/summary.json",
        plots=report_plots,
        later_plots=later(
            "plots/calibration.png",
            if_planets=["plots/paco.png", "plots/contrast.png"],
        ),
    output:
        page="{target}/report.html",
    log:
        "{target}/logs/target_report.log",
    conda:
        ENVIRONMENT
    threads: threads_of("target_report")
    resources:
        mem_mb=memory_of("target_report"),
        runtime=runtime_of("target_report"),
    params:
        captions=captions(),
        code=code("target_report"),
    script:
        "../scripts/target_report.py"
