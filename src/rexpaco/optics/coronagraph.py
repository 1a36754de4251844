"""The coronagraph's off-axis transmission Γ, on the frames' pixels."""

import numpy as np
from scipy import ndimage

from rexpaco.arrays import Array, radii
from rexpaco.errors import InputError

_SLACK = 0.1  # measured transmissions stray a little outside [0, 1]


def _checked(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError("the transmission holds values that are not finite")
    if values.min() < -_SLACK or not 0 < values.max() <= 1 + _SLACK:
        raise InputError(f"a transmission lies between 0 and 1, not {values.min():g} and {values.max():g}")
    return np.clip(values, 0, 1)


def from_map(
    image: Array, star: tuple[float, float], shape: tuple[int, ...], center: tuple[float, float]
) -> Array:
    """Lay a map with its axis at `star` on frames with theirs at `center`; its edge extends."""
    y, x = np.indices(shape)
    where = [y + star[1] - center[1], x + star[0] - center[0]]
    return ndimage.map_coordinates(_checked(image), where, order=1, mode="nearest")


def from_profile(
    separations: Array, values: Array, shape: tuple[int, ...], center: tuple[float, float]
) -> Array:
    """Interpolate a radial table, in pixels; its first and last values extend."""
    order = np.argsort(separations)
    if len(order) < 2 or not (np.diff(separations[order]) > 0).all() or separations.min() < 0:
        raise InputError("a radial transmission needs two or more distinct separations, none negative")
    return np.interp(radii(shape, center), separations[order], _checked(values)[order])


def from_inner_working_angle(radius: float, shape: tuple[int, ...], center: tuple[float, float]) -> Array:
    """A Gaussian hole: 0 on the axis and one half at `radius` pixels."""
    return 1 - 0.5 ** ((radii(shape, center) / radius) ** 2)
