"""JWST's background exposures, which hold the telescope's glow on MIRI's masks."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from rexpaco.instruments.jwst.exposures import Exposure, every_exposure
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

_UNCLEAR = 0.3, 0.7  # shares of the glow between which it may or may not have been subtracted


def _suitability(background: Exposure, one: Exposure) -> tuple[bool, bool, bool, float]:
    """Rank a background for an exposure, by name, readout, role and time. Headers do not link the two."""
    theirs, ours = background.header, one.header
    return (
        any(name in other for name in one.names for other in background.names),
        all(theirs.get(key) == ours.get(key) for key in ("NGROUPS", "READPATT", "EFFINTTM")),
        (theirs.get("IS_PSF") is True) == (one.role == "reference"),
        -abs(theirs.get("EXPSTART", 0) - ours.get("EXPSTART", 0)),
    )


@lru_cache(maxsize=4096)
def glow_share(one: Exposure, background: Exposure) -> float:
    """How much of the background's glow the exposure holds: about 1 before it is subtracted, and 0 after.

    It is the lower quartile of their ratio where the glow is brightest, since starlight only raises that.
    spaceKLIP may have taken each one's median away, so the ratio is also taken without the medians.
    """
    frame, glow = one.quick_look(), background.quick_look()
    good = np.isfinite(frame + glow)
    if not good.any():
        return 0.0
    weights = ndimage.uniform_filter(1.0 * good, 3)[good]
    frame, glow = (ndimage.uniform_filter(np.where(good, a, 0), 3)[good] / weights for a in (frame, glow))
    brightest, shares = glow >= np.quantile(glow, 0.95), [0.0]
    for ours, theirs in ((frame, glow), (frame - np.median(frame), glow - np.median(glow))):
        if (theirs[brightest] > 0).all():
            shares.append(float(np.quantile(ours[brightest] / theirs[brightest], 0.25)))
    return max(shares)


def _backgrounds_of(one: Exposure, offered: list[Exposure]) -> list[Exposure]:
    """The exposures of the background observation that suits it best."""
    fitting = [
        other for other in offered if (other.hardware, other.shape[-2:]) == (one.hardware, one.shape[-2:])
    ]
    ranks = {other: _suitability(other, one) for other in fitting}
    if not ranks:
        return []
    best = max(ranks, key=ranks.__getitem__)
    visit = best.star, best.header.get("OBSERVTN"), ranks[best][:3]
    return [e for e in fitting if (e.star, e.header.get("OBSERVTN"), ranks[e][:3]) == visit]


def _is_still_in(one: Exposure, background: Exposure, remarks: Remarks) -> bool:
    """Whether the glow is still in the frames. spaceKLIP subtracts it without setting a keyword."""
    share = glow_share(one, background)
    if _UNCLEAR[0] < share < _UNCLEAR[1]:
        remarks.warnings.append(
            f"The frames of {one.star} hold {share:.0%} of the background's glow, so it is unclear whether "
            "that was subtracted before. Set subtract_background."
        )
    if share <= 0.5:
        remarks.notes.append(
            f"The background was subtracted from {one.star} before: its glow is not in the frames."
        )
    return share > 0.5


def find_backgrounds(
    data: DataSettings, used: list[Exposure], remarks: Remarks
) -> dict[Path, tuple[Path, ...]]:
    """For each exposure that needs it, the files of the background to subtract."""
    offered, found = [one for one in every_exposure(data) if one.role == "background"], {}
    wanted = data.subtract_background
    for one in used:
        if wanted is False or (wanted is None and one.header.get("S_BKDSUB") == "COMPLETE"):
            continue
        if not (own := _backgrounds_of(one, offered)):
            if wanted or one.header.get("INSTRUME") == "MIRI":
                remarks.warnings.append(
                    f"No background exposure serves {one.star}, so the glow of the mask may pass for a disk. "
                    "If it was subtracted before, set subtract_background: false."
                )
        elif wanted or _is_still_in(one, own[0], remarks):
            found[one.path] = tuple(other.path for other in own)
            remarks.notes.append(
                f"The background {own[0].star} ({', '.join(other.path.name for other in own)}) was "
                f"subtracted from {one.star}."
            )
    return found
