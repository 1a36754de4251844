"""The weights and the metric of the penalties, which follow the image of the round before.

The paper's μ is the same everywhere. Ours is strong on the empty sky, to suppress speckles, and weak on
emission, which it would bias. The constants were tuned on injections, which docs/accuracy.md lists.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.ndimage import gaussian_filter

from rexpaco._numerics.arrays import Array, dot, radii
from rexpaco.inverse.constants import SAMPLING
from rexpaco.inverse.penalties.image_penalty import ImagePenalty, isotropic_metric
from rexpaco.inverse.penalties.scales import Scales

# Weights (μ_smooth, μ_ℓ1) in 1 / u, where u is the noise of one pixel's flux (`Scales.unit`).
PLAIN_MU = (2.0, 0.14)  # of the paper's algorithms, at μ = 1 in data units
EMISSION_MU = (1.5, 0.2)  # around a broad disk, at μ = 1; weak, so as to keep its faint outskirts
_THIN_MU = (12.5, 0.85)  # around a thin ring, at μ = 1; strong, since faint light there is mostly speckles
_SEARCH_MU = (12.5, 0.5)  # of the pilot's search; the empty sky has half as much again
_EPSILON = 0.4  # u; smaller differences are smoothed, and larger ones kept as edges

# Levels of `scaled_flux`. Speckles alone reach about 0.35, and the faintest detectable disk about 0.6.
_EMISSION = 0.45  # counts as emission
_BRIGHT = 0.6  # above it, the penalties grow as a logarithm
_SMOOTH_KNEE, _SPARSE_KNEE = 0.2, 0.14  # each weight has fallen by half, which lessens its bias
_THIN_KNEES = (0.04, 0.095)  # the same two, around a thin ring
_THIN_CLEAR = (1.1, 1.6)  # peaks from which a ring begins to count as thin, and counts in full

# The σ of Gaussian blurs, in FWHM.
_FLUX_WIDTH = 0.4  # of `scaled_flux`: about the PSF's own
EMISSION_REACH = 2.5  # how far around emission μ acts
_DIRECTION_WIDTH = 0.85  # over which a ridge's direction is averaged
_THIN_BLUR, _THIN_KEEPS = 1.5, (0.68, 0.8)  # a blur, and the share that it leaves of a ring and of a disk

# The metric M, which smooths along contours, and the bending penalty.
_SEARCH_ANISOTROPY, _RIDGE_ANISOTROPY = 4.2, 5.5  # log of M's largest eigenvalue, on contours and on ridges
_FAINTEST_GRADIENT = 0.025  # u in a pixel; a fainter one is noise, and favours no direction
_RIDGE_STEEPNESS = 0.7  # a ridge's brightness changes by this share over one FWHM, or more
_BENDING = 155.0  # the Laplacian's weight, in 1 / u²
_SMOOTH_STEEPNESS = 0.45  # share in one FWHM at which that weight has fallen by half, to spare edges


def _penalty(scales: Scales, weight: Array, epsilon: float, metric: Array) -> ImagePenalty:
    """A penalty with both weights `weight` / u and ε = `epsilon` u, converted to the data's sampling.

    With k times as many pixels in a FWHM, the same sky has differences k³ times smaller, k² times as many.
    """
    weight, k = weight / scales.unit, scales.sampling
    return ImagePenalty(k * weight, weight, epsilon * scales.unit / k**3, metric)


def paper_penalty(scales: Scales) -> ImagePenalty:
    """The paper's penalty, Eq. (18), at μ = 1 in data units: isotropic and uniform, with ε = u."""
    weight = np.full_like(scales.relative, 1 / scales.unit)
    return ImagePenalty(weight, weight, scales.unit, isotropic_metric(len(weight))).scaled(*PLAIN_MU)


def plain_penalty(scales: Scales) -> ImagePenalty:
    """The paper's penalty, with weights in proportion to the local sensitivity."""
    return _penalty(scales, scales.relative, 1, isotropic_metric(len(scales.relative))).scaled(*PLAIN_MU)


@dataclass(frozen=True, eq=False)
class ImageEstimate:
    """An image, and the penalties that it suggests for the next one. Maps are (size, size)."""

    image: Array
    scales: Scales
    points: Array  # True on the few pixels of each point source, which are not penalised
    fwhm: float

    @cached_property
    def extended(self) -> Array:
        """The image with each point source cut down to the level around it."""
        if not self.points.any():
            return self.image
        around = gaussian_filter(self.image * ~self.points, 1.5) / gaussian_filter(1.001 - self.points, 1.5)
        return np.where(self.points, np.minimum(self.image, around), self.image)

    @cached_property
    def scaled_flux(self) -> Array:
        """The mean extended flux around each pixel, over the local noise."""
        local = gaussian_filter(self.extended, _FLUX_WIDTH * self.fwhm)
        return np.asarray(local * self.scales.relative * self.scales.sampling**2 / self.scales.unit)

    @cached_property
    def _logarithmic(self) -> Array:
        """The weight that makes a linear penalty grow as a logarithm where the sky is bright.

        The likelihood grows as a misfit's logarithm, so a linear penalty would erase a bright source.
        """
        return 1 / np.hypot(1, self.scaled_flux / _BRIGHT)

    @cached_property
    def emission(self) -> Array:
        """A soft mask, from 0 to 1, of the pixels whose extended light stands out of the speckles."""
        odds = np.minimum(self.scaled_flux / _EMISSION, 10) ** 6
        return np.asarray(odds / (1 + odds))

    @cached_property
    def thinness(self) -> float:
        """1 if the emission is a clear, thin ring, which a blur dims, and 0 if it is a broad disk."""
        sharp, blurred = (
            dot(gaussian_filter(self.extended, width * self.fwhm), self.emission)
            for width in (_FLUX_WIDTH, _THIN_BLUR)
        )
        # Much of a ring that is barely seen is itself faint light.
        clear = np.interp(self.scaled_flux.max(), _THIN_CLEAR, (0, 1))
        return float(clear * np.interp(blurred / max(sharp, 1e-300), _THIN_KEEPS, (1, 0)))

    @cached_property
    def near_emission(self) -> Array:
        """A soft mask of where μ acts: 0 on the empty sky, and 1 within a few FWHM of extended emission."""
        near, far = (gaussian_filter(self.emission, k * EMISSION_REACH * self.fwhm) for k in (1, 2))
        share = np.maximum(near, 1.5 * far)  # a large disk makes sky likely further out
        # Half where a thirtieth of the neighbourhood shines: three or four resolution elements.
        return np.asarray(share**2 / (share**2 + 0.03**2))

    def _sparing_points(self, penalty: ImagePenalty) -> ImagePenalty:
        # A cell of the smoothing penalty spans a pixel and its three neighbours above and to the right.
        cells = ndimage.binary_dilation(self.points, [[1, 1, 0], [1, 1, 0], [0, 0, 0]])
        return penalty.scaled(np.where(cells, 1e-3, 1), np.where(self.points, 0.03, 1))

    def _contours(self, width: float = _FLUX_WIDTH / 2) -> tuple[Array, Array, Array, Array]:
        """Describe the image's contours, after a blur of `width` FWHM, by their structure tensor.

        Returns maps of its trace, of cos 2ψ and sin 2ψ times their coherence, where ψ is the gradient's
        direction, and of the mean squared brightness. Brightness is in units of the noise.
        """
        level = self.extended * self.scales.relative**0.75 * self.scales.sampling**2 / self.scales.unit
        dy, dx = np.gradient(gaussian_filter(level, width * self.fwhm), 1 / self.scales.sampling)
        xx, xy, yy, squared = (
            gaussian_filter(v, _DIRECTION_WIDTH * self.fwhm) for v in (dx * dx, dx * dy, dy * dy, level**2)
        )
        energy = xx + yy + 1e-30
        return energy, (xx - yy) / energy, 2 * xy / energy, squared

    def _weighted(self, metric: Array, thin: Array | float = 0.0) -> ImagePenalty:
        """A penalty whose weights scale with the sensitivity, and fall where the image is above the noise.

        They fall sooner where the disk is `thin`, from 0 to 1, since it has little faint light to lose.
        """
        smooth_knee = _SMOOTH_KNEE ** (1 - thin) * _THIN_KNEES[0] ** thin
        sparse_knee = _SPARSE_KNEE ** (1 - thin) * _THIN_KNEES[1] ** thin
        smooth = 1 / (1 + self.scaled_flux / smooth_knee)
        # What is the same all round a ring is no evidence, where the data cannot see it.
        rings = np.rint(radii(self.image.shape)).astype(int)
        pedestal = np.full(rings.max() + 1, np.inf)
        np.minimum.at(pedestal, rings, self.scaled_flux)
        evidence = self.scaled_flux - pedestal[rings] * (not self.scales.sees_round_light)
        sparse = 0.03 / np.hypot(1, evidence / _BRIGHT) + 1 / (1 + (evidence / sparse_knee) ** 2)
        penalty = _penalty(self.scales, self.scales.relative, _EPSILON, metric).scaled(smooth, sparse)
        return self._sparing_points(penalty)

    def starting_penalty(self) -> ImagePenalty:
        """The plain penalty, weakened where the image is far above the noise."""
        return self._sparing_points(plain_penalty(self.scales).scaled(self._logarithmic, self._logarithmic))

    def search_penalty(self) -> ImagePenalty:
        """A penalty that smooths along contours but not across, which lifts a faint arc out of the noise."""
        energy, cos, sin, _ = self._contours()
        stiffness = _contour_stiffness(energy)
        return self._weighted(_metric(cos, sin, stiffness, -stiffness)).scaled(*_SEARCH_MU)

    def penalty(self, mu: tuple[float, float]) -> ImagePenalty:
        """Our penalty at μ: weak near emission, where μ sets it, and strong and isotropic on the empty sky.

        It is stiff only along thin ridges: a smooth disk has contours too, but would be streaked. A thin ring
        is all ridge, and takes a penalty like the search's, which carries it through its blind parts.
        """
        (energy, cos, sin, squared), near, broad = self._contours(), self.near_emission, self.scales.broad
        thin, least = self.thinness, _FAINTEST_GRADIENT**2 + (_RIDGE_STEEPNESS / SAMPLING) ** 2 * squared
        along_ridges = (1 - thin) * _RIDGE_ANISOTROPY * near * energy**2 / (energy**2 + least**2)
        along_contours = thin * near * _contour_stiffness(energy)
        # A broad disk has faint outskirts. Beside a thin ring, faint light is mostly speckles.
        smooth = mu[0] * EMISSION_MU[0] ** (1 - thin) * _THIN_MU[0] ** thin
        sparse = mu[1] * (EMISSION_MU[1] * broad) ** (1 - thin) * _THIN_MU[1] ** thin
        smooth = smooth**near * (1.5 * _SEARCH_MU[0]) ** (1 - near)
        sparse = sparse**near * (1.5 * _SEARCH_MU[1] * np.maximum(broad, 1)) ** (1 - near)
        metric = _metric(cos, sin, along_ridges + along_contours, -along_contours)
        penalty = self._weighted(metric, thin * near).scaled(smooth, sparse)
        return replace(penalty, bending=mu[0] * (1 - thin) * self._bending())

    def _bending(self) -> Array:
        """The Laplacian's weight. It smooths the grain of a broad disk without flattening the disk."""
        energy, _, _, squared = self._contours(_FLUX_WIDTH)
        steepness = SAMPLING * np.sqrt(energy / (squared + _SMOOTH_KNEE**2))
        # It would blur whatever is sharp, and being quadratic it would bias whatever is bright.
        weight = self.near_emission / (1 + (steepness / _SMOOTH_STEEPNESS) ** 4) / (1 + squared)
        weight *= self.scales.relative / (1 + self.scaled_flux / _SMOOTH_KNEE)
        weight *= (self.near_emission > 0.05) & ~ndimage.binary_dilation(self.points, iterations=2)
        return np.asarray(_BENDING * weight * self.scales.sampling**6 / self.scales.unit**2)


def _contour_stiffness(energy: Array) -> Array:
    """The logarithm of the metric's eigenvalue along a contour, from the structure tensor's trace."""
    return np.asarray(_SEARCH_ANISOTROPY * energy / (energy + _FAINTEST_GRADIENT**2))


def _metric(cos: Array, sin: Array, along: Array, across: Array) -> Array:
    """M (3, size, size), with eigenvalues exp(`along`) and exp(`across`) where contours are coherent."""
    coherence = np.hypot(cos, sin) + 1e-12
    high, low = np.exp(along * coherence), np.exp(across * coherence)
    mean, half = (high + low) / 2, (high - low) / (2 * coherence)
    return np.array([mean - half * cos, -half * sin, mean + half * cos])
