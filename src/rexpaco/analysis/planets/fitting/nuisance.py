"""What a point's fit in RDI must not take for the point: the errors of the disk and starlight around it.

ADI ignores light that is the same all round the star. RDI does not, and there the references' mismatch
and the disk's round part pass for each other. The image is also dim around a point, which has drawn the
disk's light into itself. Both raise the point's contrast. So the whitened coadds are fitted under

    C = I + B Bᵀ,

where B holds rings of starlight in the mean coadd, in any amount, and a patch of sky on the point with its
two slopes, whose σ is a share of the brightest disk nearby.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, dot, radii
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.optics.operators.linear import Operator
from rexpaco.optics.points import Source
from rexpaco.speckles.rdi.whitening import WithoutPatterns, orthogonal

_RINGS = np.arange(-2, 2.1, 0.5)  # FWHM from the point's separation; each is one FWHM wide
_FREE = 30.0  # a ring's σ over the noise, so large that any amount is allowed
_PATCH, _NEARBY = 0.7, 2.0  # FWHM: the patch's Gaussian σ, and the reach of the disk that sets its level
_SHARE = 0.25  # the patch's σ, over the brightest disk nearby


class _WithoutPatternsInCoadds(Operator):
    """(I + B Bᵀ)^(−1/2), for patterns B (K, k, y, x) that span the k coadds."""

    def __init__(self, patterns: Array) -> None:
        self.input_shape = self.output_shape = patterns.shape[1:]
        self._as_one = WithoutPatterns(orthogonal(patterns.reshape(len(patterns), -1, patterns.shape[-1])))

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return self._as_one.forward(x.reshape(self._as_one.input_shape)).reshape(x.shape)

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)


def _rings(block: RdiBlock, separation: float) -> Array:
    """(K, k, y, x): whitened rings of starlight near a `separation` in pixels."""
    geometry = block.geometry
    beyond = (radii(geometry.mask.shape, geometry.center) - separation) / geometry.fwhm
    coadds = np.zeros((len(_RINGS), *block.used.shape), np.float32)
    coadds[:, 0] = 0.0625 ** ((beyond - _RINGS[:, None, None]) ** 2)
    rings = np.array(list(map(block.whitening.forward, coadds)))
    return np.asarray(rings * (_FREE / (max(dot(ring, ring) for ring in rings) ** 0.5 or 1)))


def _patch(block: RdiBlock, source: Source, disk: Array) -> Array:
    """(3, k, y, x): the whitened light of a patch of sky on the `source`, and of its x and y slopes."""
    place, fwhm = source.magnified(1 / block.magnification), block.geometry.fwhm / block.magnification
    y, x = (np.indices(disk.shape) - len(disk) // 2 - np.array([place.y, place.x])[:, None, None]) / fwhm
    level = ndimage.gaussian_filter(disk, fwhm / 2)[np.hypot(x, y) < _NEARBY].max(initial=0)
    patch = _SHARE * level * np.exp(-(x**2 + y**2) / (2 * _PATCH**2))
    return np.array([block.operator.forward((patch * slope).astype(np.float32)) for slope in (1, x, y)])


def with_nuisance_patterns(block: RdiBlock, source: Source, disk: Array) -> RdiBlock:
    """The block under C. The `source` is in its own pixels, and the `disk` (size, size) on the sky grid."""
    patterns = np.concatenate([_rings(block, source.separation), _patch(block, source, disk)])
    root = _WithoutPatternsInCoadds(patterns)
    changed = replace(block, operator=root @ block.operator, whitening=root @ block.whitening)
    return changed.with_frames(root.forward(block.frames))
