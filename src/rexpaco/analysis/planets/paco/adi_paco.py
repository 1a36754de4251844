"""PACO on ADI frames, as published: the sums a and b of `detection.py`, with a patch on every pixel.

Each detector pixel's covariance is factorised once. It then serves every sky position that
crosses the pixel, in any frame, with the PSF at the nearest of 5 × 5 sub-pixel phases.
"""

from collections.abc import Callable

import numpy as np

from rexpaco._numerics.arrays import Array, radii
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco._numerics.progress import report
from rexpaco.analysis.planets.paco.detection import LEAST_COVERAGE, LearntPaco, calibrate, lit_share
from rexpaco.analysis.planets.paco.sums import PHASES, accumulate, along_track, draw, follow
from rexpaco.optics.coverage import coverage, diversity_map
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.points import PointModel, Source
from rexpaco.optics.psf.psf_images import shift
from rexpaco.optics.rolls import find_rolls
from rexpaco.speckles.adi.nulls import null_order
from rexpaco.speckles.adi.residuals import Residuals

_RADII = (2.0, 8.0)  # pixels; the least and most radius of a patch, whose cost grows as its sixth power
_OPAQUE = 0.01  # transmission; a floor, since it is divided by
# Where the sky barely moves, speckles cancel over a whole track, but not over a part of one.
_SLOW, _SLOW_COVERAGE = 0.5, 0.9  # a diversity, and the share of the frames that must see a pixel below it
_PIECES, _AT_ONCE = 8, 4  # each piece has maps of its own, so few run together
_STEPS = (np.arange(PHASES) + 0.5) / PHASES - 0.5
_SHIFTS = np.array([(dx, dy) for dy in _STEPS for dx in _STEPS])


def patch_offsets(fwhm: float) -> tuple[Array, Array]:
    """The y and x offsets of the pixels of a round patch two FWHM across."""
    radius = float(np.clip(fwhm, *_RADII))
    half = int(radius)
    y, x = np.nonzero(radii((2 * half + 1,) * 2) <= radius)
    return y - half, x - half


def _shifted(psf: Array, phase: int) -> Array:
    return shift(np.pad(psf, int(_RADII[1])), *_SHIFTS[phase]).astype(np.float32)


class AdiPaco(LearntPaco):
    def __init__(self, geometry: Geometry, residuals: Residuals, less_disk: bool = False) -> None:
        self.geometry, self.rolls, self.less_disk = geometry, find_rolls(geometry.angles), less_disk
        self._residuals, self._points = residuals, PointModel(geometry)
        self._transmission = np.ascontiguousarray(geometry.transmission, float)
        self._offsets = np.array(patch_offsets(geometry.fwhm))
        maps, images = geometry.psf.terms(geometry.transmission)
        stamps = np.array([[_shifted(image, phase) for phase in range(PHASES**2)] for image in images])
        y, x = self._offsets + stamps.shape[-1] // 2
        self._stamps, self._templates = stamps[0], np.ascontiguousarray(stamps[..., y, x])
        # The sums multiply the whole template by Γ.
        self._amounts = (maps / np.maximum(maps[0], _OPAQUE)).reshape(len(maps), -1).astype(np.float32)

    def _standardise(self, residuals: Residuals, removed: Array) -> tuple[Array, Array, Array]:
        """(r − `removed` − m) / σ (T, N), the samples that Ĉ is learnt from (T, N), and 1 / σ (N,)."""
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

    def sums(self, angle_sets: list[Array]) -> Array:
        """(sets, 2, size, size): a and b on the north-up sky, for each set of angles (T,) in degrees."""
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

    def _calibrated_sums(self) -> tuple[Array, Array, Array]:
        geometry, angles = self.geometry, self.geometry.angles
        (a, b), (null_a, null_b) = self.sums([angles, angles[null_order(len(angles))]])
        slow = (diversity_map(geometry, radii(a.shape)) < _SLOW) & (not self.rolls)
        seen = np.minimum(coverage(geometry), lit_share(geometry))
        usable = (seen >= np.where(slow, _SLOW_COVERAGE, LEAST_COVERAGE)) & (a > 0) & (null_a > 0)
        a, null_a = np.where(usable, a, np.nan), np.where(usable, null_a, np.nan)
        return a, b, calibrate(b / np.sqrt(a), null_b / np.sqrt(null_a), usable, self)

    def _patches(self, centres: Array) -> tuple[Array, Array]:
        """The pixels that the patches on `centres` cover, and each patch's indices in them; −1 is outside."""
        height, width = self.geometry.mask.shape
        y, x = np.array(divmod(centres, width))[..., None] + self._offsets[:, None]
        inside, patches = (y >= 0) & (y < height) & (x >= 0) & (x < width), np.full(y.shape, -1)
        pixels, patches[inside] = np.unique((y * width + x)[inside], return_inverse=True)
        return pixels, patches

    def _injection(self, place: Source) -> Callable[[float], tuple[float, float]]:
        """A function from the contrast of a source added at `place` to a and b there, along its track."""
        psf, (height, width), (xs, ys) = (
            self.geometry.psf,
            self.geometry.mask.shape,
            self._points.track(place),
        )
        columns, rows, phases, throughputs = follow(xs, ys, self._transmission)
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
        strip, amounts = Residuals(cube, weights), np.ascontiguousarray(self._amounts[:, centres])
        if psf.variation:
            light = self._points.render([Source(place.x, place.y, 1)])
            light = light.reshape(len(xs), -1).take(pixels, axis=1)
        else:  # stamps that are already shifted are much faster
            stamps, chosen = self._stamps, phases
            if psf.for_each_frame:
                stamps, chosen = np.array(list(map(_shifted, psf.images, phases))), np.arange(len(xs))
            nudges = np.column_stack([xs - columns, ys - rows]) - _SHIFTS[phases]
            light = draw(stamps, chosen, columns, rows, nudges, pixels % width, pixels // width)
            light = np.asarray(light * throughputs[:, None], np.float32)

        def sums(contrast: float) -> tuple[float, float]:
            inputs = self._standardise(strip, light[:, None] * np.float32(-contrast))
            return along_track(*inputs, self._templates, amounts, patches, visited, phases, amplitudes)

        return sums

    def injector(self, places: list[Source]) -> Callable[[Array], Array]:
        """Each source is added to the frames alone."""
        injections = parallel_map(self._injection, places)
        return lambda contrasts: np.array(
            parallel_map(lambda n: injections[n](contrasts[n]), range(len(places)))
        )
