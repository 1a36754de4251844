"""The cost and gradient as one would first write them, with SciPy and NumPy."""

import numpy as np
from scipy import ndimage, signal

from rexpaco import Observation
from rexpaco._numerics.arrays import Array


def plain_gradient(observation: Observation, sky: Array, sides: list[int]) -> tuple[float, Array]:
    """Rotation by `ndimage`, `fftconvolve`, and batched float64 algebra in each patch's smaller space.

    `sky` has the frames' size, and patches that do not fit are dropped: both spare it work.
    """
    cube, psf, gain = observation.cube, observation.psf, observation.transmission
    frames = len(cube)
    model = [
        signal.fftconvolve(gain * ndimage.rotate(sky, a, reshape=False, order=1), psf, "same")
        for a in observation.angles
    ]
    residuals = cube - np.array(model)
    residuals -= residuals.mean(axis=0)
    sigma, slope, cost, rho = residuals.std(axis=0), np.zeros_like(residuals), 0.0, 0.1
    for side in sides:
        count = cube.shape[1] // side
        inside = np.s_[:, : count * side, : count * side]
        blocks = (residuals / sigma)[inside].reshape(frames, count, side, count, side)
        patches = blocks.transpose(1, 3, 2, 4, 0).reshape(count**2, side**2, frames)
        small = patches if side**2 <= frames else patches.mT
        matrices = (1 - rho) / frames * small @ small.mT + rho * np.eye(small.shape[1])
        cost += frames / (2 * (1 - rho)) * np.linalg.slogdet(matrices)[1].sum()
        solved = np.linalg.solve(matrices, small)
        solved = solved if side**2 <= frames else solved.mT
        slope[inside] += (
            solved.reshape(count, count, side, side, frames)
            .transpose(4, 0, 2, 1, 3)
            .reshape(slope[inside].shape)
        )
    back = (gain * signal.fftconvolve(frame / sigma, psf[::-1, ::-1], "same") for frame in slope)
    return cost, -np.sum(
        [
            ndimage.rotate(frame, -a, reshape=False, order=1)
            for frame, a in zip(back, observation.angles, strict=True)
        ],
        axis=0,
    )
