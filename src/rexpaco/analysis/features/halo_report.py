"""The strength and direction of the halo that was found."""

from dataclasses import dataclass

import numpy as np

from rexpaco._numerics.arrays import Array, radii
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.optics.points import Source
from rexpaco.speckles.halo.halo_model import Halo, polar

_FIELD = (2.0, 12.0)  # FWHM within which the halo is described


@dataclass(frozen=True, eq=False)
class HaloReport:
    """The part of a halo that is not round, in the cube's units. The round part cannot pass for sky."""

    image: Array  # north up, on the night's own pixels: the part that stays on the sky
    amplitudes: Array  # (T,) the peak of that pattern in each frame
    strength: float  # the image's peak
    flicker: float  # RMS of the amplitudes over their mean
    position_angle: float  # of the brightest lobe


def measure_halo(block: AdiBlock, halo: Halo, image: Array) -> HaloReport:
    """From what `image` leaves in a `block` whose halo has not been taken out."""
    geometry, rings = block.geometry, np.arange(len(halo.noise))
    left = block.speckles.residuals.centred(block.operator.forward(image)).reshape(len(block.frames), -1)
    radius, azimuth = polar(geometry)
    weight = (geometry.mask.ravel() * (radius > geometry.fwhm) / np.interp(radius, rings, halo.noise)).astype(
        "f4"
    )
    modes = zip(halo.orders, halo.profiles, strict=True)
    waves = np.array([np.interp(radius, rings, p) * np.exp(1j * m * azimuth) for m, p in modes], np.complex64)
    basis = np.vstack([waves.real, -waves.imag])
    normal = ((basis * weight) @ basis.T).astype(float)
    real, imaginary = np.split(np.linalg.lstsq(normal, (basis * weight) @ left.T, rcond=1e-6)[0], 2)
    y, x = np.indices((geometry.sky_size,) * 2) - geometry.sky_size // 2
    distance, steady, patterns, series = radii(x.shape), [], [], []
    for m, profile, amplitude in zip(halo.orders, halo.profiles, real + 1j * imaginary, strict=True):
        turn = np.exp(1j * m * np.deg2rad(geometry.angles))
        on_detector, on_sky = np.linalg.lstsq(np.column_stack([np.ones_like(turn), turn]), amplitude)[0]
        steady.append(on_sky)
        series.append((amplitude - on_detector) / turn)
        patterns.append(np.interp(distance, rings, profile) * np.exp(1j * m * np.arctan2(y, x)))
    halo_image = np.tensordot(steady, patterns, 1).real
    field = (distance > _FIELD[0] * geometry.fwhm) & (distance < _FIELD[1] * geometry.fwhm)
    peak = float(halo_image[field].max())
    # The direction is judged against the speckles, or the noisy centre would decide it.
    row, column = np.unravel_index(
        (halo_image * field / np.interp(distance, rings, halo.noise) ** 0.5).argmax(), x.shape
    )
    share = np.conj(steady) * np.sqrt(halo.strengths) / np.maximum(np.abs(steady), 1e-300)
    amplitudes = (share @ np.array(series)).real
    amplitudes *= peak / max(amplitudes.mean(), 1e-300)
    direction = Source(float(x[row, column]), float(y[row, column])).position_angle
    return HaloReport(halo_image, amplitudes, peak, float(amplitudes.std() / max(peak, 1e-300)), direction)
