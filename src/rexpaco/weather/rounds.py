"""One round of the weather's fit: a solve for the image and each night's changes, and their update."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco.arrays import Array
from rexpaco.inverse.adi_block import AdiBlock
from rexpaco.inverse.pilot import guide_at
from rexpaco.inverse.priors import Guide
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver import Stop
from rexpaco.weather.estimates import combined
from rexpaco.weather.night import Night
from rexpaco.weather.sky import EachFrame, Term, WholeNight, scale_changes
from rexpaco.weather.solve import solve_with_image

_STOP = Stop(0.1, 20)


def significant_sky(guide: Guide) -> Array:
    """The guide's image around its significant light. Elsewhere it may be speckles."""
    return np.asarray(guide.image * ndimage.maximum_filter(guide.emission, 2 * round(guide.fwhm) + 1))


def _terms(raw: Problem, problem: Problem, guide: Guide, nights: Sequence[Night]) -> list[Term]:
    """One for each block. `raw` is the `problem` with its halos left in."""
    method, terms = raw.method, list[Term]()
    free = np.array([method.gains, method.registration, method.registration, method.gains])
    for unfiltered, block in zip(raw.blocks, problem.blocks, strict=True):
        night = nights[block.night]
        if isinstance(unfiltered, AdiBlock) and isinstance(block, AdiBlock) and night.has_frames:
            terms.append(term := EachFrame(unfiltered, block, guide.image, significant_sky(guide), free))
            if not night.weather.widening.any():
                term.hold_widening_unless_called_for()
        else:
            terms.append(WholeNight(block, guide.image, len(nights) > 1))
    return terms


def refine(raw: Problem, nights: Sequence[Night], image: Array) -> tuple[Array, float]:
    """Update the `nights`, whose problem is `raw`. Return a better image, and a sky gain's least error."""
    # The halo's round part is taken out even in calm air, or the gains would follow its flicker.
    problem = raw.map_kind(
        AdiBlock, lambda b: replace(b, halo=b.halo_beside(image, image)).without_halo(round_part=True)
    )
    guide = guide_at(problem, image)
    terms, peak = _terms(raw, problem, guide, nights), max(float(guide.significance.max()), 1)
    image, unknowns = solve_with_image(problem, guide, terms, (1, 1), _STOP)
    moved, error = np.zeros(2), np.inf
    for n, night in enumerate(nights):
        own = [(t, u) for t, u, block in zip(terms, unknowns, raw.blocks, strict=True) if block.night == n]
        night.rescale(combined(*(scale_changes(*pair) for pair in own)))
        sky = [band for t, found in own if isinstance(t, EachFrame) for band in t.changes(found, peak)]
        if sky:
            moved = night.update(night.light(raw.sky, image), sky)
            error = min(error, combined(*(band.gain for band in sky)).error)
    # Several nights hold each other's image in place.
    return np.maximum(ndimage.shift(image, moved[::-1]), 0) if len(nights) == 1 else image, error
