import itertools
from dataclasses import replace

import numpy as np
import pytest

from rexpaco import Method, Observation
from rexpaco._numerics.arrays import dot
from rexpaco.inverse.problem import Problem
from rexpaco.speckles.adi.inversion import invert_plus_identity, new_space, padded
from rexpaco.speckles.adi.patch_likelihood import Cost
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.robust import frame_weights, sample_weights
from rexpaco.speckles.adi.tiling import Tiling
from tests.helpers import PSF, make_observation, planet_frames, relative_error, speckles

PLAIN = Method(patch_size=4, robust=False)


def textbook(samples):
    """The paper's S, ρ and Ĉ of K × T centred samples."""
    s, frames = samples @ samples.T / samples.shape[1], samples.shape[1]
    squares, diagonal = np.trace(s @ s), (np.diag(s) ** 2).sum()
    rho = (
        1
        if len(s) == 1
        else np.clip(
            (squares + np.trace(s) ** 2 - 2 * diagonal) / ((frames + 1) * (squares - diagonal)), 0, 1
        )
    )
    return s, rho, (1 - rho) * s + rho * np.diag(np.diag(s))


def block_of(observation, method, weights=None):
    return Problem.of(observation, method, None if weights is None else [weights]).blocks[0]


def empty(block):
    return np.zeros(block.operator.input_shape)


def patches(tiling):
    return np.split(tiling.pixels, tiling.offsets[1:-1])


@pytest.mark.parametrize("frames", [5, 12, 40])
def test_statistics_match_the_textbook(frames):
    block = block_of(make_observation(frames), PLAIN)
    statistics, cube = (
        block.statistics(empty(block)),
        block.frames.reshape(frames, -1).astype(float),
    )
    np.testing.assert_allclose(statistics.mean.ravel(), cube.mean(axis=0), atol=1e-4)
    for pixels, rho, covariance in zip(
        patches(block.speckles.patches), statistics.shrinkage, statistics.covariances(), strict=True
    ):
        _, expected_rho, expected = textbook((cube - cube.mean(axis=0))[:, pixels].T)
        assert rho == pytest.approx(expected_rho, rel=1e-3)
        assert relative_error(covariance[: len(pixels), : len(pixels)], expected) < 1e-4


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("frames", [16, 30, 258])
def test_costs_match_dense_formulas(frames, joint, rng):
    block = block_of(make_observation(frames), PLAIN)
    cube, model = block.frames, rng.standard_normal((frames, 22, 25)).astype("f4")
    likelihood = block.likelihood(empty(block), Cost.JOINT if joint else Cost.DEFAULT)
    rise, gradient = 0, np.zeros((frames, 22 * 25))
    first, second = (
        a.reshape(frames, -1).T - a.reshape(frames, -1).T.mean(1, float, keepdims=True)
        for a in (cube, cube - model)
    )
    blocks = (
        np.arange(frames).reshape(-1, 3 if frames > 256 else 1).T
    )  # wide tiles take a long sequence in parts
    pieces = [(pixels, np.arange(frames)) for pixels in patches(block.speckles.patches)]
    for pixels, times in pieces + list(itertools.product(patches(block.speckles.wide_tiles), blocks)):
        (s0, rho, _), u = textbook(first[np.ix_(pixels, times)]), second[np.ix_(pixels, times)]
        s = u @ u.T / len(times)
        c0, c = (
            (1 - rho) * own + rho * np.diag(np.diag(own) if joint else first[pixels].var(axis=1))
            for own in (s0, s)
        )
        precision, log_ratio = np.linalg.inv(c), np.linalg.slogdet(c)[1] - np.linalg.slogdet(c0)[1]
        if joint:
            precision *= (1 - rho) + rho * np.eye(len(c))
        rise += (
            len(times)
            / 4
            * (log_ratio if joint else log_ratio / (1 - rho) if rho < 1 else np.trace(precision @ (s - s0)))
        )
        gradient[np.ix_(times, pixels)] -= (precision @ u).T / 2
    gradient -= gradient.mean(axis=0)
    before = likelihood(np.zeros_like(model))[0]
    cost, slope = likelihood(model)
    assert cost - before == pytest.approx(rise, rel=1e-4)
    assert relative_error(slope.reshape(frames, -1), gradient) < 1e-3


@pytest.mark.parametrize("covariance", ["patch", "diagonal"])
@pytest.mark.parametrize("kind", Cost)
def test_gradients_match_finite_differences(kind, covariance, rng):
    observation = make_observation()
    weights = rng.uniform(0.2, 1, observation.cube.shape).astype("f4") * (
        rng.random(observation.cube.shape) > 0.05
    )
    weights[:, 3:6, 4] = 0
    block = block_of(observation, Method(covariance=covariance), weights)
    image = 2e-5 * rng.random(block.operator.input_shape)
    term = block.data_term(block.likelihood(image / 2, kind))
    gradient = term(image)[1]
    for _ in range(3):
        step = 3e-7 * (rng.standard_normal(image.shape) + gradient / gradient.std())
        assert (term(image + step)[0] - term(image - step)[0]) / 2 == pytest.approx(
            dot(gradient, step), rel=5e-3
        )


@pytest.mark.parametrize("order", [1, 7, 16, 61, 80])
def test_a_patchs_inverse_matches_lapack_beside_a_bright_source(order, rng):
    samples = rng.standard_normal((90, order))
    samples[0] *= 30
    space = new_space(80)
    space[:] = np.nan
    matrix, whole = padded(order, space), np.eye(order) + samples.T @ samples
    matrix[:order, :order] = samples.T @ samples
    assert invert_plus_identity(matrix) == pytest.approx(np.linalg.slogdet(whole)[1], abs=1e-3)
    assert relative_error(samples @ matrix[:order, :order], samples @ np.linalg.inv(whole)) < 2e-3


def test_weights_follow_their_frames_into_another_order(rng):
    cube, weights, slope = rng.random((3, 9, 5, 6), "f4")
    first, second = rng.permutation(9), rng.permutation(9)
    moved = Residuals(cube, weights).with_cube(cube, first).with_cube(cube, second).with_cube(cube)
    plain, gain = Residuals(cube, weights[first][second]), np.ones(30, "f4")
    for use in (
        lambda r: r.weights,
        lambda r: r.centred(),
        lambda r: r.measure(0 * cube)[0],
        lambda r: r.adjoint(slope.copy(), gain),
    ):
        np.testing.assert_allclose(use(moved), use(plain), atol=1e-5)


def test_chi_square_matches_dense_algebra(rng):
    block = block_of(make_observation(), PLAIN)
    statistics, cube = (
        block.statistics(empty(block)),
        block.frames.reshape(12, -1).astype(float),
    )
    u = rng.standard_normal(cube.shape)
    u -= u.mean(axis=0)
    expected = sum(
        np.trace(u[:, p] @ np.linalg.solve(textbook((cube - cube.mean(axis=0))[:, p].T)[2], u[:, p].T))
        for p in patches(block.speckles.patches)
    )
    assert statistics.chi_square((cube - u).astype("f4").reshape(block.frames.shape)) == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("side", [3, 7, 50])
def test_a_tiling_uses_every_valid_pixel_once(side, rng):
    mask = rng.random((23, 31)) > 0.2
    tiling = Tiling.cover(mask, (9.5, 4), side, 2)
    assert sorted(tiling.pixels) == list(np.flatnonzero(mask))
    assert all(np.ptp(p // 31) < side and np.ptp(p % 31) < side for p in patches(tiling))


def test_masked_samples_do_not_count(observation, rng):
    valid = rng.random(observation.cube.shape) > 0.1
    results = []
    for filling in (0, 1e4):
        block = block_of(
            replace(observation, cube=np.where(valid, observation.cube, filling), valid=valid), Method()
        )
        results.append(block.data_term(block.likelihood(empty(block)))(empty(block)))
    assert results[0][0] == results[1][0]
    np.testing.assert_array_equal(results[0][1], results[1][1])


def test_weights_find_ruined_frames_and_cosmic_rays_but_spare_a_bright_companion(rng):
    angles = np.linspace(0, 120, 20)
    cube = speckles(20, (61, 61)) + planet_frames((61, 61), (30, 30), angles, 0, 26, 0.1)
    cube[7] += 30 * rng.standard_normal((61, 61))
    cube[12, 40:42, 20:23] += 300
    observation = Observation.from_arrays(cube, angles, PSF)
    weights = sample_weights(observation)
    by_frame = frame_weights(weights, observation.valid)
    assert by_frame[7] < 0.01
    assert np.delete(by_frame, 7).min() > 0.98
    assert not weights[12, 40:42, 20:23].any()
    on_companion = planet_frames((61, 61), (30, 30), angles, 0, 26, 1) > 2000
    assert np.delete(np.where(on_companion, weights, 1), 7, axis=0).min() > 0.9
