"""A coronagraphic ADI sequence from Fourier optics, with speckles that drift and boil."""

import numpy as np
from scipy import fft

from rexpaco.arrays import Array, radii
from rexpaco.evaluation.scenes import built_in_scene, field_radius, inject
from rexpaco.observation import Observation
from rexpaco.optics.coronagraph import from_inner_working_angle
from rexpaco.settings import Simulation

_SAMPLING = 3.6  # pixels in λ/D
_OBSTRUCTION = 0.14
_STAR = 2e7  # photons in a frame
_READ_NOISE = 3.0
_PIXEL_SCALE = 12.25  # mas, as SPHERE's IRDIS
_PSF_HALF = 15
# RMS phase in radians, and correlation from one frame to the next.
_ABERRATIONS = ((0.25, 1.0), (0.035, 0.97), (0.02, 0.5))
_HALO = 0.03  # share of the light in the smooth AO halo, which follows the seeing


def _phase_screen(rng: np.random.Generator, pupil: Array) -> Array:
    frequency = np.hypot(fft.fftfreq(len(pupil))[:, None], fft.rfftfreq(len(pupil))) * len(pupil) / _SAMPLING
    screen = fft.irfft2(fft.rfft2(rng.standard_normal(pupil.shape)) / (2 + frequency) ** 1.2, pupil.shape)
    return np.asarray((screen - screen[pupil].mean()) / screen[pupil].std())


def _focus(field: Array, pupil: Array, size: int) -> Array:
    image = fft.fftshift(abs(fft.fft2(field * pupil)) ** 2) * _STAR / (pupil.sum() * pupil.size)
    first = len(pupil) // 2 - size // 2
    return np.asarray(image[first : first + size, first : first + size])


def simulate_speckles(frames: int, size: int, rotation: float, seed: int) -> Observation:
    """The star alone behind an ideal coronagraph, with photon and read noise."""
    rng, grid = np.random.default_rng(seed), fft.next_fast_len(max(3 * size // 2, 96))
    reach = radii((grid, grid)) * 2 * _SAMPLING / grid
    pupil = (reach <= 1) & (reach >= _OBSTRUCTION)
    screens = [_phase_screen(rng, pupil) for _ in _ABERRATIONS]
    halo = (1 + (radii((size, size)) / (4 * _SAMPLING)) ** 2) ** -1.5 / (2 * np.pi * (4 * _SAMPLING) ** 2)
    transmission = from_inner_working_angle(1.5 * _SAMPLING, (size, size), (size // 2, size // 2))
    cube, seeing = np.empty((frames, size, size), np.float32), rng.standard_normal()
    for frame in cube:
        phase = np.zeros(pupil.shape)
        for screen, (rms, memory) in zip(screens, _ABERRATIONS, strict=True):
            if memory < 1:
                screen[:] = memory * screen + np.sqrt(1 - memory**2) * _phase_screen(rng, pupil)
            phase += rms * screen
        field, seeing = np.exp(1j * phase), 0.8 * seeing + 0.6 * rng.standard_normal()
        light = _focus(field - field[pupil].mean(), pupil, size) + _STAR * _HALO * np.exp(0.2 * seeing) * halo
        frame[:] = rng.poisson(light * transmission) + _READ_NOISE * rng.standard_normal(light.shape)
    # The field turns fastest at the meridian.
    angles = np.arctan(np.linspace(-1, 1, frames)) * rotation / (np.pi / 2) + 20
    psf = _focus(np.ones(pupil.shape), pupil, 2 * _PSF_HALF + 1)
    return Observation.from_arrays(cube, angles, psf, transmission=transmission, pixel_scale=_PIXEL_SCALE)


def simulate_disk(settings: Simulation) -> tuple[Observation, Array]:
    """A disk under simulated speckles, and its true image."""
    star = simulate_speckles(settings.frames, settings.size, settings.rotation, settings.seed)
    return inject(star, built_in_scene(settings.shape, field_radius(star)), settings.contrast, turn=35.0)
