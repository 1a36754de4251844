"""The brightness, background and weight with which each reference frame stands in for the science star."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import MAD_TO_SIGMA, Array, radii
from rexpaco.data.references.library import Library
from rexpaco.optics.geometry import Geometry
from rexpaco.speckles.blur import local_mean

_SPECKLES = (0.25, 1.2)  # FWHM; Gaussian σ between which a star's pattern outweighs noise and disks
_FIELD = (1.0, 6.0, 14.0)  # FWHM: rings count equally between the first two, and less up to the third
_SOURCE = 6.0  # σ by which a field source stands above the science star's pattern


def masked_blur(frame: Array, valid: Array, width: float) -> Array:
    """`local_mean` for a frame of starlight, whose edge pixels are repeated beyond it."""
    if valid.all():
        return np.asarray(ndimage.gaussian_filter(frame, width, mode="nearest"))
    return local_mean(frame, valid, width, "nearest")


def _ring_level(values: Array, valid: Array, radius: Array, fwhm: float) -> Array:
    """The robust σ of `values` about zero, at each pixel's radius."""
    rings = np.where(valid, np.log1p(radius / (4 * fwhm)) * 5 + 1, 0).astype(int)
    labels = np.unique(rings[valid])
    levels = MAD_TO_SIGMA * np.array(ndimage.median(abs(values), rings, labels))
    return np.interp(radius, ndimage.mean(radius, rings, labels), np.maximum(levels, 1e-30))


@dataclass(frozen=True, eq=False)
class Match:
    """Reference frame j is `scales[j]` × the science star + `backgrounds[j]`, but for its `leftovers[j]`."""

    scales: Array  # (J,)
    backgrounds: Array  # (J,) in the reference's units
    leftovers: Array  # (J,) RMS, over that of the star's speckles
    weights: Array  # (J,) in the mean reference; they add up to 1
    field_sources: Array  # (J,) pixels left out as the reference's own sky


class Matcher:
    """Compares frames with the science `star` (y, x) by their speckles, which a disk hardly changes."""

    def __init__(self, star: Array, used: Array, geometry: Geometry) -> None:
        self._star, self._used, self._fwhm = star, used, geometry.fwhm
        self._radius = radii(star.shape, geometry.center)
        self._rings = np.rint(self._radius).astype(int)
        self._speckles = self._detail(star, self._used)
        level = _ring_level(self._speckles, self._used, self._radius, self._fwhm)
        inner, middle, outer = np.array(_FIELD) * self._fwhm
        field = self._used & (self._radius > inner) & (self._radius < outer)
        self._field = field if field.sum() > 50 else self._used
        self._level = np.maximum(level, level.flat[abs(self._radius - middle).argmin()])

    def _detail(self, frame: Array, valid: Array) -> Array:
        fine, broad = (masked_blur(frame, valid, width * self._fwhm) for width in _SPECKLES)
        # What is the same all round a ring is as likely to be a disk.
        detail = (fine - broad) * valid
        total, count = (np.bincount(self._rings.ravel(), a.ravel()) for a in (detail, valid))
        return np.asarray((detail - (total / np.maximum(count, 1))[self._rings]) * valid)

    def compare(self, frame: Array, valid: Array) -> tuple[float, float]:
        """The frame's brightness over the star's, and the RMS of their difference over the star's speckles.

        The brightness is the ratio of the speckles' amplitudes. A regression would give less wherever the two
        differ, and leave starlight that looks like a disk.
        """
        shared = self._field & valid
        ours, theirs = ((d / self._level)[shared] for d in (self._speckles, self._detail(frame, valid)))
        if not (ours.any() and theirs.any()):
            return 1.0, np.inf
        scale = abs(theirs).sum() / abs(ours).sum()
        apart = abs(theirs / scale - ours)
        kept = apart <= 5 * MAD_TO_SIGMA * np.median(apart) + 0.3 * np.minimum(abs(ours), abs(theirs / scale))
        scale = np.linalg.norm(theirs[kept]) / np.linalg.norm(ours[kept])
        return float(scale), float(np.linalg.norm((theirs / scale - ours)[kept]) / np.linalg.norm(ours[kept]))

    def background(self, frame: Array, valid: Array) -> float:
        """The median of `frame` less the star in the outer field. The two must share a flux scale."""
        shared = self._used & valid
        outer = shared & (self._radius >= np.quantile(self._radius[shared], 0.7))
        return float(np.median((frame - self._star)[outer]))

    def field_sources(self, frame: Array, valid: Array) -> Array:
        """The pixels where a matched `frame` holds a compact source, or a hot pixel, that the star lacks."""
        shared = self._used & valid
        excess = self._detail(frame - self._star, shared)
        noise = _ring_level(excess, shared, self._radius, self._fwhm)
        brightest = ndimage.maximum_filter(abs(self._speckles), round(self._fwhm) | 1)
        # A bright speckle differs by more than its ring does, and a planet has a negative rim.
        peaks = excess > _SOURCE * noise + 0.5 * brightest
        return np.asarray(ndimage.binary_dilation(peaks, iterations=max(round(0.7 * self._fwhm), 1)) & valid)


def match_references(library: Library, matcher: Matcher) -> tuple[Match, Array, Array]:
    """Match each reference frame to the science star.

    Returns the match, the frames (J, y, x) at the star's brightness and background, and where they have data.
    """
    frames, valid = library.frames.copy(), library.valid.copy()
    rows = []
    for frame, good in zip(frames, valid, strict=True):
        scale, leftover = matcher.compare(frame, good)
        if not np.isfinite(leftover):
            rows.append((scale, 0.0, 2.0, 0))
            good[:] = False
            continue
        frame /= scale
        background = matcher.background(frame, good)
        frame -= background
        sources = matcher.field_sources(frame, good)
        good &= ~sources
        rows.append((scale, background * scale, leftover, sources.sum()))
    scales, backgrounds, leftovers, sources = np.transpose(rows)
    # Leftovers of √2 mean no likeness. Frames that differ alike do not average down, hence the square.
    likeness = np.maximum(1 - leftovers**2 / 2, 0.02)
    weights = (likeness**2 / np.maximum(1 - likeness**2, 1e-8)) ** 2 * valid.any(axis=(1, 2)) + 1e-300
    weights /= weights.sum()
    share = np.einsum("j,jyx->yx", weights, valid)
    mean = np.einsum("j,jyx,jyx->yx", weights, valid, frames) / np.maximum(share, 1e-300)
    np.copyto(frames, mean, where=~valid, casting="unsafe")
    return Match(scales, backgrounds, leftovers, weights, sources.astype(int)), frames, share > 0.05
