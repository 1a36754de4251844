"""PACO's sums a and b (Flasseur et al. 2018, A&A 618, A138), with a patch on every pixel.

Each detector pixel's covariance is factorised once. It then serves every sky position that
crosses the pixel, in any frame, with the PSF at the nearest of 5 × 5 sub-pixel phases.
"""

from collections.abc import Callable

import numpy as np

from rexpaco._numerics.arrays import Array, radii
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco._numerics.progress import report
from rexpaco.analysis.planets.paco.sums import PHASES, accumulate, along_track, draw, follow
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.points import PointModel, Source
from rexpaco.optics.psf.psf_images import shift
from rexpaco.optics.rolls import find_rolls
from rexpaco.speckles.adi.residuals import Residuals

_RADII = (2.0, 8.0)  # pixels
_OPAQUE = 0.01  # transmission
_PIECES, _AT_ONCE = 8, 4  # each piece has maps of its own, so few are held together
_STEPS = (np.arange(PHASES) + 0.5) / PHASES - 0.5
_SHIFTS = np.array([(dx, dy) for dy in _STEPS for dx in _STEPS])


def patch_offsets(fwhm: float) -> tuple[Array, Array]:
    """The y and x, from its middle, of a round patch two FWHM across."""
    radius = float(np.clip(fwhm, *_RADII))
    half = int(radius)
    y, x = np.nonzero(radii((2 * half + 1,) * 2) <= radius)
    return y - half, x - half


def _shifted(psf: Array, phase: int) -> Array:
    return shift(np.pad(psf, int(_RADII[1])), *_SHIFTS[phase]).astype(np.float32)


class AdiPaco:
    """The sums a = Σ hᵀĈ⁻¹h and b = Σ hᵀĈ⁻¹(r − m) of one sequence."""

    def __init__(self, geometry: Geometry, residuals: Residuals) -> None:
        self.geometry = geometry
        self._residuals, self._points = residuals, PointModel(geometry)
        self._transmission = np.ascontiguousarray(geometry.transmission, float)
        self.rolls = find_rolls(geometry.angles)
        self._offsets = np.array(patch_offsets(geometry.fwhm))
        maps, images = geometry.psf.terms(geometry.transmission)
        stamps = np.array([[_shifted(image, phase) for phase in range(PHASES**2)] for image in images])
        y, x = self._offsets + stamps.shape[-1] // 2
        self._stamps, self._templates = stamps[0], np.ascontiguousarray(stamps[..., y, x])
        # The sums multiply the whole template by Γ.
        self._amounts = (maps / np.maximum(maps[0], _OPAQUE)).reshape(len(maps), -1).astype(np.float32)

    def _standardise(self, residuals: Residuals, removed: Array) -> tuple[Array, Array, Array]:
        """The residuals, those that the covariances are learnt from, and 1 / σ."""
        if not self.rolls:
            standardised, inverse_sigma = residuals.measure(removed)
            return standardised, standardised, inverse_sigma
        # A planet is the same in all frames of a roll, so the scatter about each roll's mean is free of it.
        levels = removed.copy()
        for roll in self.rolls:
            frames = residuals.cube[roll]
            frames -= removed[roll]
            levels[roll] += Residuals(frames, residuals.weights[roll]).mean(frames)
        training, inverse_sigma = residuals.measure(levels)
        return residuals.standardise(removed, inverse_sigma), training, inverse_sigma

    def maps(self, angle_sets: list[Array]) -> Array:
        """(a, b) on the north-up sky, for each set of angles."""
        geometry, residuals, theta = self.geometry, self._residuals, np.deg2rad(angle_sets)
        standardised, training, inverse_sigma = self._standardise(residuals, np.zeros_like(residuals.cube))
        inputs = (
            standardised,
            training,
            inverse_sigma.reshape(geometry.mask.shape),
            residuals.weights.reshape(training.shape),
            self._transmission,
            geometry.sky_gains,
            self._offsets,
            self._templates,
            self._amounts,
            np.stack([np.cos(theta), np.sin(theta)], axis=1),
            geometry.center,
        )
        total = np.zeros((len(theta), geometry.sky_size, geometry.sky_size, 2))

        def work(pixels: range) -> Array:
            sums = np.zeros(total.shape)
            accumulate(*inputs, pixels.start, pixels.stop, sums)
            return sums

        pieces = split(geometry.mask.size, _PIECES)
        for first in range(0, len(pieces), _AT_ONCE):
            report(f"PACO's maps, {first / len(pieces):.0%}")
            for sums in parallel_map(work, pieces[first : first + _AT_ONCE]):
                total += sums
        return np.moveaxis(total, -1, 1)

    def _patches(self, centres: Array) -> tuple[Array, Array]:
        """The pixels of the patches on `centres`, and each patch as places among them; −1 is outside."""
        height, width = self.geometry.mask.shape
        y, x = np.array(divmod(centres, width))[..., None] + self._offsets[:, None]
        inside, patches = (y >= 0) & (y < height) & (x >= 0) & (x < width), np.full(y.shape, -1)
        pixels, patches[inside] = np.unique((y * width + x)[inside], return_inverse=True)
        return pixels, patches

    def _light(self, place: Source, pixels: Array) -> Array:
        """(T, n): of a source of unit contrast, at these `pixels` of each frame."""
        psf, width, (xs, ys) = self.geometry.psf, self.geometry.mask.shape[1], self._points.track(place)
        if psf.variation:
            return (
                self._points.render([Source(place.x, place.y, 1)]).reshape(len(xs), -1).take(pixels, axis=1)
            )
        columns, rows, phases, throughputs = follow(xs, ys, self._transmission)
        stamps, chosen = self._stamps, phases
        if psf.for_each_frame:
            stamps, chosen = np.array(list(map(_shifted, psf.images, phases))), np.arange(len(xs))
        nudges = np.column_stack([xs - columns, ys - rows]) - _SHIFTS[phases]
        light = draw(stamps, chosen, columns, rows, nudges, pixels % width, pixels // width)
        return np.asarray(light * throughputs[:, None], np.float32)

    def _injection(self, place: Source) -> Callable[[float], tuple[float, float]]:
        """From a source's contrast to its (a, b). Only the pixels beside its track are needed."""
        height, width = self.geometry.mask.shape
        columns, rows, phases, throughputs = follow(*self._points.track(place), self._transmission)
        seen = np.flatnonzero((rows >= 0) & (rows < height) & (columns >= 0) & (columns < width))
        if not seen.size:
            return lambda _: (0.0, 0.0)
        visited, amplitudes = np.full(len(rows), -1), throughputs * self.geometry.sky_gains
        centres, visited[seen] = np.unique((rows * width + columns)[seen], return_inverse=True)
        amplitudes[seen] *= np.sqrt(self._residuals.weights[seen, rows[seen], columns[seen]])
        pixels, patches = self._patches(centres)
        cube, weights = (
            a.reshape(len(a), 1, -1).take(pixels, axis=2)
            for a in (self._residuals.cube, self._residuals.weights)
        )
        light, strip = self._light(place, pixels), Residuals(cube, weights)
        amounts = np.ascontiguousarray(self._amounts[:, centres])

        def sums(contrast: float) -> tuple[float, float]:
            inputs = self._standardise(strip, light[:, None] * np.float32(-contrast))
            return along_track(*inputs, self._templates, amounts, patches, visited, phases, amplitudes)

        return sums

    def injector(self, places: list[Source]) -> Callable[[Array], Array]:
        """From contrasts (n,) to (a, b) at each place (n, 2), with that source alone added to the cube."""
        injections = parallel_map(self._injection, places)
        return lambda contrasts: np.array(
            parallel_map(lambda n: injections[n](contrasts[n]), range(len(places)))
        )
