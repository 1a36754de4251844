"""The sentences of the summary: its headline, and the warnings that compare one product with another."""

from typing import Any

import numpy as np

from rexpaco._numerics.arrays import DETECTION, Array, radii
from rexpaco.formats.output.tables import Rows

_KEPT = 0.6  # share of PACO's contrast below which the image is said to have lost a source
_MOST_NAMED = 3  # sources that one message lists
_POOR_MATCH = 0.6  # correlation between the references' speckles and the star's, below which we warn
_DISK_DOMINATES = 0.3  # the halo's `allowance` below which little of it is said to be removed


def _place(row: dict[str, Any]) -> str:
    mas = row["separation_mas"]
    distance = f"{mas:.0f} mas" if mas else f"{row['separation_px']:.1f} pixels"
    return f"{distance}, PA {row['pa_deg']:.0f}°"


def strong_points(candidates: Rows) -> Rows:
    """Return PACO's candidates that are significant and shaped like a point source."""
    return [row for row in candidates if row["snr"] > DETECTION and row["compact"]]


def secure_disks(features: Rows, unmixed: Rows) -> Rows:
    """Return the secure extended `features`; if none, those of the `unmixed` image, which has less glare."""
    own, without = (
        [r for r in rows if r["secure"] and r["kind"] == "extended"] for rows in (features, unmixed)
    )
    return own or without


def lost_disk(features: Rows, unmixed: Rows) -> list[str]:
    """Warn if the disk is secure in the image, but no longer once the point sources are unmixed."""
    lost = secure_disks(features, []) and not secure_disks(unmixed, [])
    warning = "The disk is not secure in disk.fits, so its light may be that of the unmixed sources."
    return [warning] if lost else []


def _places(rows: Rows) -> str:
    return "; ".join(f"{_place(row)}, S/N {row['snr']:.0f}" for row in rows[:_MOST_NAMED])


def _is_among(row: dict[str, Any], others: Rows) -> bool:
    return any((row["x_px"], row["y_px"]) == (other["x_px"], other["y_px"]) for other in others)


def headline(features: Rows, candidates: Rows, disks: Rows | None = None) -> str:
    """Say what was detected, which means secure. The `disks` are by default those among the `features`."""
    own, points = secure_disks(features, []), [r for r in features if r["secure"] and r["kind"] == "point"]
    disks, where = disks or own, "" if own else " once the sources were unmixed"
    sentences = [f"A disk was detected{where} (peak S/N {row['snr']:.0f})." for row in disks[:1]]
    if points:
        subject = "A point source was" if len(points) == 1 else f"{len(points)} point sources were"
        sentences.append(f"{subject} detected ({_places(points)}){'' if disks else ', and no disk'}.")
    elif not disks:
        sentences.append("Nothing secure was detected in the image.")
    if strong := [row for row in strong_points(candidates) if not _is_among(row, points)]:
        count = f"{len(strong)}{' more' * bool(points)}"
        sentences.append(f"PACO has {count} point-like peak(s) above {DETECTION:g}σ ({_places(strong)}).")
    return " ".join(sentences)


def disagreements(image: Array, fwhm: float, features: Rows, candidates: Rows) -> list[str]:
    """Warn where the image and PACO differ about a point source. `candidates` are in the image's pixels."""
    warnings, half = [], len(image) // 2
    for row in strong_points(candidates):
        flux = image[radii(image.shape, (half + row["x_px"], half + row["y_px"])) <= fwhm].sum()
        if flux < _KEPT * row["contrast"]:
            warnings.append(
                f"The image and PACO disagree: the image holds {flux / row['contrast']:.0%} of the source at "
                f"{_place(row)}. Trust its figures in candidates.ecsv."
            )
    for row in features:
        near = (np.hypot(row["x_px"] - c["x_px"], row["y_px"] - c["y_px"]) < fwhm for c in candidates)
        if row["secure"] and row["kind"] == "point" and not any(near):
            warnings.append(
                f"The image and PACO disagree: PACO has no peak at the point source at {_place(row)}."
            )
    return warnings[:_MOST_NAMED]


def insecure_warning(features: Rows) -> list[str]:
    """Warn if a feature reaches the detection threshold but is not secure."""
    doubtful = [row for row in features if not row["secure"] and row["snr"] >= DETECTION]
    return [
        f"{len(doubtful)} structure(s) above {DETECTION:g}σ in BLURRED are doubtful, and not in SECURE. The "
        f"strongest, at {_place(row)}, is doubted because {row['reason']}."
        for row in doubtful[:1]
    ]


def reference_warnings(references: dict[str, Any]) -> list[str]:
    """Warn if the reference frames were not used, or match the star poorly."""
    advice = "Check their center, filter and coronagraph."
    if not references["used"]:
        return [f"The references' speckles are unlike the star's, so rotation alone was used. {advice}"]
    likeness = 1 - references["unlike"]
    poor = f"The references match the star poorly: their speckles correlate by {likeness:.2f}. {advice}"
    return [poor] * (likeness < _POOR_MATCH)


def halo_note(halo: dict[str, Any]) -> str:
    """Say whether a wind-driven halo was found, and whether it was removed."""
    if not halo["found"] and halo.get("removed"):
        return (
            "No halo stands out from the speckles. A few patterns flicker weakly, by chance or from a faint "
            "halo, and light of their shape was given less weight."
        )
    if not halo["found"]:
        return "No flickering halo was found." if halo["searched"] else "The data are too few to show a halo."
    fate = (
        "It was taken out, and with it any part of a disk that has its shape."
        if halo["removed"]
        else "This method leaves it in the image."
    )
    if halo.get("allowance", 1) < _DISK_DOMINATES:
        fate = "The disk is far brighter, so little halo was taken out, and the image holds some of it."
    return (
        f"A halo of starlight flickers in these frames. It peaks at {halo['strength']:.3g} in the "
        f"cube's units, toward PA {halo['pa_deg']:.0f}°. {fate}"
    )
