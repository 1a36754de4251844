"""A ring's image, its derivatives, and what is made of its numbers."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from scipy import ndimage

from rexpaco import Fit, InputError, Ring, Source
from rexpaco.analysis.rings.bounds import ring_bounds
from rexpaco.analysis.rings.deprojection import deproject, radial_profile
from rexpaco.analysis.rings.estimates import mean_within
from rexpaco.analysis.rings.known_scene import Scene
from rexpaco.analysis.rings.render import by_scattering_angle, render, shape_derivatives
from rexpaco.analysis.rings.ring_fit import RingFit
from rexpaco.analysis.rings.ring_model import RingModel, point_images
from rexpaco.formats.output.tables import write_table
from rexpaco.optics.sky_grid import SkyGrid
from rexpaco.optics.units import Units
from rexpaco.products.hdf5.ring_product import rings_product
from rexpaco.products.tables.ring_files import write_ring_images
from rexpaco.products.tables.ring_summary import estimate_text, with_rings
from rexpaco.products.tables.ring_units import Conversions
from rexpaco.settings import validated
from tests.helpers import PSF, relative_error

SKY = SkyGrid(61, 10.0, PSF)
RING = Ring(16, 62, 115, 0.45, 7, -5, 0.08, 1.5, -2, -0.3, 0.25, 2e-3)


def blurred(image):
    return ndimage.gaussian_filter(image / image.sum(), 1.5)


def along_lines_of_sight(ring, size):
    """The image by its definition, in axes north, east and toward us."""
    steps = np.arange(size) - size // 2
    north, east, toward = np.meshgrid(steps, -steps, np.arange(-60, 60, 0.5) + 0.25, indexing="ij")
    place, pa, tilt = np.stack([north, east, toward], -1), *np.deg2rad([ring.pa_deg, ring.inclination_deg])
    major = np.array([np.cos(pa), np.sin(pa), 0])
    near = np.array(
        [np.cos(pa - np.pi / 2) * np.cos(tilt), np.sin(pa - np.pi / 2) * np.cos(tilt), np.sin(tilt)]
    )
    r = np.hypot(place @ major - ring.offset_major_px, place @ near - ring.offset_minor_px)
    x, z, d = r / ring.radius_px, place @ np.cross(major, near), np.linalg.norm(place, axis=-1)
    density = (x ** (-2 * ring.alpha_in) + x ** (-2 * ring.alpha_out)) ** -0.5 * np.exp(
        -((z / ring.aspect / r) ** 2)
    )
    first, second = ((1 - g**2) / (1 + g**2 - 2 * g * toward / d) ** 1.5 for g in (ring.g, ring.g2))
    return (density * ((1 - ring.weight2) * first + ring.weight2 * second) / d**2).sum(axis=-1)


def test_an_offset_ring_with_two_terms_is_its_line_of_sight_integral():
    image = RING.image(61)
    assert image.sum() == pytest.approx(2e-3)
    assert relative_error(blurred(image), blurred(along_lines_of_sight(RING, 61))) < 0.01


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_rings_agree_with_vips(shared, number):
    image, header = fits.getdata(shared / f"data/disks/grater{number}.fits", 1, header=True)
    ring = Ring(*(header[key] for key in ("RADIUS", "INCL", "PA", "G", "ALPHAIN", "ALPHAOUT", "ASPECT")))
    theirs = image[2:-2, 2:-2].astype(float).reshape(99, 3, 99, 3).sum(axis=(1, 3))
    assert relative_error(blurred(ring.image(99)), blurred(theirs)) < 0.01


def test_every_derivative_of_two_rings_and_a_point_agrees_with_differences():
    bounds = ring_bounds(Fit(offset=True, second_term=True), 0, SKY)
    model = RingModel(SKY, [bounds] * 2, point_images([Source(9.3, -4.6)], SKY), 2**12)
    theta = model.encode([RING, replace(RING, radius_px=24, pa_deg=300, inclination_deg=86)], [1e-3, 0, 0])
    image, jacobian = model.linearise(theta)
    assert len(jacobian) == 27 and relative_error(image, model.image(theta)) < 1e-12
    for exact, step in zip(jacobian, 1e-6 * np.diag(model.strides), strict=True):
        difference = (model.image(theta + step) - model.image(theta - step)) / (2 * step.sum())
        assert relative_error(difference, exact) < 1e-4


def test_grain_adds_little_curvature_where_thickness_and_width_trade():
    coarse, fine = (
        ndimage.gaussian_filter(
            shape_derivatives(Ring(28, 36, 38, 0.2, 5, -5, 0.03), 99, n)[1][:7], (0, 1.6, 1.6)
        ).reshape(7, -1)
        for n in (2**18, 2**20)
    )
    grain = coarse - fine
    assert np.linalg.eigvals(np.linalg.solve(fine @ fine.T, grain @ grain.T)).real.max() < 0.03


def test_forward_scattered_light_lies_on_the_near_side():
    ring = Ring(16, 60, 0, 0)
    forward, backward = by_scattering_angle(ring, 61, np.array([0, 90, 180]))
    assert relative_error(forward + backward, render(ring, 61)) < 1e-9
    assert forward[:, 31:].sum() > 0.9 * forward.sum()  # position angle 270° is west, to the right


@pytest.mark.parametrize(
    ("ring", "size", "cause"),
    [(RING, 60, "odd"), (replace(RING, g=1), 61, "g between"), (replace(RING, alpha_out=5), 61, "negative")],
)
def test_an_impossible_ring_is_refused(ring, size, cause):
    with pytest.raises(InputError, match=cause):
        ring.image(size)


def test_deprojection_makes_an_inclined_sheet_round_and_undoes_the_starlights_fall():
    y, x = np.indices((121, 121)) - 60.0
    turned = (y - 1j * x) * np.exp(-1j * np.deg2rad(25))  # north + i east, with the major axis made real
    r = np.hypot(turned.real, turned.imag / np.cos(np.deg2rad(55))) + 1e-9
    image, ring = np.exp(-(((r - 30) / 6) ** 2)) * (30 / r) ** 2 * (r > 5), Ring(30, 55, 25)
    assert relative_error(deproject(image, ring), np.exp(-(((np.hypot(x, y) - 30) / 6) ** 2))) < 0.03
    rows = radial_profile(image * (1 + (y > 0)), np.ones(image.shape), image, ring)
    at_the_ring = {row["pa_deg"]: row["image"] for row in rows if row["radius_px"] == 30}
    assert at_the_ring == pytest.approx({25: 2, 205: 1}, rel=0.03)


@pytest.mark.parametrize("centre", [-0.8, 0.5, 6.0])
def test_beside_a_bound_values_are_the_mean_of_what_it_allows(rng, centre):
    covariance, box = np.array([[1, -1.2], [-1.2, 4]]), np.array([[0, -np.inf], [np.inf, np.inf]])
    samples = rng.multivariate_normal([centre, 3], covariance, 200_000)
    best = np.array([centre, 3]) + covariance[0] * max(-centre, 0)
    gradient = np.linalg.solve(covariance, best - [centre, 3])
    found = mean_within(box, best, np.array([1.0, 2.0]), covariance, gradient)
    assert found == pytest.approx(samples[samples[:, 0] > 0].mean(axis=0), abs=0.03)


def test_each_ring_overrides_the_shared_bounds():
    fit = Fit(rings=3, radius_px=20, g=[0.1, 0.5], each=[{"radius_mas": [100, 150]}, {"pa_deg": [350, 10]}])
    first, second, third = (ring_bounds(fit, n, SKY) for n in range(3))
    assert (first["radius_px"], second["radius_px"], second["pa_deg"]) == ((10, 15), (20, 20), (350, 370))
    assert first["g"] == third["g"] == (0.1, 0.5) and third["pa_deg"] == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"g": [0.5, 0.1]}, "g: give the lower bound first"),
        ({"alpha_out": 5}, "alpha_out: must lie between -100 and -1"),
        ({"aspect": [0.01, 0.02, 0.03]}, "one value to fix it, or two"),
        ({"radius_px": 20, "radius_mas": 200}, "not both"),
        ({"rings": 1, "each": [{}, {}]}, "each has 2 entries"),
        ({"radius_px": 900}, "900 pixels does not suit"),
    ],
)
def test_bad_bounds_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        ring_bounds(validated(Fit, keys, "fit"), 0, SKY)


def test_physical_units():
    units = Conversions.of(Units(), 20.0, 50 * u.pc, 2000 * u.mJy)
    (row,) = units.add_to([{"radius_px": 30.0, "radius_px_error": 0.5, "contrast": 1e-3}])
    assert (row["radius_mas"], row["radius_au"], row["radius_au_error"]) == pytest.approx((600, 30, 0.5))
    assert (row["flux_mjy"], units.mjy_arcsec2) == pytest.approx((2, 2000 / 0.02**2))
    with pytest.raises(InputError, match="distance_pc needs a pixel scale"):
        Conversions.of(Units(), None, 50, None)


@pytest.mark.parametrize(
    ("unit", "expected"), [("MJy/sr", 0.0235044), ("Jy", 1e5), ("counts?", None), (None, None)]
)
def test_with_a_psf_of_unit_flux_the_cubes_unit_sets_the_brightness(unit, expected):
    units = Conversions.of(Units.of(unit, True), 100.0, None, 5.0)
    assert units.mjy_arcsec2 == (expected and pytest.approx(expected, rel=1e-5))
    assert "star_flux_jy is not used" in units.warnings[0]


@pytest.mark.parametrize(
    ("value", "error", "status", "text"),
    [
        (260.559, 2.17, "measured", "260.6 ± 2.2"),
        (7.399e-4, 1.68e-5, "measured", "(7.40 ± 0.17)e-4"),
        (0.07166, None, "upper", "< 0.0717"),
        (1234.5, None, "lower", "> 1230"),
        (0.04, 0.0, "fixed", "0.04 (fixed)"),
        (None, None, "unconstrained", "unconstrained"),
    ],
)
def test_numbers_are_shown_to_two_figures_of_their_error(value, error, status, text):
    assert estimate_text({"x": value, "x_error": error, "x_status": status}, "x") == text


def test_the_headline_gives_no_unit_to_what_has_no_value(tmp_path):
    row = {"ring": 1, "radius_px": np.nan, "radius_px_error": np.nan, "radius_px_status": "unconstrained"}
    row |= {"inclination_deg": 60.0, "inclination_deg_error": 0.0, "inclination_deg_status": "fixed"}
    meta = {"status": "fitted", "warnings": [], "leftover_share": 0, "leftover": [], "in_contrast": True}
    write_table(tmp_path / "r.ecsv", {key: (type(v), None, "") for key, v in row.items()}, [row], meta)
    headline = with_rings({"headline": "A disk.", "warnings": []}, tmp_path / "r.ecsv")["headline"]
    assert headline == "A disk. Ring 1: radius unconstrained, inclination 60° (fixed)."


@pytest.mark.parametrize(("unit_flux_psf", "model_unit"), [(True, "MJy/sr"), (False, "")])
def test_the_images_carry_the_cubes_unit(tmp_path, unit_flux_psf, model_unit):
    sky = SkyGrid(
        61, 100.0, PSF / PSF.sum() * (1 if unit_flux_psf else 50), Units.of("MJy/sr", unit_flux_psf)
    )
    model = RING.image(61)
    scene = Scene(model, *[sky.blur(model)] * 3, True)
    product = rings_product(RingFit("misfit", (), model), scene, sky)
    write_ring_images(tmp_path / "r.fits", product, Conversions.of(sky.units, 100.0, None, 3.0))
    with fits.open(tmp_path / "r.fits") as hdus:
        assert (hdus[0].header["BUNIT"], hdus["MODEL_BLURRED"].header["BUNIT"]) == (model_unit, "MJy/sr")
        mjy = RING.contrast * (2.35044e-4 if unit_flux_psf else 3000)  # 1 MJy/sr over a pixel, or the star
        for name in ("MODEL_SB", "BLURRED_SB"):
            assert hdus[name].data.sum() * 0.1**2 == pytest.approx(mjy, rel=0.02)
