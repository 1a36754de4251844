"""Finds frames with satellite spots that the other frames lack, which no gain or shift can correct."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.data.observation import Observation
from rexpaco.optics.operators.rotation import to_detector

_SPOT = 12.0  # σ by which a spot stands above its pixel's other frames
_ALONE = 4.0  # factor by which it exceeds the speckles, and the other frames at its place on the sky
_USUAL = 0.25  # quantile of the frames that is taken to be free of spots
_MOST_PEAKS = 12  # tested in each frame


def _peaks(excess: Array, fwhm: float) -> Array:
    """Return the x and y (n, 2) of the highest peaks above `_SPOT`."""
    if excess.max() <= _SPOT:
        return np.empty((0, 2), int)
    places = np.argwhere((excess > _SPOT) & (excess == ndimage.maximum_filter(excess, round(2 * fwhm))))
    return places[np.argsort(-excess[*places.T])[:_MOST_PEAKS], ::-1]


def frames_with_spots(observation: Observation) -> list[int]:
    """The frames that have a pair of spots on opposite sides of the star, which most other frames lack."""
    fwhm, star, angles = observation.fwhm, np.array(observation.center), observation.angles
    fine = np.empty_like(observation.cube)
    for sharp, frame in zip(fine, observation.cube, strict=True):
        sharp[:] = ndimage.gaussian_filter(frame, fwhm / 3) - ndimage.gaussian_filter(frame, fwhm)
    # The lower tail measures the noise, since spots only add light. The quantiles are 0.6 σ apart.
    low, usual = np.quantile(fine[:: 1 + len(fine) // 100], [0.1, _USUAL], axis=0)
    sigma = ndimage.gaussian_filter(usual - low, fwhm) / 0.6 + np.finfo(np.float32).tiny
    clear = ndimage.minimum_filter(observation.valid.all(axis=0), 3)
    clear &= radii(sigma.shape, observation.center) > 2 * fwhm
    speckles = np.sqrt(ndimage.gaussian_filter(usual**2, fwhm))

    def is_alone(t: int, place: Array) -> bool:
        x, y = np.add(to_detector(place[0] - star[0], place[1] - star[1], angles - angles[t]), star[:, None])
        track = ndimage.map_coordinates(fine, [np.arange(len(fine)), y, x], order=1, cval=np.nan)
        others = max(np.nanquantile(track, _USUAL), speckles[place[1], place[0]])
        return bool(fine[t, place[1], place[0]] > _ALONE * others)

    found = []
    for t, frame in enumerate(fine):
        peaks = _peaks((frame - usual) / sigma * clear, fwhm)
        spots = np.reshape([peak - star for peak in peaks if is_alone(t, peak)], (-1, 2))
        if (np.linalg.norm(spots + spots[:, None], axis=-1) < fwhm / 2).any():
            found.append(t)
    return found
