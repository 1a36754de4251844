"""Checking that the speckles move outward with the wavelength, as SDI needs and rescaled frames lack."""

from itertools import pairwise, product

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.data.channels.raw import RawChannel
from rexpaco.errors import InputError

_LEAST_MOVE = 0.7  # FWHM by which a speckle must move between the channels for its place to tell
_FIELD = (2, 25)  # FWHM from the star
_LEAST_AREA = 60  # FWHM², to hold enough speckles for a verdict
_MATCH = 0.4  # least correlation that counts as a match
_FAR_BETTER = 3  # times the correlation at the expected magnification
_ZONES = 3  # annuli of equal area
_DISK_ELONGATION = 0.4  # from which a pixel is taken for part of a disk, and not compared


def _smoothed(image: Array, sigma: float) -> Array:
    known = np.isfinite(image)
    total, weight = (ndimage.gaussian_filter(a, sigma) for a in (np.where(known, image, 0), 1.0 * known))
    return np.where(known, total / np.maximum(weight, 1e-9), np.nan)


def _speckles(image: Array, distance: Array, fwhm: float) -> Array:
    """Band-pass the image and divide it by its local RMS, so that a bright disk counts only by its area."""
    fine = _smoothed(image, fwhm / 5) - _smoothed(image, fwhm / 1.5)
    fine /= np.sqrt(np.maximum(_smoothed(fine**2, fwhm), 1e-300))
    known = np.isfinite(fine)
    # A face-on ring is the same in every channel and at every angle.
    rings = np.round(4 * distance[known]).astype(int)
    fine[known] -= (np.bincount(rings, fine[known]) / np.maximum(np.bincount(rings), 1))[rings]
    return np.asarray(fine)


def _magnified(image: Array, center: tuple[float, float], factor: float, onto: tuple[float, float]) -> Array:
    y, x = np.indices(image.shape)
    places = [center[1] + (y - onto[1]) / factor, center[0] + (x - onto[0]) / factor]
    return np.asarray(ndimage.map_coordinates(image, places, order=1, cval=np.nan))


def _correlation(one: Array, other: Array, zone: Array) -> float:
    both = zone & np.isfinite(one) & np.isfinite(other)
    a, b = one[both], other[both]
    return float(a @ b / max(np.sqrt((a @ a) * (b @ b)), 1e-300))


def _elongation(speckles: Array, fwhm: float) -> Array:
    """Return the coherence of the structure tensor: near 0 for speckles, and near 1 for a disk's arcs."""
    down, across = np.gradient(speckles)
    xx, yy, xy = (_smoothed(a, fwhm) for a in (across**2, down**2, across * down))
    return np.asarray(np.hypot(xx - yy, 2 * xy) / np.maximum(xx + yy, 1e-300))


def check_not_rescaled(blue: RawChannel, red: RawChannel) -> None:
    """Refuse two channels whose speckles clearly do not scale with the wavelength. If unclear, accept."""
    ratio, fwhm, center = red.wavelength / blue.wavelength, red.fwhm, red.center
    order = np.argsort(np.unwrap(red.angles, period=360))
    third = max(len(order) // 3, 1)
    blues, reds = ([c.mean_frame(part) for part in (order[:third], order[-third:])] for c in (blue, red))
    distance = radii(reds[0].shape, center)
    inner = fwhm * max(_FIELD[0], _LEAST_MOVE / (1 - 1 / ratio))
    field = (distance >= inner) & (distance <= _FIELD[1] * fwhm) & np.isfinite(blues[0] + reds[0])
    targets = [_speckles(image, distance, fwhm) for image in reds]
    field &= _elongation(targets[0], fwhm) < _DISK_ELONGATION
    if field.sum() < _LEAST_AREA * fwhm**2:
        return

    def match(factor: float, zones: list[Array]) -> float:
        """Correlate early and late frames, which share speckles but no sky: the best zone's worst pair."""
        moved = [_magnified(image, blue.center, factor, center) for image in blues]
        pairs = list(product([_speckles(image, distance, fwhm) for image in moved], targets))
        return max(min(_correlation(*pair, zone) for pair in pairs) for zone in zones)

    # One zone in which the speckles do grow is enough, whatever fills the others.
    edges = np.quantile(distance[field], np.linspace(0, 1, _ZONES + 1))
    expected = match(ratio, [field & (distance >= near) & (distance <= far) for near, far in pairwise(edges)])
    causes = (
        (1, "as they are", "the frames were already rescaled; give the cube from before that step"),
        (1 / ratio, "shrunk", "the wavelengths are in the opposite order to the channels"),
    )
    for factor, how, cause in causes:
        if (found := match(factor, [field])) > max(_MATCH, _FAR_BETTER * expected):
            raise InputError(
                f"the speckles of channel {blue.members[0]} ({blue.wavelength:.4g} µm) match those of "
                f"channel {red.members[0]} ({red.wavelength:.4g} µm) {how} (correlation {found:.2f}), and "
                f"not once magnified ({expected:.2f}): {cause}"
            )
