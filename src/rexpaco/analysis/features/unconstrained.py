"""Where a dark part of a secure disk may be the reduction's doing, and not the disk's.

The data are nearly blind to an arc that the rotation slides along itself, and to broad light near the star.
The penalties then decide, and leave such places dark unless the disk is far above the noise there. With B
the brightness of the secure disk nearby, a pixel within the disk's extent is unconstrained if the reblurred
image is below 0.3 B, and B is below 25 σ.
"""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array

_DARK = 0.3  # share of B
_LOSABLE = 25.0  # σ up to which B can be lost
_REACH = 4.0  # FWHM over which B is the brightest value
_SIGNIFICANT, _WINGS = 3.0, 0.1  # σ, and share of that value, above which a pixel is part of the disk
_MARGIN = 0.5  # FWHM beyond the disk's extent
_DIRECTIONS = 18


def _extent(disk: Array, margin: float) -> Array:
    """The convex hull of the `disk` and of its mirror image through the star, as a far side may be lost."""
    y, x = np.ogrid[: len(disk), : len(disk)]
    inside = np.ones(disk.shape, bool)
    for angle in np.linspace(0, np.pi, _DIRECTIONS, endpoint=False):
        along = abs((x - len(disk) // 2) * np.cos(angle) + (y - len(disk) // 2) * np.sin(angle))
        inside &= along <= along[disk].max() + margin
    return inside


def unconstrained(blurred: Array, secure_disk: Array, sigma: Array, fwhm: float) -> Array:
    """True where a disk as bright as the secure light nearby could have been lost.

    The images are (size, size), reblurred and in the cube's units. `secure_disk` has no point sources, and
    `sigma` is NaN where too few frames see the sky.
    """
    brightest = ndimage.maximum_filter(secure_disk, 2 * round(_REACH * fwhm) + 1)
    disk = (secure_disk > _SIGNIFICANT * sigma) & (secure_disk > _WINGS * brightest)
    if not disk.any():
        return np.asarray(disk)
    nearest = ndimage.distance_transform_edt(~disk, return_distances=False, return_indices=True)
    nearby = ndimage.gaussian_filter(brightest[tuple(nearest)], fwhm)
    return np.asarray(
        _extent(disk, _MARGIN * fwhm) & (blurred < _DARK * nearby) & ~(nearby > _LOSABLE * sigma)
    )
