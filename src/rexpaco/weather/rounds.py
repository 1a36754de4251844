"""One round of the weather's fit: a solve for the image and the frames' changes, and their update."""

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
from rexpaco.weather.sky import LEAST_SKY, EachFrame, Term, WholeNight, scale_changes
from rexpaco.weather.solve import solve_with_image

_STOP = Stop(0.1, 20)


def significant_sky(guide: Guide) -> Array:
    """The guide's image around its significant light. Elsewhere it may be speckles."""
    return np.asarray(guide.image * ndimage.maximum_filter(guide.emission, 2 * round(guide.fwhm) + 1))


def refine(raw: Problem, night: Night, image: Array) -> tuple[Array, float]:
    """Update the `night`, whose problem is `raw`. Return a better image, and the error of a sky gain."""
    (unfiltered,), method = raw.of_kind(AdiBlock), raw.method
    # The halo's round part is taken out even in calm air, or the gains would follow its flicker.
    block = replace(unfiltered, halo=unfiltered.halo_beside(image, image)).without_halo(round_part=True)
    problem = replace(raw, blocks=(block, *raw.blocks[1:]))
    guide = guide_at(problem, image)
    free = np.array([method.gains, method.registration, method.registration, method.gains])
    frames = EachFrame(unfiltered, block, image, significant_sky(guide), free)
    if not night.weather.widening.any():
        frames.hold_widening_unless_called_for()
    terms: list[Term] = [frames, *(WholeNight(other, image, free=False) for other in raw.blocks[1:])]
    image, (found, *_) = solve_with_image(problem, guide, terms, (1, 1), _STOP)
    sky = frames.changes(found, max(float(guide.significance.max()), LEAST_SKY))
    night.rescale(scale_changes(frames, found).value)
    moved = night.update(night.light(image), sky)
    return np.maximum(ndimage.shift(image, moved[::-1]), 0), combined(*(band.gain for band in sky)).error
