"""Memory, time and threads of each rule, from the cube's size. docs/performance.md has the basis."""

import math

_BASE_MB = 450
_GRAINS_MB = 200  # the ring fit's lattices
_CUBES = 6  # float32 copies of the cube, at the peak
_SECOND_SOLVE, _SMALL = 5, 1e7  # more copies, for up to so many values: see `Problem.solve_each`
_BARE_STAR = 4  # more copies, of the frames to which each ring is added
_BYTES_PER_PIXEL = 1050  # the solver's history and the patch covariances
_START_SECONDS = 1.5
_SLOW_NODE = 4  # a request must hold on a slower, busier machine
_LEAST_MINUTES = 5
# Seconds on one core for each million values of the cube.
_SECONDS = {
    "prepare": 0.1,
    "diagnose": 0.8,
    "weather": 6.0,
    "statistics": 10.0,
    "reconstruct": 2.0,
    "select": 5.0,
    "peers": 0.3,
    "paco": 5.0,
    "unmix": 20.0,
    "fit_rings": 30.0,
    "inject": 35.0,
    "inject_rings": 30.0,
}
_PLOTS = [f"plot_{name}" for name in ("calibration", "speckles", "grid", "disk", "errors", "planets")]
_PLOT_SECONDS = 2
_THREADED = ("weather", "statistics", "select", "paco", "unmix", "fit_rings")
_LARGE = 5e7  # values; from here on a grid point is worth several threads


def joint_shape(shapes: list[list[int]]) -> list[int]:
    """Of one cube with as many pixels in a frame, and as many values, as all these nights together."""
    if len(shapes) == 1:
        return shapes[0]
    pixels = sum(height * width for _, height, width in shapes) or 1
    return [math.ceil(sum(map(math.prod, shapes)) / pixels), 1, pixels]


def memory_mb(rule: str, shape: list[int]) -> int:
    """What a job should ask for."""
    frames, height, width = shape
    cubes = _CUBES if rule in _SECONDS else 2
    cubes += _SECOND_SOLVE * (rule in _THREADED and math.prod(shape) <= _SMALL)
    cubes += _BARE_STAR * (rule == "inject_rings")
    base = _BASE_MB + _GRAINS_MB * (rule == "fit_rings")
    return math.ceil(base + height * width * (4 * cubes * frames + _BYTES_PER_PIXEL) / 1e6)


def core_seconds(rule: str, shape: list[int]) -> float:
    """How long a job takes on one core."""
    fixed = _PLOT_SECONDS if rule.startswith("plot") else _START_SECONDS
    return fixed + _SECONDS.get(rule, 0) * math.prod(shape) / 1e6


def runtime_minutes(rule: str, shape: list[int]) -> int:
    """What a job should ask for."""
    return _LEAST_MINUTES + math.ceil(_SLOW_NODE * core_seconds(rule, shape) / 60)


def thread_count(rule: str, shape: list[int]) -> int:
    """Small grid points run side by side, on one thread each.

    Every job that holds a large cube takes four, so that on a small machine it has the memory to itself.
    """
    if math.prod(shape) > _LARGE and rule in _SECONDS:
        return 4
    return 2 if rule in _THREADED else 1


def spare_threads(rule: str, shape: list[int], shared_cores: int) -> int:
    """Those of `thread_count` for which a job claims no core.

    Parts of each job are serial. One that claimed the whole machine would leave a core idle in them.
    """
    return int(math.prod(shape) <= _LARGE and thread_count(rule, shape) == shared_cores > 1)


def reduction_seconds(
    shape: list[int], grid_points: int, injections: int, unmixing: bool, rings: int = 0, annuli: int = 0
) -> float:
    """Core seconds of all a target's jobs."""
    counts = dict.fromkeys([*_SECONDS, *_PLOTS], 1)
    counts |= {"reconstruct": grid_points, "inject": injections, "unmix": int(unmixing), "fit_rings": rings}
    counts["inject_rings"] = annuli
    return sum(count * core_seconds(rule, shape) for rule, count in counts.items())
