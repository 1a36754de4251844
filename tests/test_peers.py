from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from rexpaco._numerics.parallel import threads
from rexpaco.analysis.injections.peers import classical_adi, pca
from tests.helpers import make_observation

pytestmark = pytest.mark.filterwarnings("ignore:All-NaN slice")


@pytest.fixture(scope="module")
def gappy():
    star = make_observation(center=(12.33, 10.64))
    valid = np.random.default_rng(0).random(star.cube.shape) > 0.05
    valid[:, 3, 4] = False
    return replace(star, cube=star.cube * valid, valid=valid)


def by_scipy(residuals, observation):
    y, x = np.indices((observation.sky_size,) * 2) - observation.sky_size // 2
    layers = []
    for frame, valid, angle in zip(residuals, observation.valid, observation.angles, strict=True):
        z = (x + 1j * y) * np.exp(-1j * np.deg2rad(angle)) + complex(*observation.center)
        layer = ndimage.map_coordinates(np.where(valid, frame, 0), [z.imag, z.real], mode="mirror")
        layers.append(np.where(ndimage.map_coordinates(valid, [z.imag, z.real], order=0), layer, np.nan))
    return np.nanmedian(layers, axis=0)


def test_classical_adi_agrees_with_scipys_splines(gappy):
    cube = np.where(gappy.valid, gappy.cube, np.nan)
    expected = by_scipy(cube - np.nanmedian(cube, axis=0), gappy)
    np.testing.assert_allclose(classical_adi(gappy), expected, atol=1e-4 * np.nanstd(expected))


def test_pca_agrees_with_a_singular_value_decomposition_on_any_cores(gappy):
    level = gappy.cube.sum(axis=0, dtype=float) / np.maximum(gappy.valid.sum(axis=0), 1)
    frames = np.where(gappy.valid, gappy.cube, level).reshape(len(gappy.cube), -1)
    modes = np.linalg.svd(frames, full_matrices=False)[2][:3]
    expected = by_scipy((frames - frames @ modes.T @ modes).reshape(gappy.cube.shape), gappy)
    with threads(1):
        found = pca(gappy, 3)
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.nanstd(expected))
    with threads(2):
        np.testing.assert_array_equal(pca(gappy, 3), found)
