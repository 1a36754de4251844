import numpy as np
import pytest
from scipy import optimize

from rexpaco.arrays import dot
from rexpaco.inverse.penalties import Penalty, isotropic_metric
from rexpaco.inverse.priors import adaptive_penalty
from rexpaco.inverse.scales import Scales
from rexpaco.inverse.solver import Objective, minimise
from tests.helpers import gaussian

SIZE = 11
ONES = np.ones((SIZE, SIZE))


def test_edge_preserving_penalty_of_a_ramp():
    ramp = 0.3 * np.arange(SIZE) + 0.4 * np.arange(SIZE)[:, None]
    value = Penalty(2 * ONES, 3 * ONES, 1.2, isotropic_metric(SIZE))(ramp)[0]
    assert value == pytest.approx(2 * (SIZE - 1) ** 2 * (np.hypot(0.5, 1.2) - 1.2) + 3 * ramp.sum())


def test_penalty_gradient_matches_finite_differences(rng):
    penalty = adaptive_penalty(Scales(0.5, rng.uniform(0.2, 2, ONES.shape)), gaussian(ONES.shape, 4, 6, 2), 3)
    image, step = rng.random(ONES.shape), 1e-6 * rng.standard_normal(ONES.shape)
    assert (penalty(image + step)[0] - penalty(image - step)[0]) / 2 == pytest.approx(
        dot(penalty(image)[1], step), rel=1e-6
    )


def test_the_adaptive_penalty_smooths_along_a_ridge():
    ridge = np.exp(-((np.arange(SIZE) - 5.0) ** 2) / 4) * ONES
    penalty = adaptive_penalty(Scales(1, ONES), ridge, 3)
    assert penalty.metric[2, 5, 5] > 100 * penalty.metric[0, 5, 5]
    assert penalty.sparse[5, 5] < 0.2 * penalty.sparse[5, 0]


@pytest.fixture
def least_squares(rng):
    matrix = rng.standard_normal((200, SIZE**2))
    target = matrix @ np.maximum(rng.standard_normal(SIZE**2), 0) + 3 * rng.standard_normal(200)

    def data(image):
        residual = matrix @ image.ravel() - target
        return residual @ residual / 2, (matrix.T @ residual).reshape(image.shape)

    return matrix, target, data


def test_solver_finds_the_non_negative_least_squares(least_squares):
    matrix, target, data = least_squares
    solution = minimise(
        Objective(data, Penalty(0 * ONES, 0 * ONES, 1, isotropic_metric(SIZE)), ONES, ONES > 0),
        0 * ONES,
        1e-7,
        500,
    )
    assert solution.converged
    np.testing.assert_allclose(solution.image.ravel(), optimize.nnls(matrix, target)[0], atol=1e-3)


def test_solution_meets_the_optimality_conditions(least_squares):
    data, support = least_squares[2], gaussian(ONES.shape, 5, 5, 3) > 0.2
    penalty = Penalty(20 * ONES, 30 * ONES, 0.1, isotropic_metric(SIZE))
    image = minimise(Objective(data, penalty, ONES, support), ONES, 1e-7, 500).image
    gradient, scale = data(image)[1] + penalty(image)[1], abs(data(0 * ONES)[1]).max()
    assert not image[~support].any()
    assert (image[support] == 0).any()
    assert abs(gradient[image > 0]).max() < 1e-3 * scale
    assert gradient[support & (image == 0)].min() > -1e-3 * scale


def test_solver_says_when_it_has_not_converged(least_squares):
    goal = Objective(least_squares[2], Penalty(ONES, ONES, 1, isotropic_metric(SIZE)), ONES, ONES > 0)
    assert not minimise(goal, 0 * ONES, 1e-7, 3).converged


def test_an_empty_sky_is_a_converged_solution(least_squares):
    solution = minimise(
        Objective(least_squares[2], Penalty(ONES, 1e6 * ONES, 1, isotropic_metric(SIZE)), ONES, ONES > 0),
        0 * ONES,
        1e-3,
        20,
    )
    assert solution.converged
    assert not solution.image.any()
