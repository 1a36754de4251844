"""The limits on disks: their statistics, the injections, their rules, and the survey's completeness."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from rexpaco import Grid, Method, Observation, Ring, cli, reconstruct
from rexpaco.analysis.features.reconstruction import assess
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.analysis.limits.disk_limits import INCLINATIONS, Annulus, limit_rows
from rexpaco.analysis.limits.ring_trials import BareStar, own_sky, with_light
from rexpaco.analysis.limits.sensitivity import ring_radii, staircase
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import find_own_start
from rexpaco.optics.sky_grid import sky_grid
from rexpaco.products.hdf5.observation_product import load_prepared
from rexpaco.products.plots.completeness_plots import plot_completeness
from rexpaco.products.report.completeness import Limits, completeness, planet_chance, ring_chance
from rexpaco.survey.config import reduce_flags
from tests.helpers import PSF, QUICK, gaussian, make_observation, pending_jobs, planet_frames, write_config
from tests.stand_ins import run_scripts_here


def annulus(radii, threshold):
    """Every ring is predicted at 1, and is secure above the `threshold`."""
    factors, secure = staircase(lambda _, factor: factor > threshold)
    rings, table = np.resize([(1, 3), (0, 4), (0, 1), (1, 5)], (len(secure), 2)), np.ones((2, 6))
    return Annulus(np.array(radii), table, np.full(2, 0.12), table / 50, rings, 0 * factors, factors, secure)


@pytest.mark.parametrize("threshold", [0.12, 0.9, 8])
def test_the_verdicts_set_the_limit_however_wrong_the_prediction(threshold):
    rows = limit_rows([annulus([r, 1.2 * r], threshold) for r in (15, 22, 31)], 10)
    for row in rows:
        assert threshold / 1.6 < row["contrast"] < threshold * 1.6
        assert max(threshold, 1.3 * row["contrast"]) < row["contrast_90"] < 4 * threshold


def test_an_annulus_with_no_secure_ring_has_no_limit_and_spoils_no_other():
    rows = limit_rows([annulus([15, 18], np.inf), annulus([22, 26], 1.1)], None)
    assert [row["contrast"] for row in rows] == [np.inf] * 12 + [pytest.approx(1.1, rel=0.3)] * 12


def test_light_reaches_each_night_on_its_own_pixels():
    angles, scales = np.linspace(-20, 57, 6), (10, 8)
    nights = [replace(make_observation(6, (41, 41), pixel_scale=s), angles=angles) for s in scales]
    size = sky_grid(nights)[0].size
    sky = gaussian((size, size), size // 2 - 8, size // 2 + 4, 0.8)
    for night, lit, scale in zip(nights, with_light(nights, sky / sky.sum()), scales, strict=True):
        truth = planet_frames((41, 41), (20, 20), angles, -80 / scale, 40 / scale, 1)
        light = lit.cube - night.cube
        assert light.sum() == pytest.approx(truth.sum(), rel=0.02)
        assert np.corrcoef(light.ravel(), truth.ravel())[0, 1] > 0.97


def test_each_channel_takes_its_own_plane_of_a_cube():
    star = simulate_speckles(5, 41, 30, 0, (1.0, 1.3))
    cube = np.zeros((2, star.sky_size, star.sky_size))
    cube[1, star.sky_size // 2, star.sky_size // 2 + 11] = 1e-3
    (lit,) = with_light([star], cube)
    added = [(new.cube - old.cube).sum() / 5 for new, old in zip(lit.channels, star.channels, strict=True)]
    assert added == [0, pytest.approx(1e-3 * star.channels[1].psf.sum(), rel=0.1)]


def test_the_rings_lie_outside_a_large_mask_and_inside_a_field_stop():
    radius = np.hypot(*(np.indices((121, 121)) - 60))
    cube = np.where((radius > 20) & (radius < 50), make_observation(6, (121, 121)).cube, np.nan)
    radii = ring_radii(Problem.of(Observation.from_arrays(cube, np.linspace(0, 60, 6), PSF), Method()))
    assert (radii.min(), radii.max()) == pytest.approx((21, 40), abs=1.5)


def test_the_targets_own_disk_does_not_pass_for_the_injected_ring():
    star = inject(simulate_speckles(14, 51, 70, seed=3), built_in_scene("ring", 27), 6e-5, 20)[0]
    start = find_own_start(Problem.of(star, Method()))
    found = assess(start.problem, start.pilot, start.pilot.image, (1, 1), [])
    assert found.result.disk_detected
    ring, sky = Ring(17, 60, 20), own_sky(start.pilot.image, found.secure_image, True)
    bare, left_in = (BareStar.of([star], start, own, found.result.sigma, Grid()) for own in (sky, 0 * sky))
    assert bare.shows(replace(ring, contrast=8e-3))
    assert not bare.shows(replace(ring, contrast=2e-4))
    assert not left_in.shows(replace(ring, contrast=2e-4))


def test_the_workflow_adds_only_the_limits_and_the_api_gives_the_same(tmp_path, monkeypatch):
    simulate = {"size": 45, "frames": 8, "rotation": 80, "contrast": 0}
    keys = QUICK | {"name": "star", "simulate": simulate, "star_flux_jy": 2, "paco": {"enabled": False}}
    config, results = write_config(tmp_path / "c.yaml", **keys), tmp_path / "results"
    run_scripts_here(monkeypatch, "plot_limits.py")

    def survey_limit():
        assert cli.main(["run", str(config), "-c1"]) == 0
        limit = Table.read(results / "survey.ecsv")["disk_limit"][0]
        assert ('alt="completeness"' in (results / "index.html").read_text()) == np.isfinite(limit)
        return limit

    assert np.isnan(survey_limit())
    write_config(config, **keys, sensitivity=True)
    assert pending_jobs(config) == {"inject_rings": 3, "disk_limits": 1, "plot_limits": 1, "target_report": 1}
    limit, table = survey_limit(), Table.read(results / "star/disk_limits.ecsv")
    assert limit == table["contrast"][table["inclination_deg"] == 60].min()
    assert list(np.isinf(table["contrast"])) == list(table["inclination_deg"] == 0)
    assert 'alt="limits"' in (results / "star/report.html").read_text()

    row = table[-3]
    image = Ring(row["radius_px"], row["inclination_deg"], 20, contrast=row["contrast"]).image(67)
    assert row["surface_brightness"] == pytest.approx(2000 * image.max() / 0.01225**2, rel=0.05)
    star = load_prepared(results / "star/observation.h5")
    rows = reconstruct(star, grid=Grid(**QUICK["grid"]), sensitivity=True, cores=1).disk_limits
    np.testing.assert_allclose([row["contrast"] for row in rows], table["contrast"], rtol=1e-3)

    write_config(config, **keys)
    assert np.isnan(survey_limit())


def test_it_is_a_flag_of_reduce():
    arguments = cli._parser().parse_args(shlex.split("reduce c.fits -o out --sensitivity"))
    assert reduce_flags.flag_values(arguments)["sensitivity"] is True


def flat_limits(level, face_on):
    return [
        {"radius_px": radius, "inclination_deg": tilt, "contrast": limit, "contrast_90": limit and 2 * limit}
        for radius in (10, 40)
        for tilt in INCLINATIONS
        for limit in [level if tilt or face_on else None]
    ]


def test_the_chances_follow_the_limits_and_are_zero_where_there_is_none():
    pixels, contrasts = np.array([5, 20]), np.array([1, 2, 100])
    for face_on, share in ((True, 1), (False, np.cos(np.deg2rad(15)))):
        expected = share * np.array([[0, 0.5], [0, 0.9], [0, 1]])
        np.testing.assert_allclose(
            ring_chance(flat_limits(1, face_on), pixels, contrasts), expected, atol=1e-4
        )
    curve = [{"separation_px": r, "contrast": limit} for r, limit in ((3, None), (10, 1), (40, 1))]
    chance = planet_chance(curve, pixels, np.array([0.8, 1]))
    np.testing.assert_allclose(chance, [[0, 0.1587], [0, 0.5]], atol=1e-4)


def test_the_survey_averages_its_targets_on_the_sky_and_keeps_their_units_apart():
    targets = [Limits(flat_limits(1e-3, True), [], scale, 4, "contrast") for scale in (10, 20)]
    found = completeness(targets, "disks", in_arcsec=True)
    assert np.interp([0.15, 0.3, 0.6], found.separations, found.share[-1]) == pytest.approx(
        [0.5, 1, 0.5], abs=0.04
    )
    figure = plot_completeness([*targets, Limits(flat_limits(5, False), [], None, 4, "MJy/sr")])
    labels = [(panel.get_title(), panel.get_xlabel()) for panel in figure.axes if panel.get_title()]
    assert labels == [("Rings, 2 target(s)", "radius (arcsec)"), ("Rings, 1 target(s)", "radius (FWHM)")]
