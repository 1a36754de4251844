"""PACO on SDI frames, for a point with the same contrast in all the joint channels.

With the block's operator A, b = AᵀĈ⁻¹(r − m) is minus the data term's gradient at an empty sky, and
a = diag(AᵀĈ⁻¹A) is its curvature. The maps are on the sky grid.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.planets.paco.detection import (
    LEAST_COVERAGE,
    LearntPaco,
    PacoMaps,
    Peak,
    calibrate,
    find_peaks,
    lit_share,
    ring_scatter,
)
from rexpaco.inverse.blocks.sdi_block import SdiBlock
from rexpaco.inverse.constants import NULL_COPIES
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component
from rexpaco.optics.coverage import ring_average
from rexpaco.optics.points import Source
from rexpaco.optics.psf.varying_psf import Psf

_PROBE = 0.1  # of a pixel's noise; small enough for the gradient to be linear


class SdiPaco(LearntPaco):
    def __init__(self, night: Problem, less_disk: bool) -> None:
        sky, seen, self.less_disk = night.sky, night.in_frame, less_disk
        self.geometry, self.rolls = replace(night.blocks[0].geometry, psf=Psf.of(sky.psf)), []
        self._night, self._data = night, night.data_term(sky.zeros())
        lit = sky.resample(lit_share(self.geometry), night.blocks[0].magnification)
        self._usable, self._b = np.minimum(seen, lit) > LEAST_COVERAGE, -self._data(sky.zeros())[1]
        self._nulls = night.null_gradients(sky.zeros(), NULL_COPIES // 2)
        # A small random change of every pixel shows the Hessian's diagonal, on average over a ring.
        noise = np.sqrt(ring_average(np.mean(self._nulls**2, axis=0), seen, 0.5 * sky.fwhm))
        probes = np.random.default_rng(0).choice([-_PROBE, _PROBE], (2, *sky.shape))
        probes /= np.maximum(noise, 1e-3 * noise.max())
        diagonal = np.mean([(self._data(probe)[1] + self._b) / probe for probe in probes], axis=0)
        a = ring_average(diagonal * self._usable, seen * self._usable, sky.fwhm) * seen
        self._usable &= a > 0
        self._a = np.where(self._usable, a, np.nan)

    def _calibrated_sums(self) -> tuple[Array, Array, Array]:
        root, null = np.sqrt(self._a), np.sqrt(np.mean(self._nulls**2, axis=0))
        return self._a, self._b, calibrate(self._b / root, null / root, self._usable, self)

    def least_squares_peaks(self) -> list[Peak]:
        """The highest peak by least squares, and the one that stands highest above its ring.

        A bright source cannot hide there, but its negative wings pass for noise on its ring. So a peak's
        S/N is measured on what a point at its place leaves.
        """
        sky, usable = self._night.sky, self._usable
        plain = self._night.map_kind(SdiBlock, SdiBlock.as_least_squares).data_term(sky.zeros())
        b, half, peaks = -plain(sky.zeros())[1], sky.size // 2, dict[tuple[int, int], Peak]()
        for spread in (np.ones(sky.shape), ring_scatter(b, usable, sky.fwhm)):
            shown = np.where(usable, b / spread, np.nan)
            for peak in find_peaks(PacoMaps(shown, b, spread, spread), sky.fwhm, np.spacing(0))[:1]:
                pixel = half + round(peak.source.y), half + round(peak.source.x)
                # The gradient is linear in the sky, so a point of about the noise's size gives its response.
                unit = self._a[pixel] ** -0.5
                point = Component(np.ones(1), peak.source).profile(sky.size)[0]
                response = (plain(unit * point)[1] + b) / unit
                contrast = float(b[pixel] / response[pixel])
                noise = ring_scatter(b - contrast * response, usable, sky.fwhm)[pixel]
                peaks[pixel] = Peak(replace(peak.source, contrast=contrast), b[pixel] / noise, peak.surround)
        return list(peaks.values())

    def injector(self, places: list[Source]) -> Callable[[Array], Array]:
        """The sources are added to the frames all together, since each call costs a whole gradient."""
        half = self._night.sky.size // 2
        pixels = tuple(np.array([[half + round(place.y), half + round(place.x)] for place in places]).T)

        def sums(contrasts: Array) -> Array:
            image = self._night.sky.zeros()
            image[pixels] = -contrasts
            return np.column_stack([self._a[pixels], -self._data(image)[1][pixels]])

        return sums
