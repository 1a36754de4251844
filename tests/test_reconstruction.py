from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rexpaco import Grid, Method, Observation, reconstruct
from rexpaco._numerics.arrays import radii
from rexpaco.analysis.injections.peers import classical_adi, pca
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.analysis.injections.study import run_trial
from rexpaco.inverse.algorithms import fit
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.selection.best_point import choose, score_grid
from rexpaco.inverse.selection.grid_points import reconstruct_point
from rexpaco.inverse.selection.records import Scores
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.inverse.start.starting_point import find_start
from rexpaco.inverse.weather.weather_model import Weather
from rexpaco.optics.operators.forward import blur
from rexpaco.speckles.adi.patch_likelihood import Cost
from tests.helpers import PSF, make_observation, planet_frames, relative_error

ONE_POINT = Grid(smooth=1, sparse=1)


@pytest.fixture(scope="module")
def star():
    return simulate_speckles(24, 51, 80, seed=3)


def with_disk(star, contrast=1e-4):
    observation, truth = inject(star, built_in_scene("ring", 27), contrast, turn=50)
    return observation, blur(truth, star.psf)


@pytest.fixture(scope="module")
def reduced(star):
    observation, truth = with_disk(star)
    return observation, truth, reconstruct(observation, grid=ONE_POINT, cores=1)


@pytest.mark.parametrize(("contrast", "limit"), [(2e-5, 0.5), (2e-4, 0.15), (1e-2, 0.1)])
def test_faint_and_bright_disks_are_recovered_better_than_by_the_peers(star, contrast, limit):
    observation, truth = with_disk(star, contrast)
    error = relative_error(reconstruct(observation, grid=ONE_POINT).blurred, truth)
    assert error < limit
    assert error < 0.7 * min(
        relative_error(image, truth) for image in (classical_adi(observation), pca(observation, 3))
    )


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_contrast_does_not_depend_on_units(reduced, factor):
    observation, _, expected = reduced
    result = reconstruct(
        replace(observation, cube=observation.cube * np.float32(factor), psf=observation.psf * factor),
        grid=ONE_POINT,
    )
    assert relative_error(result.image, expected.image) < 0.01
    assert relative_error(result.snr, np.nan_to_num(expected.snr)) < 0.02


def test_the_image_scales_with_a_psf_in_other_units(reduced):
    observation, _, expected = reduced
    result = reconstruct(replace(observation, psf=observation.psf * 1e-9), grid=ONE_POINT)
    assert relative_error(result.image * 1e-9, expected.image) < 0.01


def test_the_core_count_changes_nothing(reduced):
    np.testing.assert_array_equal(reconstruct(reduced[0], grid=ONE_POINT, cores=3).image, reduced[2].image)


def test_a_disk_is_detected_and_speckles_are_not(star):
    observation, _ = with_disk(star, 2e-5)
    result = reconstruct(observation, grid=ONE_POINT)
    assert np.nanmax(result.snr) > 10
    assert np.nanmax(reconstruct(star, grid=ONE_POINT).snr) < 5
    assert result.disk_detected


def test_the_bootstrap_tells_the_grid_points_apart_only_if_there_is_emission(star):
    for observation, count in ((star, 1), (with_disk(star)[0], 2)):
        start = find_start(Problem.of(observation, Method()))
        assert len({reconstruct_point(start, mu).bootstrap_error for mu in ((0.5, 0.5), (2.5, 3))}) == count


def test_sigma_is_the_scatter_of_the_image_over_other_speckles():
    results = [
        reconstruct(with_disk(simulate_speckles(24, 51, 80, seed), 1e-4)[0], grid=ONE_POINT)
        for seed in (3, 4, 5)
    ]
    images = np.array([result.blurred for result in results])
    disk = images.mean(axis=0) > 0.2 * images.max()
    ratios = images.std(axis=0, ddof=1)[disk] / np.mean([result.sigma[disk] for result in results], axis=0)
    assert 0.7 < np.sqrt(np.mean(ratios**2)) < 1.8


def test_ruined_frames_cost_little(rng):
    observation, truth = with_disk(simulate_speckles(50, 51, 80, seed=3), 4e-5)
    clean, cube = reconstruct(observation, grid=ONE_POINT), observation.cube.copy()
    cube[9] = 5 * cube[9] * rng.lognormal(0, 0.5, cube.shape[1:])
    cube[3, 30, 12:15] += 1e6
    errors = [
        relative_error(
            reconstruct(observation.with_cube(cube), method=Method(robust=robust), grid=ONE_POINT).blurred,
            truth,
        )
        for robust in (True, False)
    ]
    assert errors[0] < 1.1 * relative_error(clean.blurred, truth) < errors[1]


def test_bad_pixels_cost_little(reduced, rng):
    observation, truth, clean = reduced
    cube = observation.cube.copy()
    cube[:, radii((51, 51)) < 3] = 0
    cube[:, :6, :6], cube[5], cube[8, 20:22], cube[11, :, 33] = np.nan, np.nan, np.nan, np.inf
    cube[:, rng.random((51, 51)) < 0.01] = 7
    masked = Observation.from_arrays(
        cube, observation.angles, observation.psf, transmission=observation.transmission
    )
    assert relative_error(reconstruct(masked, grid=ONE_POINT).blurred, truth) < 1.3 * relative_error(
        clean.blurred, truth
    )


@pytest.mark.parametrize(("frames", "size"), [(5, 51), (6, 32)])
def test_few_frames_make_no_false_detection(frames, size):
    assert np.nanmax(reconstruct(simulate_speckles(frames, size, 80, seed=1), grid=ONE_POINT).snr) < 5


def test_five_frames_are_enough():
    observation, truth = with_disk(simulate_speckles(5, 51, 80, seed=3), 1e-3)
    assert relative_error(reconstruct(observation, grid=ONE_POINT).blurred, truth) < 0.4


@pytest.mark.parametrize(
    "method",
    [Method(algorithm="alternating"), Method(algorithm="joint"), Method(covariance="diagonal")],
    ids=str,
)
def test_the_papers_variants_recover_a_source(method):
    star = make_observation(30, (31, 31))
    frames = planet_frames((31, 31), (15, 15), star.angles, -7, 6, 5e-4)
    result = reconstruct(star.with_cube(star.cube + frames), method=method, grid=ONE_POINT)
    half = len(result.image) // 2
    assert np.unravel_index(result.blurred.argmax(), result.image.shape) == (half + 6, half - 7)
    assert result.blurred.max() == pytest.approx(5e-4 * PSF.max(), rel=0.25)


def test_algorithm_1_ends_where_the_default_cost_is_stationary():
    star = make_observation(40, (25, 25))
    problem = Problem.of(with_disk_on(star), Method(algorithm="alternating", tolerance=1e-4))
    result = fit(problem, find_pilot(problem), (1, 3))
    image = result.image
    pull = problem.data_term(image, Cost.ALGORITHM_1)(image)[1]
    assert np.linalg.norm((pull + result.penalty(image)[1])[image > 0]) < 0.05 * np.linalg.norm(
        pull[image > 0]
    )


def with_disk_on(star):
    return inject(star, built_in_scene("ellipse", 13), 2e-5)[0]


def test_sure_tracks_the_true_risk_on_noise_that_fits_its_assumptions(rng):
    star = Observation.from_arrays(rng.standard_normal((200, 31, 31)), np.linspace(0, 120, 200), PSF)
    grid = Grid(smooth=[0.3, 3, 30], sparse=[0.3, 3, 15])
    options = {"method": Method(patch_size=3), "grid": grid, "pca_rank": 1, "reverse_angles": False}
    surfaces = run_trial(
        [star], [Weather.steady(star)], built_in_scene("spiral", 16), 1e-5, 0, **options
    ).surfaces
    sure, risk = surfaces["sure"].ravel(), surfaces["risk"].ravel()
    assert np.corrcoef(sure, risk)[0, 1] > 0.95
    assert np.polyfit(risk, sure, 1)[0] == pytest.approx(1, abs=0.2)
    assert risk[sure.argmin()] < 1.3 * risk.min()


def test_physical_and_data_units_agree(observation):
    problem = Problem.of(observation, Method())
    start = find_start(problem)
    relative = reconstruct_point(start, (0.5, 2))
    physical = reconstruct_point(start, relative.mu_physical, "physical")
    assert physical.mu_data == pytest.approx((0.5, 2))
    assert relative.sure == pytest.approx(physical.sure, rel=1e-4)


@pytest.mark.parametrize(
    ("line", "emission", "change", "sparse", "warns"),
    [
        ((2, 1, 2), True, 0.1, 1, False),
        ((1.5, 1.02, 1), True, 0.1, 2, False),
        ((3, 2, 1), True, 0.1, 2, True),
        ((3, 2, 1), False, 0.1, 2, False),
        ((3, 2, 1), True, 0.02, 2, False),
        ((1.02, 1.35, 1), True, 0.1, 2, False),
    ],
)
def test_the_choice_warns_only_where_score_and_image_still_change_at_the_edge(
    line, emission, change, sparse, warns
):
    axis, surface = np.array([0.5, 1, 2]), np.outer([2.0, 1, 2], line)
    scores = Scores(axis, axis, {"bootstrap": surface, "bootstrap_error": surface, "sure": surface.T})
    facts = {"converged": True, "outer_converged": True, "has_emission": emission}
    points = [
        SimpleNamespace(mu=(a, b), blurred=np.full(4, 1 + change * b), **facts) for a in axis for b in axis
    ]
    choice = choose(points, scores, "bootstrap")
    assert choice.point.mu == (1, sparse)
    assert ["highest grid.sparse" in warning for warning in choice.warnings] == [True] * warns
    scores.surfaces["bootstrap"] = surface * np.nan
    assert choose(points, scores, "bootstrap").point.mu == (sparse, 1)


def test_the_advice_to_extend_the_grid_comes_where_that_gives_a_truer_image():
    observation, truth = with_disk(simulate_speckles(12, 41, 80, seed=3))
    start = find_start(Problem.of(observation, Method()))
    points = [reconstruct_point(start, (1, sparse)) for sparse in (1, 3, 30, 100, 300)]
    usual, harsh = (
        choose(grid, score_grid(grid, start.problem.judged_region()), "bootstrap")
        for grid in (points[:2], points[2:])
    )
    assert usual.warnings == [] and "the lowest grid.sparse, 30" in harsh.warnings[0]
    assert relative_error(usual.point.blurred, truth) < 0.5 * relative_error(harsh.point.blurred, truth)


def test_a_run_that_is_cut_short_says_so(reduced):
    assert "settled" in reconstruct(reduced[0], method=Method(max_iterations=1), grid=ONE_POINT).warnings[0]


def test_peers_put_a_planet_north_up_in_the_cubes_units():
    star = make_observation(30, (41, 41), center=(19.5, 21))
    observation = star.with_cube(star.cube + planet_frames((41, 41), star.center, star.angles, -12, 9, 5e-3))
    half = observation.sky_size // 2
    for image, least in ((classical_adi(observation), 0.9), (pca(observation, 1), 0.6)):
        assert np.unravel_index(np.nanargmax(image), image.shape) == (half + 9, half - 12)
        assert least * 50 < np.nanmax(image) < 1.05 * 50


def test_simulated_speckles_are_correlated_in_time(star):
    fluctuations = (star.cube - star.cube.mean(axis=0)) / star.cube.std(axis=0)
    near, far = (np.mean(fluctuations[lag:] * fluctuations[:-lag]) for lag in (1, 10))
    assert near > 0.3 > 0.1 > far
