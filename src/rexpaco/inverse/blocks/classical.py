"""Classical reductions of what an image leaves of the frames: cADI, PCA and RDI.

They learn no covariance, so no disk can hide in one. Each is a matched filter on the sky,

    c = Aᵀ P (r − A x),

where P takes off the starlight and divides by the noise's variance. P is the frames' mean for cADI, the mean
and the first principal components for PCA, and the references, scaled on their speckles, for RDI.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.linear import Operator

_RANK = 5  # principal components, and at most one for four frames, since more would subtract the disk
_CHUNK = 4096  # pixels that are projected at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class ClassicalImage:
    """One classical reduction. Its maps are on the sky grid, (size, size), and in no physical unit."""

    left: Array  # c
    response: Callable[[Array], Array]  # x ↦ Aᵀ P A x, the same reduction of a sky alone
    nulls: tuple[Array, ...] = ()  # c with the frames in orders that smear the sky, if the field turns


def _inverse_ring_variance(frames: Array, used: Array, geometry: Geometry) -> Array:
    """1 / variance (y, x), averaged on rings: a pixel's own would include the sky that passes over it."""
    rings = np.rint(radii(used.shape, geometry.center)).astype(int)
    squares = np.einsum("tyx,tyx->yx", frames, frames) / len(frames)
    total, count = (
        ndimage.gaussian_filter1d(np.bincount(rings.ravel(), a.ravel()), 1) for a in (squares, used)
    )
    return np.asarray(used * (count / np.maximum(total, 1e-30))[rings], np.float32)


def _without_components(frames: Array, components: Array) -> Array:
    """Project the orthonormal `components` (T, K) out of `frames` (T, y, x), in place."""
    flat = frames.reshape(len(frames), -1)
    for start in range(0, flat.shape[1], _CHUNK):
        part = flat[:, start : start + _CHUNK]
        part -= components @ (components.T @ part)
    return frames


def adi_images(
    left: Array,
    weights: Array,
    operator: Operator,
    centred: Callable[[Array], Array],
    geometry: Geometry,
    null_orders: list[Array],
) -> list[ClassicalImage]:
    """cADI and PCA of the centred residuals `left` (T, y, x), which are overwritten."""
    inverse_sigma = np.sqrt(_inverse_ring_variance(left, np.asarray(weights.any(axis=0)), geometry))
    left *= inverse_sigma
    flat = left.reshape(len(left), -1)
    components = np.linalg.eigh((flat @ flat.T).astype(float))[1][:, ::-1].astype(np.float32)

    def derotated(frames: Array, order: Array) -> Array:
        frames = frames[order]
        for frame, source in zip(frames, order, strict=True):
            frame *= weights[source] * inverse_sigma
        return operator.adjoint_overwriting(frames)

    def response(rank: int, image: Array) -> Array:
        frames = centred(operator.forward(image))
        frames *= inverse_sigma
        return derotated(_without_components(frames, components[:, :rank]), np.arange(len(frames)))

    images = []
    for rank in (0, min(_RANK, len(left) // 4)):
        _without_components(left, components[:, :rank])
        own, *nulls = (derotated(left, order) for order in (np.arange(len(left)), *null_orders))
        images.append(ClassicalImage(own, partial(response, rank), tuple(nulls)))
    return images
