rule paco:
    """S/N and contrast maps, candidates and the contrast curve, on the frames without the disk."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        statistics="{target}/statistics.h5",
        best="{target}/best.h5",
        unmixing=if_unmixed("unmixing.h5"),
    output:
        maps="{target}/{night}paco.fits",
        candidates="{target}/{night}candidates.ecsv",
        curve="{target}/{night}contrast.ecsv",
    log:
        "{target}/{night}logs/paco.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("paco")
    resources:
        mem_mb=memory_of("paco", all_nights=True),
        runtime=runtime_of("paco"),
        spare_threads=spare_threads_of("paco"),
    params:
        method=setting("method"),
        night_index=lambda wildcards: unit_of(wildcards).night_folders.index(
            wildcards.night
        ),
        threshold=setting("paco.threshold"),
        code=code("paco"),
    script:
        "../scripts/paco.py"


rule unmix:
    """Point sources, and the disk without them."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        statistics="{target}/statistics.h5",
        best="{target}/best.h5",
    output:
        fits="{target}/disk.fits",
        unmixing="{target}/unmixing.h5",
    log:
        "{target}/logs/unmix.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("unmix")
    resources:
        mem_mb=memory_of("unmix"),
        runtime=runtime_of("unmix"),
        spare_threads=spare_threads_of("unmix"),
    params:
        method=setting("method"),
        source=setting("source"),
        separation_unit=setting("separation_unit"),
        unmix_above=setting("paco.unmix_above"),
        code=code("unmix"),
    script:
        "../scripts/unmix.py"


rule catalogue:
    """The point sources, and the image's features, which quote them."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        best="{target}/best.h5",
        candidates=candidate_tables,
        unmixing=if_unmixed("unmixing.h5"),
    output:
        sources="{target}/sources.ecsv",
        features="{target}/features.ecsv",
    log:
        "{target}/logs/catalogue.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("catalogue")
    resources:
        mem_mb=memory_of("catalogue"),
        runtime=runtime_of("catalogue"),
    params:
        code=code("catalogue"),
    script:
        "../scripts/catalogue.py"
