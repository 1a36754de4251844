"""Rings fitted to simulated frames, and the likelihood of any image."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy import signal

from rexpaco import Fit, InputError, Likelihood, Method, Observation, Reconstruction, speckle_likelihood
from rexpaco._numerics.arrays import dot
from rexpaco.analysis.features.channel_images import channel_images
from rexpaco.analysis.rings import known_scene as scenes
from rexpaco.analysis.rings.known_scene import Scene
from rexpaco.analysis.rings.measure import measure_rings
from rexpaco.analysis.rings.render import render
from rexpaco.analysis.rings.ring_fit import fit_and_judge
from rexpaco.analysis.rings.subtraction import without_sources
from rexpaco.inverse.penalties.scales import measure_scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import learn_starlight
from tests.helpers import PSF, gaussian, make_observation, planet_frames, relative_error, speckles
from tests.ring_helpers import RING, assert_near, ring_frames, with_rings

SHAPE = {name: getattr(RING, name) for name in ("alpha_in", "alpha_out", "aspect")}


def scene_of(problem, shown):
    """A start that is a little too large and too faint."""
    image = 0.7 * sum(render(replace(r, radius_px=1.05 * r.radius_px), problem.sky.size) for r in shown)
    blurred = problem.sky.blur(image)
    return Scene(image, blurred, blurred, np.where(problem.support, 1.0, np.nan), True)


def measured(nights, shown, **keys):
    problem = Problem.of(nights, Method())
    return measure_rings(problem, scene_of(problem, shown), Fit(**{"rings": len(shown)} | keys))


def test_the_frames_settle_the_near_side_where_the_image_misleads():
    (ring,) = measured(with_rings([RING]), [replace(RING, g=-0.4)], **SHAPE).rings
    assert_near(ring.estimates, RING)
    assert ring.near_side_known


@pytest.mark.parametrize(("pa_deg", "known"), [(RING.pa_deg, True), (RING.pa_deg + 180, False)])
def test_a_given_position_angle_does_not_vouch_for_the_wrong_near_side(pa_deg, known):
    found = measured(with_rings([RING]), [RING], **asdict(RING) | {"pa_deg": pa_deg, "g": (), "contrast": ()})
    assert found.rings[0].near_side_known == known
    assert any("fit.pa_deg also chooses the near side" in warning for warning in found.warnings) != known


def test_two_rings_over_nights_of_two_pixel_scales_are_told_apart_and_keep_their_bounds():
    inner = replace(RING, radius_px=7, pa_deg=20, contrast=RING.contrast / 2)
    each = [{"radius_px": [10, 20], "g": RING.g}, {"pa_deg": [350, 50]}]
    nights = [
        replace(
            with_rings([replace(r, radius_px=r.radius_px * 10 / mas) for r in (RING, inner)], seed),
            pixel_scale=mas,
        )
        for seed, mas in ((1, 10.0), (2, 8.5))
    ]
    found = measured(nights, [RING, inner], each=each, **SHAPE)
    for ring, truth in zip(found.rings, (RING, inner), strict=True):
        assert_near(ring.estimates, truth)
        assert ring.near_side_known and ring.ring.contrast == pytest.approx(truth.contrast, rel=0.1)
    assert [ring.estimates["g"].status for ring in found.rings] == ["fixed", "measured"]
    assert len(found.parameters) == len(found.correlation) == 9


def test_a_thin_ring_gets_a_limit_and_an_isotropic_one_no_near_side():
    truth = replace(RING, g=0, aspect=0.01)
    found = measured(with_rings([truth]), [truth], alpha_in=8, alpha_out=-6)
    (ring,) = found.rings
    for name in ("g", "aspect"):
        assert (
            ring.estimates[name].status == "upper"
            and getattr(truth, name) < ring.estimates[name].value < 0.15
        )
    assert not ring.near_side_known and "180° off" in found.warnings[0]


def test_a_ring_that_is_not_there_is_left_out():
    fixed = {name: value for name, value in asdict(RING).items() if name not in ("contrast", "radius_px")}
    found = measured(with_rings([RING]), [RING], rings=2, each=[{}, {"radius_px": 6}], **fixed)
    assert [ring.number for ring in found.rings] == [1] and "Ring 2 has an S/N of only" in found.warnings[0]


def test_a_model_that_does_not_fit_gives_no_numbers_but_shows_what_it_leaves():
    problem = Problem.of(with_rings([RING, replace(RING, pa_deg=RING.pa_deg + 90)]), Method())
    fit = fit_and_judge(problem, scene_of(problem, [RING]), Fit(rings=1, **asdict(RING)))
    assert (fit.status, fit.rings, fit.best) == ("misfit", [], []) and "does not fit" in fit.warnings[0]
    missed = problem.sky.blur(render(replace(RING, pa_deg=RING.pa_deg + 90), problem.sky.size))
    assert np.corrcoef(fit.residual.secure.ravel(), missed.ravel())[0, 1] > 0.8


def test_a_planet_on_the_ring_is_fitted_with_it():
    star = with_rings([RING])
    star = star.with_cube(star.cube + planet_frames((39, 39), (19, 19), star.angles, 3, 14, 4e-3))
    problem, held = Problem.of(star, Method()), asdict(RING) | {"contrast": ()}
    fit = fit_and_judge(problem, scene_of(problem, [RING]), Fit(rings=1, **held))
    assert fit.rings[0]["contrast"] == pytest.approx(RING.contrast, rel=0.05)
    assert "at PA 348° was fitted with the rings" in fit.warnings[-1]


def test_without_a_secure_disk_nothing_is_fitted():
    problem = Problem.of(with_rings([RING]), Method())
    fit = fit_and_judge(problem, replace(scene_of(problem, [RING]), disk_detected=False), Fit(rings=1))
    assert (fit.status, fit.rings, fit.model.any()) == ("no disk", [], False)


def test_each_nights_sources_are_taken_out_through_its_halo_filter(rng):
    empty, rows = [], [{"night": n, "x_px": -8 + n, "y_px": 6.0, "contrast": 3e-3 * n} for n in (1, 2)]
    for seed in (1, 2):
        star = make_observation(14, (33, 33), seed)
        lobes = gaussian((33, 33), 16, 16, 9) * (gaussian((33, 33), 6, 16, 6) + gaussian((33, 33), 26, 16, 6))
        empty.append(star.with_cube(star.cube + 60 * rng.lognormal(0, 0.3, (14, 1, 1)) * lobes))
    nights = [
        star.with_cube(
            star.cube + planet_frames((33, 33), (16, 16), star.angles, r["x_px"], 6, r["contrast"])
        )
        for star, r in zip(empty, rows, strict=True)
    ]
    clean = learn_starlight(Problem.of(empty, Method(robust=False)))[0]
    halos = [block.halo for block in clean.blocks]
    assert all(halo.orders.size for halo in halos)
    problem = without_sources(Problem.of(nights, Method(robust=False)).with_halos(halos), rows)
    for block, expected in zip(problem.blocks, clean.blocks, strict=True):
        assert (block.frames - expected.frames).std(axis=0).max() < 0.05


def test_a_source_is_taken_out_of_a_night_of_other_pixels():
    empty = [make_observation(8, (33, 33), pixel_scale=mas) for mas in (10, 8)]
    nights = [
        star.with_cube(star.cube + planet_frames((33, 33), (16, 16), star.angles, -8 * f, 4 * f, 3e-3))
        for star, f in zip(empty, (1, 1.25), strict=True)
    ]
    rows = [{"night": n, "x_px": -8.0, "y_px": 4.0, "contrast": 3e-3} for n in (1, 2)]
    for block, star in zip(without_sources(Problem.of(nights, Method()), rows).blocks, empty, strict=True):
        assert abs(block.frames - star.cube).max() < 0.3  # of a peak of 30


def test_with_joint_channels_the_rings_are_compared_with_the_channels_mean():
    microns = np.array([1.0, 1.2, 1.5])
    cube = np.array([speckles(6, (33, 33), seed) for seed in range(3)])
    psfs = np.array([1e4 * w * gaussian((15, 15), 7, 7, 1.3 * w) for w in microns])
    problem = Problem.of(
        Observation.from_arrays(cube, np.arange(6) * 9.0, psfs, wavelengths=microns), Method()
    )
    problem = problem.with_colour(problem.colour * np.float32([1.6, 0.6, 0.8])[:, None, None])
    mean, noise = render(RING, problem.sky.size), np.full(problem.sky.shape, 2.0)
    planes = channel_images(problem, mean, mean, noise, measure_scales(problem, mean))
    disk = Reconstruction(**planes, coverage=noise, diversity=noise, mu=(1, 1), wavelengths=microns)
    scene = scenes.scene_of(disk, problem, [])
    assert relative_error(scene.blurred, problem.sky.blur(mean)) < 1e-5
    assert relative_error(scene.sigma, noise) < 1e-5 and relative_error(scene.secure, scene.blurred) < 0.05


def test_the_likelihood_prefers_the_truth_and_its_gradient_is_its_slope():
    truth = RING.image(45)
    likelihood = speckle_likelihood(with_rings([RING]), truth, cores=1)
    wrong, way = replace(RING, radius_px=12.3).image(45), replace(RING, pa_deg=100).image(45) - truth
    value, gradient = likelihood(wrong)
    assert likelihood(truth)[0] == 0 and value < -3 and gradient.shape == (45, 45)
    slope = (likelihood(wrong + 0.01 * way)[0] - likelihood(wrong - 0.01 * way)[0]) / 0.02
    assert dot(gradient, way) == pytest.approx(slope, rel=0.02)
    for image, cause in ((np.ones((44, 44)), "odd square"), (truth * np.nan, "not finite")):
        with pytest.raises(InputError, match=cause):
            likelihood(image)
    with pytest.raises(InputError, match="empty"):
        likelihood.at(0 * truth)


def test_errors_hold_on_speckles_that_last_over_many_frames():
    angles, ratios, temperatures = np.linspace(-30, 40, 24), [], []
    light = ring_frames([RING], angles, 33)
    images = [RING.image(33), replace(RING, radius_px=13.2).image(33) - RING.image(33)]
    for seed in range(12):
        white = speckles(44, (33, 33), seed)
        lasting = signal.lfilter([0.6], [1, -0.8], white - white.mean(axis=0), axis=0)[20:]
        problem = Problem.of(Observation.from_arrays(lasting + light, angles, PSF), Method())
        likelihood = Likelihood(problem, images[0], images, 1)
        sigmas = np.sqrt(np.diag(likelihood.covariance))
        steps = [sigma * image for sigma, image in zip(sigmas, images, strict=True)]
        here, *there = (np.tensordot(steps, likelihood(images[0] + step)[1], 2) for step in (0, *steps))
        ratios.append(np.linalg.solve(here - np.array(there), here))  # Newton's step from the truth, in σ
        temperatures.append(likelihood.temperature)
    assert np.mean(temperatures) > 3  # so independent frames would give errors far too small
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.4
