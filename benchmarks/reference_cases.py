"""Our own stars with references, mismatched in the ways that real ones are. They set the constants."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from astropy.io import fits
from scipy import ndimage
from scipy.signal import fftconvolve

from benchmarks.common import SHARED, real_star
from benchmarks.development import belt, nebula
from benchmarks.halos import add_wind
from benchmarks.weather_cases import KINDS, random_scene
from rexpaco import Observation
from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco.analysis.injections.scenes import Scene, built_in_scene, draw, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.optics.operators.forward import blur

SIZE = 99


def bowl(x: Array, y: Array) -> Array:
    """A young disk seen from nearly above: a power law with a small hole and a shadow."""
    r = np.hypot(x, y / 0.92)
    shadow = 1 - 0.4 * np.exp(-(((r - 20) / 4) ** 2))
    return shadow * (1 - np.exp(-((r / 7) ** 2))) * (1 + r / 12) ** -1.5 * np.exp(-((r / 38) ** 6)) * 3


def _with(star: Observation, science: slice, references: Array) -> Observation:
    return Observation.from_arrays(star.cube[science], star.angles[science], star.psf, reference=references)


def _real(instrument: str, science: slice, others: slice, scale: float, background: float) -> Observation:
    star = real_star(instrument)
    return _with(star, science, scale * star.cube[others] + background)


def _simulated(
    seed: int, frames: int, rotation: float, *, gap: int = 15, count: int = 16, stretch: float = 1.0,
    shift: float = 0.0, seeing: float = 0.0, faint: float = 1.0, strangers: int = 0, wind: float = 0.0,
) -> Observation:  # fmt: skip
    """References taken `gap` frames later, of another colour, centring, seeing and brightness."""
    rng, night = np.random.default_rng(seed), simulate_speckles(frames + gap + count, SIZE, 90, seed)
    night = replace(night, angles=np.arange(len(night.cube)) * rotation / max(frames - 1, 1) + 31 * seed)
    where = (np.indices((SIZE, SIZE)) - SIZE // 2 + shift) / stretch + SIZE // 2
    others = [ndimage.map_coordinates(frame, where, mode="nearest") for frame in night.cube[frames + gap :]]
    others += [frame for n in range(strangers) for frame in simulate_speckles(8, SIZE, 9, seed + 50 + n).cube]
    halo = ndimage.gaussian_filter(night.cube.mean(axis=0), 5)
    companion = 30 * halo[70, 25] * np.exp(-((radii((SIZE, SIZE), (25, 70)) / 2.2) ** 2))
    light = np.maximum(np.array(others) + seeing * halo + companion, 0)
    light = light * faint + np.sqrt(light * faint * (1 - faint) + 9) * rng.standard_normal(light.shape) + 40
    star = _with(night, slice(frames), light)
    return add_wind(star, "narrow", wind, seed) if wind else star


def _jwst(science: int, *others: int) -> Observation:
    """Stars 1 to 3 of the AU Mic programme, which have no disk."""
    files = sorted((SHARED / "data/jwst").glob("*calints.fits"))
    cube = np.array([fits.getdata(file, "SCI")[0, 125:224, 101:200] for file in files], np.float32)
    psf = np.exp(-4 * np.log(2) * (radii((13, 13)) / 2.3) ** 2) * 100 * cube[2 * science].max()
    valid, angles = np.ones(cube.shape, bool), np.tile([40.0, 50.0], 4)
    star = Observation(cube, valid, angles, psf, (49, 49), np.ones((SIZE, SIZE)))
    return _with(star, slice(2 * science, 2 * science + 2), cube[[2 * n + k for n in others for k in (0, 1)]])


STARS: dict[str, Callable[[], Observation]] = {
    "NACO, references before": lambda: _real("NACO", slice(36, 61), slice(8, 33), 0.4, -3),
    "NACO, eight references": lambda: _real("NACO", slice(5, 25), slice(28, 36), 3, 0),
    "IRDIS, references before": lambda: _real("IRDIS", slice(13, 24), slice(0, 12), 0.7, 1),
    "other seeing": lambda: _simulated(1, 20, 25, seeing=-0.15),
    "other colour, faint": lambda: _simulated(2, 20, 40, stretch=1.01, shift=0.15, faint=0.1),
    "strangers, wind": lambda: _simulated(3, 24, 35, strangers=3, wind=5),
    "one frame": lambda: _simulated(4, 1, 0, gap=3),
    "no rotation": lambda: _simulated(5, 12, 0, count=3, seeing=0.1),
    "JWST, bright references": lambda: _jwst(2, 1, 3),
    "JWST, mismatched": lambda: _jwst(3, 1, 2),
}
# The scene and its contrast, on each star.
DISKS: dict[str, tuple[Scene, float]] = {
    "NACO, references before": (bowl, 1.2e-4),
    "NACO, eight references": (belt(28, 15, 0.12, 0.2), 4e-5),
    "IRDIS, references before": (belt(30, 35, 0.2, 0.3), 2e-6),
    "other seeing": (belt(25, 20, 0.15, 0.2), 1e-5),
    "other colour, faint": (bowl, 4e-5),
    "strangers, wind": (built_in_scene("spiral", 46), 1.5e-5),
    "one frame": (belt(22, 60, 0.15, 0.3), 2e-5),
    "no rotation": (nebula, 2e-5),
    "JWST, bright references": (belt(27, 45, 0.15, 0.3), 2.5e-5),
    "JWST, mismatched": (bowl, 1e-4),
}


def reference_case(name: str) -> tuple[Observation, Array]:
    """The observation, and its blurred truth on the frames' field."""
    star, (scene, contrast) = STARS[name](), DISKS[name]
    observation, truth = inject(star, scene, contrast, 50.0 * list(STARS).index(name))
    return observation, resize_centred(blur(truth, star.mean_psf), SIZE)


def palomar_case(seed: int) -> tuple[Observation, Array]:
    """A random disk around one Palomar star, with some frames of the other as references, and its truth.

    There is no coronagraph, so each frame is the PSF of the disk that lies in it.
    """
    rng, stars = np.random.default_rng([seed, 3]), [f"data/pharo/star{n}.fits" for n in (1, 2)]
    cube, others = (fits.getdata(SHARED / stars[(seed + n) % 2]).astype(float) for n in (0, 1))
    cube, others = (a[np.sort(rng.permutation(len(a))[: rng.integers(20, 51)])] for a in (cube, others))
    shape, middle, psf = cube.shape[1:], (cube.shape[-1] // 2,) * 2, cube.mean(axis=0)
    scene, turn = random_scene(rng, KINDS[seed % len(KINDS)], 34), rng.uniform(0, 360)
    level = np.exp(rng.uniform(np.log(1.5e-4), np.log(1e-3)))
    angles = np.linspace(-0.5, 0.5, len(cube)) * rng.choice([5, 15, 40])
    light = [
        fftconvolve(level * draw(scene, shape, middle, turn - angle), frame, "same")
        for angle, frame in zip(angles, cube, strict=True)
    ]
    truth = fftconvolve(level * draw(scene, shape, middle, turn), psf, "same")
    return Observation.from_arrays(cube + light, angles, psf, reference=others), truth
