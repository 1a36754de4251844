"""Random disks on random nights. The weather here is not the one that the product fits.

As the Strehl ratio falls, the speckles dim with the sky and the halo takes their light. The PSF smears along
one direction, frames are moved by splines, and a disk brings its own photon noise.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from benchmarks.development import belt, blank_field, star_of
from benchmarks.halos import wander
from rexpaco import Observation
from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco.analysis.injections.scenes import Scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.optics.operators.forward import blur

KINDS = ("belt", "arms", "horseshoe", "wedge", "filled")
MODES = ("rotation", "references", "channels")
_WAVELENGTHS = (1.05, 1.2, 1.38, 1.6)


@dataclass(frozen=True, eq=False)
class Night:
    """The true weather of T frames. Lengths are in pixels."""

    strehl: Array  # (T,) of mean 1, at the mean wavelength
    clouds: Array  # (T,) of mean 1
    smear: Array  # (T, 2) σ along y and x, on the sky's light
    shifts: Array  # (T, 2) x and y of the star, from the middle pixel


def random_night(rng: np.random.Generator, frames: int) -> Night:
    """The Strehl ratio always varies. Each other effect is there on half of the nights or fewer."""

    def gains(rms: float) -> Array:
        factors = np.exp(rms * wander(rng, frames, rng.uniform(0.3, 0.9)))
        return np.asarray(factors / factors.mean())

    clouds, smear, jitter, centre = rng.uniform(size=4) < (0.4, 0.4, 0.5, 0.25)
    widths = smear * 0.5 * abs(wander(rng, frames, 0.5))[:, None] * rng.uniform(0.7, 1, 2)
    shifts = jitter * rng.uniform(0.05, 0.4) * np.column_stack([wander(rng, frames, 0.4) for _ in "xy"])
    shifts += centre * rng.uniform(-1, 1, 2) - shifts.mean(axis=0)
    return Night(gains(rng.uniform(0.03, 0.15)), gains(clouds * rng.uniform(0.05, 0.25)), widths, shifts)


def random_scene(rng: np.random.Generator, kind: str, radius: float) -> Scene:
    """A disk of one of the `KINDS`, of peak brightness near 1, within `radius` pixels."""
    size, squash = radius * rng.uniform(0.45, 0.7), rng.uniform(0.55, 0.9)
    width, winding, arms = rng.uniform(0.08, 0.2), rng.uniform(1.5, 3.5), rng.integers(2, 4)
    if kind == "belt":
        return belt(size, rng.uniform(55, 80), 0.6 * width, rng.uniform(0, 0.4))

    def brightness(x: Array, y: Array) -> Array:
        r, azimuth = np.hypot(x, y / squash) / size + 1e-6, np.arctan2(y / squash, x)
        if kind == "arms":
            return np.exp(
                -(((r - 0.9) / 0.45) ** 2) + 2 * np.cos(arms * azimuth + arms * winding * np.log(r)) - 2
            )
        if kind == "horseshoe":
            return np.exp(-(((r - 1) / (1.5 * width)) ** 2)) * (0.6 + 0.4 * np.cos(azimuth))
        if kind == "wedge":
            return np.exp(-((y / (3 + 2 * width * abs(x))) ** 2) - abs(x / size) ** 1.5)
        return np.exp(-(r**2)) * (1 + 0.4 * np.cos(azimuth)) / 1.4

    return brightness


def _spoilt(star: Observation, sky: Array, night: Night, power: float, seed: int) -> Observation:
    """One channel, in which the Strehl ratio is the night's to a `power`."""
    rng, strehl = np.random.default_rng(seed), night.strehl**power / np.mean(night.strehl**power)
    halo, cube = ndimage.gaussian_filter(star.cube.mean(axis=0), 3 * star.fwhm), np.empty_like(star.cube)
    # Counts in one photon, from the frames' finest noise far from the star.
    outer = radii(halo.shape) > 0.4 * len(halo)
    count = np.var(np.diff(np.diff(star.cube, axis=0), 2, prepend=0, append=0)[:, outer]) / 12
    count /= max(float(halo[outer].mean()), 5 * np.sqrt(count))
    for t, frame in enumerate(star.cube):
        light = strehl[t] * ndimage.gaussian_filter(sky[t], night.smear[t])
        light += np.sqrt(count * np.maximum(light, 0)) * rng.standard_normal(light.shape)
        light += strehl[t] * frame + 1.5 * (1 - strehl[t]) * halo
        cube[t] = night.clouds[t] * ndimage.shift(light, night.shifts[t, ::-1], order=5, mode="mirror")
    return star.with_cube(cube)


def observed(
    star: Observation, scene: Scene, level: float, night: Night, seed: int
) -> tuple[Observation, Array]:
    """The star and a disk under the `night`, and the blurred truth, with a first axis for any channels.

    `level` is the disk's mean brightness over the starlight's, where it is above half of its peak.
    """
    channels = list(star.channels or [star])
    dark = [channel.with_cube(0 * channel.cube) for channel in channels]
    lit, truth = inject(star.with_channels(dark) if star.channels else dark[0], scene, 1.0, 47.0 * seed)
    light = lit.cube.mean(axis=0)
    disk = (light > 0.5 * light.max()) & (radii(light.shape) > star.fwhm)
    starlight = star.cube.mean(axis=0)
    factor = level * (starlight[disk].mean() - np.quantile(starlight, 0.02)) / light[disk].mean()
    powers = (star.wavelengths.mean() / star.wavelengths) ** 2 if star.channels else [1.0]
    spoilt = [
        _spoilt(channel, factor * sky.cube, night, power, seed)
        for channel, sky, power in zip(channels, lit.channels or [lit], powers, strict=True)
    ]
    pairs = zip(truth.reshape(-1, *truth.shape[-2:]), channels, strict=True)
    blurred = [resize_centred(blur(factor * image, channel.mean_psf), len(light)) for image, channel in pairs]
    return (star.with_channels(spoilt), np.array(blurred)) if star.channels else (spoilt[0], blurred[0])


def rung(mode: str, seed: int, level: float) -> tuple[Observation, Array, Night]:
    """One disk on one night at one `level`. Only the level changes between the rungs of a ladder."""
    rng = np.random.default_rng(seed)
    frames, rotation = int(rng.integers(20, 37)), rng.uniform(35, 90)
    if mode == "channels":
        star = simulate_speckles(frames // 2, 71, rotation / 2, seed, _WAVELENGTHS)
    elif seed % 2 and mode == "rotation":
        star = star_of("NACO", frames, rotation, seed)
    else:
        star = simulate_speckles(frames + 16 * (mode == "references"), 81, rotation, seed)
    if mode == "references":
        own, others = slice(frames), slice(frames + 4, None)
        star = Observation.from_arrays(
            star.cube[own],
            star.angles[own],
            star.psf,
            transmission=star.transmission,
            reference=star.cube[others],
        )
    night, scene = random_night(rng, len(star.cube)), random_scene(rng, KINDS[seed % 5], len(star.mask) / 2)
    if mode == "references":  # they were centred on the star
        night = replace(night, shifts=night.shifts - night.shifts.mean(axis=0))
    return *observed(star, scene, level, night, seed), night


def blank_night(seed: int) -> tuple[Observation, str]:
    """A `blank_field` under a random night, and its description."""
    star, label = blank_field(seed)
    night = random_night(np.random.default_rng([seed, 1]), len(star.cube))
    return _spoilt(star, 0 * star.cube, night, 1.0, seed), label
