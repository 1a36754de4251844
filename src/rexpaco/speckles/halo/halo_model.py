"""Starlight that turns with the sky, such as a wind-driven halo, learnt from its fluctuations.

A halo is smooth and centred on the star, so a few azimuthal orders m describe it:

    halo(t, r, φ) = Σₖ pₖ(r) Re[aₖ(t) exp(i mₖ φ)].

Its amplitudes aₖ change from frame to frame at all radii together. A disk does not change, and
speckles change at each radius on their own. So the profiles pₖ are the radially coherent parts of
the frames' changes, and where there is none there is no halo.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, sparse

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map
from rexpaco.optics.geometry import Geometry

_ORDERS = range(1, 9)  # the m that a halo may have; the round part, m = 0, is not learnt
_SPECKLE_ORDERS = range(7, 17)  # most are too fine for a halo, and show what chance gives
_PROFILES = 2  # at most, for each order
_EVIDENCE = 1.5  # least variance of a mode, over the largest that chance gives
# Speckles alone often pass that, in small or few frames. A halo is claimed only from this strength on, in
# one of the low orders that hold most of a real one.
_CLEAR, _CLEAR_ORDER = 2.5, 4
_SMOOTHNESS = 1.2  # FWHM between the knots of a profile
_LEAST_FRAMES = 6  # fewer leave too few changes, once the steady parts are fitted out


@dataclass(frozen=True, eq=False)
class Halo:
    """A halo's K modes: none or weak ones in calm air. Profiles and noise are given at R radii of 1 pixel."""

    orders: Array  # (K,) m
    profiles: Array  # (K, R) p
    strengths: Array  # (K,) variance of each mode's changes, over that of the speckles'
    noise: Array  # (R,) variance of the speckles' changes in a pixel, as smooth patterns feel it
    # A factor, from 0 to 1, on the σ of the modes' prior. Below 1 the filter removes less, which spares a
    # disk that is much brighter than the halo; `AdiBlock.halo_beside` sets it.
    allowance: float = 1.0

    @property
    def is_clear(self) -> bool:
        """Whether it is more than what speckles give by chance."""
        return bool(np.any((self.strengths > _CLEAR) & (self.orders <= _CLEAR_ORDER)))

    def within(self, geometry: Geometry) -> "Halo":
        """The halo with its profiles cut to the radii that a cropped `geometry` reaches."""
        count = round(polar(geometry)[0].max()) + 1
        return replace(self, profiles=self.profiles[:, :count], noise=self.noise[:count])


def polar(geometry: Geometry) -> tuple[Array, Array]:
    """Each pixel's radius and azimuth, flattened."""
    y, x = np.indices(geometry.mask.shape)
    place = ((x - geometry.center[0]) + 1j * (y - geometry.center[1])).ravel()
    return abs(place), np.angle(place)


def _knots(radii: int, fwhm: float, spacing: float) -> Array:
    """Radii in pixels, from 0 to `radii`, that are about `spacing` FWHM apart, and further apart far out."""
    knots = [0.0]
    while knots[-1] < radii:
        knots.append(knots[-1] + spacing * max(fwhm, 0.12 * knots[-1]))
    return np.array(knots) * (radii / knots[-1])


def radial_splines(radii: int, fwhm: float, spacing: float) -> Array:
    """(J, R) cubic B-splines on R whole radii, with knots `spacing` FWHM apart."""
    knots = np.pad(_knots(radii, fwhm, spacing), 3, mode="edge")
    return np.asarray(interpolate.BSpline.design_matrix(np.arange(radii), knots, 3).toarray().T)


class _Rings:
    """The frames' azimuthal harmonics, on rings one pixel wide."""

    def __init__(self, frames: Array, weights: Array, geometry: Geometry) -> None:
        radius, self.azimuth = polar(geometry)
        used, ring = weights.any(axis=0).ravel(), np.rint(radius).astype(int)
        self.sum = sparse.csr_array((used.astype(np.float32), (ring, np.arange(ring.size))))
        self.count, self._ring, self._used = self.sum.sum(axis=1), ring, used
        self.angles, self._sky_gains = np.deg2rad(geometry.angles), geometry.sky_gains[:, None]
        self._frames = frames.reshape(len(frames), -1)
        self._gain = np.sqrt(weights.reshape(self._frames.shape).sum(axis=1) / used.sum())[:, None]

    def wave(self, order: int) -> Array:
        """exp(i m φ) at each pixel, less its mean on the ring, which a partial ring would confuse with it."""
        wave = np.exp(1j * order * self.azimuth)
        return (wave - (self.sum @ wave / np.maximum(self.count, 1))[self._ring]).astype(np.complex64)

    def harmonics(self, orders: Sequence[int]) -> Array:
        """(M, T, R): each frame's overlap with the `wave` of each order."""

        def on_ring(pixels: Array) -> Array:
            waves = np.exp(-1j * np.outer(self.azimuth[pixels], orders))
            waves -= waves.sum(axis=0) / max(len(pixels), 1)
            return np.asarray((self._frames.take(pixels, axis=1) @ waves.view(float)).view(complex))

        used = np.flatnonzero(self._used)
        by_ring = used[np.argsort(self._ring[used], kind="stable")]
        ends = np.cumsum(np.bincount(self._ring[used], minlength=len(self.count)))
        return self._gain * np.transpose(parallel_map(on_ring, np.split(by_ring, ends[:-1])))

    def changes(self, order: int, harmonic: Array) -> Array:
        """(T − 1, R): how a harmonic changes on the sky, without what is fixed on the detector or the sky."""
        turn = np.exp(1j * order * self.angles)[:, None]
        fixed = self._gain * np.hstack([np.ones_like(turn), turn, self._sky_gains * turn])
        return np.diff((harmonic - fixed @ np.linalg.lstsq(fixed, harmonic)[0]) / turn, axis=0)


def _own_variance(changes: Array) -> Array:
    """The variance in each annulus (column) that its two neighbours do not explain."""
    parts, variances = np.vstack([changes.real, changes.imag]), []
    for j in range(parts.shape[1]):
        neighbours = parts[:, [i for i in (j - 1, j + 1) if 0 <= i < parts.shape[1]]]
        left = parts[:, j] - neighbours @ np.linalg.lstsq(neighbours, parts[:, j])[0]
        variances.append(left @ left / len(changes))
    return np.maximum(variances, np.finfo(float).tiny)


def _coherent(changes: Array) -> tuple[Array, Array]:
    """Variances and unit time series (T − 1, J) of the radial patterns in `changes`, strongest first."""
    standardised = changes / np.sqrt(_own_variance(changes))
    variances, patterns = np.linalg.eigh((standardised.conj().T @ standardised).real / len(changes))
    series = standardised @ patterns[:, ::-1]
    return variances[::-1], series / np.maximum(np.linalg.norm(series, axis=0), 1e-30)


def _fit_profiles(
    rings: _Rings, changes: dict[int, Array], orders: list[int], series: Array, noise: Array, fwhm: float
) -> Array:
    """Fit the profiles pₖ (K, R) to the `changes`, given each mode's order and time `series` (K, T − 1).

    They are splines, and are fitted in one least squares since the frames' corners mix the orders.
    """
    splines, waves = radial_splines(len(noise), fwhm, _SMOOTHNESS), {m: rings.wave(m) for m in set(orders)}
    on_detector = series * np.exp(0.5j * np.outer(orders, rings.angles[1:] + rings.angles[:-1]))
    blocks = []
    for m, u in zip(orders, on_detector, strict=True):
        overlaps = (
            (u @ v.conj()) * (rings.sum @ (waves[m] * waves[n].conj()))
            + (u @ v) * (rings.sum @ (waves[m] * waves[n]))
            for n, v in zip(orders, on_detector, strict=True)
        )
        blocks.append([(splines * overlap.real / noise) @ splines.T for overlap in overlaps])
    normal = np.block(blocks)
    right = np.concatenate(
        [splines @ ((u.conj() @ changes[m]).real / noise) for m, u in zip(orders, series, strict=True)]
    )
    # A profile stays level where the pixels cannot tell.
    steps = np.diff(np.eye(len(splines)), axis=0)
    weight = 1e-3 * splines @ (2 * np.pi * (np.arange(len(noise)) + 1) / noise)
    normal += np.kron(np.eye(len(orders)), steps.T @ (weight[1:, None] * steps))
    return np.linalg.solve(normal, right).reshape(len(orders), -1) @ splines


def learn_halo(frames: Array, weights: Array, geometry: Geometry) -> Halo | None:
    """Find the halo's modes in `frames` (T, y, x) that are centred in time and 0 where masked.

    A mode is a radial pattern whose changes exceed what speckles give by chance. Returns None if the frames
    are too few or too small to tell.
    """
    rings, fwhm = _Rings(frames, weights, geometry), geometry.fwhm
    radius = np.arange(len(rings.count))
    knots = _knots(len(radius), fwhm, 1.0) + 0.5 * fwhm
    annuli = np.array([np.interp(radius, knots, hat) for hat in np.eye(len(knots))[1:]])
    pixels = annuli @ rings.count
    filled, whole = pixels > 10, pixels > 0.8 * annuli @ (2 * np.pi * radius)
    if len(frames) < _LEAST_FRAMES or whole.sum() < 3:
        return None
    measured = sorted({*_ORDERS, *_SPECKLE_ORDERS})
    changes = {m: rings.changes(m, own) for m, own in zip(measured, rings.harmonics(measured), strict=True)}
    patterns = {m: _coherent(change @ annuli[whole].T) for m, change in changes.items()}
    chance = np.median([patterns[m][0][0] for m in _SPECKLE_ORDERS])
    modes = [(m, k) for m in _ORDERS for k in range(_PROFILES) if patterns[m][0][k] > _EVIDENCE * chance]
    own = np.median([_own_variance(changes[m] @ annuli[filled].T) for m in _ORDERS], axis=0) / pixels[filled]
    noise = np.exp(np.interp(radius, knots[1:][filled], np.log(own)))
    if not modes:
        return Halo(np.empty(0, int), np.empty((0, len(radius))), np.empty(0), noise)
    orders, series = [m for m, _ in modes], np.array([patterns[m][1][:, k] for m, k in modes])
    strengths = np.array([patterns[m][0][k] / chance - 1 for m, k in modes])
    profiles = _fit_profiles(rings, changes, orders, series, noise, fwhm)
    return Halo(np.array(orders), profiles, strengths, noise)


def sky_over_flicker(halo: Halo, light: Array, left: Array, weights: Array, geometry: Geometry) -> float:
    """How much of the halo's modes a sky holds, in units of the RMS by which the halo flickers in them.

    `light` (T, y, x) is the sky's, and `left` is what it leaves of the frames; both are centred in time.
    """
    steady, flicker = 0.0, 1e-300
    of_sky, of_halo = (_Rings(frames, weights, geometry) for frames in (light, left))
    orders = halo.orders.tolist()
    for m, profile, *harmonics in zip(
        orders, halo.profiles, of_sky.harmonics(orders), of_halo.harmonics(orders), strict=True
    ):
        matched = profile / halo.noise / np.sqrt(profile**2 / halo.noise @ of_sky.count + 1e-300)
        turn = np.exp(1j * m * of_sky.angles)
        fixed = np.column_stack([np.ones_like(turn), geometry.sky_gains * turn])
        amplitudes = np.column_stack([harmonic @ matched for harmonic in harmonics])
        fitted = np.linalg.lstsq(fixed, amplitudes, rcond=1e-6)[0]
        steady += abs(fitted[1, 0]) ** 2
        flicker += np.mean(abs(amplitudes - fixed @ fitted)[:, 1] ** 2)
    return float(np.sqrt(steady / flicker))
