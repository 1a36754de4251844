"""Reductions with reference stars: the mathematics, then what they recover."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from rexpaco import (
    Fit,
    Grid,
    Method,
    Observation,
    Ring,
    Source,
    find_planets,
    fit_rings,
    load_observation,
    reconstruct,
    separate_sources,
)
from rexpaco._numerics.arrays import dot, radii, resize_centred
from rexpaco.analysis.injections.peers import rdi_pca
from rexpaco.analysis.injections.scenes import inject
from rexpaco.analysis.injections.study import run_trial
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import learn_starlight
from rexpaco.inverse.weather.weather_model import Weather
from rexpaco.optics.operators.forward import ForwardModel, MixedFrames, blur
from rexpaco.speckles.rdi import starlight
from rexpaco.speckles.rdi.octaves import SPECKLES, Octaves
from rexpaco.speckles.rdi.whitening import WithoutPatterns, orthogonal
from tests.helpers import (
    PSF,
    QUICK,
    gaussian,
    planet_frames,
    relative_error,
    rexpaco,
    star_frames,
    write_config,
)
from tests.release_helpers import assert_has_released_products

SHAPE, ONE = (41, 41), Grid(smooth=(1,), sparse=(1,))
RING = blur(1e-5 * np.exp(-(((radii(SHAPE) - 12) / 2) ** 2)), PSF)  # face-on, so rotation cannot see it
OTHERS = 0.5 * star_frames(6, seed=1, noise=0.05) + 7


def observe(angles, sky=0, reference=OTHERS):
    frames = star_frames(len(angles), noise=0.1) + sky
    return Observation.from_arrays(frames, np.array(angles, float), PSF, reference=reference)


def with_planet(angles, contrast=2e-4):
    return observe(angles, planet_frames(SHAPE, (20, 20), np.array(angles), -9.3, 7.6, contrast))


def test_patterns_are_marginalised_as_by_the_dense_covariance(rng):
    patterns, frame = rng.standard_normal((3, 4, 5)), rng.standard_normal((4, 5))
    flat, white = patterns.reshape(3, -1), WithoutPatterns(orthogonal(patterns)).forward(frame)
    expected = frame.ravel() @ np.linalg.solve(np.eye(20) + flat.T @ flat, frame.ravel())
    assert dot(white, white) == pytest.approx(expected, rel=1e-5)


def test_mixed_frames_are_sums_of_the_frames(rng):
    geometry, mixing = observe([0, 0, 10, 25]).geometry, rng.standard_normal((2, 4))
    sky = rng.random((geometry.sky_size,) * 2)
    expected = np.tensordot(mixing, ForwardModel(geometry).forward(sky), 1)
    assert relative_error(MixedFrames(geometry, mixing).forward(sky), expected) < 1e-5


@pytest.fixture(scope="module")
def rolls():
    frames = star_frames(2, noise=0.1)
    frames[:, 5, 30] = np.nan
    companion = OTHERS + 20 * gaussian(SHAPE, 8, 29)
    observation = Observation.from_arrays(
        frames, np.array([0.0, 12.0]), PSF, reference=[companion[:2], OTHERS[2:]]
    )
    return learn_starlight(Problem.of(observation, Method()))[0].of_kind(RdiBlock)[0]


@pytest.mark.parametrize("conservative", [False, True])
def test_the_blocks_operator_has_an_exact_adjoint(rolls, rng, conservative):
    operator = (rolls.conservative() if conservative else rolls).operator
    x, y = (
        rng.standard_normal(shape).astype("f4") for shape in (operator.input_shape, operator.output_shape)
    )
    assert dot(operator.forward(x), y) == pytest.approx(dot(x, operator.adjoint(y)), rel=1e-3)


def test_scale_background_and_field_sources_are_found_and_the_rest_is_white(rolls):
    match = rolls.starlight.match
    np.testing.assert_allclose(match.scales, 0.5, rtol=0.01)
    np.testing.assert_allclose(match.backgrounds, 7, atol=0.1)
    assert match.field_sources[:2].min() > 10
    assert not match.field_sources[2:].any()
    np.testing.assert_allclose(
        [frame[used].std() for frame, used in zip(rolls.frames, rolls.used, strict=True)], 1, atol=0.2
    )


@pytest.mark.parametrize("angles", [[30], np.linspace(0, 40, 8)], ids=["one frame", "turning"])
def test_a_face_on_ring_is_recovered(angles):
    result = reconstruct(observe(angles, RING), grid=ONE, cores=1)
    assert relative_error(resize_centred(result.blurred, 41), RING) < 0.12
    assert result.disk_detected
    lower, upper = (resize_centred(bound, 41) for bound in (result.lower, result.upper))
    assert ((lower <= RING) & (upper >= RING))[0.2 * RING.max() < RING].mean() > 0.9


def test_another_halo_is_no_disk():
    fainter = OTHERS - 0.4 * gaussian(SHAPE, 20, 20, 8)
    result = reconstruct(observe([0, 12], reference=fainter), grid=ONE, cores=1)
    assert not any(row["secure"] for row in result.features)


def test_strangers_are_dropped_where_the_field_turns():
    given = observe(np.linspace(0, 40, 8), RING, star_frames(6, optics=3))
    assert Problem.of(given, Method()).sees_round_light
    assert not learn_starlight(Problem.of(given, Method()))[0].sees_round_light


def test_paco_finds_a_planet_in_one_frame_and_its_limit_gives_five_sigma():
    search = find_planets(with_planet([20]), cores=1)
    (found,) = [row for row in search.candidates if row["snr"] > 5]
    assert (found["x_px"], found["y_px"]) == pytest.approx((-9.3, 7.6), abs=0.15)
    assert abs(found["contrast"] - 2e-4) < 3 * found["contrast_error"] < 6e-5
    limit = np.interp(12, search.separations, search.contrast_limits)
    assert found["snr"] == pytest.approx(5 * 2e-4 / limit, rel=0.3)


def test_a_planet_is_unmixed_from_a_ring_on_two_rolls():
    planet = with_planet([0, 12], 5e-4)
    parts = separate_sources(planet.with_cube(planet.cube + RING), [Source(-9, 8)], cores=1)
    assert parts.sources[0]["contrast"] == pytest.approx(5e-4, rel=0.1)
    assert relative_error(resize_centred(parts.disk.blurred, 41), RING) < 0.15


def test_a_nearly_face_on_ring_is_fitted_on_one_frame():
    ring = Ring(12, 30, 130, 0.3, 8, -6, 0.05, contrast=5e-3)
    observation = observe([0], blur(ring.image(41), PSF))
    shape = Fit(rings=1, alpha_in=8, alpha_out=-6, aspect=0.05)
    (row,) = fit_rings(observation, reconstruct(observation, grid=ONE, cores=1), shape, cores=1).rings
    assert (row["radius_px"], row["inclination_deg"]) == pytest.approx((12, 30), rel=0.04)
    assert row["contrast"] == pytest.approx(5e-3, rel=0.1)


def test_an_injection_study_does_not_count_the_targets_own_disk():
    def blob(x, y):
        return np.exp(-((x - 5) ** 2 + y**2) / 8)

    options = {"method": Method(), "grid": ONE, "pca_rank": 1, "reverse_angles": True}
    night = observe([0, 12], RING)
    errors = run_trial([night], [Weather.steady(night)], blob, 3e-5, 0, **options).errors
    assert errors["rexpaco"]["reblurred"] < 0.3 < errors["cadi"]["reblurred"]
    assert "rdi" in errors


def test_rdi_pca_removes_the_star_and_keeps_a_planet():
    observation = with_planet([0])
    image = resize_centred(rdi_pca(observation, observation.reference, 1), 41)
    assert relative_error(image, 2 * gaussian(SHAPE, 10.7, 27.6)) < 1
    assert image[28, 11] == pytest.approx(2 * gaussian(SHAPE, 10.7, 27.6)[28, 11], abs=0.3)


def test_light_under_the_coronagraph_is_not_secure():
    transmission = 1 - gaussian(SHAPE, 20, 20, 5)
    light = blur(3e-5 * gaussian(SHAPE, 20, 20, 7) * transmission, PSF)
    result = reconstruct(replace(observe([0], light), transmission=transmission), grid=ONE, cores=1)
    assert [row["reason"][:29] for row in result.features[:2]] == ["", "it lies under the coronagraph"]


def test_the_workflow_keeps_the_cubes_unit_and_gives_the_apis_image(tmp_path):
    fits.writeto(tmp_path / "cube.fits", star_frames(2, noise=0.1) + RING, fits.Header({"BUNIT": "MJy/sr"}))
    fits.writeto(tmp_path / "others.fits", OTHERS)
    fits.writeto(tmp_path / "angles.fits", np.array([0.0, 12.0]))
    data = {key: str(tmp_path / f"{key}.fits") for key in ("cube", "angles")}
    data |= {"reference": str(tmp_path / "others.fits"), "psf_fwhm": 3.3}
    assert "A disk was detected" in rexpaco(
        "run", write_config(tmp_path / "c.yaml", **data | QUICK), "--cores", 2
    )
    folder = tmp_path / "results/cube"
    image, header = fits.getdata(folder / "best.fits", header=True)
    assert header["BUNIT"] == fits.getval(folder / "peers.fits", "BUNIT", "RDI_PCA") == "MJy/sr"
    assert image.sum() == pytest.approx(RING.sum(), rel=0.1)
    assert relative_error(image, reconstruct(load_observation(**data), grid=ONE).image) < 1e-3
    (star,) = json.loads((folder / "summary.json").read_text())["references"]["stars"]
    assert (star["frames"], star["scale"]) == (6, pytest.approx(0.5, rel=0.02))
    assert 'alt="references"' in (folder / "report.html").read_text()
    assert_has_released_products(folder, "references")
    assert np.isfinite(Table.read(folder / "contrast.ecsv")["contrast"]).all()


def test_au_mics_disk_is_secure_at_its_position_angle(shared):
    observation = load_observation(folder=shared / "data/jwst", preset="jwst", crop=101)
    result = reconstruct(observation, grid=ONE, cores=1)
    y, x = np.indices(result.secure.shape) - len(result.secure) // 2
    moment = (result.secure**2 * (np.hypot(x, y) < 48) * (y - 1j * x) ** 2).sum()
    assert result.disk_detected
    assert np.rad2deg(np.angle(moment)) / 2 % 180 == pytest.approx(128.5, abs=1.5)


def dithered(x, y, seed):
    """A star behind a mask: its leak changes in shape, and far more than the noise, as the pointing does."""
    u, v = np.indices((45, 45))[::-1] - 22
    field = ((3 + x) * u + (2 + y) * v + 0.4 * (x * u**2 + y * u * v)) * np.exp(-(u**2 + v**2) / 30)
    noise = np.random.default_rng(seed).normal(0, 0.2, u.shape)
    return star_frames(1, (45, 45), noise=0)[0] + field**2 + noise


@pytest.mark.parametrize("contrast", [0, 3e-4])
def test_a_compact_disk_in_space_is_not_learnt_as_noise(contrast):
    steps = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]
    references = np.array([dithered(*step, seed) for seed, step in enumerate(steps)])
    star = Observation.from_arrays(dithered(0.5, -0.6, 99), None, PSF, reference=references)
    star = replace(star, reference=replace(star.reference, frames=references.astype("f4"), in_space=True))
    star, truth = inject(star, lambda x, y: np.exp(-((y / 1.2) ** 2) - (x / 7) ** 4), contrast, 30)
    result = reconstruct(star, grid=Grid(smooth=1, sparse=1), cores=1)
    assert result.disk_detected == (contrast > 0)
    assert result.image.sum() == pytest.approx(truth.sum(), rel=0.2, abs=5e-4)


def test_a_star_with_no_mask_is_not_drawn_as_its_own_companion(shared):
    one, two = (fits.getdata(shared / f"data/pharo/star{k}.fits").astype(float) for k in (1, 2))
    star = Observation.from_arrays(two, np.linspace(-5, 5, len(two)), two.mean(axis=0), reference=one)
    result = reconstruct(star, grid=Grid(smooth=1, sparse=1), cores=1)
    assert result.image.sum() < 0.02 and not any(row["secure"] for row in result.features)


@pytest.mark.parametrize(("follows", "least", "most"), [(True, 0.9, 1), (False, 0, 0.3)])
def test_the_tie_of_a_halo_to_its_speckles_is_measured(follows, least, most):
    rng, shape = np.random.default_rng(0), (41, 41)
    octaves = Octaves(Observation.from_arrays(rng.random((8, *shape)), np.arange(8.0) * 5, PSF).geometry)
    speckles, halo = (octaves.keep(rng.standard_normal(shape), band) for band in (SPECKLES, slice(4, None)))
    strehl, other = rng.standard_normal((2, 60, 1, 1))
    frames = (
        strehl * speckles
        - (strehl if follows else other) * 10 * halo
        + 0.05 * rng.standard_normal((60, *shape))
    )
    assert least <= starlight._tie(frames, octaves) <= most


def test_a_halo_follows_the_speckles_only_once_the_sky_is_out_of_them(monkeypatch):
    observation = Observation.from_arrays(star_frames(2), [0, 25], PSF, reference=star_frames(8, seed=1))
    coadds, leftovers = Problem.of(observation, Method()).blocks[0].coadds, []
    for tie in (0.0, 0.9):
        monkeypatch.setattr(starlight, "_tie", lambda *_, tie=tie: tie)
        leftovers.append(
            [starlight.learn_starlight(coadds, sky).leftover for sky in (None, 0 * observation.cube)]
        )
    assert [np.array_equal(*pair) for pair in zip(*leftovers, strict=True)] == [True, False]
