import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.development import belt
from benchmarks.halos import add_wind
from rexpaco import Method
from rexpaco.analysis.features.reconstruction import assess
from rexpaco.analysis.injections.scenes import inject
from rexpaco.analysis.injections.simulate import simulate_speckles, with_planet
from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.inverse.field import Field, field_radius
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import measure_scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.selection.best_point import OUTER_NOT_CONVERGED, choose, score_grid
from rexpaco.inverse.selection.grid_points import reconstruct_point
from rexpaco.inverse.start.starting_point import find_start, learn_starlight
from rexpaco.inverse.weather.weather_model import Weather
from rexpaco.optics.points import Source
from rexpaco.products.hdf5.grid_product import load_point, point_product
from rexpaco.products.hdf5.observation_product import observation_product
from rexpaco.products.hdf5.statistics_product import load_start, statistics_product
from tests.helpers import make_observation, relative_error


def bright_estimate(problem, rng, level):
    image = level * rng.random(problem.sky.shape) * problem.support
    return ImageEstimate(image, measure_scales(problem, image), image < 0, problem.sky.fwhm)


@pytest.mark.parametrize("center", [(50, 48), (14.3, 80.6)])
def test_the_field_has_the_gradient_of_the_whole_problem_in_every_night(center, rng):
    first = make_observation(shape=(97, 101), center=center, pixel_scale=10)
    problem = Problem.of([first, make_observation(shape=(110, 110), seed=1, pixel_scale=8)], Method())
    estimate = bright_estimate(problem, rng, 1e-5)
    field = Field.of(problem, estimate, 24)
    assert field.problem.sky.size < 0.7 * problem.sky.size
    assert field.problem.sky.radius[field.problem.support].max() <= 24
    np.testing.assert_array_equal(field.whole(field.estimate.image), estimate.image)
    changed = field.estimate.image * 3
    ours = field.problem.data_term(field.estimate.image)(changed)[1]
    theirs = field.part(problem.data_term(estimate.image)(field.whole(changed))[1])
    # Further out, the crop cuts the wide tiles.
    middle = field.problem.sky.radius < 7
    assert relative_error(ours[middle], theirs[middle]) < 0.02


def test_the_fields_halo_filter_is_that_of_the_whole_frames(rng):
    star = add_wind(simulate_speckles(16, 81, 60, seed=4), "butterfly", 15, seed=1)
    problem = learn_starlight(Problem.of(star, Method()))[0]
    (whole,), (part,) = (
        problem.blocks,
        Field.of(problem, bright_estimate(problem, rng, 1e-9), 15).problem.blocks,
    )
    x, y = (round(a - b) for a, b in zip(whole.geometry.center, part.geometry.center, strict=True))
    window = np.s_[:, y : y + part.frames.shape[1], x : x + part.frames.shape[2]]
    light = np.zeros_like(whole.frames)
    light[window] = rng.random(part.frames.shape)
    filtered = part.halo_filter.forward(light[window].copy())
    assert relative_error(filtered, whole.halo_filter.forward(light)[window]) < 1e-4
    assert relative_error(filtered, light[window]) > 0.5
    assert np.isfinite(part.conservative().frames).all()


def test_only_wide_frames_around_a_small_disk_have_a_field_of_their_own():
    wide = Problem.of(make_observation(6, (300, 300)), Method())
    radius, fwhm = wide.sky.radius, wide.sky.fwhm
    assert field_radius(wide, radius < 0) == pytest.approx(25 * fwhm)
    assert field_radius(wide, radius <= 75) == pytest.approx(75 + 5 * fwhm)
    assert field_radius(wide, radius <= 110) == math.inf
    assert field_radius(replace(wide, method=Method(algorithm="joint")), radius < 0) == math.inf
    narrow = Problem.of(make_observation(6, (200, 200)), Method())
    assert field_radius(narrow, narrow.sky.radius < 0) == math.inf


def test_a_stored_field_gives_the_whole_solves_image_and_keeps_a_planet_beyond_it(monkeypatch, tmp_path):
    monkeypatch.setattr("rexpaco.inverse.field._LEAST_FIELD", 0)
    monkeypatch.setattr("rexpaco.inverse.field._FIELD_MARGIN", 0)
    star = with_planet(simulate_speckles(16, 161, 60, seed=0), Source(60, -35, 2e-5))
    observation = inject(star, belt(18, 60, 0.12, 0.3), 3e-5, 30)[0]
    problem = Problem.of(observation, Method())
    found = find_start(problem)
    assert 20 < found.field_radius < 65
    write_product(tmp_path / "o.h5", observation_product(observation, {}), {}, [])
    write_product(
        tmp_path / "s.h5",
        statistics_product([observation], [Weather.steady(observation)], problem, found),
        {},
        [],
    )
    start = load_start([tmp_path / "o.h5"], tmp_path / "s.h5", {})
    point, again = (reconstruct_point(own, (0.5, 2)) for own in (start, found))
    assert point.outer_converged
    assert (point.sure, point.bootstrap_error) == (again.sure, again.bootstrap_error)
    whole = reconstruct_point(replace(start, field_radius=math.inf, bootstrap_pilot=None), (0.5, 2))
    assert relative_error(point.blurred, whole.blurred) < 0.03
    features = assess(start.problem, start.pilot, point.image, point.mu, []).result.features
    secure = {row["kind"]: row for row in features if row["secure"]}
    assert secure.keys() == {"extended", "point"}
    assert secure["point"]["flux"] == pytest.approx(2e-5, rel=0.2)


def test_an_outer_solve_that_is_cut_short_is_stored_and_warned_of(monkeypatch, tmp_path):
    monkeypatch.setattr("rexpaco.inverse.start.starting_point.field_radius", lambda *_: 8.0)
    observation = make_observation(shape=(41, 41))
    problem = Problem.of(observation, Method(max_iterations=1))
    product = statistics_product([observation], [Weather.steady(observation)], problem, find_start(problem))
    write_product(tmp_path / "o.h5", observation_product(observation, {}), {}, [])
    write_product(tmp_path / "s.h5", product, {}, [])
    start = load_start([tmp_path / "o.h5"], tmp_path / "s.h5", {})  # so the field itself settles
    write_product(tmp_path / "p.h5", point_product(reconstruct_point(start, (1, 1))), {}, [])
    points = [load_point(tmp_path / "p.h5")]
    scores = score_grid(points, problem.judged_region())
    assert choose(points, scores, "bootstrap").warnings == [OUTER_NOT_CONVERGED]
