"""The injections that set the method's constants."""

from dataclasses import replace

import numpy as np

from benchmarks.common import real_star
from benchmarks.halos import KINDS, add_wind
from rexpaco import Observation
from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.analysis.injections.scenes import Scene, built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.optics.operators.forward import blur


def belt(radius: float, inclination: float, width: float, g: float) -> Scene:
    """A flat ring with power-law edges that scatters forward; `width` is 1 over their slope."""

    def brightness(x: Array, y: Array) -> Array:
        tilt = np.deg2rad(inclination)
        r = np.hypot(x, y / np.cos(tilt)) + 1e-6
        phase = ((1 + g**2 - 2 * g * np.sin(tilt)) / (1 + g**2 - 2 * g * np.tan(tilt) * y / r)) ** 1.5
        return phase * np.sqrt(2 / ((r / radius) ** (-2 / width) + (r / radius) ** (2 / width)))

    return brightness


def lobes(x: Array, y: Array) -> Array:
    """A thick disk seen nearly edge-on, which a halo resembles."""
    return np.exp(-((y / (5 + 0.2 * abs(x))) ** 2) - abs(x) / 28)


def nebula(x: Array, y: Array) -> Array:
    """Broad, smooth and off the star."""
    return np.exp(-(((x - 16) / 17) ** 2) - ((y - 8 + x**2 / 120) / 10) ** 2)


# Scene, contrast, speckles, frames, rotation, and the halo's kind and strength.
DEVELOPMENT: dict[str, tuple[Scene, float, str, int, float, str, float]] = {
    "thin belt": (belt(30, 72, 0.1, 0.3), 5e-5, "NACO", 30, 60, "", 0),
    "faint belt": (belt(26, 55, 0.12, 0.2), 2.5e-5, "NACO", 30, 75, "", 0),
    "broad belt": (belt(22, 65, 0.33, 0.4), 8e-5, "NACO", 30, 50, "", 0),
    "lobes": (lobes, 8e-5, "NACO", 30, 70, "", 0),
    "real halo, belt": (belt(32, 68, 0.14, 0.3), 3e-6, "IRDIS", 24, -35, "", 0),
    "real halo, spiral": (built_in_scene("spiral", 48), 2e-6, "IRDIS", 24, -28, "", 0),
    "calm lobes": (lobes, 1.2e-5, "simulated", 40, 55, "", 0),
    "calm nebula": (nebula, 5e-6, "simulated", 32, 45, "", 0),
    "bright ellipse": (built_in_scene("ellipse", 48), 6e-5, "simulated", 32, 70, "", 0),
    "windy belt": (belt(28, 60, 0.16, 0.35), 1e-5, "simulated", 36, 60, "narrow", 10),
    "windy broad belt": (belt(24, 70, 0.3, 0.3), 1.5e-5, "simulated", 36, 50, "ellipse", 15),
    "windy spiral": (built_in_scene("spiral", 46), 6e-5, "NACO", 30, 65, "two layers", 6),
}


def star_of(speckles: str, frames: int, rotation: float, seed: int) -> Observation:
    """Frames of 99 × 99 pixels with no disk. Real ones are thinned, and given these angles."""
    if speckles == "simulated":
        return simulate_speckles(frames, 99, rotation, seed)
    star = real_star(speckles)
    step = max(1, len(star.cube) // frames)
    first = seed * 7 % (len(star.cube) - step * (frames - 1))
    kept = slice(first, first + step * frames, step)
    sense = np.sign(star.angles[-1] - star.angles[0]) if speckles == "NACO" else 1
    angles = sense * np.linspace(-0.5, 0.5, frames) * rotation + 41 * seed
    return replace(star, cube=np.ascontiguousarray(star.cube[kept]), valid=star.valid[kept], angles=angles)


def development_case(name: str) -> tuple[Observation, Array]:
    """The observation, and its blurred truth on the frames' field."""
    scene, contrast, speckles, frames, rotation, kind, strength = DEVELOPMENT[name]
    seed = list(DEVELOPMENT).index(name)
    star = star_of(speckles, frames, rotation, 200 + seed)
    star = add_wind(star, kind, strength, seed) if kind else star
    observation, truth = inject(star, scene, contrast, 67.0 * seed)
    return observation, resize_centred(blur(truth, star.mean_psf), 99)


def blank_field(seed: int) -> tuple[Observation, str]:
    """A star with no disk, and its description. Three in four have a halo, from faint to overwhelming."""
    rng = np.random.default_rng(seed)
    speckles = str(rng.choice(["simulated", "NACO", "IRDIS"], p=[0.55, 0.3, 0.15]))
    frames = int(rng.integers(*{"simulated": (14, 50), "NACO": (15, 45), "IRDIS": (16, 24)}[speckles]))
    rotation = rng.uniform(20, 100) * (-0.5 if speckles == "IRDIS" else 1)
    star, label = star_of(speckles, frames, rotation, seed), f"{speckles}, {frames} frames, {rotation:.0f}°"
    if seed % 4 == 0:
        return star, label
    kind, strength = KINDS[seed % len(KINDS)], float(np.exp(rng.uniform(np.log(1), np.log(20))))
    return add_wind(star, kind, strength, seed), f"{label}, {kind} halo of {strength:.1f}"
