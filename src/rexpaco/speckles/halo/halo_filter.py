"""Takes a halo out of frames, so that it counts neither as speckles nor as sky.

With a Gaussian prior on each frame's amplitudes, marginalising over them is the same as
multiplying data and model by G = (I + B Bᵀ N⁻¹)^(−1/2). The columns of B are the halo's modes,
at their prior's size, and N is the speckles' variance. A strong mode is all but projected out;
a weak one is only given less weight.
"""

from copy import copy

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco.optics.geometry import Geometry, Window
from rexpaco.optics.operators.linear import Operator
from rexpaco.speckles.halo.halo_model import Halo, polar, radial_splines
from rexpaco.speckles.halo.halo_modes import halo_modes

# Sizes of the prior, in units of a mode's change from frame to frame. They are multiplied by √T,
# since it is the mean over the frames that passes for sky.
_STEADY = 1.0
_FREE = 20.0  # so wide that it says nothing
# A conservative filter allows for much more: a steadier halo, one that is unlike its changes in shape
# or has finer lobes, and one too faint for its changes to be seen.
_CONSERVATIVE_STEADY, _CONSERVATIVE_SHAPE, _CONSERVATIVE_FINE, _CONSERVATIVE_HIDDEN = 3.0, 0.3, 0.1, 0.4
_CONSERVATIVE_ORDERS = range(1, 11)
_AT_ONCE = 16  # frames in a thread's piece of work, at most


def _modes(halo: Halo, fwhm: float, weight: Array, conservative: bool) -> list[tuple[int, Array]]:
    """The order and the profile of each mode, at its prior's size. `weight` (R,) is Σ 1 / N on each ring."""

    def unit(profile: Array) -> Array:
        return np.asarray(profile / np.sqrt(profile**2 @ weight / 2 + np.finfo(float).tiny))

    # The round part follows the seeing. It holds no sky, but the corners would mix it with the rest.
    modes = [(0, _FREE * unit(spline)) for spline in radial_splines(len(weight), fwhm, 2.4)]
    sizes = (_CONSERVATIVE_STEADY if conservative else _STEADY) * np.sqrt(halo.strengths)
    learnt = [(int(m), size * unit(p)) for m, p, size in zip(halo.orders, halo.profiles, sizes, strict=True)]
    if not conservative:
        return modes + learnt
    bends = radial_splines(len(weight), fwhm, 3.6)
    if learnt:
        learnt += [(m, _CONSERVATIVE_FINE * learnt[sizes.argmax()][1]) for m in _CONSERVATIVE_ORDERS]
    modes += learnt + [(m, _CONSERVATIVE_SHAPE * profile * bend) for m, profile in learnt for bend in bends]
    hidden = [_CONSERVATIVE_HIDDEN * unit(np.sqrt(halo.noise) * bend) for bend in bends]
    return modes + [(m, profile * min(1, 4 / m) ** 2) for m in _CONSERVATIVE_ORDERS for profile in hidden]


def _independent(modes: list[tuple[int, Array]], weight: Array) -> dict[int, Array]:
    """Compress the `modes` to as few profiles (K, R) for each order as give the same prior."""
    kept = {}
    for order in sorted({m for m, _ in modes}):
        profiles = np.array([profile for m, profile in modes if m == order])
        variances, mixtures = np.linalg.eigh((profiles * weight / 2) @ profiles.T)
        kept[order] = mixtures.T[variances > 0.1] @ profiles
    return kept


class HaloFilter(Operator):
    """G, from frames (T, y, x) to frames. `used` (y, x) are the pixels that count.

    The halo's `round_part` is taken out too, unless the data can see a round sky.
    """

    def __init__(
        self, halo: Halo, geometry: Geometry, used: Array, conservative: bool = False, round_part: bool = True
    ) -> None:
        radius, radii = polar(geometry)[0], np.arange(len(halo.noise))
        outside_core = np.clip(radius / geometry.fwhm - 0.5, 0, 1)
        precision = used.ravel() * outside_core / np.interp(radius, radii, halo.noise)
        weight = np.bincount(np.rint(radius).astype(int), precision, len(radii))
        size = np.sqrt(len(geometry.angles)) * (1 if conservative else halo.allowance)
        modes = _modes(halo, geometry.fwhm, weight, conservative)
        modes = [(m, size * profile) for m, profile in modes if m or round_part]
        typical = precision.max()  # the profiles carry the data's units, which float32 may not hold
        profiles = {m: np.sqrt(typical) * own for m, own in _independent(modes, weight).items()}
        self._lay(geometry, profiles, (precision / typical).astype(np.float32).reshape(used.shape))
        variances, mixtures = np.linalg.eigh(self._modes.gram(self._precision))
        root = np.sqrt(1 + np.maximum(variances, 0))
        # G = I − B M Bᵀ N⁻¹, with M = (1 − 1 / √(1 + v)) / v for each eigenvalue v of Bᵀ N⁻¹ B.
        self._mixing = (mixtures / (root * (1 + root))) @ mixtures.T

    def _lay(self, geometry: Geometry, profiles: dict[int, Array], precision: Array) -> None:
        self.input_shape = self.output_shape = geometry.cube_shape
        self._profiles, self._precision_map = profiles, precision
        self._modes = halo_modes(*polar(geometry), profiles)
        self._precision = precision.ravel()[self._modes.order]
        self._ones = np.ones_like(self._precision)

    def cropped(self, window: Window, geometry: Geometry) -> "HaloFilter":
        """The rows and columns of G that lie in a `window`, whose `geometry` is given."""
        part, count = copy(self), int(polar(geometry)[0].max()) + 2
        profiles = {m: own[:, :count] for m, own in self._profiles.items()}
        part._lay(geometry, profiles, self._precision_map[window])
        return part

    def _apply(self, frames: Array, out: Array, before: Array, after: Array) -> Array:
        """Put (I − diag(`after`) B M Bᵀ diag(`before`)) `frames` in `out`: G or Gᵀ, by where N⁻¹ stands."""
        source, target = frames.reshape(len(frames), -1), out.reshape(len(out), -1)

        def work(piece: range) -> None:
            part = target[piece.start : piece.stop]
            if out is not frames:
                part[:] = source[piece.start : piece.stop]
            self._modes.subtract(self._modes.overlaps(part, before) @ self._mixing, after, part)

        parallel_map(work, split(len(frames), 2 * -(-len(frames) // (2 * _AT_ONCE))))
        return out

    def forward(self, x: Array, out: Array | None = None) -> Array:
        out = np.empty(x.shape, np.float32) if out is None else out
        return self._apply(x, out, self._precision, self._ones)

    def adjoint(self, y: Array) -> Array:
        return self._apply(y, np.empty(y.shape, np.float32), self._ones, self._precision)

    def adjoint_overwriting(self, y: Array) -> Array:
        y = np.ascontiguousarray(y, np.float32)
        return self._apply(y, y, self._ones, self._precision)
