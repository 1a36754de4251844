"""Point sources beside a disk: the search without it, the fit with it, and the one figure of each."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from rexpaco import Grid, InputError, Method, Observation, Ring, Source, find_planets, reconstruct
from rexpaco._numerics.arrays import radii
from rexpaco.analysis.features.beneath import WIDE, carry_across
from rexpaco.analysis.features.structures import find_structures
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.analysis.planets.fitting.with_disk import SourcesOnDisk
from rexpaco.analysis.planets.known_sky import _is_a_point, _without
from rexpaco.inverse.problem import Problem
from rexpaco.optics.operators.forward import ForwardModel
from rexpaco.optics.points import PointModel
from rexpaco.optics.sky_grid import sky_grid
from rexpaco.products import findings
from rexpaco.products.catalogue import bumps, list_sources, on_the_image, quote_sources
from rexpaco.products.tables.feature_table import write_features
from rexpaco.products.tables.spectrum_tables import feature_spectra
from tests.helpers import PSF, make_observation, star_frames

ONE_POINT = Grid(smooth=1, sparse=1)
RING = Ring(17, 55, 90, 0.2, 10, -10, 0.03, contrast=2e-2)  # its major axis lies along x
ON_THE_RING = Source(9.3, -8.0)


@pytest.fixture(scope="module")
def star():
    return simulate_speckles(16, 51, 80, seed=31)


def observed(star, ring, *planets):
    light = ForwardModel(star.geometry).forward(ring.image(star.sky_size).astype("f4"))
    return star.with_cube(PointModel(star.geometry).add(star.cube + light, list(planets)))


def test_a_ring_is_carried_across_a_point():
    ring = RING.image(51)
    image = ring.copy()
    image[25 - 8, 25 + 9] += 1e-3
    carried, (beneath,) = carry_across(image, np.ones(ring.shape, bool), [Source(9, -8)], 3.7, WIDE)
    assert abs(carried - ring).max() < 0.2 * ring.max()
    assert abs(beneath.excess - 1e-3) < 3 * beneath.error < 0.5 * beneath.flux


@pytest.mark.parametrize("contrast", [6e-4, 3e-3], ids=["a bump", "a secure point"])
def test_a_planet_on_a_bright_ring_is_the_only_source_and_has_its_own_contrast(star, contrast):
    observation = observed(star, RING, Source(ON_THE_RING.x, ON_THE_RING.y, contrast))
    result = reconstruct(observation, grid=ONE_POINT, cores=1)
    (row,) = find_planets(observation, result=result, threshold=5, cores=1).candidates
    assert math.dist((row["x_px"], row["y_px"]), (ON_THE_RING.x, ON_THE_RING.y)) < 0.2
    assert row["contrast"] == pytest.approx(contrast, rel=0.1)
    assert abs(row["contrast"] - contrast) < 3 * row["contrast_error"]


def test_without_the_ring_the_limits_are_the_stars_own(star, observation):
    ringed = observed(star, RING)
    result = reconstruct(ringed, grid=ONE_POINT, cores=1)
    search, alone = find_planets(ringed, result=result, cores=1), find_planets(star, cores=1)
    assert np.nanmax(search.snr) < 5
    ratios = search.contrast_limits[1:5] / alone.contrast_limits[1:5]  # where the ring lies
    assert np.exp(np.log(ratios).mean()) == pytest.approx(1, abs=0.15)
    with pytest.raises(InputError, match="other frames"):
        find_planets(observation, result=result, cores=1)


def test_the_ansa_of_a_ring_is_no_source_but_a_faint_planet_on_it_is():
    ring, bump = replace(RING, inclination_deg=72).image(51), Measurement(Source(16, 0, 7e-4), 1e-4, 1, 1)
    assert not _is_a_point(bump, ring, 3.7)
    ring[25, 25 + 16] += 7e-4
    assert _is_a_point(bump, ring, 3.7)


def test_the_tips_that_a_mask_cuts_off_a_disk_are_no_points_but_a_planet_at_its_edge_is(star):
    sky = sky_grid([star])[0]
    disk = ndimage.gaussian_filter(Ring(8, 84, 30, 0.05, 8, -10, 0.03).image(sky.size), 0.8)
    planet = ndimage.gaussian_filter(1.0 * (radii(sky.shape, (sky.size // 2 + 7, sky.size // 2)) < 1), 1.0)
    for image, expected in ((disk, [False, False]), (planet, [True])):
        estimate = SimpleNamespace(image=image, points=np.zeros(sky.shape, bool))
        sigma = np.full(sky.shape, sky.blur(image).max() / 100)
        found = find_structures(estimate, sigma, sky, sky.radius < 5.4)
        assert [part.is_point for part in found if not part.under_mask] == expected


def test_the_ends_of_an_edge_on_disk_are_no_points():
    star = simulate_speckles(20, 55, 52, seed=1039)
    disk = Ring(14.2, 86, 64, 0.05, 8, -10, 0.03, contrast=7e-3)
    features = reconstruct(observed(star, disk), grid=ONE_POINT, cores=1).features
    assert {row["kind"] for row in features if row["secure"]} == {"extended"}


def at(x, snr=9.0, **values):
    """A row of any table."""
    place = {"x_px": x, "y_px": 0.0, "separation_px": x, "separation_mas": 10 * x, "pa_deg": 270.0}
    fit = {"contrast": snr * 1e-5, "separation_error_px": 0.1, "refined": True, "compact": True, "night": 1}
    return place | fit | {"snr": snr, "kind": "point", "secure": True, "flux": 1.0, "reason": ""} | values


def test_each_source_is_listed_once_in_each_night_and_its_feature_quotes_it():
    first = [at(10.0), at(20.0, 4.0), at(30.0, 4.0), at(40.0, 6.0, refined=False)]
    candidates = on_the_image([first, [at(5.5, 12.0)]], [10, 20])
    features = [at(10.6, 30.0), at(20.4), at(40.3, 3.0, secure=False), at(30.0, 50.0, kind="extended")]
    sources = list_sources([at(10.0, at_limit=False)], candidates, features, 4)
    assert [(s["x_px"], s["night"], s["unmixed"]) for s in sources] == [
        (10, 1, True),
        (20, 1, False),
        (11, 2, False),
    ]
    quoted = quote_sources(features, sources + candidates, 4)
    assert [(row["x_px"], row["snr"]) for row in quoted] == [(10, 9), (20, 4), (40, 6), (30, 50)]
    assert [row["flux"] for row in quoted] == pytest.approx([9e-5, 4e-5, 6e-5, 1])


def test_a_strong_bump_of_the_secure_disk_is_a_secure_point():
    light = np.where(radii((101, 101)) < 35, 9.0, 0)
    strong, weak, doubted, off = at(10.0, 12.0), at(20.0), at(30.0, 12.0), at(45.0, 12.0)
    features = [at(15.0, 50.0, kind="extended"), at(30.2, secure=False)]
    sources = [strong, weak, doubted, off, at(15.0, 13.0, night=2), at(-20.0, 25.0)]
    image = np.zeros(light.shape)
    image[50, 30:50] = image[50, [60, 65, 70, 80, 95]] = 1  # the last source is the tip of a ridge
    image[50, 60] = 2
    (point,) = bumps(sources, features, image, light, 4)
    assert (point["x_px"], point["snr"], point["flux"]) == (10, 12, strong["contrast"])
    said = findings.headline([*features, point], [strong])
    assert "A point source was detected" in said and "PACO" not in said
    assert not bumps(sources, features[1:], image, light, 4)


def test_a_points_spectrum_is_that_of_its_fit(tmp_path):
    fitted = at(10.0, spectrum=[(1.0, 2e-4, 1e-5)])
    write_features(tmp_path / "f.ecsv", quote_sources([at(20.0, kind="extended"), at(10.2)], [fitted], 4))
    rows = [{"feature": n, "wavelength_um": 1.0, "contrast": 3e-4, "contrast_error": 5e-6} for n in (1, 2)]
    quoted = feature_spectra(rows, tmp_path / "f.ecsv")
    assert [(row["contrast"], row["contrast_error"]) for row in quoted] == [(3e-4, 5e-6), (2e-4, 1e-5)]


def test_a_disk_has_one_verdict_with_the_sources_and_without():
    point, disk = [at(10.0)], [at(20.0, 14.0, kind="extended")]
    said = findings.headline(point, point, findings.secure_disks(point, disk))
    assert said.startswith("A disk was detected once the sources were unmixed") and "no disk" not in said
    assert findings.lost_disk(disk, []) and not findings.lost_disk(disk, disk) + findings.lost_disk(point, [])


def test_in_coadds_a_point_takes_none_of_a_round_mismatch_of_the_references():
    keys = {"reference": star_frames(3, seed=1)}
    night = Problem.of(Observation.from_arrays(star_frames(2), [0, 25], PSF, **keys), Method())
    (block,), planet = night.blocks, Source(8, 3, 1e-2)
    light = PointModel(block.geometry).render([planet])
    ring = np.exp(-((radii(light.shape[1:], block.geometry.center) - planet.separation) ** 2) / 6)
    frames = block.as_frames((light + 0.5 * light.max() * ring).astype("f4"))
    sources = SourcesOnDisk(replace(night, blocks=(block.with_frames(frames),)), [planet])
    sources.refine(night.sky.zeros(), None)
    assert sources.path[-1][0].contrast == pytest.approx(planet.contrast, rel=0.01)


def test_a_night_of_other_pixels_loses_the_whole_of_a_sky_in_mjy_per_sr():
    keys = {"unit": "MJy/sr", "unit_flux_psf": True}
    nights = [replace(make_observation(6, (33, 33), pixel_scale=s), **keys) for s in (10, 8)]
    night = Problem.of(nights, Method()).nights()[1]
    block, point = night.blocks[0], Measurement(Source(6, 3, 0.5), 1, 1, 1)
    disk = replace(RING, radius_px=8, contrast=2).image(night.sky.size).astype("f4")
    light = block.operator.forward(disk) + PointModel(block.geometry).render([point.source])
    left = _without(nights[1].with_cube(light), night, disk, None, [point])
    assert abs(left.cube).max() < 1e-4 * light.max()
    # What the search then finds must have the unit of the points that were known.
    assert left.mean_psf.sum() == pytest.approx(block.geometry.mean_psf.sum())
