from dataclasses import replace

import numpy as np
import pytest

from benchmarks.halos import add_wind
from rexpaco import Method
from rexpaco._numerics.arrays import dot, radii
from rexpaco.analysis.features.halo_report import measure_halo
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import find_start, learn_starlight
from rexpaco.optics.operators.forward import blur
from rexpaco.products.findings import halo_note
from rexpaco.products.hdf5 import statistics_product as statistics
from rexpaco.speckles.halo.halo_filter import HaloFilter
from rexpaco.speckles.halo.halo_model import polar
from rexpaco.speckles.halo.halo_modes import PixelModes, RingModes
from tests.helpers import relative_error


@pytest.fixture(scope="module")
def star():
    return simulate_speckles(24, 61, 60, seed=4)


def halo_of(observation):
    problem = Problem.of(observation, Method())
    return problem.blocks[0], problem.blocks[0].find_halo(problem.sky.zeros())


def lobes(star, position_angle, gains):
    """Two lobes that are fixed on the sky, by the documented convention, with a peak of `gains`."""
    y, x = np.indices((61, 61)) - 30
    azimuth = np.arctan2(y, x) - np.deg2rad(position_angle + 90 - star.angles)[:, None, None]
    profile = np.exp(-(((np.hypot(x, y) - 14) / 9) ** 2))
    return star.with_cube(star.cube + gains[:, None, None] * profile * np.cos(azimuth) ** 2)


def test_only_light_that_flickers_is_a_halo(star, rng):
    assert halo_of(star)[1].strengths.max(initial=0) < 1
    assert halo_of(lobes(star, 40, np.full(24, 400)))[1].strengths.max(initial=0) < 1
    halo = halo_of(lobes(star, 40, 400 * rng.lognormal(0, 0.3, 24)))[1]
    assert halo.orders[halo.strengths.argmax()] == 2
    assert halo.strengths.max() > 20


@pytest.mark.parametrize(("seed", "wind", "order"), [(9, 0, 7), (8, 0, 4), (9, 5, 2)])
def test_the_weak_modes_of_calm_air_are_not_called_a_halo(seed, wind, order):
    block, halo = halo_of(add_wind(simulate_speckles(12, 61, 60, seed), "butterfly", wind, seed=1))
    filtered = replace(block, halo=halo).without_halo()
    facts = statistics._halo(block, filtered, np.zeros(block.operator.input_shape))[0]["halo"]
    assert (halo.orders[halo.strengths.argmax()], facts["found"]) == (order, wind > 0)
    assert halo_note(facts).startswith("A halo of starlight" if wind else "No halo stands out")


def test_the_halos_strength_direction_and_flicker_are_measured(star, rng):
    gains = 400 * rng.lognormal(0, 0.3, 24)
    block, halo = halo_of(lobes(star, 40, gains))
    report = measure_halo(block, halo, np.zeros(block.operator.input_shape))
    assert report.position_angle % 180 == pytest.approx(40, abs=10)
    assert report.strength == pytest.approx(gains.mean() / 2, rel=0.2)  # cos² less its round part
    assert np.corrcoef(report.amplitudes, gains)[0, 1] > 0.9


@pytest.mark.parametrize("kind", [PixelModes, RingModes])
def test_modes_match_their_formula(kind, rng):
    radius, azimuth = rng.uniform(0, 9, 300), rng.uniform(-3, 3, 300)
    profiles = {m: rng.standard_normal((2, 12)) for m in (0, 5)}
    modes, waves = kind(radius, azimuth, profiles), [(0, np.cos), (5, np.cos), (5, np.sin)]
    dense = np.array(
        [np.interp(radius, range(12), p) * wave(m * azimuth) for m, wave in waves for p in profiles[m]]
    )
    frames, gain, amounts = rng.random((4, 300), "f4"), rng.random(300, "f4"), rng.random((4, 6))
    in_order, left = gain[modes.order], frames.copy()
    assert relative_error(modes.overlaps(frames, in_order), frames * gain @ dense.T) < 1e-5
    assert relative_error(modes.gram(in_order), dense * gain @ dense.T) < 1e-5
    modes.subtract(amounts, in_order, left)
    assert relative_error(frames - left, amounts @ dense * gain) < 1e-5


@pytest.mark.parametrize("conservative", [False, True])
def test_the_filter_has_an_exact_adjoint_and_removes_its_modes(star, conservative, rng):
    block, halo = halo_of(add_wind(star, "butterfly", 15, seed=1))
    halo_filter = HaloFilter(halo, star.geometry, star.mask, conservative)
    x, y = rng.standard_normal((2, *star.cube.shape)).astype("f4")
    assert dot(halo_filter.forward(x), y) == pytest.approx(dot(x, halo_filter.adjoint(y)), rel=1e-3)
    sky, composed = rng.standard_normal(block.operator.input_shape), halo_filter @ block.operator
    assert dot(composed.forward(sky), y) == pytest.approx(dot(sky, composed.adjoint(y)), rel=1e-3)
    np.testing.assert_array_equal(composed.adjoint_overwriting(y.copy()), composed.adjoint(y))
    (radius, azimuth), k = polar(star.geometry), halo.strengths.argmax()
    mode = np.interp(radius, np.arange(len(halo.noise)), halo.profiles[k]) * np.sin(
        halo.orders[k] * azimuth + 1
    )
    frames = np.broadcast_to(mode.reshape(61, 61), star.cube.shape).astype("f4")
    assert np.linalg.norm(halo_filter.forward(frames)) < 0.05 * np.linalg.norm(frames)
    assert relative_error(halo_filter.forward(x)[:, radii((61, 61)) > 8], x[:, radii((61, 61)) > 8]) < 0.7


def ring_error(observation, truth, method):
    problem = Problem.of(observation, method)
    return relative_error(problem.sky.blur(find_start(problem).pilot.image), truth)


def test_a_ring_is_recovered_from_under_a_halo_even_with_gaps_in_the_frames(star):
    observation, truth = inject(add_wind(star, "butterfly", 15, seed=2), built_in_scene("ring", 33), 2e-5, 30)
    valid = observation.valid.copy()
    valid[5, :20], valid[17, :, 35:45] = False, False
    observation = replace(observation, cube=observation.cube * valid, valid=valid)
    errors = [ring_error(observation, blur(truth, star.psf), Method(halo=halo)) for halo in (True, False)]
    assert errors[0] < 0.35 < errors[1]


def test_the_papers_algorithms_filter_nothing_and_have_no_bootstrap(star):
    problem = Problem.of(add_wind(star, "butterfly", 15, seed=1), Method(algorithm="joint"))
    (block,) = learn_starlight(problem)[0].blocks
    assert block.halo.orders.size
    assert block.halo_filter is None
    assert find_start(problem).bootstrap_pilot is None
