"""PACO's maps where references take the place of a turning field: a matched filter on the stills."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array, radii
from rexpaco.analysis.planets.paco.detection import PacoMaps, lit_share, ring_scatter, small_sample_penalty
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.optics.coverage import coverage, ring_average

_DRAWS = 48
_LEAST_COVERAGE = 0.45  # one roll of two


def information(block: RdiBlock) -> Array:
    """a = diag(AᵀA) at each sky pixel, as the variance of Aᵀ n for white n; NaN where too little is seen."""
    fwhm, seen = block.geometry.fwhm, coverage(block.geometry, block.used[0])
    draws = block.null_frames(np.zeros_like(seen), _DRAWS)
    power = sum((block.operator.adjoint(n).astype(float) ** 2 / _DRAWS for n in draws), np.zeros_like(seen))
    # The steep fall toward the star is taken out before the draws' own noise is smoothed.
    trend = ring_average(power, seen, 0.15 * fwhm) * seen
    usable = (np.minimum(seen, lit_share(block.geometry)) > _LEAST_COVERAGE) & (trend > 0)
    total, count = (
        ndimage.gaussian_filter(a * usable, 0.7 * fwhm) for a in (power / np.where(usable, trend, 1), 1.0)
    )
    return np.where(usable, trend * total / np.maximum(count, 1e-9), np.nan)


def rdi_maps(block: RdiBlock, a: Array) -> PacoMaps:
    """The S/N is calibrated on each ring of the map itself, since no order of the frames hides the sky."""
    b, usable, fwhm = block.operator.adjoint(block.frames), np.isfinite(a), block.geometry.fwhm
    raw = b / np.sqrt(a)
    # The noise model expects 1. There is less only if a disk that was taken out has taken noise with it.
    spread = np.maximum(ring_scatter(raw, usable, fwhm) * small_sample_penalty(usable, fwhm), 1)
    return PacoMaps(raw / spread, b / a, spread / np.sqrt(a), spread)


def rdi_limits(maps: PacoMaps, fwhm: float) -> tuple[Array, Array]:
    """Separations in pixels, and 5σ contrasts. The filter is linear, so nothing is injected."""
    radius = radii(maps.snr.shape)
    seen = ring_average(np.isfinite(maps.snr) * 1.0, np.ones_like(radius), 0.5) > 0.75
    rings = {r: maps.sigma[(abs(radius - r) < 1) & seen] for r in np.arange(1.5 * fwhm, radius.max(), fwhm)}
    limits = {r: DETECTION * np.nanmedian(sigma) for r, sigma in rings.items() if np.isfinite(sigma).any()}
    return np.array(list(limits)), np.array(list(limits.values()))
