"""Which structures of an image are secure.

Speckles, a halo or a ghost can each reach 5σ in the image. So a structure is secure only if it also passes
tests that real sky passes and starlight does not. `_Judge.reason` applies them in turn; docs/method.md has
the table.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import DETECTION, Array, dot
from rexpaco._numerics.progress import report
from rexpaco.analysis.features.structures import Structure, core_blur, find_structures
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.constants import SHORT
from rexpaco.inverse.field import Field, field_radius
from rexpaco.inverse.penalties.point_sources import point_threshold
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import plain_stage, search
from rexpaco.optics.points import Source

# Under a conservative halo model, a disk must come back with a peak scaled flux of _CLEAR, or with one of
# _FAINT and the share _KEPT of its flux. Blank fields reach 0.34.
_CLEAR, _FAINT, _KEPT = 0.7, 0.5, 0.65
_FAR_ABOVE = 4.5  # scaled flux from which a sky would be learnt as noise, in a search from zero
_WING_REACH = 3.0  # FWHM from a point, within which a fainter structure may be its wing
_SECOND_POINT = 0.3  # share of its flux from which a second point there is believed
_GLARE = 0.02  # share of a point's peak, under which extended light on its ring is taken for its own
_IN_EACH_HALF = 0.2  # least share of its expected signal that each half of the frames must show
_UNHIDDEN = 100.0  # peak S/N up to which the covariances leave enough of a structure to compare the halves
_TELLING = 0.05  # share of the whole sequence's information, below which a half says nothing
_OTHER_HALO = "a halo unlike the references' could give it"


@dataclass(frozen=True, eq=False)
class Feature:
    """A structure, and the `reason` why it is doubtful, which is empty if it is secure."""

    structure: Structure
    reason: str

    @property
    def secure(self) -> bool:
        return not self.reason


class _Judge:
    """The tests of one image's structures. The slow one is made once, and only if it is needed."""

    def __init__(self, problem: Problem, estimate: ImageEstimate, structures: list[Structure]) -> None:
        self._problem, self._estimate, self._structures = problem, estimate, structures
        self._point_threshold = point_threshold(problem, estimate)

    @cached_property
    def _conservative(self) -> ImageEstimate:
        """The image found again from an empty sky, under a noise model that allows for far more halo."""
        report("whether a halo could give the disk")
        region = self._estimate.near_emission > 0.5
        for structure in self._structures:
            region |= structure.outline & (structure.peak_snr >= DETECTION and not structure.is_point)
        field = Field.of(self._problem, self._estimate, field_radius(self._problem, region))
        problem = field.problem.map(lambda block: block.conservative())
        empty = replace(field.estimate, image=problem.sky.zeros())
        # A sky far above the noise has to be pulled out of the covariances, as for the pilot.
        start = replace(empty, image=field.estimate.image * (field.estimate.scaled_flux > _FAR_ABOVE))
        found = search(problem, replace(empty, image=plain_stage(problem, start, (1, 1), SHORT).x), 2, SHORT)
        return replace(self._estimate, image=field.whole(found.image))

    def _survives_a_halo(self, structure: Structure) -> bool:
        conservative, inside, weight = self._conservative, structure.outline, self._estimate.scales.relative
        peak = conservative.scaled_flux[inside].max()
        kept = dot(conservative.image * inside, weight) / dot(structure.image * inside, weight)
        return bool(peak >= _CLEAR or (peak >= _FAINT and kept >= _KEPT))

    def _is_in_both_halves(self, structure: Structure) -> bool:
        if self._shows_in_both_halves(structure.image, _TELLING):
            return True
        # Left in the frames, a very bright structure hides in the covariances. A part of it does not.
        # Each half must then count, since the one that lacks it would seem too noisy to tell.
        share = _UNHIDDEN / structure.peak_snr
        return share < 1 and self._shows_in_both_halves(share * structure.image, 0)

    def _shows_in_both_halves(self, part: Array, telling: float) -> bool:
        kinds: dict[type, Array] = {}
        for block in self._problem.blocks:
            kinds[type(block)] = kinds.get(type(block), 0) + block.in_halves(self._estimate.image, part)
        # Rotation and references measure energy differently, so the one that sees more of it decides.
        whole, *halves = max(kinds.values(), key=lambda rows: float(rows[0, 0]))
        least = _IN_EACH_HALF * whole[0] / max(whole[1], 1e-300)
        return all(seen >= least * full for seen, full in halves if full > telling * whole[1])

    def _matched_snr(self, structure: Structure) -> float:
        """A point's S/N as a blind search would see it: with its light left in the frames and covariances."""
        rest = self._estimate.image - structure.image
        snr = -self._problem.data_term(rest)(rest)[1] / np.sqrt(self._estimate.scales.sensitivity)
        return float(snr[structure.outline].max())

    def _is_wing(self, structure: Structure, other: Structure) -> bool:
        """Whether `structure` may be the misfit of a brighter point, `other`, whose PSF is not quite ours.

        Such a misfit is drawn beside the point, and along the circle on which the point moves.
        """
        reach, sky = _WING_REACH * self._estimate.fwhm, self._problem.sky
        if not other.is_point:
            return False
        most = (_SECOND_POINT if structure.is_point else 1) * other.image.sum()
        if math.dist(structure.peak, other.peak) < reach and structure.image.sum() < most:
            return True
        on_its_ring = abs(math.hypot(*structure.peak) - math.hypot(*other.peak)) < reach
        own, bright = (core_blur(found.image, sky).max() for found in (structure, other))
        return bool(on_its_ring and not structure.is_point and own < _GLARE * bright)

    def reason(self, structure: Structure) -> str:
        """Why the structure is doubtful, by the first test that it fails; empty if it is secure."""
        if structure.peak_snr < DETECTION:
            return f"its S/N is below {DETECTION:g}"
        if structure.under_mask:
            return "it lies under the coronagraph, where the PSF does not hold"
        # A free fit makes the most of a speckle. A bright point hides in its own covariances.
        least = self._point_threshold
        if structure.is_point and structure.peak_snr < 2 * least and self._matched_snr(structure) < least:
            return f"its matched filter's S/N is below {least:.2g}"
        if any(self._is_wing(structure, other) for other in self._structures):
            return "it may be the wing of a brighter point source"
        if not structure.is_point and not self._survives_a_halo(structure):
            return (
                "starlight that turns with the sky could give it"
                if not self._problem.of_kind(RdiBlock)
                else _OTHER_HALO
            )
        return "" if self._is_in_both_halves(structure) else "it is missing from one half of the frames"


def judge_features(problem: Problem, estimate: ImageEstimate, sigma: Array) -> list[Feature]:
    """The structures of the estimate's image, by falling S/N. `sigma` is the reblurred image's noise."""
    report("the features")
    structures = find_structures(estimate, sigma, problem.sky, problem.under_mask)
    judge = _Judge(problem, estimate, structures)
    return [Feature(found, judge.reason(found)) for found in structures]


def feature_row(feature: Feature, pixel_scale: float | None) -> dict[str, Any]:
    """A row of features.ecsv."""
    place, scale = Source(*feature.structure.peak), pixel_scale or np.nan
    return {
        "kind": "point" if feature.structure.is_point else "extended",
        "secure": feature.secure,
        "snr": feature.structure.peak_snr,
        "separation_mas": place.separation * scale,
        "separation_px": place.separation,
        "pa_deg": place.position_angle,
        "x_px": place.x,
        "y_px": place.y,
        "area_px": int(feature.structure.outline.sum()),
        "flux": float(feature.structure.image.sum()),
        "reason": feature.reason,
    }
