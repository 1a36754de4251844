"""A coronagraphic ADI sequence from Fourier optics, with speckles that drift and boil."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from rexpaco._numerics.arrays import Array, radii
from rexpaco.analysis.injections.scenes import built_in_scene, field_radius, inject
from rexpaco.data.observation import Observation
from rexpaco.inverse.weather.weather_model import Weather, as_observed, in_each_channel, with_its_psfs
from rexpaco.optics.points import PointModel, Source
from rexpaco.optics.psf.coronagraph import from_inner_working_angle
from rexpaco.settings import Simulation

# With several channels, what depends on the wavelength is given at their mean.
_SAMPLING = 3.6  # pixels in λ/D
_OBSTRUCTION = 0.14  # share of the pupil's diameter
_STAR = 2e7  # photons in a frame
_READ_NOISE = 3.0  # RMS photons in a pixel
_PIXEL_SCALE = 12.25  # mas, as SPHERE's IRDIS
_PSF_HALF = 15  # pixels from the middle of the PSF's image to its edge
# RMS phase in radians, and correlation from one frame to the next.
_ABERRATIONS = ((0.25, 1.0), (0.035, 0.97), (0.02, 0.5))
_GAIN_MEMORY = 0.7  # the same correlation, of clouds and of the Strehl ratio
_HALO = 0.03  # share of the light in the smooth AO halo, which follows the seeing
# An optic away from the pupil: its error turns from phase to amplitude with wavelength (Talbot's effect).
_FAR_OPTIC = 0.11  # RMS phase in radians
_TALBOT = 0.025  # radians of that turn, for a ripple of one cycle across the pupil


def _frequency(pupil: Array) -> Array:
    """Return the spatial frequency, in cycles across the pupil, on the grid of a real FFT."""
    return np.hypot(fft.fftfreq(len(pupil))[:, None], fft.rfftfreq(len(pupil))) * len(pupil) / _SAMPLING


def _phase_screen(rng: np.random.Generator, pupil: Array) -> Array:
    spectrum = fft.rfft2(rng.standard_normal(pupil.shape)) / (2 + _frequency(pupil)) ** 1.2
    screen = fft.irfft2(spectrum, pupil.shape)
    return np.asarray((screen - screen[pupil].mean()) / screen[pupil].std())


def _pupil(side: int) -> Array:
    """Return the obstructed pupil, on an FFT grid that is large enough for frames `side` pixels wide."""
    grid = fft.next_fast_len(max(side, 96))
    reach = radii((grid, grid)) * 2 * _SAMPLING / grid
    return (reach <= 1) & (reach >= _OBSTRUCTION)


def _focus(field: Array, pupil: Array, size: int) -> Array:
    image = fft.fftshift(abs(fft.fft2(field * pupil)) ** 2) * _STAR / (pupil.sum() * pupil.size)
    first = len(pupil) // 2 - size // 2
    return np.asarray(image[first : first + size, first : first + size])


def _focus_magnified(field: Array, pupil: Array, size: int, factor: float) -> Array:
    """Do as `_focus` at `factor` times the wavelength, by a matrix DFT: no FFT has that sampling."""
    lit = np.flatnonzero(pupil.any(axis=0))
    waves = np.exp(-2j * np.pi * np.outer(np.arange(size) - size // 2, lit) / (factor * len(pupil)))
    image = abs(waves @ (field * pupil)[np.ix_(lit, lit)] @ waves.T) ** 2
    return np.asarray(image * _STAR / (pupil.sum() * pupil.size * factor**2))


def _halo(size: int, sampling: float) -> Array:
    return (1 + (radii((size, size)) / (4 * sampling)) ** 2) ** -1.5 / (2 * np.pi * (4 * sampling) ** 2)


def _atmosphere(rng: np.random.Generator, pupil: Array) -> Iterator[tuple[Array, float]]:
    """Yield, for frame after frame, the pupil's phase in radians and the number of photons in the halo."""
    screens = [_phase_screen(rng, pupil) for _ in _ABERRATIONS]
    seeing = rng.standard_normal()
    while True:
        phase = np.zeros(pupil.shape)
        for screen, (rms, memory) in zip(screens, _ABERRATIONS, strict=True):
            if memory < 1:
                screen[:] = memory * screen + np.sqrt(1 - memory**2) * _phase_screen(rng, pupil)
            phase += rms * screen
        seeing = 0.8 * seeing + 0.6 * rng.standard_normal()
        yield phase, _STAR * _HALO * np.exp(0.2 * seeing)


def _detected(rng: np.random.Generator, light: Array) -> Array:
    return rng.poisson(light) + _READ_NOISE * rng.standard_normal(light.shape)


def _one_channel(rng: np.random.Generator, frames: int, transmission: Array) -> tuple[Array, Array]:
    size = len(transmission)
    pupil, halo = _pupil(3 * size // 2), _halo(size, _SAMPLING)
    cube = np.empty((frames, size, size), np.float32)
    for frame, (phase, scattered) in zip(cube, _atmosphere(rng, pupil), strict=False):
        field = np.exp(1j * phase)
        light = _focus(field - field[pupil].mean(), pupil, size) + scattered * halo
        frame[:] = _detected(rng, light * transmission)
    return cube, _focus(np.ones(pupil.shape), pupil, 2 * _PSF_HALF + 1)


def _far_optic(screen: Array, pupil: Array, factor: float) -> Array:
    """Return the complex phase that an optic out of the pupil leaves in it, at `factor` times the mean λ."""
    spectrum, turn = fft.rfft2(screen), _TALBOT * factor * _frequency(pupil) ** 2
    phase, amplitude = (fft.irfft2(spectrum * part(turn), pupil.shape) for part in (np.cos, np.sin))
    return np.asarray(_FAR_OPTIC * (phase + 1j * amplitude))


def _channels(
    rng: np.random.Generator, frames: int, transmission: Array, factors: Array
) -> tuple[Array, Array]:
    """Return cubes (C, T, y, x) and PSFs at `factors` times the mean wavelength, with common path errors."""
    size = len(transmission)
    pupil = _pupil(int(1.5 * size / factors.min()))
    screen = _phase_screen(rng, pupil)
    far = [_far_optic(screen, pupil, factor)[pupil] for factor in factors]
    halos = [_halo(size, _SAMPLING * factor) / factor**2 for factor in factors]
    cube, field = np.empty((len(factors), frames, size, size), np.float32), np.zeros(pupil.shape, complex)
    for t, (phase, scattered) in zip(range(frames), _atmosphere(rng, pupil), strict=False):
        for k, factor in enumerate(factors):
            wave = np.exp(1j * (phase[pupil] + far[k]) / factor)
            field[pupil] = wave - wave.mean()
            light = _focus_magnified(field, pupil, size, factor) + scattered * halos[k]
            cube[k, t] = _detected(rng, light * transmission)
    side = 2 * round(_PSF_HALF * factors.max()) + 1
    return cube, np.array([_focus_magnified(np.ones(pupil.shape), pupil, side, f) for f in factors])


def simulate_speckles(
    frames: int, size: int, rotation: float, seed: int, wavelengths: Sequence[float] | Array = ()
) -> Observation:
    """Simulate the star alone behind an ideal coronagraph, with photon and read noise.

    The cube is (frames, size, size), in photons, and the field turns by `rotation` degrees. With several
    `wavelengths`, in µm, the observation has `channels`.
    """
    rng, microns = np.random.default_rng(seed), np.array(wavelengths, float)
    transmission = from_inner_working_angle(1.5 * _SAMPLING, (size, size), (size // 2, size // 2))
    # The field turns fastest at the meridian.
    angles = np.arctan(np.linspace(-1, 1, frames)) * rotation / (np.pi / 2) + 20
    if len(microns) < 2:
        cube, psf = _one_channel(rng, frames, transmission)
        return Observation.from_arrays(cube, angles, psf, transmission=transmission, pixel_scale=_PIXEL_SCALE)
    cubes, psfs = _channels(rng, frames, transmission, microns / microns.mean())
    channels = [
        replace(
            Observation.from_arrays(cube, angles, psf, transmission=transmission, pixel_scale=_PIXEL_SCALE),
            wavelength=float(microns[k]),
            channel=k,
        )
        for k, (cube, psf) in enumerate(zip(cubes, psfs, strict=True))
    ]
    return channels[0].with_channels(channels)


def with_planet(star: Observation, planet: Source) -> Observation:
    """Add a point source, of the same contrast in every channel."""
    if star.channels:
        return star.with_channels([with_planet(channel, planet) for channel in star.channels])
    return star.with_cube(star.cube + PointModel(star.geometry).render([planet]))


def _changing_weather(settings: Simulation, frames: int) -> Weather:
    """Draw gains that are correlated over a few frames, and shifts and PSF widths that are not."""
    rng = np.random.default_rng([settings.seed, 1])

    def gains(rms: float) -> Array:
        series = np.convolve(rng.standard_normal(frames + 19), _GAIN_MEMORY ** np.arange(20), "valid")
        factors = np.exp(rms * (series - series.mean()) / series.std())
        return np.asarray(factors / factors.mean())

    clouds, strehl = gains(settings.cloud_flicker), gains(settings.strehl_flicker)
    shifts = settings.jitter_px * rng.standard_normal((frames, 2))
    widening = (settings.smear_px * rng.standard_normal(frames)) ** 2
    colour = np.log(strehl)  # by Maréchal's law
    return Weather(
        clouds, strehl, widening - widening.mean(), shifts - shifts.mean(axis=0), np.zeros(2), colour
    )


def simulate_disk(settings: Simulation) -> tuple[Observation, Array]:
    """Simulate a disk and any planet under speckles; return the observation and the disk's true image."""
    star = simulate_speckles(
        settings.frames, settings.size, settings.rotation, settings.seed, settings.wavelengths
    )
    weather = _changing_weather(settings, len(star.cube))
    calm, star = star, in_each_channel(star, weather, with_its_psfs)
    if settings.planet_contrast:
        separation = settings.planet_separation_mas / _PIXEL_SCALE
        star = with_planet(star, Source.at(separation, settings.planet_pa_deg, settings.planet_contrast))
    scene = built_in_scene(settings.shape, field_radius(star))
    lit, truth = inject(star, scene, settings.contrast, turn=35.0, colour=settings.colour)
    pairs = zip(calm.channels or [calm], lit.channels or [lit], strict=True)
    channels = [channel.with_cube(as_observed(own.cube, weather)) for channel, own in pairs]
    return calm.with_channels(channels) if calm.channels else channels[0], truth
