"""Disks of known shape, drawn analytically at each frame's angle."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.data.observation import Observation
from rexpaco.optics.operators.forward import blur
from rexpaco.optics.operators.rotation import to_detector

# Brightness, of peak 1, at north-up offsets x and y from the star in pixels.
Scene = Callable[[Array, Array], Array]

_SUBSAMPLES = (-1 / 3, 0, 1 / 3)


def _ellipse(x: Array, y: Array) -> Array:
    """Sharp edges and an eccentricity of 0.95, as in the paper's first simulation."""
    return (abs(np.hypot(y, x / 0.31) - 0.72) < 0.1).astype(float)


def _spiral(x: Array, y: Array) -> Array:
    radius = np.maximum(np.hypot(x, y - 0.08), 1e-6)
    phase = np.arctan2(y - 0.08, x) + 2.4 * np.log(radius)
    return np.asarray(np.exp(-(((radius - 0.52) / 0.25) ** 2)) * (0.5 + 0.5 * np.cos(2 * phase)) ** 2)


def _ring(x: Array, y: Array) -> Array:
    radius = np.maximum(np.hypot(y, x / 0.55), 1e-6)
    return np.asarray(np.exp(-(((radius - 0.62) / 0.085) ** 2)) * (0.68 + 0.32 * x / 0.55 / radius))


_SHAPES = {"ellipse": _ellipse, "spiral": _spiral, "ring": _ring}


def field_radius(observation: Observation) -> float:
    """Return half the frames' shorter side, in pixels."""
    return min(observation.mask.shape) / 2


def built_in_scene(shape: str, radius: float) -> Scene:
    """Return the named disk, scaled to a field of `radius` pixels, with its long axis north to south."""
    return lambda x, y: _SHAPES[shape](x / radius, y / radius)


def image_scene(image: Array) -> Scene:
    """Interpolate a north-up image with the star at N // 2, clipped at 0 and scaled to a peak of 1."""
    bright, (height, width) = np.maximum(image, 0) / image.max(), image.shape
    return lambda x, y: ndimage.map_coordinates(
        bright, [y + height // 2, x + width // 2], order=1, mode="grid-constant"
    )


def draw(scene: Scene, shape: tuple[int, ...], center: tuple[float, float], turn: float) -> Array:
    """Sample the scene 3 × 3 times in each pixel, turned counter-clockwise by `turn` degrees."""
    y, x = np.indices(shape)
    samples = (
        scene(*to_detector(x + dx - center[0], y + dy - center[1], np.array(turn)))
        for dx in _SUBSAMPLES
        for dy in _SUBSAMPLES
    )
    return np.asarray(sum(samples)) / len(_SUBSAMPLES) ** 2


def _with_scene(
    channels: Sequence[Observation], scene: Scene, contrasts: Sequence[float], turn: float
) -> list[Observation]:
    """Add the scene to each frame of each channel, as Σₖ (mapₖ × sky) ∗ imageₖ over the PSF's terms."""
    margin = max(channel.varying_psf.side for channel in channels) // 2
    cubes = [channel.cube.copy() for channel in channels]
    terms = [channel.geometry.psf.terms(channel.transmission) for channel in channels]
    gains = [  # the margin lets light from beyond the frame's edge blur into it
        contrast * np.pad(maps, [(0, 0), *[(margin, margin)] * 2], mode="edge")
        for (maps, _), contrast in zip(terms, contrasts, strict=True)
    ]
    for t, angle in enumerate(channels[0].angles):
        skies = {
            (x, y): draw(scene, gains[0].shape[1:], (x + margin, y + margin), turn - angle)
            for x, y in {channel.center for channel in channels}
        }
        for channel, cube, maps, (_, images) in zip(channels, cubes, gains, terms, strict=True):
            if (psf := channel.geometry.psf).for_each_frame:
                images = psf.of_frames(slice(t, t + 1)).terms(channel.transmission)[1]
            light = np.sum(list(map(blur, maps * skies[channel.center], images)), axis=0)
            cube[t] += light[margin:-margin, margin:-margin]
    return [channel.with_cube(cube) for channel, cube in zip(channels, cubes, strict=True)]


def inject(
    observation: Observation, scene: Scene, contrast: float, turn: float = 0.0, colour: float = 0.0
) -> tuple[Observation, Array]:
    """Add a scene of peak `contrast` to the frames; return the observation and the true image (size, size).

    The scene is drawn afresh in each frame, so it owes nothing to the forward model's interpolation. With
    `channels`, its contrast goes as (λ / mean λ) ** `colour`, and the true image is (channel, size, size).
    """
    size = observation.sky_size
    truth = draw(scene, (size, size), (size // 2, size // 2), turn)
    if not observation.channels:
        return _with_scene([observation], scene, [contrast], turn)[0], contrast * truth
    wavelengths = np.array([channel.wavelength for channel in observation.channels])
    contrasts = contrast * (wavelengths / wavelengths.mean()) ** colour
    channels = _with_scene(observation.channels, scene, list(contrasts), turn)
    return observation.with_channels(channels), contrasts[:, None, None] * truth
