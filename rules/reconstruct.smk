rule statistics:
    """The nights' flux scales, robust weights, the halo, the pilot images and the speckles' statistics."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        weathers=weather_files,
    output:
        statistics="{target}/statistics.h5",
        frames="{target}/frames.ecsv",
    log:
        "{target}/logs/statistics.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("statistics")
    resources:
        mem_mb=memory_of("statistics"),
        runtime=runtime_of("statistics"),
        spare_threads=spare_threads_of("statistics"),
    params:
        method=setting("method", PILOT_KEYS + ["gains", "tolerance", "max_iterations"]),
        code=code("statistics"),
    script:
        "../scripts/statistics.py"


rule reconstruct:
    """One point of the grid, with its SURE and bootstrap terms."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        statistics="{target}/statistics.h5",
    output:
        point="{target}/grid/{point}.h5",
    log:
        "{target}/logs/reconstruct_{point}.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("reconstruct")
    resources:
        mem_mb=memory_of("reconstruct"),
        runtime=runtime_of("reconstruct"),
    params:
        method=setting("method"),
        mu=lambda wildcards: unit_of(wildcards).points[wildcards.point],
        units=setting("grid.units"),
        code=code("reconstruct"),
    script:
        "../scripts/reconstruct.py"


rule sure:
    """Every criterion over the grid."""
    input:
        statistics="{target}/statistics.h5",
        points=grid_files,
    output:
        scores="{target}/sure.h5",
    log:
        "{target}/logs/sure.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("sure")
    resources:
        mem_mb=memory_of("sure"),
        runtime=runtime_of("sure"),
    params:
        units=setting("grid.units"),
        code=code("sure"),
    script:
        "../scripts/sure.py"


rule select:
    """The chosen image, with its noise, interval and features."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        statistics="{target}/statistics.h5",
        scores="{target}/sure.h5",
        points=grid_files,
    output:
        best="{target}/best.h5",
        fits="{target}/best.fits",
    log:
        "{target}/logs/select.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("select")
    resources:
        mem_mb=memory_of("select"),
        runtime=runtime_of("select"),
        spare_threads=spare_threads_of("select"),
    params:
        method=setting("method"),
        grid=setting("grid"),
        code=code("select"),
    script:
        "../scripts/select.py"


rule spectrum:
    """With joint channels, the spectra and the colour composite."""
    input:
        observation="{target}/observation.h5",
        best="{target}/best.h5",
        features="{target}/features.ecsv",
        tables=source_tables,
    output:
        spectrum="{target}/spectrum.ecsv",
        sources="{target}/source_spectra.ecsv",
        figure=figure("spectrum"),
    log:
        "{target}/logs/spectrum.log",
    conda:
        ENVIRONMENT
    threads: threads_of("spectrum")
    resources:
        mem_mb=memory_of("spectrum"),
        runtime=runtime_of("spectrum"),
    params:
        plots=setting("plots"),
        code=code("spectrum"),
    script:
        "../scripts/spectrum.py"
