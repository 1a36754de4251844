rule inject_rings:
    """Rings of one range of radii, added to the target's frames and judged as its own features were."""
    input:
        observation="{target}/observation.h5",
        later=later("observation.h5"),
        statistics="{target}/statistics.h5",
        best="{target}/best.h5",
    output:
        trials="{target}/sensitivity/annulus{annulus}.h5",
    log:
        "{target}/logs/inject_rings_{annulus}.log",
    wildcard_constraints:
        annulus=r"\d+",
    priority: LONG
    conda:
        ENVIRONMENT
    threads: threads_of("inject_rings")
    resources:
        mem_mb=memory_of("inject_rings"),
        runtime=runtime_of("inject_rings"),
    params:
        method=setting("method"),
        grid=setting("grid"),
        annulus=lambda wildcards: int(wildcards.annulus),
        code=code("inject_rings"),
    script:
        "../scripts/inject_rings.py"


rule disk_limits:
    """The contrast at which each ring would have been secure. A new stellar flux reruns no injection."""
    input:
        observation="{target}/observation.h5",
        trials=ring_trial_files,
    output:
        table="{target}/disk_limits.ecsv",
    log:
        "{target}/logs/disk_limits.log",
    conda:
        ENVIRONMENT
    threads: threads_of("disk_limits")
    resources:
        mem_mb=memory_of("disk_limits"),
        runtime=runtime_of("disk_limits"),
    params:
        distance_pc=setting("distance_pc"),
        star_flux_jy=setting("star_flux_jy"),
        code=code("disk_limits"),
    script:
        "../scripts/disk_limits.py"


rule plot_limits:
    """The limits on disks, and the injections behind them."""
    input:
        observation="{target}/observation.h5",
        table="{target}/disk_limits.ecsv",
    output:
        figure=figure("limits"),
    log:
        "{target}/logs/plot_limits.log",
    conda:
        ENVIRONMENT
    threads: threads_of("plot_limits")
    resources:
        mem_mb=memory_of("plot_limits"),
        runtime=runtime_of("plot_limits"),
    params:
        plots=setting("plots"),
        code=code("plot_limits"),
    script:
        "../scripts/plot_limits.py"
