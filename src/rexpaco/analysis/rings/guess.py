"""First guesses, from the reblurred image alone."""

import itertools
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage, optimize

from rexpaco._numerics.arrays import Array, radii
from rexpaco.analysis.rings.bounds import OFFSETS, SECOND_TERM, Bounds, confine, nearest_turn
from rexpaco.analysis.rings.render import Ring, render
from rexpaco.analysis.rings.ring_model import RingModel
from rexpaco.optics.sky_grid import SkyGrid

_SAMPLING = 2.5  # pixels in a FWHM of the coarse image
_GRAINS = 2**13  # in a trial ring; few, since hundreds of rings are drawn
_RADIUS_STEP = 1.12  # ratio of neighbouring radii in the grid of trials
_INCLINATIONS = (15, 35, 48, 58, 66, 73, 79, 84, 89)  # degrees; closer where the image changes faster
_ASYMMETRIES = (0.15, 0.55)  # the values of g in the grid
_TURNS = 180  # position angles in the grid
_REFINED = 4  # how many of the best trials are refined
_LOST = 0.8  # the largest share of the azimuthal mean that is left out of the comparison, since ADI loses it
_CLOSE_COST = 0.15  # share of the image's energy by which a guess may be worse than the best, and be kept
_SHAPE = ("alpha_in", "alpha_out", "aspect", *OFFSETS, *SECOND_TERM)


class _CoarseImage:
    """The image on coarse pixels, against which rings are cheap to try."""

    def __init__(self, blurred: Array, weights: Array, sky: SkyGrid, unseen: float) -> None:
        self.zoom = max(sky.fwhm / _SAMPLING, 1)
        self.size = 2 * int(sky.size // 2 / self.zoom) + 1
        where = (np.indices((self.size,) * 2) - self.size // 2) * self.zoom + sky.size // 2
        image, self._weights = (ndimage.map_coordinates(a, where, order=1) for a in (blurred, weights))
        self._width = sky.fwhm / self.zoom / np.sqrt(8 * np.log(2))
        self._gain = 2 * np.pi * self._width**2 * sky.psf.max()
        self._rings, self._lost = np.rint(radii(image.shape)).astype(int), min(unseen, _LOST)
        self.data = self._compared(image)
        distance, azimuth = np.arange(1, self.size // 2)[:, None], np.arange(_TURNS) * 2 * np.pi / _TURNS
        self._circles = np.array([distance * np.sin(azimuth), distance * np.cos(azimuth)]) + self.size // 2
        self._area = np.sqrt(distance)

    def _compared(self, image: Array) -> Array:
        total, count = (np.bincount(self._rings.ravel(), (a * self._weights).ravel()) for a in (image, 1))
        mean = (total / np.maximum(count, 1e-300))[self._rings]
        return np.asarray((image - self._lost * mean) * self._weights)

    def draw(self, ring: Ring) -> Array:
        lengths = {name: getattr(ring, name) / self.zoom for name in ("radius_px", *OFFSETS)}
        image = render(replace(ring, **lengths), self.size, _GRAINS)
        return self._compared(self._gain * ndimage.gaussian_filter(image, self._width))

    def polar(self, image: Array) -> Array:
        """Resample to (radius, azimuth), weighted by √r so that sums of squares stay in proportion."""
        return np.asarray(ndimage.map_coordinates(image, self._circles, order=1) * self._area)


def _alike(first: Ring, second: Ring, radius: float, angle: float) -> bool:
    turn = abs((first.pa_deg - second.pa_deg + 180) % 360 - 180)
    tilt = abs(first.inclination_deg - second.inclination_deg)
    return bool(abs(np.log(first.radius_px / second.radius_px)) < radius and max(turn / 2, tilt) < angle)


def _scan(coarse: _CoarseImage, bounds: Bounds) -> list[Ring]:
    """Return the few distinct rings of a grid that best match the image. An FFT tries all position angles."""
    least, most = bounds["radius_px"]
    most = max(least, min(most, coarse.size / 2 * coarse.zoom))
    sizes = np.geomspace(least, most, 1 + int(np.log(most / least) / np.log(_RADIUS_STEP) + 0.999))
    trials = dict.fromkeys(
        confine(Ring(radius, tilt, 0, g, g2=-0.2, weight2=0.2), bounds)
        for radius, tilt, g in itertools.product(sizes, _INCLINATIONS, _ASYMMETRIES)
    )
    angles = np.array([nearest_turn(k * 360 / _TURNS, bounds["pa_deg"]) for k in range(_TURNS)])
    allowed = abs(angles - np.clip(angles, *bounds["pa_deg"])) <= 360 / _TURNS
    spectrum, found = fft.rfft(coarse.polar(coarse.data)), []
    for ring in trials:
        template = coarse.polar(coarse.draw(replace(ring, pa_deg=0, contrast=1)))
        overlap = fft.irfft((spectrum * fft.rfft(template).conj()).sum(axis=0), _TURNS)
        best, energy = np.where(allowed, overlap, -np.inf).argmax(), (template**2).sum() + 1e-300
        turned = replace(ring, pa_deg=angles[best], contrast=abs(overlap[best]) / energy)
        found.append((overlap[best] / np.sqrt(energy), confine(turned, bounds)))
    kept: list[Ring] = []
    for _, ring in sorted(found, key=lambda pair: -pair[0]):
        if len(kept) < _REFINED and not any(_alike(ring, other, 0.25, 15) for other in kept):
            kept.append(ring)
    return kept


def _refine(coarse: _CoarseImage, sky: SkyGrid, ring: Ring, bounds: Bounds) -> tuple[float, Ring]:
    """Fit a ring to the image; return the share of the image's energy that is left, and the fitted ring.

    Its cross-section is fixed, or one broad ring could stand for two, or for what ADI leaves of one.
    """
    fixed = bounds | {name: (getattr(ring, name),) * 2 for name in _SHAPE}
    model, scale = RingModel(sky, [fixed], np.empty((0, *sky.shape))), np.linalg.norm(coarse.data) or 1.0

    def misfit(theta: Array) -> Array:
        return np.ravel(coarse.draw(model.rings(theta)[0]) - coarse.data) / scale

    theta = np.clip(model.encode([ring], np.empty(0)), *model.box)
    if theta.size:
        theta = optimize.least_squares(
            misfit, theta, bounds=model.box, x_scale=model.strides, ftol=1e-3, gtol=None, max_nfev=20
        ).x
    return float((misfit(theta) ** 2).sum()), model.rings(theta)[0]


def guess_ring(blurred: Array, weights: Array, sky: SkyGrid, bounds: Bounds, unseen: float) -> list[Ring]:
    """Return a few distinct rings that resemble the image `blurred` (size, size), the best first.

    `weights` are the image's 1 / σ. `unseen` is the share of the azimuthal mean that the data cannot see.
    """
    coarse = _CoarseImage(blurred, weights, sky, unseen)
    ranked = sorted(
        (_refine(coarse, sky, ring, bounds) for ring in _scan(coarse, bounds)), key=lambda r: r[0]
    )
    kept: list[Ring] = []
    for cost, ring in ranked:
        if cost <= ranked[0][0] + _CLOSE_COST and not any(_alike(ring, other, 0.08, 5) for other in kept):
            kept.append(ring)
    return kept
