import numpy as np
import pytest
from scipy import optimize

from rexpaco._numerics.arrays import dot
from rexpaco.inverse.penalties.image_penalty import ImagePenalty, isotropic_metric
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import Scales
from rexpaco.inverse.solver.preconditioner import ImagePreconditioner
from rexpaco.inverse.solver.quasi_newton import Objective, Stop, minimise
from tests.helpers import gaussian

SIZE = 11
ONES = np.ones((SIZE, SIZE))


def estimate(image, relative=ONES):
    return ImageEstimate(image, Scales(1, relative, ONES, 1, False), ONES < 0, 4.2)


def test_edge_preserving_penalty_of_a_ramp():
    ramp = 0.3 * np.arange(SIZE) + 0.4 * np.arange(SIZE)[:, None]
    value = ImagePenalty(2 * ONES, 3 * ONES, 1.2, isotropic_metric(SIZE))(ramp)[0]
    assert value == pytest.approx(2 * (SIZE - 1) ** 2 * (np.hypot(0.5, 1.2) - 1.2) + 3 * ramp.sum())


def test_penalty_gradient_matches_finite_differences(rng):
    penalty = estimate(gaussian(ONES.shape, 4, 6, 3), rng.uniform(0.2, 2, ONES.shape)).penalty((1, 1))
    assert penalty.bending.any()
    image, step = rng.random(ONES.shape), 1e-6 * rng.standard_normal(ONES.shape)
    assert (penalty(image + step)[0] - penalty(image - step)[0]) / 2 == pytest.approx(
        dot(penalty(image)[1], step), rel=1e-6
    )


def test_the_penalty_is_stiff_along_a_thin_ridge_but_not_along_a_smooth_disk_or_on_empty_sky():
    x = np.arange(SIZE) - 5.0
    ridge, smooth, faint = (
        estimate(peak * np.exp(-(x**2) / width) * ONES).penalty((1, 1))
        for peak, width in ((2, 4), (2, 200), (0.2, 4))
    )
    assert ridge.metric[2, 5, 5] > 100 * ridge.metric[0, 5, 5]
    assert smooth.metric[2, 5, 5] < 1.1 * smooth.metric[0, 5, 5]
    assert faint.metric[2, 5, 5] < 1.1 * faint.metric[0, 5, 5]


def test_sparsity_is_relaxed_on_emission_and_less_so_beside_a_clear_thin_ring():
    radius, ones = np.hypot(*np.indices((61, 61)) - 30), np.ones((61, 61))
    thin, faint, broad = (
        ImageEstimate(
            peak * np.exp(-(((radius - 15) / width) ** 2)), Scales(1, ones, ones, 1, True), ones < 0, 4.2
        )
        for peak, width in ((6, 1.5), (1.5, 1.5), (6, 15))
    )
    assert (thin.thinness, faint.thinness, broad.thinness) == (1, 0, 0)
    sparse = thin.penalty((1, 1)).sparse
    assert sparse[30, 45] < 0.05 * sparse[30, 54]
    assert sparse[30, 54] > 2 * faint.penalty((1, 1)).sparse[30, 54]
    assert not thin.penalty((1, 1)).bending.any() and broad.penalty((1, 1)).bending.any()


def test_bending_of_a_paraboloid():
    penalty = ImagePenalty(0 * ONES, 0 * ONES, 1, isotropic_metric(SIZE), 3 * ONES)
    assert penalty((np.indices(ONES.shape) ** 2.0).sum(axis=0))[0] == pytest.approx(
        3 / 2 * 4**2 * (SIZE - 2) ** 2
    )


@pytest.fixture
def least_squares(rng):
    matrix = rng.standard_normal((200, SIZE**2))
    target = matrix @ np.maximum(rng.standard_normal(SIZE**2), 0) + 3 * rng.standard_normal(200)

    def data(image):
        residual = matrix @ image.ravel() - target
        return residual @ residual / 2, (matrix.T @ residual).reshape(image.shape)

    return matrix, target, data


def goal(data, smooth, sparse, epsilon=1, support=ONES > 0):
    penalty = ImagePenalty(smooth * ONES, sparse * ONES, epsilon, isotropic_metric(SIZE))
    return Objective(data, penalty, ImagePreconditioner(penalty, ONES, 0.5), support)


def test_solver_finds_the_non_negative_least_squares(least_squares):
    matrix, target, data = least_squares
    solution = minimise(goal(data, 0, 0), 0 * ONES, Stop(1e-7, 500))
    assert solution.converged
    np.testing.assert_allclose(solution.x.ravel(), optimize.nnls(matrix, target)[0], atol=1e-3)


def test_solver_takes_a_plain_vector_with_its_own_bounds_penalty_and_preconditioner(least_squares):
    matrix, target, data = least_squares

    class Jacobi:
        sensitivity = (matrix**2).sum(axis=0)

        def solve(self, vector, x, gain, free):
            return vector * free / (gain * self.sensitivity + 4)

    lower = np.where(np.arange(SIZE**2) % 2, 0.0, -np.inf)
    ridge = Objective(data, lambda x: (2 * x @ x, 4 * x), Jacobi(), ONES.ravel() > 0, lower)
    stacked = np.vstack([matrix, 2 * np.eye(SIZE**2)]), np.r_[target, np.zeros(SIZE**2)]
    expected = optimize.lsq_linear(*stacked, bounds=(lower, np.inf)).x
    np.testing.assert_allclose(minimise(ridge, np.zeros(SIZE**2), Stop(1e-7, 500)).x, expected, atol=2e-3)


def test_solution_meets_the_optimality_conditions(least_squares):
    data, support = least_squares[2], gaussian(ONES.shape, 5, 5, 3) > 0.2
    objective = goal(data, 20, 30, 0.1, support)
    image = minimise(objective, ONES, Stop(1e-7, 500)).x
    gradient, scale = data(image)[1] + objective.penalty(image)[1], abs(data(0 * ONES)[1]).max()
    assert not image[~support].any()
    assert (image[support] == 0).any()
    assert abs(gradient[image > 0]).max() < 1e-3 * scale
    assert gradient[support & (image == 0)].min() > -1e-3 * scale


def test_solver_says_when_it_has_not_converged(least_squares):
    assert not minimise(goal(least_squares[2], 1, 1), 0 * ONES, Stop(1e-7, 3)).converged


def test_an_empty_sky_is_a_converged_solution(least_squares):
    solution = minimise(goal(least_squares[2], 1, 1e6), 0 * ONES, Stop(1e-3, 20))
    assert solution.converged
    assert not solution.x.any()
