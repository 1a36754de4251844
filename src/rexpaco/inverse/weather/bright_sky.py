"""A sky that outshines the starlight, and its gains, by least squares.

The speckles' likelihood is not convex. It would learn the flicker of such a sky as noise, and the halo filter
would take it for a halo's. Least squares can do neither, and here the starlight is too faint to mislead it.
"""

from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco.inverse import constants as c
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop
from rexpaco.inverse.start.pilot import estimate_at, least_squares
from rexpaco.inverse.weather.from_sky import FrameChanges
from rexpaco.inverse.weather.joint_solve import solve_with_frames
from rexpaco.inverse.weather.weather_model import LEAST_GAIN

_STOP = Stop(0.1, 30)
# The sky outshines if it leaves less than a share of the frames' changes: after the first solve, and the
# last.
_MOST_LEFT = (0.15, 0.04)
_BETTER = 0.8  # factor on that share for which the first image is replaced; without rotation none does so
# A wind-driven halo flickers by more than this RMS, but it also veers, and so leaves more than this share.
_HALO_FLICKER, _RIGID = 0.2, 0.008


def _share_left(block: AdiBlock, image: Array, gains: Array) -> float:
    """Of the variance of the frames' changes, by an `image` at these `gains` (B, T)."""
    light = block.operator.forward(image)
    light[: gains.size] *= gains.reshape(-1, 1, 1).astype(np.float32)
    left, whole = (block.speckles.residuals.centred(model) for model in (light, None))
    return dot(left * block.weights, left) / max(dot(whole * block.weights, whole), 1e-300)


def with_white_noise(problem: Problem) -> Problem:
    """Return one night's problem with its frames fitted by least squares. An RDI block stays as it is."""
    # Without rotation, only the references tell a faint sky that varies much from a bright one.
    return replace(problem, blocks=(problem.of_kind(AdiBlock)[0].as_least_squares(), *problem.blocks[1:]))


def dominant_sky(problem: Problem, image: Array) -> tuple[Array, Array] | None:
    """A better `image` of one night, and its gains (T,). None unless it outshines the starlight."""
    white, only_gains = with_white_noise(problem), np.arange(4) == 0
    block = white.of_kind(AdiBlock)[0]
    # An image that lacks most of the sky would leave the gains to make up for it.
    if (left := _share_left(block, image, np.ones(1))) > c.DOMINANT_SKY:
        fitted = least_squares(problem, image)[0]
        image = fitted if _share_left(block, fitted, np.ones(1)) < _BETTER * left else image
    for most in _MOST_LEFT:
        frames = FrameChanges(block, block, image, image, only_gains)
        image, found = solve_with_frames(white, estimate_at(white, image), frames, c.LEAST_SQUARES_MU, _STOP)
        gains = 1 + frames.in_each_frame(found)[..., 0]
        if (left := _share_left(block, image, gains)) > most:
            return None
    middle = np.maximum(gains[len(gains) // 2], LEAST_GAIN)
    return None if middle.std() > _HALO_FLICKER * middle.mean() and left > _RIGID else (image, middle)
