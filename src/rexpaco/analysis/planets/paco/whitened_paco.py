"""PACO on frames that are already whitened, as RDI's are: r = A x + white noise.

The sums are then b = Aᵀr and a = diag(AᵀA). The filter is linear, so a planet does not self-subtract.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array, radii
from rexpaco.analysis.planets.paco.detection import PacoFilter, lit_share, ring_scatter, small_sample_penalty
from rexpaco.inverse.blocks.block import Block
from rexpaco.optics.coverage import coverage, ring_average

_DRAWS = 48  # of white noise, which give a to 20 % in each pixel before it is smoothed
_ONE_ROLL = 0.45  # share of the frames that must see a sky pixel: one roll of two


@dataclass(frozen=True, eq=False)
class WhitenedPaco(PacoFilter):
    block: Block
    a: Array  # (size, size); it does not depend on the frames' values

    @classmethod
    def of(cls, block: Block, used: Array) -> "WhitenedPaco":
        """Estimate a as the variance of Aᵀn for white n. `used` (y, x) marks the pixels that hold data."""
        fwhm, seen = block.geometry.fwhm, coverage(block.geometry, used)
        draws = map(block.operator.adjoint, block.null_frames(np.zeros_like(seen), _DRAWS))
        power = sum((draw.astype(float) ** 2 / _DRAWS for draw in draws), np.zeros_like(seen))
        # The steep fall toward the star is taken out before the draws' own noise is smoothed.
        trend = ring_average(power, seen, 0.15 * fwhm) * seen
        usable = (np.minimum(seen, lit_share(block.geometry)) > _ONE_ROLL) & (trend > 0)
        flat = power / np.where(usable, trend, 1)
        total, count = (ndimage.gaussian_filter(values * usable, 0.7 * fwhm) for values in (flat, 1.0))
        return cls(block, np.where(usable, trend * total / np.maximum(count, 1e-9), np.nan))

    def _calibrated_sums(self) -> tuple[Array, Array, Array]:
        """Return a, b and the scatter of b / √a on each ring of the map itself.

        ADI checks that scatter with the angles reversed, which smears the sky. In a coadd it would not.
        """
        b, usable = self.block.operator.adjoint(self.block.frames), np.isfinite(self.a)
        fwhm = self.block.geometry.fwhm
        spread = ring_scatter(b / np.sqrt(self.a), usable, fwhm) * small_sample_penalty(usable, fwhm)
        # The noise model expects 1. There is less only if a disk that was taken out has taken noise with it.
        return self.a, b, np.maximum(spread, 1)

    def limits(self) -> tuple[Array, Array, Array]:
        fwhm, radius, seen = self.block.geometry.fwhm, radii(self.a.shape), self.maps.searched_rings()
        separations = np.arange(1.5 * fwhm, radius.max(), fwhm)
        rings = {r: self.maps.sigma[(abs(radius - r) < 1) & seen] for r in separations}
        limits = {r: DETECTION * np.nanmedian(ring) for r, ring in rings.items() if np.isfinite(ring).any()}
        return np.array(list(limits)), np.array(list(limits.values())), np.ones(len(limits))
