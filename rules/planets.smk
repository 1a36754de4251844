rule paco:
    """S/N and contrast maps, candidates and the contrast curve."""
    input:
        observation="{target}/{night}observation.h5",
        weather="{target}/{night}weather.h5",
    output:
        maps="{target}/{night}paco.fits",
        candidates="{target}/{night}candidates.ecsv",
        curve="{target}/{night}contrast.ecsv",
    log:
        "{target}/{night}logs/paco.log",
    priority: LONG
    conda:
        ENVIRONMENT
    threads: threads_of("paco")
    resources:
        mem_mb=memory_of("paco"),
        runtime=runtime_of("paco"),
        spare_threads=spare_threads_of("paco"),
    params:
        method=setting("method", NOISE_KEYS),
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
        candidates=unmixing_candidates,
    output:
        sources="{target}/sources.ecsv",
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
