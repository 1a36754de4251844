"""Bounds on the size of inputs, checked before data are read, and the machine's on memory and cores."""

import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

MIN_FRAMES = 5  # without references; with them one is enough
REFERENCE_FRAMES = 100  # that are kept by default
MIN_SIDE = 16  # pixels
# The upper bounds are well above real use.
MAX_FRAMES = 200_000  # as stored, before selection and binning
MAX_REDUCED_FRAMES = 10_000
MAX_CHANNELS = 4096
MAX_SIDE = 16_384  # pixels, as stored
MAX_REDUCED_SIDE = 4096
MAX_CUBE_VALUES = 2_000_000_000  # after crop, selection and binning: 8 GB in float32
MAX_CALIBRATION_VALUES = 50_000_000  # one channel's PSFs, a transmission map or a table
MAX_TEXT_BYTES = 16_000_000
MAX_HEADER_BLOCKS = 2000  # 72,000 cards
MAX_HDUS = 1000

_ROOT = Path("/")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of each one above it, in cgroups v1 and v2.

    Slurm limits the job, which is some levels above the task that runs in it.
    """
    entries = (line.split(":", 2) for line in _lines(_ROOT / "proc/self/cgroup"))
    groups = [entry[2] for entry in entries if len(entry) == 3 and {"", controller} & {*entry[1].split(",")}]
    # Each mount shows one cgroup as its top. In a container that is seldom the root.
    mounts = [line.split()[3:5] for line in _lines(_ROOT / "proc/self/mountinfo") if " - cgroup" in line]
    for top, place in [("/", "/sys/fs/cgroup"), ("/", f"/sys/fs/cgroup/{controller}"), *mounts]:
        yield (mounted := _ROOT / place.lstrip("/"))
        for group in map(Path, groups):
            if group.is_relative_to(top):
                below = group.relative_to(top)
                yield from (mounted / level for level in (below, *below.parents))


def machine_memory_mb() -> int:
    """Physical memory, or the limit of this process, its cluster job or its container if that is lower."""
    bounds = [
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    ]
    for folder in set(_cgroup_folders("memory")):
        for name in ("memory.max", "memory.limit_in_bytes"):
            bounds += [int(line) for line in _lines(folder / name) if line.isdecimal()]
    return min(bound for bound in bounds if bound > 0) // 10**6


def cpu_quota() -> float:
    """The cores' worth of time that this process's cgroup may use, as after `docker run --cpus`; or inf."""
    quotas = [math.inf]
    for folder in set(_cgroup_folders("cpu")):
        # A time and its period: in one file in version 2, and in two in version 1. No limit is max or −1.
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        words = " ".join(line for name in names for line in _lines(folder / name)).split()
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
            quotas.append(int(words[0]) / int(words[1]))
    return min(quotas)
