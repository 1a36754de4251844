"""The weights and the metric of the penalties, which follow the image of the round before."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.ndimage import gaussian_filter

from rexpaco._numerics.arrays import Array, dot, radii
from rexpaco.inverse import constants as c
from rexpaco.inverse.penalties.image_penalty import ImagePenalty, isotropic_metric
from rexpaco.inverse.penalties.scales import Scales


def _penalty(scales: Scales, weight: Array, epsilon: float, metric: Array) -> ImagePenalty:
    """With weights of `weight` / u and an ε of `epsilon` u at the usual sampling.

    With k times as many pixels in a FWHM, the same sky has differences k³ times smaller, k² times as many.
    """
    weight, k = weight / scales.unit, scales.sampling
    return ImagePenalty(k * weight, weight, epsilon * scales.unit / k**3, metric)


def paper_penalty(scales: Scales) -> ImagePenalty:
    """Isotropic and uniform, with ε = u."""
    weight = np.full_like(scales.relative, 1 / scales.unit)
    return ImagePenalty(weight, weight, scales.unit, isotropic_metric(len(weight))).scaled(*c.PLAIN_MU)


def plain_penalty(scales: Scales) -> ImagePenalty:
    """Isotropic, and weighted by the local sensitivity."""
    return _penalty(scales, scales.relative, 1, isotropic_metric(len(scales.relative))).scaled(*c.PLAIN_MU)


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
        local = gaussian_filter(self.extended, c.FLUX_WIDTH * self.fwhm)
        return np.asarray(local * self.scales.relative * self.scales.sampling**2 / self.scales.unit)

    @cached_property
    def _logarithmic(self) -> Array:
        """The weight that makes a linear penalty grow as a logarithm where the sky is bright.

        The likelihood grows as a misfit's logarithm, so a linear penalty would erase a bright source.
        """
        return 1 / np.hypot(1, self.scaled_flux / c.BRIGHT)

    @cached_property
    def emission(self) -> Array:
        """From 0 to 1 where the extended light is significant."""
        odds = np.minimum(self.scaled_flux / c.EMISSION, 10) ** 6
        return np.asarray(odds / (1 + odds))

    @cached_property
    def thinness(self) -> float:
        """1 if the emission is a clear, thin ring, which a blur dims, and 0 if it is a broad disk."""
        sharp, blurred = (
            dot(gaussian_filter(self.extended, width * self.fwhm), self.emission)
            for width in (c.FLUX_WIDTH, c.THIN_BLUR)
        )
        # Much of a ring that is barely seen is itself faint light.
        clear = np.interp(self.scaled_flux.max(), c.THIN_CLEAR, (0, 1))
        return float(clear * np.interp(blurred / max(sharp, 1e-300), c.THIN_KEEPS, (1, 0)))

    @cached_property
    def near_emission(self) -> Array:
        """From 0 on the empty sky to 1 near significant, extended emission."""
        near, far = (gaussian_filter(self.emission, k * c.EMISSION_REACH * self.fwhm) for k in (1, 2))
        share = np.maximum(near, 1.5 * far)  # a large disk tells of more sky around it
        # Half where a thirtieth of the neighbourhood shines: three or four resolution elements.
        return np.asarray(share**2 / (share**2 + 0.03**2))

    def _sparing_points(self, penalty: ImagePenalty) -> ImagePenalty:
        # A cell of the smoothing penalty spans a pixel and its three neighbours above and to the right.
        cells = ndimage.binary_dilation(self.points, [[1, 1, 0], [1, 1, 0], [0, 0, 0]])
        return penalty.scaled(np.where(cells, 1e-3, 1), np.where(self.points, 0.03, 1))

    def _contours(self, width: float = c.FLUX_WIDTH / 2) -> tuple[Array, Array, Array, Array]:
        """The structure tensor's trace, cos 2ψ and sin 2ψ of its direction ψ, and the mean squared level."""
        level = self.extended * self.scales.relative**0.75 * self.scales.sampling**2 / self.scales.unit
        dy, dx = np.gradient(gaussian_filter(level, width * self.fwhm), 1 / self.scales.sampling)
        xx, xy, yy, squared = (
            gaussian_filter(v, c.DIRECTION_WIDTH * self.fwhm) for v in (dx * dx, dx * dy, dy * dy, level**2)
        )
        energy = xx + yy + 1e-30
        return energy, (xx - yy) / energy, 2 * xy / energy, squared

    def _weighted(self, metric: Array, thin: Array | float = 0.0) -> ImagePenalty:
        """Weights that scale with the sensitivity, and fall where the image is significant.

        They fall sooner where the disk is `thin`, from 0 to 1, since there is little between it and empty
        sky.
        """
        smooth_knee = c.SMOOTH_KNEE ** (1 - thin) * c.THIN_KNEES[0] ** thin
        sparse_knee = c.SPARSE_KNEE ** (1 - thin) * c.THIN_KNEES[1] ** thin
        smooth = 1 / (1 + self.scaled_flux / smooth_knee)
        # What is the same all round a ring is no evidence, where the data cannot see it.
        rings = np.rint(radii(self.image.shape)).astype(int)
        pedestal = np.full(rings.max() + 1, np.inf)
        np.minimum.at(pedestal, rings, self.scaled_flux)
        evidence = self.scaled_flux - pedestal[rings] * (not self.scales.sees_round_light)
        sparse = 0.03 / np.hypot(1, evidence / c.BRIGHT) + 1 / (1 + (evidence / sparse_knee) ** 2)
        penalty = _penalty(self.scales, self.scales.relative, c.EPSILON, metric).scaled(smooth, sparse)
        return self._sparing_points(penalty)

    def starting_penalty(self) -> ImagePenalty:
        """The plain penalty, weakened where the image is far above the noise."""
        return self._sparing_points(plain_penalty(self.scales).scaled(self._logarithmic, self._logarithmic))

    def search_penalty(self) -> ImagePenalty:
        """Stiff along every contour and soft across it, which lifts a faint arc out of the noise."""
        energy, cos, sin, _ = self._contours()
        stiffness = _contour_stiffness(energy)
        return self._weighted(_metric(cos, sin, stiffness, -stiffness)).scaled(*c.SEARCH_MU)

    def penalty(self, mu: tuple[float, float]) -> ImagePenalty:
        """Weak near emission, where μ sets it, and strong and isotropic on the empty sky.

        It is stiff only along thin ridges: a smooth disk has contours too, but would be streaked. A disk that
        is all ridge, such as a thin ring, takes a penalty like the search's, which carries it through its
        blind parts.
        """
        (energy, cos, sin, squared), near, broad = self._contours(), self.near_emission, self.scales.broad
        thin, least = self.thinness, c.FAINTEST_GRADIENT**2 + (c.RIDGE_STEEPNESS / c.SAMPLING) ** 2 * squared
        along_ridges = (1 - thin) * c.RIDGE_ANISOTROPY * near * energy**2 / (energy**2 + least**2)
        along_contours = thin * near * _contour_stiffness(energy)
        # A broad disk has faint outskirts. Beside a thin ring, faint light is mostly speckles.
        smooth = mu[0] * c.EMISSION_MU[0] ** (1 - thin) * c.THIN_MU[0] ** thin
        sparse = mu[1] * (c.EMISSION_MU[1] * broad) ** (1 - thin) * c.THIN_MU[1] ** thin
        smooth = smooth**near * (1.5 * c.SEARCH_MU[0]) ** (1 - near)
        sparse = sparse**near * (1.5 * c.SEARCH_MU[1] * np.maximum(broad, 1)) ** (1 - near)
        metric = _metric(cos, sin, along_ridges + along_contours, -along_contours)
        penalty = self._weighted(metric, thin * near).scaled(smooth, sparse)
        return replace(penalty, bending=mu[0] * (1 - thin) * self._bending())

    def _bending(self) -> Array:
        """The Laplacian's weight. It smooths the grain of a broad disk without flattening the disk."""
        energy, _, _, squared = self._contours(c.FLUX_WIDTH)
        steepness = c.SAMPLING * np.sqrt(energy / (squared + c.SMOOTH_KNEE**2))
        # It would blur whatever is sharp, and being quadratic it would bias whatever is bright.
        weight = self.near_emission / (1 + (steepness / c.SMOOTH_STEEPNESS) ** 4) / (1 + squared)
        weight *= self.scales.relative / (1 + self.scaled_flux / c.SMOOTH_KNEE)
        weight *= (self.near_emission > 0.05) & ~ndimage.binary_dilation(self.points, iterations=2)
        return np.asarray(c.BENDING * weight * self.scales.sampling**6 / self.scales.unit**2)


def _contour_stiffness(energy: Array) -> Array:
    """The logarithm of the metric's eigenvalue along a contour, from the structure tensor's trace."""
    return np.asarray(c.SEARCH_ANISOTROPY * energy / (energy + c.FAINTEST_GRADIENT**2))


def _metric(cos: Array, sin: Array, along: Array, across: Array) -> Array:
    """M with the eigenvalues exp(`along`) and exp(`across`) of the contours, where they are coherent."""
    coherence = np.hypot(cos, sin) + 1e-12
    high, low = np.exp(along * coherence), np.exp(across * coherence)
    mean, half = (high + low) / 2, (high - low) / (2 * coherence)
    return np.array([mean - half * cos, -half * sin, mean + half * cos])
