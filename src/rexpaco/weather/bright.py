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
from rexpaco.weather.model import LEAST_GAIN
from rexpaco.weather.sky import EachFrame
from rexpaco.weather.solve import solve_with_image

_STOP = Stop(0.1, 30)
# The sky outshines if it leaves less than a share of the frames' changes: after the first solve, and the
# last.
_OUTSHINES = (0.15, 0.04)
# A wind-driven halo flickers by more than this RMS, but it also veers, and so leaves more than this share.
_HALO_FLICKER, _RIGID = 0.2, 0.008


def _left(block: AdiBlock, image: Array, gains: Array) -> Array:
    """What the `image` leaves of the frames' changes, at these `gains` (B, T)."""
    light = block.operator.forward(image)
    light[: gains.size] *= gains.reshape(-1, 1, 1).astype(np.float32)
    return np.asarray(block.speckles.residuals.centred(light) * np.sqrt(block.weights))


def _share_left(block: AdiBlock, image: Array, gains: Array) -> float:
    left, whole = _left(block, image, gains), _left(block, 0 * image, gains)
    return dot(left, left) / max(dot(whole, whole), 1e-300)


def outshining_sky(problem: Problem, image: Array) -> tuple[Array, dict[int, Array]] | None:
    """A better `image`, and the gains (T,) of each night that has single frames. None unless it outshines."""
    blocks = [block.as_least_squares() for block in problem.of_kind(AdiBlock)]
    white, only_gains = replace(problem, blocks=tuple(blocks)), np.array([True, False, False, False])
    if not blocks:
        return None
    for most in _OUTSHINES:
        terms = [EachFrame(block, block, image, image, only_gains) for block in blocks]
        image, unknowns = solve_with_image(white, guide_at(white, image), terms, c.LEAST_SQUARES_MU, _STOP)
        gains = [1 + term.in_each_frame(found)[..., 0] for term, found in zip(terms, unknowns, strict=True)]
        left = min(_share_left(block, image, own) for block, own in zip(blocks, gains, strict=True))
        if left > most:
            return None
    middle = [np.maximum(own[len(own) // 2], LEAST_GAIN) for own in gains]
    if max(own.std() / own.mean() for own in middle) > _HALO_FLICKER and left > _RIGID:
        return None
    return image, {block.night: own / own.mean() for block, own in zip(blocks, middle, strict=True)}
