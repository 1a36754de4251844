"""The plain stack of the frames, in which a source keeps its shape however bright it is.

PACO's covariances learn whatever is bright, so its map flattens a companion and breaks a disk into
knots. The stack is noisier, but linear: it tells points from knots, and finds what PACO flattens.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import MAD_TO_SIGMA, Array, radii
from rexpaco.analysis.planets.paco.detection import (
    LEAST_COVERAGE,
    local_maxima,
    ring_scatter,
    small_sample_penalty,
)
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.rotation import sum_derotated, to_detector
from rexpaco.optics.points import Source
from rexpaco.optics.rolls import echoes
from rexpaco.speckles.adi.residuals import Residuals

_BAND = (0.25, 1.0)  # FWHM; Gaussian σ that smooth the pixels' noise, and that take off the halo
_REACH = 2.0  # FWHM, within which a shape is judged
_STEP = 0.05  # pixels, of the differences that give slopes
_MOST_TRIED = 5  # peaks whose shapes are fitted
_RING_SAMPLES = 1000  # enough for a median, and bounds the memory far from the star
_MOST_EXCESS = 0.25  # the ansa of a ring two FWHM across leaves 0.3, and wider ones more
_SPECKLE_PEAK = 6.0  # the highest speckle beside a place, over the flicker
# On rolls, where speckles last: the most excess over the flicker, over the noise, and over the peak.
_LOOSE_SPECKLE_PEAK, _LOOSE_NOISE_PEAK, _LOOSE_EXCESS = 15.0, 3.0, 0.6
_LEAST_NOISE = 1e-4  # of a source's peak; a floor, since it is divided by


@dataclass(frozen=True)
class Shape:
    """The point source that best fits a place. Levels are in units of that source's peak."""

    source: Source  # with no contrast
    excess: float  # the most light left beside it
    noise: float  # scatter of what is left all round its ring
    penalty: float  # for the few samples on that ring
    flicker: float  # scatter on that ring from frame to frame, in which the sky has little part

    @property
    def is_point(self) -> bool:
        """Whether no more light lies beside it than a faint disk or the speckles would put there."""
        return self.excess < max(_MOST_EXCESS, _SPECKLE_PEAK * self.flicker)

    @property
    def blends_in(self) -> bool:
        """Whether what lies beside it could be speckles that last a whole roll."""
        speckles = max(_LOOSE_SPECKLE_PEAK * self.flicker, _LOOSE_NOISE_PEAK * self.noise)
        return self.excess < min(speckles, _LOOSE_EXCESS)

    @property
    def snr(self) -> float:
        return 1 / (self.noise * self.penalty)


class DerotatedMean:
    """The mean of the frames, less their mean and turned north up, at the scales of the PSF."""

    def __init__(self, geometry: Geometry, residuals: Residuals) -> None:
        self._geometry, self._fwhm = geometry, geometry.fwhm
        frames = residuals.cube - residuals.mean(residuals.cube)
        frames *= residuals.weights
        pose = (geometry.center, geometry.sky_size)
        weight = sum_derotated(residuals.weights, geometry.angles, *pose)
        self._seen = weight > LEAST_COVERAGE * weight.max()
        order = np.argsort(geometry.angles % 360, kind="stable")
        even, odd = (
            sum_derotated(frames[half], geometry.angles[half], *pose) / np.where(self._seen, weight, np.inf)
            for half in (order[::2], order[1::2])
        )
        self._image, self._flicker = self._band(even + odd), self._band(even - odd)
        self._radius, self._penalty = radii(weight.shape), small_sample_penalty(self._seen, self._fwhm)
        psf = self._band(np.pad(geometry.mean_psf, int(4 * self._fwhm)))
        self._knots = np.arange(0, len(psf) // 2, 0.1)
        around = to_detector(self._knots[:, None], np.zeros(1), np.arange(0, 360, 10))
        self._profile = ndimage.map_coordinates(psf, np.add(around, len(psf) // 2)).mean(axis=1)

    def _band(self, image: Array) -> Array:
        fine, broad = (ndimage.gaussian_filter(image.astype(float), s * self._fwhm) for s in _BAND)
        return np.asarray(fine - broad)

    def _response(self, place: Array, pixels: Array, turns: Array, depths: Array) -> Array:
        """What a point at `place` (x, y) gives at the `pixels` (a mask), negative wings included."""
        y, x = np.array(np.nonzero(pixels)) - len(pixels) // 2
        xs, ys = to_detector(place[0], place[1], np.r_[0, turns])
        distances = np.hypot(x[:, None] - xs, y[:, None] - ys)
        return np.asarray(np.interp(distances, self._knots, self._profile, right=0) @ np.r_[1, -depths])

    def shape(self, near: Source) -> Shape | None:
        """The best point within half a FWHM of `near`; None if it is not positive."""
        half, place = len(self._image) // 2, np.array([near.x, near.y])
        bounds = place - self._fwhm / 2, place + self._fwhm / 2
        wings = echoes(self._geometry.angles, np.rad2deg(self._fwhm / 8 / near.separation))
        distance = radii(self._image.shape, (half + near.x, half + near.y))
        core, beside = (self._seen & (distance <= reach * self._fwhm) for reach in (1, _REACH))
        for _ in range(3):
            model = self._response(place, core, *wings)
            slopes = [(self._response(place + d, core, *wings) - model) / _STEP for d in _STEP * np.eye(2)]
            flux, *moves = np.linalg.lstsq(np.transpose([model, *slopes]), self._image[core])[0]
            if flux <= 0:
                return None
            place = np.clip(place + np.divide(moves, flux), *bounds)
        model = self._response(place, core, *wings)
        flux = model @ self._image[core] / (model @ model)
        if (peak := flux * model.max()) <= 0:
            return None
        ring = self._seen & (abs(self._radius - near.separation) <= max(self._fwhm / 2, 1))
        samples = np.flatnonzero(ring)
        ring.flat[np.delete(samples, np.s_[:: 1 + len(samples) // _RING_SAMPLES])] = False
        left, around = (
            (self._image[pixels] - flux * self._response(place, pixels, *wings)) / peak
            for pixels in (beside, ring)
        )
        return Shape(
            Source(*map(float, place)),
            float(left.max()),
            max(MAD_TO_SIGMA * float(np.median(abs(around))), _LEAST_NOISE),
            float(self._penalty[ring].mean()),
            MAD_TO_SIGMA * float(np.median(abs(self._flicker[ring])) / peak),
        )

    def strongest(self) -> list[Shape]:
        """The few peaks that stand highest above their rings."""
        scatter = ring_scatter(self._image, self._seen, self._fwhm)
        height = np.divide(self._image, scatter, out=np.zeros_like(scatter), where=self._seen & (scatter > 0))
        half, places = len(height) // 2, local_maxima(height, self._fwhm, 1)[:_MOST_TRIED]
        return [shape for y, x in places if (shape := self.shape(Source(x - half, y - half)))]
