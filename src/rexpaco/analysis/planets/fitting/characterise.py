"""A point source's position and contrast, free of self-subtraction.

The source is taken out of the frames before the mean and covariances are estimated, at every
trial of the fit, so none of it is left in them. The errors are the sandwich estimate H⁻¹ ⟨g gᵀ⟩ H⁻¹,
where H is the cost's Hessian, and g its gradient on the speckles at other places on the source's ring.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco.analysis.planets.paco.detection import LEAST_COVERAGE, small_sample_penalty
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.solver.few_unknowns import minimise_few
from rexpaco.optics.coverage import coverage
from rexpaco.optics.geometry import Geometry, Window
from rexpaco.optics.points import PointModel, Source
from rexpaco.optics.rolls import find_rolls
from rexpaco.speckles.adi.nulls import null_order
from rexpaco.speckles.adi.patch_likelihood import Cost, FrameCost

_REACH = 2.0  # FWHM around the track, in which patches take part
_FREEDOM = 1.0  # FWHM that a source may move from where it was named
_NULL_POSITIONS = 48  # places on the ring, at which g is sampled
_SMALL = 0.5  # share of the frame, below which a crop pays for its copy
_FRAMES = 40  # whose images of a source are in cache together
_LEAST_GAIN = 0.002  # in log-likelihood: a step of 0.05σ, below which the cost's rounding leads the search


@dataclass(frozen=True)
class Measurement:
    """A source with its 1σ errors; those of position are in pixels."""

    source: Source
    contrast_error: float
    radial_error: float
    tangential_error: float
    at_limit: bool = False  # the fit ended as far from the named place as it may go
    spectrum: tuple[tuple[float, ...], ...] = ()  # with joint channels, each one's µm, contrast and error
    penalty: float = 1.0  # on its S/N, for the few samples of the speckles on its ring, as in PACO's map

    def magnified(self, factor: float) -> "Measurement":
        """The same measurement, in pixels that are `factor` times smaller."""
        radial, tangential = self.radial_error * factor, self.tangential_error * factor
        source = self.source.magnified(factor)
        return replace(self, source=source, radial_error=radial, tangential_error=tangential)

    def with_disk_error(self, covariance: Array) -> "Measurement":
        """With the disk's errors added; `covariance` (3, 3) is of the flux F beneath it, as (F x, F y, F)."""
        axes, contrast = _polar_axes(self.source), max(self.source.contrast, self.contrast_error)
        radial, tangential, flux = np.sqrt(np.diag(axes @ covariance @ axes.T))
        return replace(
            self,
            contrast_error=math.hypot(self.contrast_error, flux),
            radial_error=math.hypot(self.radial_error, radial / contrast),
            tangential_error=math.hypot(self.tangential_error, tangential / contrast),
            spectrum=tuple((um, value, math.hypot(error, flux)) for um, value, error in self.spectrum),
        )

    @property
    def contrasts(self) -> list[float]:
        """The contrast in each joint channel."""
        return [contrast for _, contrast, _ in self.spectrum]

    @property
    def snr(self) -> float:
        return self.source.contrast / self.contrast_error / self.penalty


class LongPointModel(PointModel):
    """`PointModel` for a long sequence, a few frames at a time, so that threads share the work."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        frames, self._parts = len(geometry.angles), []
        for piece in split(frames, -(-frames // _FRAMES)):
            times = slice(piece.start, piece.stop)
            psf = geometry.psf.of_frames(times)
            self._parts.append((PointModel(replace(geometry, angles=geometry.angles[times], psf=psf)), times))

    def add(self, frames: Array, sources: list[Source]) -> Array:
        parallel_map(lambda part: part[0].add(frames[part[1]], sources), self._parts)
        return frames

    def gradient(self, frames: Array, source: Source) -> Array:
        parts = parallel_map(lambda part: part[0].gradient(frames[part[1]], source), self._parts)
        return np.asarray(np.sum(parts, axis=0))


class SourceFit(ABC):
    """The fit of one source near `named`, to the block's frames less a `background` of the same shape.

    Positions are in the block's own pixels. A subclass supplies the noise model.
    """

    _whitened = False  # whether the cost's curvature alone gives the errors that the noise model expects

    def __init__(self, block: Block, named: Source, background: Array) -> None:
        self._block, self._named, self._background = block, named, background
        self._whole = block  # of which `block` may be a crop
        self._points, self._fwhm = LongPointModel(block.geometry), block.geometry.fwhm

    @classmethod
    def characterise(cls, block: Block, named: Source) -> Measurement:
        """Fit one source near a position, on a sky that is otherwise empty."""
        fit = cls(block, named, np.broadcast_to(np.float32(0), block.frames.shape))
        return fit.measure(fit.refine(Source(named.x, named.y)))

    @abstractmethod
    def _likelihood(self, source: Source, cost: Cost = Cost.DEFAULT) -> FrameCost:
        """The cost of a model's frames. The statistics that stay fixed are those that `source` leaves."""

    @abstractmethod
    def _plain_estimate(self, source: Source) -> tuple[float, float]:
        """Contrast by least squares, and its nominal error: infinite where no light reaches the frames."""

    @abstractmethod
    def _noise_gradients(self, source: Source) -> tuple[PointModel, Array, Array]:
        """The whole detector's point model, the cost's gradient (T, y, x) at `source`, and a null copy."""

    def _penalty(self, source: Source) -> float:
        """The small-sample penalty on the S/N; 1 in ADI with a steady rotation, which adds samples."""
        geometry = self._whole.geometry
        if not (self._whitened or find_rolls(geometry.angles)):
            return 1.0
        penalty = small_sample_penalty(coverage(geometry) > LEAST_COVERAGE, self._fwhm)
        profile = penalty[len(penalty) // 2, len(penalty) // 2 :]
        return float(np.interp(source.separation, np.arange(len(profile)), profile))

    def _frames(self, source: Source) -> Array:
        frames = self._block.as_frames(self._points.render([source]))
        frames += self._background
        return frames

    def _on_detector(self, gradient: Array) -> Array:
        return self._block.from_detector.adjoint(gradient) if self._block.from_detector else gradient

    def _gradient(self, frames: Array, source: Source) -> Array:
        """Turn a gradient in the block's `frames` into one in the source's x, y and contrast."""
        return self._points.gradient(self._on_detector(frames), source)

    def _minimise(self, likelihood: FrameCost, start: Source, unit: float) -> Source:
        scale = np.array([self._fwhm / 2, self._fwhm / 2, unit])

        def cost(scaled: Array) -> tuple[float, Array]:
            source = Source(*scaled * scale)
            value, gradient = likelihood(self._frames(source))
            return value, self._gradient(gradient, source) * scale

        named = np.array([self._named.x, self._named.y]) / scale[:2]
        bounds = [*((v - 2 * _FREEDOM, v + 2 * _FREEDOM) for v in named), (0, None)]
        first = np.array([start.x, start.y, start.contrast]) / scale
        options = {"ftol": 3e-8, "maxfun": 40, "maxls": 6}
        last = minimise_few(
            cost, first, bounds, options, lambda slope, step: dot(abs(slope), abs(step)) < _LEAST_GAIN
        )
        return Source(*map(float, last * scale))

    def refine(self, start: Source) -> Source:
        """The best source near `start`. With no contrast, `start` is only a position."""
        if start.contrast <= 0:
            contrast, error = self._plain_estimate(start)
            if np.isinf(error):
                return Source(start.x, start.y, 0.0)
            start = Source(start.x, start.y, max(contrast, 3 * error))
            # As with disks, only this cost pulls a bright source out of the covariances.
            unit = start.contrast
            start = self._minimise(self._likelihood(start, Cost.JOINT), start, unit)
            start = self._minimise(self._likelihood(start), start, unit)
        unit = start.contrast or self._plain_estimate(start)[1]
        return start if np.isinf(unit) else self._minimise(self._likelihood(start), start, unit)

    def _null_scores(self, source: Source) -> Array:
        """(n, 3): g (radial, tangential, contrast) on speckles alone, around the source's ring."""
        (points, gradient, null), scores = self._noise_gradients(source), []
        for i in range(_NULL_POSITIONS):
            place = Source.at(
                source.separation, source.position_angle + 360 * i / _NULL_POSITIONS, source.contrast
            )
            # Half with the sky's own rotation, where that is clear of the source, half reversed.
            clear = i % 2 and np.hypot(place.x - source.x, place.y - source.y) > _REACH * self._fwhm
            score = _polar_axes(place) @ points.gradient(gradient if clear else null, place)
            if score.any():
                scores.append(score)
        return np.array(scores)

    def measure(self, source: Source) -> Measurement:
        """The fitted `source` with its errors."""
        nominal = self._plain_estimate(source)[1]
        if np.isinf(nominal):  # behind a field stop or a mask, where the frames say nothing of it
            return Measurement(replace(source, contrast=0.0), np.inf, np.inf, np.inf, at_limit=True)
        probe = Source(source.x, source.y, max(source.contrast, nominal))
        scores, likelihood, axes = self._null_scores(probe), self._likelihood(source), _polar_axes(source)
        centre = np.array([probe.x, probe.y, probe.contrast])
        steps = np.array([1.0, 1.0, 0]) * min(0.1, nominal / probe.contrast) * self._fwhm + [0, 0, nominal]

        def gradient(step: Array) -> Array:
            moved = Source(*centre + step)
            return np.asarray(axes @ self._gradient(likelihood(self._frames(moved))[1], moved))

        # In units of the steps, so that the matrix is well scaled whatever the contrast's unit.
        hessian = np.array([(gradient(d) - gradient(-d)) * steps / 2 for d in axes * steps[:, None]])
        inverse = np.linalg.pinv((hessian + hessian.T) / 2)
        variances = np.mean(((scores * steps) @ inverse) ** 2, axis=0)
        if self._whitened:  # a disk that was fitted to these frames has taken some of their noise away
            variances = np.maximum(variances, inverse.diagonal())
        radial, tangential, contrast = map(float, np.sqrt(variances) * steps)
        moved = max(abs(source.x - self._named.x), abs(source.y - self._named.y))
        at_limit = bool(moved > 0.99 * _FREEDOM * self._fwhm)
        return Measurement(source, contrast, radial, tangential, at_limit, penalty=self._penalty(source))


def _least_squares(projection: float, energy: float) -> tuple[float, float]:
    """b / a and 1 / √a, for a whitened shape of energy a on which the frames project as b."""
    return (projection / energy, energy**-0.5) if energy > 0 else (0.0, np.inf)


def _around_track(block: AdiBlock, named: Source) -> Window:
    """The rows and columns that hold the source's light, and every patch that takes part."""
    geometry = block.geometry
    reach = max(_REACH * geometry.fwhm + block.speckles.wide_tiles.side, geometry.psf.side / 2)
    reach += 2 * _FREEDOM * geometry.fwhm
    # An even start keeps the patches in place, since a star between two pixels rounds to the even one.
    rows, columns = (
        slice(max(2 * int((track.min() - reach) // 2), 0), int(track.max() + reach) + 2)
        for track in PointModel(geometry).track(named)[::-1]
    )
    return rows, columns


class AdiFit(SourceFit):
    """The fit under the patch covariances, which are learnt from the frames without the source."""

    def __init__(self, block: AdiBlock, named: Source, background: Array) -> None:
        whole, self._whole_background = block, background
        window = _around_track(block, named)
        # The halo's filter needs whole frames.
        if block.halo_filter is None and block.geometry.mask[window].size < _SMALL * block.geometry.mask.size:
            geometry, background = block.geometry.cropped(window), background[:, *window]
            # The operator is left uncropped, since the fit does not use it.
            block = replace(block, geometry=geometry, speckles=block.speckles.cropped(window, geometry))
        super().__init__(block, named, background)
        self._whole: AdiBlock = whole
        self._speckles = block.speckles
        self._nearby = block.speckles.near(self._points.near_track(named, _REACH * self._fwhm))

    def _likelihood(self, source: Source, cost: Cost = Cost.DEFAULT) -> FrameCost:
        return self._nearby.likelihood(self._frames(source), cost)

    def _plain_estimate(self, source: Source) -> tuple[float, float]:
        residuals = self._speckles.residuals
        standardised, inverse_sigma = residuals.measure(self._background.copy())
        shape = residuals.standardise(np.zeros_like(residuals.cube), inverse_sigma)
        shape -= residuals.standardise(self._points.render([Source(source.x, source.y, 1.0)]), inverse_sigma)
        energy = float(np.einsum("tn,tn->", shape, shape, dtype=np.float64))
        return _least_squares(float(np.einsum("tn,tn->", shape, standardised, dtype=np.float64)), energy)

    def _noise_gradients(self, source: Source) -> tuple[PointModel, Array, Array]:
        points = LongPointModel(self._whole.geometry)
        frames = self._whole.as_frames(points.render([source]))
        frames += self._whole_background
        _, gradient = self._whole.speckles.likelihood(frames.copy())(frames)
        del frames
        return points, gradient, gradient[null_order(len(gradient))]


class WhitenedFit(SourceFit):
    """Least squares, for a block whose frames are already whitened, as RDI's are."""

    _whitened = True

    def _likelihood(self, source: Source, cost: Cost = Cost.DEFAULT) -> FrameCost:
        return self._block.likelihood(np.zeros(self._block.operator.input_shape))

    def _plain_estimate(self, source: Source) -> tuple[float, float]:
        shape = self._block.as_frames(self._points.render([Source(source.x, source.y, 1.0)]))
        return _least_squares(dot(shape, self._block.frames - self._background), dot(shape, shape))

    def _noise_gradients(self, source: Source) -> tuple[PointModel, Array, Array]:
        """Nothing smears the sky in coadded frames, so the gradient is its own null copy."""
        gradient = self._on_detector(self._frames(source) - self._block.frames)
        return self._points, gradient, gradient


def _polar_axes(source: Source) -> Array:
    """Rows: the radial, tangential and contrast directions in (x, y, contrast)."""
    angle = np.arctan2(source.y, source.x)
    return np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
