"""Fits a sky that dominates the starlight, and its gains, by least squares.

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
_MOST_LEFT = (0.15, 0.04)  # share of the frames' variance that a dominant sky may leave, after each solve
_BETTER = 0.8  # a new first image must lower that share by this factor; without rotation none does
_HALO_FLICKER = 0.2  # relative RMS of the gains, above which the light may be a wind-driven halo
_RIGID = 0.008  # a halo also veers, and so leaves more than this share of the variance


def _share_left(block: AdiBlock, image: Array, gains: Array) -> float:
    """Return the share of the frames' variance in time that an `image` leaves, at these `gains` (B, T)."""
    light = block.operator.forward(image)
    light[: gains.size] *= gains.reshape(-1, 1, 1).astype(np.float32)
    left, whole = (block.speckles.residuals.centred(model) for model in (light, None))
    return dot(left * block.weights, left) / max(dot(whole * block.weights, whole), 1e-300)


def with_white_noise(problem: Problem) -> Problem:
    """Return one night's problem with its frames fitted by least squares. An RDI block stays as it is."""
    # Without rotation, only the references tell a faint sky that varies much from a bright one.
    return replace(problem, blocks=(problem.of_kind(AdiBlock)[0].as_least_squares(), *problem.blocks[1:]))


def dominant_sky(problem: Problem, image: Array) -> tuple[Array, Array] | None:
    """Return a better `image` of one night and its gains (T,), or None if the sky does not dominate."""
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
