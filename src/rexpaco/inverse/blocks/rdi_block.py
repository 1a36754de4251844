"""The RDI block: a night's coadded frames, less the starlight that reference stars predict."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from rexpaco._numerics.arrays import Array, dot, radii
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.blocks.classical import ClassicalImage
from rexpaco.optics.operators.forward import ForwardModel, MixedFrames
from rexpaco.optics.operators.linear import EachFrame, Mixing, Operator
from rexpaco.optics.sky_grid import SkyGrid
from rexpaco.speckles.adi.patch_likelihood import Cost, FrameCost
from rexpaco.speckles.rdi.coadds import Coadds
from rexpaco.speckles.rdi.octaves import Octaves
from rexpaco.speckles.rdi.star_patterns import Star
from rexpaco.speckles.rdi.starlight import Starlight, learn_starlight
from rexpaco.speckles.rdi.whitening import OctaveFilter, WithoutPatterns, orthogonal, whitening

_CORE = 1.25  # FWHM; beyond it lie the PSF's wings
_CONSERVATIVE_GAINS = np.array([1, 1, 1, 0.6, 0.4, 0.25])  # on each octave; a halo lies in the broad ones
_CONSERVATIVE_IN_SPACE = 0.2  # factor on the halo that is allowed for, where no seeing changes it
_CONSERVATIVE_MODES = 6.0  # times the prior of the modes in which the halo was seen to vary


@dataclass(frozen=True, eq=False)
class RdiBlock(Block):
    """The k coadds s less the star's expected light s★, whitened: r = W (s − s★) = W M A x + white noise.

    M takes the mean of the frames, which ADI alone must ignore, and the differences between rolls.
    """

    coadds: Coadds
    starlight: Starlight
    to_coadds: Operator  # M A
    whitening: Operator  # W
    whitened: Array  # (k, y, x)

    @classmethod
    def of(
        cls,
        night: int,
        observation: Observation,
        weights: Array,
        sky: SkyGrid,
        magnification: float,
        starlight: Starlight | None = None,
    ) -> "RdiBlock":
        """The block of one night. Unless the `starlight` is given, it is learnt as if there were no sky."""
        geometry, coadds = observation.geometry, Coadds.of(observation, weights)
        forward = sky.seen_through(MixedFrames(geometry, coadds.mixing), magnification)
        starlight = starlight or learn_starlight(coadds)
        place = (night, geometry, magnification, forward, sky.in_frame(geometry, magnification))
        return cls(*place, coadds, starlight, forward, forward, coadds.frames)._with_starlight(starlight)

    def _with_starlight(self, starlight: Starlight) -> Self:
        octaves = Octaves(self.geometry)
        each = EachFrame([whitening(noise, octaves) for noise in starlight.noises])
        whitened = each.forward(self.coadds.frames - starlight.expected)
        return replace(
            self, operator=each @ self.to_coadds, starlight=starlight, whitening=each, whitened=whitened
        )

    def relearnt(self, sky: SkyGrid, image: Array) -> Self:
        """The block with the references fitted again, to the frames less the light of `image`."""
        geometry, core = self.geometry, _CORE * self.geometry.fwhm
        far = replace(geometry, psf=geometry.psf.steady().changed(lambda h: h * (radii(h.shape[1:]) > core)))
        light, wings = (
            sky.seen_through(model, self.magnification).forward(image)
            for model in (ForwardModel(geometry), MixedFrames(far, self.coadds.mixing[:1]))
        )
        return self._with_starlight(learn_starlight(self.coadds, light, wings[0]))

    @property
    def frames(self) -> Array:
        return self.whitened

    @cached_property
    def from_detector(self) -> Operator:
        return self.whitening @ Mixing(self.coadds.mixing, self.geometry.mask.shape)

    @cached_property
    def used(self) -> Array:
        """The mask (k, y, x) of the pixels that count in each coadd."""
        return np.array([noise.inverse_sigma > 0 for noise in self.starlight.noises])

    def with_frames(self, frames: Array) -> Self:
        return replace(self, whitened=frames)

    def likelihood(self, image: Array, cost: Cost = Cost.DEFAULT) -> FrameCost:
        def half_square(model: Array) -> tuple[float, Array]:
            model -= self.whitened
            return 0.5 * dot(model, model), model

        return half_square

    def _white(self, *seed: int) -> Array:
        """Draw white noise (k, y, x). ADI's null order would not do: no order hides the sky in a mean."""
        random = np.random.default_rng([self.night, *seed])
        return np.asarray(random.standard_normal(self.used.shape, np.float32) * self.used)

    def _whitened_patterns(self, patterns: Array) -> Array:
        """Whiten each of `patterns` (K, y, x) as if it lay in every coadd, which gives (K, k, y, x)."""
        return np.array([self.whitening.forward(np.broadcast_to(p, self.used.shape)) for p in patterns])

    @cached_property
    def _whitened_posterior(self) -> Array:
        return orthogonal(self._whitened_patterns(self.starlight.posterior_modes)[:, 0])

    def null_frames(self, image: Array, count: int) -> Iterator[Array]:
        return (self._white(0, variant) for variant in range(count))

    def resampled(self, image: Array, variant: int = 0, sky: Array | None = None) -> Self:
        """The noise is white, plus the halo's posterior modes with signs that cancel over four variants."""
        frames = self._white(1, variant)
        signs = np.resize(linalg.hadamard(4)[variant % 4], len(self._whitened_posterior))
        frames[0] += np.tensordot(signs, self._whitened_posterior, 1)
        return self.with_frames(frames if sky is None else frames + self.operator.forward(sky))

    def conservative(self) -> Self:
        """The block with its broad octaves damped, and a much wider prior on the halo's patterns."""
        known, octaves = self.starlight, Octaves(self.geometry)
        star = Star(known.expected[0], self.used[0], known.unlike, self.geometry)
        shapes = [star.halo_patterns(conservative=True), _CONSERVATIVE_MODES * known.halo_modes]
        halos = self._whitened_patterns(np.concatenate(shapes))
        if self.coadds.library.in_space:
            halos[1:] *= _CONSERVATIVE_IN_SPACE  # all but the background
        factors = []
        for used, patterns in zip(self.used, halos.swapaxes(0, 1), strict=True):
            damping = OctaveFilter(used.astype(np.float32), _CONSERVATIVE_GAINS[:, None, None], octaves)
            damped = np.array([damping.forward(pattern) for pattern in patterns])
            factors.append(WithoutPatterns(orthogonal(damped)) @ damping)
        each = EachFrame(factors)
        changed = replace(self, operator=each @ self.operator, whitening=each @ self.whitening)
        return changed.with_frames(each.forward(self.whitened))

    def in_halves(self, image: Array, part: Array) -> Array:
        """The halves are the mean, and the differences between rolls."""
        signal, left = self.operator.forward(part), self.whitened - self.operator.forward(image - part)
        mean, rolls = ((dot(signal[k], left[k]), dot(signal[k], signal[k])) for k in np.s_[:1, 1:])
        return np.array([np.add(mean, rolls), mean, rolls])

    def misfits(self, pilot: Array, models: Iterable[Array]) -> tuple[list[float], Array, int]:
        squares = [2 * self.likelihood(pilot)(model)[0] for model in models]
        return squares, np.asarray(self.used.all(axis=0), np.float32), int(self.used.sum())

    def residuals(self, image: Array) -> Array:
        """The residuals of the mean coadd, repeated for every frame."""
        left = self.whitened[0] - self.operator.forward(image)[0]
        return np.broadcast_to(left, self.geometry.cube_shape)

    def classical_images(self, image: Array) -> list[ClassicalImage]:
        """Classical RDI: the coadds less the references and the sky, over their variance, and derotated."""
        weights = np.array([noise.inverse_sigma**2 for noise in self.starlight.noises])

        def response(sky: Array) -> Array:
            return self.to_coadds.adjoint(weights * self.to_coadds.forward(sky))

        subtracted = self.to_coadds.adjoint(weights * (self.coadds.frames - self.starlight.expected))
        return [ClassicalImage(subtracted - response(image), response)]
