"""Angles: those of derotation, which may wrap anywhere, and separations on the sky."""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError

_LEAST_ROTATION = 0.5  # degrees; with less, ADI cannot tell sky from speckles
_SMALL_ROTATION = 10.0  # degrees; with less, ADI loses most extended flux
_PIXEL_SCALES = (0.5, 2000.0)  # mas; the finest cameras have 1.5, and the coarsest 1,200


def rotation_span(angles: Array) -> float:
    """The shortest arc, in degrees, that holds all the angles."""
    ordered = np.sort(np.mod(angles, 360))
    return float(360 - np.diff(ordered, append=ordered[0] + 360).max())


def mean_angle(angles: Array) -> float:
    """Return the mean of nearby angles, in degrees, even if they lie on both sides of a wrap."""
    return float(angles[0] + np.mean((angles - angles[0] + 180) % 360 - 180))


def check_rotation(angles: Array) -> list[str]:
    """For ADI without references, refuse a field that does not turn, and warn if it turns little."""
    span = rotation_span(angles)
    hint = " If the angles are in radians, set angle_unit: rad." if span <= 2 * np.pi else ""
    cure = " Frames of other stars cure this: set reference."
    if span < _LEAST_ROTATION:
        raise InputError(
            f"the field rotation is {span:.2g}°, too little to tell sky from speckles.{hint}{cure}"
        )
    if span < _SMALL_ROTATION:
        return [
            f"The field rotation is only {span:.1f}°: most extended flux cannot be recovered.{hint}{cure}"
        ]
    return []


def check_pixel_scale(scale: float | None, source: str = "pixel_scale") -> None:
    """Refuse a scale that no camera has, such as one in arcsec."""
    if scale is not None and not _PIXEL_SCALES[0] <= scale <= _PIXEL_SCALES[1]:
        hint = f" ({1000 * scale:g}, if that was arcsec)" if 0 < scale < _PIXEL_SCALES[0] else ""
        raise InputError(
            f"{source} gives {scale:g} mas a pixel, which is not credible; set pixel_scale in mas{hint}"
        )


def to_pixels(separation: float, unit: str, pixel_scale: float | None, what: str) -> float:
    """Convert a separation in px, mas or arcsec to pixels. `what` names it in an error."""
    if unit == "px":
        return separation
    if pixel_scale is None:
        raise InputError(
            f"{what} is in {unit}, but there is no pixel scale; set pixel_scale, or separation_unit: px"
        )
    return separation * (1000 if unit == "arcsec" else 1) / pixel_scale
