"""The coronagraph's off-axis transmission, the Γ of Eq. (4), on the frames' pixels."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.errors import InputError

_SLACK = 0.1  # measured transmissions stray a little outside [0, 1]
_LEAST_RADIUS = 0.5  # pixels; a smaller coronagraph is a mistaken unit
_FRINGE = 2  # pixels by which a map's padding may be wider than the frames', once both are shifted
_OFF_CENTRE = 3, 32  # pixels from the star, between which a mask's middle is looked for
_UNIT_ADVICE = "check the unit: separation_unit may be mas, arcsec or px"


def checked(values: Array) -> Array:
    """Refuse what is no transmission, and clip the rest to [0, 1]."""
    if not np.isfinite(values).all():
        raise InputError("the transmission holds values that are not finite")
    if values.min() < -_SLACK or not 0 < values.max() <= 1 + _SLACK:
        raise InputError(f"a transmission lies between 0 and 1, not {values.min():g} and {values.max():g}")
    return np.clip(values, 0, 1)


def from_map(
    image: Array,
    star: tuple[float, float],
    shape: tuple[int, ...],
    center: tuple[float, float],
    seen: Array | None = None,
) -> Array:
    """Interpolate a map whose axis is at `star` onto frames whose axis is at `center`.

    Beyond its edge and in its holes the nearest value is used. A hole where `seen` is true is refused.
    """
    y, x = np.indices(shape)
    where = [y + star[1] - center[1], x + star[0] - center[0]]
    holes = ~np.isfinite(image)
    if holes.any() and not holes.all():
        nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
        image = image[tuple(nearest)]
    laid, lost = (
        ndimage.map_coordinates(values, where, order=1, mode="nearest") for values in (image, 1.0 * holes)
    )
    if seen is not None:
        laid[(lost > 1e-6) & ndimage.binary_erosion(seen, iterations=_FRINGE, border_value=1)] = np.nan
    return checked(laid)


def from_profile(
    separations: Array, values: Array, shape: tuple[int, ...], center: tuple[float, float]
) -> Array:
    """Interpolate a radial table, in pixels; its first and last values extend."""
    order = np.argsort(separations)
    if len(order) < 2 or not (np.diff(separations[order]) > 0).all() or separations.min() < 0:
        raise InputError("a radial transmission needs two or more distinct separations, none negative")
    separations, values = separations[order], checked(values)[order]
    risen = separations[np.argmax(values >= (values[0] + values.max()) / 2)]
    if separations[-1] < 1 or (values[0] < values.max() / 2 and risen < _LEAST_RADIUS):
        raise InputError(
            f"the transmission rises within {risen:.2g} pixel of the star, and its table ends at "
            f"{separations[-1]:.2g}; {_UNIT_ADVICE}"
        )
    return np.interp(radii(shape, center), separations, values)


def from_inner_working_angle(radius: float, shape: tuple[int, ...], center: tuple[float, float]) -> Array:
    """Return Γ(r) = 1 − 2^−(r/radius)², a Gaussian hole that passes one half at `radius` pixels."""
    if radius < _LEAST_RADIUS:
        raise InputError(f"inner_working_angle is only {radius:.2g} pixel; {_UNIT_ADVICE}")
    return 1 - 0.5 ** ((radii(shape, center) / radius) ** 2)


def profile_warnings(
    separations: Array, values: Array, shape: tuple[int, ...], center: tuple[float, float]
) -> list[str]:
    """Warn if a radial table, in pixels, stops short of what the frames need."""
    first, last, warnings = separations.argmin(), separations.argmax(), []
    if separations[first] > 2 and values[first] > 0.2:
        warnings.append(
            f"The transmission's table starts {separations[first]:.3g} pixels from the star; "
            f"its {values[first]:.2g} there is used further in."
        )
    if separations[last] < radii(shape, center).max() / 2 and values[last] < 0.8:
        warnings.append(
            f"The transmission's table ends {separations[last]:.3g} pixels from the star; "
            f"its {values[last]:.2g} there is used further out."
        )
    return warnings


def misses_star(transmission: Array, center: tuple[float, float]) -> str | None:
    """Return a warning if the coronagraph does not seem to lie on the star."""
    distance = radii(transmission.shape, center)
    on_star, clear = transmission[distance <= 1].min(), transmission.max()
    darker = transmission < on_star - 0.3 * clear
    if on_star < 0.7 * clear:  # it may lie on an arm of a bar or four-quadrant mask
        nearby = (distance > _OFF_CENTRE[0]) & (distance < _OFF_CENTRE[1]) & (transmission > 0)
        darker |= nearby & (transmission < on_star - 0.05 * clear)
    if not darker.any():
        return None
    darkest = np.where(darker, transmission, np.inf).argmin()
    return (
        f"The transmission is {on_star:.2g} on the star and {transmission.flat[darkest]:.2g} at "
        f"{distance.flat[darkest]:.0f} pixels from it: is it off centre, or inverted?"
    )


def map_warnings(transmission: Array, center: tuple[float, float]) -> list[str]:
    """Warn unless Γ is like a coronagraph's: darkest on the star, and clear over most of the field."""
    if transmission.max() < 0.05:
        raise InputError(
            f"the transmission is at most {transmission.max():.2g} in the frames; {_UNIT_ADVICE}"
        )
    warnings = []
    if miss := misses_star(transmission, center):
        warnings.append(miss)
    elif (median := np.median(transmission[transmission > 0])) < 0.5:  # 0 is a field stop
        warnings.append(
            f"The transmission is below {median:.2g} over half the field, which raises "
            "the contrasts there: check its unit and its normalisation."
        )
    return warnings
