"""JWST's background exposures, which hold the telescope's glow on MIRI's masks."""

from pathlib import Path

from rexpaco.instruments.jwst.exposures import Exposure, every_exposure
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings


def _kinship(background: Exposure, one: Exposure) -> tuple[bool, bool, bool, float]:
    """Higher for the background that was taken for this exposure. Headers do not link the two."""
    theirs, ours = background.header, one.header
    return (
        any(name in other for name in one.names for other in background.names),
        all(theirs.get(key) == ours.get(key) for key in ("NGROUPS", "READPATT", "EFFINTTM")),
        (theirs.get("IS_PSF") is True) == (one.role == "reference"),
        -abs(theirs.get("EXPSTART", 0) - ours.get("EXPSTART", 0)),
    )


def find_backgrounds(
    data: DataSettings, used: list[Exposure], remarks: Remarks
) -> dict[Path, tuple[Path, ...]]:
    """For each exposure that needs it, the files of the background to subtract."""
    offered, found = [one for one in every_exposure(data) if one.role == "background"], {}
    for one in used:
        if one.header.get("S_BKDSUB") == "COMPLETE":
            continue
        fitting = [
            other for other in offered if (other.optics, other.shape[-2:]) == (one.optics, one.shape[-2:])
        ]
        if fitting:
            ranks = {other: _kinship(other, one) for other in fitting}
            best = max(ranks, key=ranks.__getitem__)
            visit = best.star, best.header.get("OBSERVTN"), ranks[best][:3]
            files = [e.path for e in fitting if (e.star, e.header.get("OBSERVTN"), ranks[e][:3]) == visit]
            found[one.path] = tuple(files)
            remarks.notes.append(
                f"The background {best.star} ({', '.join(path.name for path in files)}) was subtracted "
                f"from {one.star}."
            )
        elif one.header.get("INSTRUME") == "MIRI":
            remarks.warnings.append(
                f"No background exposure serves {one.star}. Unless it was subtracted before, the glow of "
                "MIRI's mask stays in the frames and may pass for a disk."
            )
    return found
