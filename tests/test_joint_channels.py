"""Reductions of all channels at once: the operators, then the cube, the spectra and the planets."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from benchmarks.spectral import with_planet
from rexpaco import Fit, Grid, Method, Observation, Ring, Source, find_planets, reconstruct
from rexpaco._numerics.arrays import dot, radii, resize_centred
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.analysis.planets.candidates import search_planets
from rexpaco.analysis.rings.known_scene import Scene
from rexpaco.analysis.rings.measure import measure_rings
from rexpaco.analysis.rings.ring_fit import channel_contrasts
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import measure_scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component, light_of
from rexpaco.inverse.start.colour import ColourModel
from rexpaco.optics.operators.forward import blur
from rexpaco.speckles.sdi.channel_stack import stack_channels
from tests.helpers import QUICK, gaussian, relative_error, rexpaco, write_config
from tests.release_helpers import assert_has_released_products

SIDE, ONE = 41, Grid(smooth=(1,), sparse=(1,))
WAVELENGTHS, ANGLES = np.array([1.3, 1.0, 1.5, 1.15]), np.linspace(0, 25, 6)
RING = 2e-5 * np.exp(-(((radii((SIDE, SIDE)) - 11) / 1.5) ** 2))  # face-on, so rotation cannot see it


def psf(wavelength):
    return 1e4 * gaussian((15, 15), 7, 7, 1.2 * wavelength) / wavelength**2


def starlight(wavelength, seed, frames=6):
    """Gaussian speckles whose places and sizes grow with the wavelength, and which flicker."""
    dice = np.random.default_rng(0)
    rows, columns = (
        np.exp(-(((np.arange(SIDE) - 20) / wavelength - at) ** 2) / 2.88)
        for at in dice.uniform(-24, 24, (2, 400, 1))
    )
    strengths = dice.uniform(2, 10, (400, 1)) * (
        1 + 0.05 * np.random.default_rng(seed).normal(size=(frames, 400, 1))
    )
    noise = np.random.default_rng([seed, round(1e3 * wavelength)]).normal(0, 0.03, (frames, SIDE, SIDE))
    return (rows * strengths).swapaxes(1, 2) @ columns / wavelength**4 + noise


def planet(wavelength, contrast, place=-11.3 + 10.6j):
    turned = place * np.exp(-1j * np.deg2rad(ANGLES))
    stamps = [gaussian((SIDE, SIDE), 20 + z.real, 20 + z.imag, 1.2 * wavelength) for z in turned]
    return 1e4 * contrast * np.array(stamps) / wavelength**2


def arrays(sky=lambda wavelength: 0, wavelengths=WAVELENGTHS, seed=0):
    cube = np.array([starlight(w, seed) + sky(w) for w in wavelengths])
    return {
        "cube": cube,
        "angles": ANGLES,
        "psf": np.array(list(map(psf, wavelengths))),
        "wavelengths": wavelengths,
    }


def red_ring(wavelength):
    return blur(RING * wavelength, psf(wavelength))


@pytest.fixture(scope="module")
def many():
    """More channels than bands, with references."""
    wavelengths = np.linspace(1.5, 1.0, 12)
    others = np.array([2 * starlight(w, 5, 3) for w in wavelengths])
    return Observation.from_arrays(**arrays(wavelengths=wavelengths), reference=others)


def test_rescaled_channels_share_their_speckles(many):
    stack = stack_channels(many)
    assert (len(stack.bands), stack.blank) == (8, 24)
    first, last = stack.frames.cube[[0, 42], 9:-9, 9:-9]
    assert relative_error(last, first) < 0.03


def test_the_operator_has_an_exact_adjoint(many, rng):
    problem = Problem.of(many, Method())
    operator = problem.with_colour(rng.random(problem.colour.shape).astype("f4")).blocks[0].operator
    x, y = (
        rng.standard_normal(shape).astype("f4") for shape in (operator.input_shape, operator.output_shape)
    )
    assert dot(operator.forward(x), y) == pytest.approx(dot(x, operator.adjoint(y)), rel=1e-3)


def test_the_model_of_a_planet_is_its_rescaled_frames():
    star = Observation.from_arrays(**arrays())
    sky = Problem.of(star, Method())
    lit = Problem.of(Observation.from_arrays(**arrays(lambda w: planet(w, 5e-5 * w))), Method())
    model = sky.blocks[0].from_cube.forward(
        light_of([Component(5e-5 * WAVELENGTHS, Source(-11.3, 10.6))], sky)
    )
    difference = sky.blocks[0].centred(lit.blocks[0].frames - sky.blocks[0].frames)
    assert dot(difference, sky.blocks[0].centred(model)) / dot(model, model) == pytest.approx(1, abs=0.03)


def test_the_colour_model_has_an_exact_transpose(many, rng):
    problem = Problem.of(many, Method())
    points = radii(problem.sky.shape, (20, 22)) < 1.5
    estimate = ImageEstimate(problem.sky.zeros(), measure_scales(problem, problem.sky.zeros()), points, 3.0)
    model = ColourModel(many.wavelengths, estimate, varying=True)
    numbers, cube = rng.standard_normal(model.size), rng.standard_normal(problem.colour.shape)
    assert dot(model.logarithm(numbers), cube) == pytest.approx(numbers @ model.transpose(cube), rel=1e-3)


def test_two_nights_give_the_first_ones_channels_and_both_spectra():
    later = np.array([1.1, 1.6, 1.35])
    nights = [Observation.from_arrays(**arrays(red_ring, w, n)) for n, w in enumerate((WAVELENGTHS, later))]
    result = reconstruct(nights, grid=ONE, cores=1)
    np.testing.assert_array_equal(result.wavelengths, WAVELENGTHS)
    for plane, wavelength in zip(result.blurred, WAVELENGTHS, strict=True):
        assert relative_error(resize_centred(plane, SIDE), red_ring(wavelength)) < 0.15
    found = [row["contrast"] for row in result.spectrum if row["feature"] == 1]
    np.testing.assert_allclose(found, RING.sum() * np.r_[WAVELENGTHS, later], rtol=0.12)


def test_a_ring_has_one_geometry_and_a_contrast_in_each_channel():
    ring = Ring(12, 50, 130, 0.3, 8, -6, 0.05, contrast=5e-3)

    def sky(w):
        turned = (replace(ring, pa_deg=ring.pa_deg - angle).image(SIDE) / w for angle in ANGLES)
        return np.array([blur(image, psf(w)) for image in turned])

    problem = Problem.of(Observation.from_arrays(**arrays(sky)), Method())
    problem = problem.with_colour(problem.colour * (1.22 / WAVELENGTHS).astype("f4")[:, None, None])
    start = 0.7 * replace(ring, radius_px=12.5).image(problem.sky.size)
    scene = Scene(start, *[problem.sky.blur(start)] * 2, np.where(problem.support, 1.0, np.nan), True)
    found = measure_rings(problem, scene, Fit(rings=1, alpha_in=8, alpha_out=-6, aspect=0.05))
    assert (found.rings[0].ring.radius_px, found.rings[0].ring.inclination_deg) == pytest.approx(
        (12, 50), rel=0.03
    )
    (row,) = channel_contrasts(problem, found)
    np.testing.assert_allclose(row["channel_contrast"], 5e-3 / WAVELENGTHS, rtol=0.08)


def test_a_star_alone_has_nothing_secure(many):
    result = reconstruct(
        many.with_channels([replace(c, reference=None) for c in many.channels[::3]]), grid=ONE
    )
    assert not result.secure.any()
    assert not result.spectrum


def test_paco_finds_a_planet_that_no_channel_shows_and_measures_each_channel():
    wavelengths = np.linspace(1.0, 1.5, 12)
    observation = Observation.from_arrays(**arrays(lambda w: planet(w, 1.2e-5), wavelengths))
    found, half = find_planets(observation, cores=1).candidates[0], observation.sky_size // 2
    assert all(find_planets(c, cores=1).snr[half + 11, half - 11] < 5 for c in observation.channels[::11])
    assert found["snr"] > 6
    assert (found["x_px"], found["y_px"]) == pytest.approx((-11.3, 10.6), abs=0.4)
    microns, contrasts, errors = np.transpose(found["spectrum"])
    np.testing.assert_allclose(microns, wavelengths)
    assert 0.3 < np.sqrt(np.mean(((contrasts - 1.2e-5) / errors) ** 2)) < 2


@pytest.mark.parametrize(("separation", "contrast"), [(6, 6e-4), (15, 1e-2), (11, 0.3)])
def test_a_bright_companion_is_found_with_a_true_spectrum(separation, contrast):
    """Near the star its S/N in the map levels off; farther out it upsets the matching of the channels."""
    star, place = simulate_speckles(10, 41, 48, 2, np.array([1.0, 1.1, 1.2])), Source.at(separation, 120)
    spectrum = contrast * star.wavelengths**2
    search = search_planets(with_planet(star, place, spectrum), Method(), 5)
    (row,) = search.candidates
    assert (row["x_px"], row["y_px"]) == pytest.approx((place.x, place.y), abs=0.2)
    _, contrasts, errors = np.transpose(row["spectrum"])
    assert np.all(abs(contrasts - spectrum) < 4 * errors) and np.all(errors < 0.1 * spectrum)
    assert np.isfinite(search.contrast_limits).all()


def test_the_workflow_writes_a_cube_and_spectra_and_unmixes(tmp_path):
    given = arrays(lambda w: red_ring(w) + planet(w, 3e-4 / w**2))
    for key, array in given.items():
        fits.writeto(tmp_path / f"{key}.fits", array)
    settings = {key: f"{key}.fits" for key in given} | {
        "joint_channels": True,
        "pixel_scale": 10,
        "source": [[150, 45]],
    }
    rexpaco("run", write_config(tmp_path / "c.yaml", **settings | QUICK), "--cores", 2)
    folder = tmp_path / "results/cube"
    with fits.open(folder / "best.fits") as hdus:
        np.testing.assert_array_equal(hdus["WAVELENGTH"].data["WAVELENGTH"], WAVELENGTHS)
        assert {hdu.shape for hdu in hdus if hdu.is_image} == {(4, 61, 61)}
        np.testing.assert_allclose(WCS(hdus[0].header, key="A").pixel_to_world_values(31, 30, 2), (-10, 0, 2))
    for plane, wavelength in zip(fits.getdata(folder / "disk.fits", "BLURRED"), WAVELENGTHS, strict=True):
        assert relative_error(resize_centred(plane, SIDE), red_ring(wavelength)) < 0.15
    spectrum, sources = (Table.read(folder / name) for name in ("spectrum.ecsv", "source_spectra.ecsv"))
    np.testing.assert_allclose(
        spectrum[spectrum["kind"] == "extended"]["contrast"], RING.sum() * WAVELENGTHS, rtol=0.3
    )
    np.testing.assert_allclose(
        sources[sources["table"] == "sources.ecsv"]["contrast"], 3e-4 / WAVELENGTHS**2, rtol=0.06
    )
    quoted = (sources[sources["table"] == name]["contrast"] for name in ("candidates.ecsv", "sources.ecsv"))
    np.testing.assert_array_equal(*quoted)
    assert json.loads((folder / "summary.json").read_text())["disk_detected"]
    assert 'alt="spectrum"' in (folder / "report.html").read_text()
    assert_has_released_products(folder, "channels")
