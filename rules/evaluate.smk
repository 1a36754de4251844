rule peers:
    """cADI and PCA, in the units and orientation of our reblurred image."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        weathers=weather_files,
    output:
        peers="{target}/peers.fits",
    log:
        "{target}/logs/peers.log",
    priority: SHORT
    conda:
        ENVIRONMENT
    threads: threads_of("peers")
    resources:
        mem_mb=memory_of("peers"),
        runtime=runtime_of("peers"),
    params:
        pca_rank=setting("peers.pca_rank"),
        code=code("peers"),
    script:
        "../scripts/peers.py"


rule inject:
    """One known disk on the target's speckles, through every method."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        weathers=weather_files,
    output:
        trial="{target}/injection/{case}.h5",
    log:
        "{target}/logs/inject_{case}.log",
    priority: LONG
    conda:
        ENVIRONMENT
    threads: threads_of("inject")
    resources:
        mem_mb=memory_of("inject"),
        runtime=runtime_of("inject"),
    params:
        method=setting("method"),
        grid=setting("grid"),
        pca_rank=setting("peers.pca_rank"),
        reverse_angles=setting("injection.reverse_angles"),
        case=lambda wildcards: unit_of(wildcards).injections[wildcards.case],
        image=lambda wildcards: unit_of(wildcards).image_of(wildcards.case),
        code=code("inject"),
    script:
        "../scripts/inject.py"


rule injection_study:
    """The injections' errors as a table, and their mean and spread images."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        trials=injection_files,
    output:
        table="{target}/injection.ecsv",
        images="{target}/injection.fits",
    log:
        "{target}/logs/injection_study.log",
    conda:
        ENVIRONMENT
    threads: threads_of("injection_study")
    resources:
        mem_mb=memory_of("injection_study"),
        runtime=runtime_of("injection_study"),
    params:
        code=code("injection_study"),
    script:
        "../scripts/injection_study.py"
