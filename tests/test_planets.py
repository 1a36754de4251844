from dataclasses import astuple, replace

import numpy as np
import pytest
from astropy.table import Table
from scipy import ndimage

from rexpaco import Grid, InputError, Method, Source, find_planets, reconstruct, separate_sources
from rexpaco._numerics.arrays import radii
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.analysis.planets.fitting.characterise import AdiFit, LongPointModel
from rexpaco.analysis.planets.paco.adi_paco import AdiPaco
from rexpaco.inverse.problem import Problem
from rexpaco.optics.operators.forward import blur
from rexpaco.optics.points import PointModel
from rexpaco.optics.psf.coronagraph import from_inner_working_angle
from rexpaco.products.tables.source_tables import write_candidates, write_contrast_curve
from rexpaco.speckles.adi.residuals import Residuals
from tests.helpers import gaussian, make_observation, relative_error
from tests.test_statistics import textbook


@pytest.fixture(scope="module")
def star():
    return simulate_speckles(30, 61, 80, seed=5)


@pytest.fixture(scope="module")
def small_stars():
    return [simulate_speckles(20, 45, 60, seed) for seed in range(8)]


SEQUENCES = {
    "two rolls": np.repeat([110.0, 135.0], 10),
    "three rolls": np.repeat([350.0, 2.0, 20.0], [7, 7, 6]),
    "unequal rolls": np.repeat([0.0, 25.0], [17, 3]),
    "still, then turning": np.r_[np.linspace(0, 1, 14), np.linspace(5, 30, 6)],
    "slow": np.linspace(0, 8, 20),
    "steady": np.linspace(-30, 30, 20),
}


def with_planets(observation, *planets):
    return observation.with_cube(PointModel(observation.geometry).add(observation.cube.copy(), list(planets)))


def paco_of(observation):
    return AdiPaco(observation.geometry, Residuals(observation.cube, observation.valid.astype("f4")))


def literal_sums(observation, x, y, step):
    """a and b as the formulas read, with the PSF drawn at each position, rounded to `step`."""
    shape, a, b = observation.mask.shape, 0, 0
    for t, angle in enumerate(observation.angles):
        z = (x + 1j * y) * np.exp(-1j * np.deg2rad(angle))
        at = (observation.center[0] + z.real, observation.center[1] + z.imag)
        patch = radii(shape, np.floor(np.add(at, 0.5))) <= observation.fwhm
        samples = observation.cube[:, patch].T.astype(float)
        h = 1e4 * gaussian(shape, *np.round(np.divide(at, step)) * step)[patch]
        h *= ndimage.map_coordinates(observation.transmission, [[at[1]], [at[0]]], order=1)
        weights = np.linalg.solve(textbook(samples - samples.mean(axis=1, keepdims=True))[2], h)
        a, b = a + weights @ h, b + weights @ (samples[:, t] - samples.mean(axis=1))
    return a, b


@pytest.mark.parametrize(("step", "tolerance"), [(0.2, 1e-3), (1e-9, 0.1)], ids=["our phases", "exact"])
def test_maps_agree_with_a_literal_evaluation(step, tolerance):
    center = (12.33, 10.64)
    observation = make_observation(center=center, transmission=from_inner_working_angle(5, (22, 25), center))
    paco, half = paco_of(observation), observation.sky_size // 2
    places = [(x, y) for x in range(-8, 9, 2) for y in range(-8, 9, 2) if 3 < np.hypot(x, y) < 10]
    expected = np.array([literal_sums(observation, x, y, step) for x, y in places])
    maps = paco.sums([observation.angles])[0]
    found = np.array([maps[:, half + y, half + x] for x, y in places])
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=tolerance)
    np.testing.assert_allclose(
        found[:, 1] / found[:, 0] ** 0.5, expected[:, 1] / expected[:, 0] ** 0.5, atol=tolerance
    )
    tracks = paco.injector([Source(x, y) for x, y in places])
    np.testing.assert_allclose(tracks(np.zeros(len(places))), found, rtol=1e-4)


@pytest.mark.parametrize("sequence", ["steady", "two rolls"])
@pytest.mark.parametrize("psf_varies", [False, True])
def test_an_injection_gives_the_sums_of_a_cube_with_that_planet(small_stars, sequence, psf_varies):
    star = replace(small_stars[0], angles=SEQUENCES[sequence])
    if psf_varies:
        star = replace(star, psf=star.psf * np.linspace(0.3, 1.7, 20)[:, None, None] ** 2)
    planets, half = [Source(9, -12, 3e-4), Source(-20, 15, 1e-4)], star.sky_size // 2  # one leaves the frame
    found = paco_of(star).injector(planets)(np.array([planet.contrast for planet in planets]))
    for planet, sums in zip(planets, found, strict=True):
        maps = paco_of(with_planets(star, planet)).sums([star.angles])[0]
        np.testing.assert_allclose(sums, maps[:, half + planet.y, half + planet.x], rtol=0.02)


def test_points_in_blocks_of_time_are_those_in_one():
    star, source = make_observation(90), Source(4.3, -5.2, 1e-3)
    geometry = replace(star, psf=star.psf * np.linspace(0.5, 1.5, 90)[:, None, None]).geometry
    blocks, one = LongPointModel(geometry), PointModel(geometry)
    np.testing.assert_allclose(blocks.render([source]), one.render([source]), atol=1e-4)
    np.testing.assert_allclose(blocks.gradient(star.cube, source), one.gradient(star.cube, source), rtol=1e-4)


def test_a_fit_on_a_crop_is_that_on_whole_frames(monkeypatch):
    star, planet = make_observation(12, (120, 110), center=(54.5, 61.5)), Source(31.3, 24.6, 2e-3)
    star = replace(star, angles=np.linspace(-10, 10, 12))
    block, fits = Problem.of(with_planets(star, planet), Method()).blocks[0], []
    for share in (1, 0):
        monkeypatch.setattr("rexpaco.analysis.planets.fitting.characterise._SMALL", share)
        fits.append(AdiFit.characterise(block, Source(31, 25)))
    cropped, whole = ([*astuple(fit.source), fit.contrast_error, fit.radial_error] for fit in fits)
    assert cropped == pytest.approx(whole, rel=2e-3)
    assert whole[:3] == pytest.approx(astuple(planet), rel=0.1)


def test_snr_of_independent_speckles_has_a_gaussian_tail(small_stars):
    """The map is divided by its spread, which fixes neither its mean nor its tails."""
    snr = np.array([paco_of(star).maps.snr for star in small_stars])
    radius = radii(snr.shape[1:])
    snr = snr[:, (radius > 7) & (radius < 21)]
    assert abs(snr.mean()) < 0.1
    assert np.mean(snr > 2) == pytest.approx(0.0228, rel=0.3)
    assert np.mean(snr > 3) < 3 * 0.00135
    assert snr.max() < 5


@pytest.mark.parametrize("sequence", ["two rolls", "unequal rolls", "slow"])
def test_speckles_alone_give_no_detection(small_stars, sequence):
    for star in small_stars[:4]:
        assert np.nanmax(paco_of(replace(star, angles=SEQUENCES[sequence])).maps.snr) < 5


@pytest.mark.parametrize(
    ("sequence", "contrast"),
    [
        ("two rolls", 1e-3),
        ("two rolls", 0.1),
        ("three rolls", 1e-2),
        ("unequal rolls", 1e-3),
        ("still, then turning", 1e-3),
        ("slow", 1e-2),
        ("steady", 0.1),
    ],
)
def test_a_companion_is_found_alone_however_the_field_turns(small_stars, sequence, contrast):
    planet = Source.at(16, 60, contrast)
    search = find_planets(with_planets(replace(small_stars[0], angles=SEQUENCES[sequence]), planet))
    (row,) = (row for row in search.candidates if row["snr"] > 5)
    assert np.hypot(row["x_px"] - planet.x, row["y_px"] - planet.y) < 0.3
    assert row["contrast"] == pytest.approx(contrast, rel=0.1)
    assert row["compact"]


@pytest.mark.parametrize("sequence", ["two rolls", "still, then turning"])
def test_limits_on_rolls_are_true(small_stars, sequence):
    star = replace(small_stars[1], angles=SEQUENCES[sequence])
    search = find_planets(star)
    for separation, limit in zip(search.separations[2:4], search.contrast_limits[2:4], strict=True):
        planets = [Source.at(separation, angle, limit) for angle in (20, 110, 200, 290)]
        found = [paco_of(with_planets(star, planet)).maps.snr_at(planet) for planet in planets]
        assert np.mean(found) == pytest.approx(5, abs=1.2)


def test_too_little_rotation_gives_a_warning_and_no_limit(small_stars, tmp_path):
    search = find_planets(replace(small_stars[0], angles=SEQUENCES["slow"]))
    curve = (search.separations, search.contrast_limits, search.throughput)
    write_contrast_curve(tmp_path / "contrast.ecsv", *curve, None, search.warnings)
    table = Table.read(tmp_path / "contrast.ecsv")
    assert set(table["contrast"]) == {np.inf}
    assert "no contrast limit at any separation" in table.meta["warnings"][0]


@pytest.mark.parametrize(
    ("shape", "contrast", "rolls"),
    [("ellipse", 1e-5, False), ("ellipse", 1e-3, False), ("ring", 1e-3, False), ("ellipse", 1e-4, True)],
)
def test_no_knot_of_a_disk_is_compact(star, shape, contrast, rolls):
    star = replace(star, angles=np.repeat([0.0, 25.0], 15)) if rolls else star
    rows = find_planets(inject(star, built_in_scene(shape, 30), contrast, 35)[0], threshold=5).candidates
    assert {row["compact"] for row in rows} == {False}


def test_a_planet_on_a_faint_ring_is_compact(star, tmp_path):
    ringed, planet = inject(star, built_in_scene("ring", 32), 1e-5)[0], Source(1.2, 19.6, 2e-4)
    write_candidates(
        tmp_path / "found.ecsv", find_planets(with_planets(ringed, planet), threshold=5).candidates, None
    )
    table = Table.read(tmp_path / "found.ecsv")
    (row,) = table[table["compact"]]
    assert np.hypot(row["x_px"] - planet.x, row["y_px"] - planet.y) < 0.5


def test_a_planet_on_the_contrast_curve_has_snr_5(star):
    search = find_planets(star)
    assert np.nanmax(search.snr) < 5
    found, half = [], len(search.snr) // 2
    for angle in range(0, 360, 45):
        planet = Source.at(search.separations[4], angle + 10, search.contrast_limits[4])
        found.append(
            paco_of(with_planets(star, planet)).maps.snr[half + round(planet.y), half + round(planet.x)]
        )
    assert np.mean(found) == pytest.approx(5, abs=1)


def test_candidates_come_by_falling_snr_with_unbiased_contrasts(star):
    planets = [Source.at(21.3, 200, 1e-3), Source.at(14.6, 70, 2e-4)]
    rows = find_planets(with_planets(star, *planets)).candidates
    assert [row["snr"] for row in rows] == sorted((row["snr"] for row in rows), reverse=True)
    for row, planet in zip(rows[:2], planets, strict=True):
        assert row["separation_mas"] == pytest.approx(planet.separation * 12.25, abs=3)
        assert row["pa_deg"] == pytest.approx(planet.position_angle, abs=1)
        assert row["contrast"] == pytest.approx(planet.contrast, rel=0.15)


def test_injections_confirm_the_error_bars(star):
    pulls = []
    for angle in range(5, 360, 30):
        planet = Source.at(18.4, angle, 3e-4)
        found = AdiFit.characterise(
            Problem.of(with_planets(star, planet), Method()).blocks[0], Source(planet.x + 1, planet.y - 0.5)
        )
        pulls += [
            (found.source.contrast - 3e-4) / found.contrast_error,
            (found.source.separation - 18.4) / found.radial_error,
        ]
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_a_planet_on_a_ring_is_separated_from_it(star):
    ringed, truth = inject(star, built_in_scene("ring", 32), 6e-5)
    truth, planet = blur(truth, star.psf), Source(1.2, 19.6, 6e-4)
    result = separate_sources(with_planets(ringed, planet), [Source(2.2, 18.5)])
    (row,) = result.sources
    assert np.hypot(row["x_px"] - planet.x, row["y_px"] - planet.y) < 0.3
    assert row["contrast"] == pytest.approx(6e-4, rel=0.1)
    alone = reconstruct(ringed, grid=Grid(smooth=1, sparse=1))
    assert relative_error(result.disk.blurred, truth) < 1.15 * relative_error(alone.blurred, truth)
    assert result.disk.warnings == ()


def test_a_source_named_on_nothing_gets_a_warning(observation):
    result = separate_sources(observation, [Source(6, 3)])
    assert "not significant" in result.disk.warnings[0]
    assert np.isnan(result.sources[0]["separation_mas"])


@pytest.mark.parametrize(
    ("sources", "cause"),
    [
        ([Source(90, 0)], "outside the frames"),
        ([Source(0.2, 0)], "on the star"),
        ([Source(6, 0), Source(6, 1)], "another source"),
    ],
)
def test_impossible_sources_are_refused(observation, sources, cause):
    with pytest.raises(InputError, match=cause):
        separate_sources(observation, sources)


def test_a_companion_below_the_threshold_stays_in_the_map(small_stars):
    planet = Source(14, 5, 1e-2)
    search = find_planets(with_planets(small_stars[0], planet), threshold=1e6, cores=1)
    half = len(search.snr) // 2
    assert search.candidates == [] and search.snr[half + planet.y, half + planet.x] > 20
