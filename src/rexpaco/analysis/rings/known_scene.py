"""What the ring fit takes from the pixel reconstruction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.features.reconstruction import Reconstruction
from rexpaco.inverse.problem import Problem
from rexpaco.optics.points import Source


@dataclass(frozen=True, eq=False)
class Scene:
    """The maps (size, size) of a `Reconstruction`, under the same names, and its point sources."""

    image: Array
    blurred: Array
    secure: Array
    sigma: Array
    disk_detected: bool
    points: Sequence[Source] = ()  # each with the contrast that is still in the frames


def scene_of(disk: Reconstruction, problem: Problem, points: Sequence[Source]) -> Scene:
    """Collect the maps of `disk`. Joint channels are averaged, since the ring model is of their mean."""
    if problem.colour is None:
        return Scene(disk.image, disk.blurred, disk.secure, disk.sigma, disk.disk_detected, points)
    sky = problem.sky
    # The cube is the first night's, and each of its channels has its own PSF.
    colour = problem.colour[: len(sky.psfs)].sum(axis=0)
    gains = np.array([sky.psf.sum() / psf.sum() for psf in sky.psfs])
    image = disk.image.sum(axis=0) / colour
    secure, sigma = (np.tensordot(gains, cube, 1) / colour for cube in (disk.secure, disk.sigma))
    return Scene(image, sky.blur(image), secure, sigma, disk.disk_detected, points)


def _apart(found: Sequence[Source], known: Sequence[Source], fwhm: float) -> list[Source]:
    kept: list[Source] = []
    for point in found:
        if all(math.hypot(point.x - other.x, point.y - other.y) > fwhm for other in (*known, *kept)):
            kept.append(point)
    return kept


def new_points(features: Sequence[dict[str, Any]], known: Sequence[Source], fwhm: float) -> list[Source]:
    """Return the secure points among `features` that lie over one FWHM from every `known` source."""
    rows = [row for row in features if row["secure"] and row["kind"] == "point"]
    return _apart([Source(row["x_px"], row["y_px"], row["flux"]) for row in rows], known, fwhm)


def points_beside(
    features: Sequence[dict[str, Any]], unmixed: Sequence[dict[str, Any]], fwhm: float
) -> list[Source]:
    """Return the points to fit with the rings: any residue of the `unmixed` sources, and the secure ones."""
    places = _apart([Source(row["x_px"], row["y_px"]) for row in unmixed], [], fwhm)
    return places + new_points(features, places, fwhm)
