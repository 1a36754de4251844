"""The star's light in a night's coadds, as the references predict it, and the noise about it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.speckles.rdi.coadds import Coadds
from rexpaco.speckles.rdi.envelope import BLUR, find_envelope
from rexpaco.speckles.rdi.frame_noise import NoiseLearner, Patterns
from rexpaco.speckles.rdi.matching import Match, Matcher, match_references
from rexpaco.speckles.rdi.octaves import SMOOTH, SPECKLES, Octaves
from rexpaco.speckles.rdi.star_patterns import Star, leading_modes
from rexpaco.speckles.rdi.whitening import FrameNoise

_DRIFT = 0.5  # how far two means differ in a mode, over how far single frames do
_ABOVE_READ_NOISE = 10.0  # ratio of variances from which the frames' scatter counts as the star's
_HALO_MODES = 10  # a halo varies in few ways, and many modes could draw any disk


@dataclass(frozen=True, eq=False)
class Starlight:
    """For each of k coadds, the star's expected light and the noise about it."""

    expected: Array  # (k, y, x)
    noises: tuple[FrameNoise, ...]
    match: Match
    unlike: float  # 1 less the correlation of the star's speckles with the mean reference's
    posterior_modes: Array  # (K, y, x) smooth patterns whose amounts in the mean are unknown, with σ = 1
    halo_modes: Array  # (M, y, x) smooth patterns in which the frames were seen to vary
    leftover: Array  # (y, x): what the best model of the star, and the sky, leave of the mean


def _mean_square(frames: Array, weights: Array, fwhm: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(np.einsum("j,jyx,jyx->yx", weights, frames, frames), fwhm / 2))


def _above_read_noise(frames: Array, used: Array, fwhm: float) -> Array:
    """(y, x): 1 where `frames` (J, y, x) scatter far more than their read noise, and 0 where they do not.

    A mode that is mostly read noise could not be fitted to the core: elsewhere it would only add that noise.
    """
    scatter = _mean_square(frames * used, np.ones(len(frames)), fwhm)
    least = _ABOVE_READ_NOISE * np.quantile(scatter[used], 0.25)
    return np.asarray(scatter**2 / (scatter**2 + least**2 + 1e-300), np.float32)


def _tie(frames: Array, octaves: Octaves) -> float:
    """From 0 to 1: how far the smooth part of `frames` (J, y, x) follows their speckles.

    A lower Strehl ratio dims the speckles and brightens the halo, so a star's speckles tell of its halo where
    a disk hides it. Each half of the frames is asked to predict the other's smooth part from its speckles.
    """
    if len(frames) < 4:
        return 0.0
    speckles, smooth = (
        np.array([octaves.keep(frame, band).ravel() for frame in frames]) for band in (SPECKLES, SMOOTH)
    )
    halves, predicted, true = np.array_split(np.arange(len(frames)), 2), [], []
    for known, other in (halves, halves[::-1]):
        fine, broad = speckles - speckles[known].mean(axis=0), smooth - smooth[known].mean(axis=0)
        products = (fine[known] @ fine.T).astype(float)
        mixing = np.linalg.pinv(products[:, known], 1e-4, hermitian=True) @ products[:, other]
        predicted.append(mixing.T @ broad[known])
        true.append(broad[other])
    ours, theirs = np.concatenate(predicted), np.concatenate(true)
    correlation = (ours * theirs).sum() / max(np.linalg.norm(ours) * np.linalg.norm(theirs), 1e-300)
    return float(np.clip(correlation, 0, 1))


class _Prediction:
    """The references' prediction `star` of the `mean` frame (y, x), and the ways in which it may be wrong.

    `predictors` are maps that its error's variance may follow. `modes` are the principal components of the
    references, and of the science frames' `changes` about their mean.
    """

    def __init__(self, coadds: Coadds, mean: Array, changes: Array, octaves: Octaves, sky_free: bool) -> None:
        changes = changes * sky_free  # until the sky is subtracted, they may be its own
        observation, library, fwhm = coadds.observation, coadds.library, coadds.observation.fwhm
        matcher = Matcher(mean, coadds.seen, observation.geometry)
        self.match, frames, covered = match_references(library, matcher)
        weights, self.used = self.match.weights, coadds.seen & covered
        self.star = np.tensordot(weights.astype(np.float32), frames, 1)
        frames -= self.star
        scale, leftover = matcher.compare(self.star, self.used)
        self.star /= scale
        self.star -= matcher.background(self.star, self.used)
        self.unlike = min(leftover**2 / 2, 1)
        # What a variance may follow: read noise, photons, the errors of speckles and halo, and any scatter.
        light = np.maximum(self.star - np.quantile(self.star[self.used], 0.05), 0).astype(float) * self.used
        photons, speckles, halo = (
            ndimage.gaussian_filter(light**n, width * fwhm) for n, width in ((1, 0.3), (2, 0.3), (2, 1.0))
        )
        self.predictors = [np.ones_like(light), photons, speckles, halo, _mean_square(frames, weights, fwhm)]
        self.predictors.append(_mean_square(changes, np.ones(len(changes)), fwhm))
        if observation.error is not None:
            self.predictors.append(np.mean(np.square(observation.error), axis=0))
        if library.error is not None:
            shares = (weights / self.match.scales) ** 2
            self.predictors.append(np.einsum("j,jyx,jyx->yx", shares, library.error, library.error))
        level = np.where(self.used, np.sqrt(halo / halo[self.used].mean() + 0.01), np.inf)
        frames *= np.sqrt(weights)[:, None, None].astype(np.float32)
        varying = [a for a in (frames, changes / np.float32(np.sqrt(len(changes)))) if len(a) > 1 and a.any()]
        if library.in_space:  # no seeing changes the halo by itself, so every octave follows the speckles
            groups = [(a * _above_read_noise(a, self.used, fwhm), 1.0) for a in varying]
        else:  # a bright disk's detail would be fitted too, and the tie would make a false halo of it
            groups = [(a, _tie(a / level, octaves) if sky_free else 0.0) for a in varying]
        self.modes = [Patterns(_DRIFT * leading_modes(a, level), tied) for a, tied in groups]


def learn_starlight(coadds: Coadds, sky: Array | None = None, wings: Array | float = 0.0) -> Starlight:
    """Model the star in each coadd, once the `sky`'s light on the detector (T, y, x) is subtracted.

    The references give its speckles, the coadd's fine octaves the noise, and its lower envelope the smooth
    halo. `wings` (y, x) is the part of the sky's mean light that the PSF has spread far.
    """
    cube, geometry = coadds.observation.cube, coadds.observation.geometry
    frames, changes = coadds.split(cube if sky is None else cube - sky)
    octaves, sky_free = Octaves(geometry), sky is not None
    prediction = _Prediction(coadds, frames[0], changes, octaves, sky_free)
    star = Star(prediction.star, prediction.used, prediction.unlike, geometry)
    background, *halo = star.halo_patterns()
    # As far as a halo does not follow its speckles, it varies by itself.
    modes = [
        np.sqrt(1 - m.tied**2) * f for m in prediction.modes for f in m.frames[:_HALO_MODES] if m.tied < 1
    ]
    patterns = star.speckle_patterns(tied=float(coadds.library.in_space)) + prediction.modes
    expected, noises = np.zeros_like(frames), list[FrameNoise]()
    expected[0] = prediction.star
    for n, left in reversed(list(enumerate(frames - expected))):  # the mean comes last
        used = coadds.seen if n else prediction.used
        learner = NoiseLearner(left, np.array(prediction.predictors), used, octaves, sky_free)
        noise, fitted = learner.fit(patterns)
        smooth = [learner.band(pattern, SMOOTH) for pattern in (*modes, *halo)]
        # The mean keeps its sky, or any of it that the image had lost would stay lost.
        seen = left if n else coadds.frames[0] - prediction.star - wings
        sigma = noise.blurred_sigma(BLUR * geometry.fwhm, octaves.radius)
        envelope = find_envelope(seen - fitted, sigma, np.array([background, *smooth]), geometry.fwhm)
        expected[n] += envelope.light
        noises.insert(0, noise)
    halo_modes = np.array(smooth[: len(modes)], np.float32).reshape(-1, *left.shape)
    leftover = (left - fitted - envelope.light) * used
    match, unlike = prediction.match, prediction.unlike
    return Starlight(expected, tuple(noises), match, unlike, envelope.posterior_modes, halo_modes, leftover)
