"""Images as they would look from above a ring's plane, and their radial profiles."""

from typing import Any

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.rings.render import Ring

_WEDGE = np.deg2rad(np.linspace(-30, 30, 31))  # azimuths in the ring's plane, from the major axis


def _sample(image: Array, ring: Ring, major: Array, minor: Array) -> Array:
    """Interpolate at offsets in the ring's plane, in pixels toward `pa_deg` and toward the near side."""
    angle, across = np.deg2rad(ring.pa_deg), minor * np.cos(np.deg2rad(ring.inclination_deg))
    x, y = across * np.cos(angle) - major * np.sin(angle), across * np.sin(angle) + major * np.cos(angle)
    return np.asarray(
        ndimage.map_coordinates(image, np.array([y, x]) + len(image) // 2, order=1, cval=np.nan)
    )


def deproject(image: Array, ring: Ring) -> Array:
    """Stretch the minor axis by 1 / cos i, and multiply by (r / R)² to undo the dilution of starlight."""
    (y, x), angle = np.indices(image.shape) - len(image) // 2, np.deg2rad(ring.pa_deg)
    major, minor = y * np.cos(angle) - x * np.sin(angle), x * np.cos(angle) + y * np.sin(angle)
    return np.asarray(_sample(image, ring, major, minor) * (x**2 + y**2) / ring.radius_px**2)


def radial_profile(image: Array, sigma: Array, model: Array, ring: Ring) -> list[dict[str, Any]]:
    """Average over a wedge on each side of the major axis, where the disk is best resolved and evenly lit.

    A wedge holds few resolution elements, so its noise is taken to be that of a pixel.
    """
    radii, rows = np.arange(1.0, len(image) // 2), []
    for turn, sign in ((0, 1), (180, -1)):
        places = sign * np.outer(radii, np.cos(_WEDGE)), np.outer(radii, np.sin(_WEDGE))
        means = (_sample(values, ring, *places).mean(axis=1).tolist() for values in (image, sigma, model))
        rows += [
            {"pa_deg": (ring.pa_deg + turn) % 360, "radius_px": r, "image": i, "image_error": s, "model": m}
            for r, i, s, m in zip(radii.tolist(), *means, strict=True)
            if np.isfinite(s)
        ]
    return rows
