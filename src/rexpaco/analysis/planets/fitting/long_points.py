"""Point sources in a long sequence."""

from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.points import PointModel, Source

_FRAMES = 40


class LongPointModel(PointModel):
    """The same model, taken a few frames at a time: their stamps stay in cache, and threads share them."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        frames, self._parts = len(geometry.angles), []
        for piece in split(frames, -(-frames // _FRAMES)):
            times = slice(piece.start, piece.stop)
            psf = geometry.psf.of_frames(times)
            self._parts.append((PointModel(replace(geometry, angles=geometry.angles[times], psf=psf)), times))

    def add(self, frames: Array, sources: list[Source]) -> Array:
        parallel_map(lambda part: part[0].add(frames[part[1]], sources), self._parts)
        return frames

    def gradient(self, frames: Array, source: Source) -> Array:
        parts = parallel_map(lambda part: part[0].gradient(frames[part[1]], source), self._parts)
        return np.asarray(np.sum(parts, axis=0))
