"""Names of targets, grid points and injections, as they appear in paths."""

import re
import unicodedata
from pathlib import Path

from rexpaco.settings import Target

_EXTENSIONS = re.compile(r"(\.(fits?|fts|gz|fz|h5|hdf5?|npy|npz))+$", re.IGNORECASE)
_RESERVED = re.compile(r"index\.html|survey\.ecsv|(config|reduce)\.yaml", re.IGNORECASE)
_LONGEST = 100  # bytes; Snakemake and Slurm build longer file names from it


def default_name(target: Target) -> str | None:
    """The first night's cube's file name without its extensions, or else its folder's or chosen star's."""
    data = target.nights()[0]
    if data.star is not None:
        return "_".join(filter(None, (data.star, data.filter)))
    if data.folder is not None:
        return "_".join(filter(None, (data.folder.name, data.filter)))
    if data.cube is None:
        return "simulation" if target.simulate else None
    if re.search(r"[*?]", data.cube.name):
        return data.cube.parent.name
    return _EXTENSIONS.sub("", data.cube.name) or Path(data.cube).stem


def folder_name(name: str) -> str:
    """One path component that no shell, template or page can take for anything else."""
    safe = re.sub(r"[^\w +.\-]", "_", unicodedata.normalize("NFC", name.strip()))
    safe = safe.encode()[:_LONGEST].decode(errors="ignore").strip()
    return f"_{safe}" if not safe or safe[0] in ".-" or _RESERVED.fullmatch(safe) else safe


def night_folder(number: int) -> str:
    """What stands between a target's folder and a night's files: nothing for the first night."""
    return f"night{number}/" if number > 1 else ""


def point_name(smooth: float, sparse: float) -> str:
    """The stem of a grid point's file."""
    return f"smooth{smooth:g}_sparse{sparse:g}"


def injection_name(shape: str, contrast: float, orientation: float) -> str:
    """The stem of an injection's file."""
    return f"{shape}_contrast{contrast:g}_turn{orientation:g}"
