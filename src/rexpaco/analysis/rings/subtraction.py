"""Subtracts a known image, or known point sources, from the frames of a problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.blocks.sdi_block import SdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component, light_of
from rexpaco.optics.points import PointModel, Source


def without_image(problem: Problem, image: Array, sign: int = 1) -> Problem:
    """Replace the frames r by sign × (r − A image). A `sign` of −1 makes oversubtracted light positive."""
    return problem.map(lambda block: block.with_frames(sign * (block.frames - block.operator.forward(image))))


def _point(problem: Problem, row: dict[str, Any]) -> Component:
    spectrum, block = np.zeros(len(problem.sky.wavelengths)), problem.of_kind(SdiBlock)[row["night"] - 1]
    spectrum[block.channels] = [contrast for _, contrast, _ in row.get("spectrum", ())] or row["contrast"]
    return Component(spectrum, Source(row["x_px"], row["y_px"]))


def without_sources(problem: Problem, sources: Sequence[dict[str, Any]]) -> Problem:
    """Subtract the unmixed `sources`, which are rows of sources.ecsv, each from its own night."""
    if not sources:
        return problem
    if problem.colour is not None:
        return problem.without(light_of([_point(problem, row) for row in sources], problem))

    def without(block: Block) -> Block:
        own = [Source(r["x_px"], r["y_px"], r["contrast"]) for r in sources if r["night"] == block.night + 1]
        light = PointModel(block.geometry).render([source.magnified(block.magnification) for source in own])
        return block.with_frames(block.frames - block.as_frames(light))

    return problem.map(without)
