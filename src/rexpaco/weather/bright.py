"""A sky that outshines the starlight, and its gains, by least squares.

The speckles' likelihood is not convex. It would learn the flicker of such a sky as noise, and the halo filter
would take it for a halo's. Least squares can do neither, and here the starlight is too faint to mislead it.
"""

from dataclasses import replace

import numpy as np

from rexpaco.arrays import Array, dot
from rexpaco.inverse import constants as c
from rexpaco.inverse.adi_block import AdiBlock
from rexpaco.inverse.pilot import guide_at
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver import Stop
from rexpaco.weather.sky import EachFrame
from rexpaco.weather.solve import solve_with_image

_STOP, _ROUNDS = Stop(0.1, 30), 2
_OUTSHINES = 0.04  # the sky does, if it leaves less than this share of the frames' changes
_MOST_FLICKER = 0.2  # RMS of the gains; what varies more is a halo


def _left(block: AdiBlock, image: Array, gains: Array) -> Array:
    """What the `image` leaves of the frames' changes, at these `gains` (B, T)."""
    light = block.operator.forward(image)
    light[: gains.size] *= gains.reshape(-1, 1, 1).astype(np.float32)
    return np.asarray(block.speckles.residuals.centred(light) * np.sqrt(block.weights))


def outshining_sky(problem: Problem, image: Array) -> tuple[Array, dict[int, Array]] | None:
    """A better `image`, and the gains (T,) of each night that has single frames. None unless it outshines."""
    blocks = [block.as_least_squares() for block in problem.of_kind(AdiBlock)]
    if not blocks:
        return None
    white, only_gains = replace(problem, blocks=tuple(blocks)), np.array([True, False, False, False])
    for _ in range(_ROUNDS):
        terms = [EachFrame(block, block, image, image, only_gains) for block in blocks]
        image, unknowns = solve_with_image(white, guide_at(white, image), terms, c.LEAST_SQUARES_MU, _STOP)
    gains = [1 + term.in_each_frame(found)[..., 0] for term, found in zip(terms, unknowns, strict=True)]
    left = [_left(block, image, own) for block, own in zip(blocks, gains, strict=True)]
    whole = [_left(block, 0 * image, own) for block, own in zip(blocks, gains, strict=True)]
    share = min(dot(a, a) / max(dot(b, b), 1e-300) for a, b in zip(left, whole, strict=True))
    middle = [np.maximum(own[len(own) // 2], 0.03) for own in gains]
    if share > _OUTSHINES or max(own.std() / own.mean() for own in middle) > _MOST_FLICKER:
        return None
    return image, {block.night: own / own.mean() for block, own in zip(blocks, middle, strict=True)}
