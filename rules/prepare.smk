rule prepare:
    """Read, check and crop the user's files. They are parameters, since an input's name may hold no braces."""
    output:
        observation="{target}/{night}observation.h5",
    log:
        "{target}/{night}logs/prepare.log",
    conda:
        ENVIRONMENT
    threads: threads_of("prepare")
    resources:
        mem_mb=memory_of("prepare"),
        runtime=runtime_of("prepare"),
    params:
        data=lambda wildcards: night_of(wildcards).data,
        simulate=setting("simulate"),
        files=lambda wildcards: night_of(wildcards).files,
        warnings=lambda wildcards: night_of(wildcards).warnings,
        code=code("prepare"),
        simulator=simulator_code,
    script:
        "../scripts/prepare.py"


rule weather:
    """Each frame's gains and shift, and the centre of rotation."""
    input:
        observation="{target}/{night}observation.h5",
    output:
        weather="{target}/{night}weather.h5",
    log:
        "{target}/{night}logs/weather.log",
    priority: CHAIN
    conda:
        ENVIRONMENT
    threads: threads_of("weather")
    resources:
        mem_mb=memory_of("weather"),
        runtime=runtime_of("weather"),
        spare_threads=spare_threads_of("weather"),
    params:
        method=setting("method", WEATHER_KEYS),
        code=code("weather"),
    script:
        "../scripts/weather.py"


rule diagnose:
    """Look for a wrong centre and a wrong angle sign."""
    input:
        observation="{target}/{night}observation.h5",
    output:
        diagnosis="{target}/{night}diagnosis.json",
    log:
        "{target}/{night}logs/diagnose.log",
    priority: SHORT
    conda:
        ENVIRONMENT
    threads: threads_of("diagnose")
    resources:
        mem_mb=memory_of("diagnose"),
        runtime=runtime_of("diagnose"),
    params:
        code=code("diagnose"),
    script:
        "../scripts/diagnose.py"


rule refuse:
    """Fail for a target that cannot run, and leave its earlier products alone."""
    output:
        "{target}/refused",
    log:
        "{target}/logs/refuse.log",
    conda:
        ENVIRONMENT
    threads: threads_of("refuse")
    resources:
        mem_mb=memory_of("refuse"),
        runtime=runtime_of("refuse"),
    params:
        problem=lambda wildcards: unit_of(wildcards).problem,
        code=code("refuse"),
    script:
        "../scripts/refuse.py"
