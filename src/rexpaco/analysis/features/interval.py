"""A 90 % interval for the reblurred image, which allows for its bias as well as its noise."""

from functools import partial

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.inverse.penalties.scales import Scales

_GAUSSIAN = 1.645  # σ on either side of 90 %
_REACH = 2.5  # FWHM over which an image's brightness says what could be there
# How far the image can be too faint, and too bright: as a share of the brightness nearby, and at
# most this many times the noise of a broad structure.
_LOST, _GAINED = (0.8, 8.0), (0.25, 4.0)
_CALIBRATION = 0.03  # what is left at any S/N
# The round light that may be lost, over the two signs of it in `_round_light`, and the FWHM of the second.
_NARROW_DIP, _FILLED, _FILLED_REACH = 2.5, 10.0, 1.5


def _nearby(blurred: Array, fwhm: float) -> Array:
    reach = round(_REACH * fwhm)
    highest = ndimage.maximum_filter(blurred, footprint=radii((2 * reach + 1,) * 2) <= reach)
    return np.maximum(ndimage.gaussian_filter(highest, fwhm), 0)


def _round_light(blurred: Array, seen: Array, fwhm: float) -> Array:
    """How much light that is the same all round the star the image may lack, however high its S/N.

    Rotation cannot see that light, so the image takes off each ring as much as positivity allows. A ring that
    is dark over a long arc had none to lose. One that only dips to its darkest value probably had, and far
    more if the disk is smooth and filled.
    """
    rings, reach = np.rint(radii(blurred.shape)).astype(int), round(_FILLED_REACH * fwhm)
    labels, numbers = np.where(seen, rings, -1), np.arange(rings.max() + 1)

    def on_rings(image: Array, share: float) -> Array:
        values = ndimage.labeled_comprehension(
            image, labels, numbers, partial(np.quantile, q=share), float, 0
        )
        return np.asarray(ndimage.gaussian_filter1d(values, 1))

    darkest = on_rings(blurred, 0)
    smooth = ndimage.minimum_filter(blurred, footprint=radii((2 * reach + 1,) * 2) <= reach)
    dip, filled = (
        np.maximum(level - darkest, 0) for level in (on_rings(blurred, 0.25), on_rings(smooth, 0.5))
    )
    return np.asarray((_NARROW_DIP * dip + _FILLED * filled)[rings])


def interval(blurred: Array, secure: Array, sigma: Array, scales: Scales, fwhm: float) -> tuple[Array, Array]:
    """LOWER and UPPER, NaN where `sigma` is. Only `secure` light holds the lower bound above zero.

    The rotation hardly sees broad, nearly round light, least of all near the star. The penalties
    then decide, and mostly take such light away.
    """
    nearby, broad_noise = _nearby(blurred, fwhm), sigma / np.minimum(scales.broad, 1)

    def allowance(share: float, most: float) -> Array:
        bias = share * nearby / np.hypot(1, share * nearby / (most * broad_noise))
        return np.asarray(np.hypot(_GAUSSIAN * sigma, bias + _CALIBRATION * blurred))

    lower = np.maximum(np.minimum(secure, blurred) - allowance(*_GAINED), 0)
    round_light = 0 if scales.sees_round_light else _round_light(blurred, np.isfinite(sigma), fwhm)
    return np.minimum(lower, blurred), blurred + np.hypot(allowance(*_LOST), round_light)
