"""What other tools take from us: astrometry for orbitize!, a celestial WCS, and surface brightness."""

import csv
from dataclasses import asdict, replace

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from rexpaco import Fit, Grid, Method, fit_rings, reconstruct
from rexpaco.cli import main
from rexpaco.formats.output.fits_output import Pointing, why_no_images
from rexpaco.formats.output.hdf5_output import make_product, write_product
from rexpaco.inverse.problem import Problem
from rexpaco.products.astrometry import gather_astrometry
from rexpaco.products.hdf5.image_product import image_product
from rexpaco.products.surface_brightness import write_surface_brightness
from rexpaco.products.tables.feature_table import write_features
from rexpaco.products.tables.source_tables import write_candidates, write_sources
from tests.helpers import PSF, QUICK, gaussian, pending_jobs, planet_frames, speckles, write_config
from tests.release_helpers import assert_has_released_products
from tests.ring_helpers import RING, with_rings
from tests.stand_ins import run_scripts_here

STAR = SkyCoord(86.8212, -51.0665, unit="deg")
# Of each night: its epoch, its mas in a pixel, and the planet's separation in mas and position angle.
NIGHTS = [(58000.25, 10, 100, 53), (58730.5, 12, 110, 85)]
CONTRAST, STAR_FLUX_JY = 3e-3, 2


def write_night(folder, number):
    """Its keys. The first night's header says when and where it was taken, and the second's says nothing."""
    epoch, scale, separation, angle = NIGHTS[number]
    place, angles = 1j * separation / scale * np.exp(1j * np.deg2rad(angle)), np.linspace(-20, 57, 12)
    cube = speckles(12, (33, 33), number) + planet_frames(
        (33, 33), (16, 16), angles, place.real, place.imag, CONTRAST
    )
    arrays = {"cube": cube, "angles": angles, "psf": PSF}
    header = {} if number else {"MJD-OBS": epoch, "RA": STAR.ra.deg, "DEC": STAR.dec.deg}
    keys = (
        {"epoch_mjd": epoch, "ra_deg": float(STAR.ra.deg), "dec_deg": float(STAR.dec.deg)} if number else {}
    )
    for name, array in arrays.items():
        fits.writeto(folder / f"{name}{number}.fits", array, fits.Header(header))
    return {name: f"{name}{number}.fits" for name in arrays} | keys | {"pixel_scale": scale}


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    """The results of a planet that moves by a FWHM and a half between two nights."""
    folder = tmp_path_factory.mktemp("hand-off")
    keys = QUICK | {"name": "star", "sequences": [write_night(folder, n) for n in range(2)]}
    with pytest.MonkeyPatch.context() as patch:
        run_scripts_here(patch)
        assert (
            main(["run", str(write_config(folder / "c.yaml", **keys, star_flux_jy=STAR_FLUX_JY)), "-c1"]) == 0
        )
    return folder / "results/star", keys


def test_every_released_product_is_there(target):
    assert_has_released_products(target[0], "nights")


def assert_is_the_planet(rows):
    """Each row is its epoch, object, separation and error, and position angle and error."""
    for (epoch, number, *measured), (true_epoch, _, *truth) in zip(rows, NIGHTS, strict=True):
        assert (epoch, number) == (true_epoch, 1)
        values, errors = np.reshape(measured, (2, 2)).T
        assert np.all(abs(values - truth) < 4 * errors) and np.all(errors < 1)


def test_a_planet_that_moved_is_one_object_with_a_row_for_each_night(target):
    titles, *rows = csv.reader((target[0] / "astrometry.csv").read_text().splitlines())
    assert titles == ["epoch", "object", "sep", "sep_err", "pa", "pa_err"]
    assert_is_the_planet(np.array(rows, float))


def test_orbitize_reads_the_astrometry_as_it_is(target):
    reader = pytest.importorskip(
        "orbitize.read_input", reason="orbitize! is not installed: pip install orbitize"
    )
    table = reader.read_file(str(target[0] / "astrometry.csv"))
    assert set(table["quant_type"]) == {"seppa"}
    assert_is_the_planet(table.iterrows("epoch", "object", "quant1", "quant1_err", "quant2", "quant2_err"))


@pytest.mark.parametrize(
    ("name", "hdu", "night"), [("paco.fits", 1, 0), ("night2/paco.fits", 1, 1), ("peers.fits", 0, 0)]
)
def test_the_planet_lies_at_its_right_ascension_and_declination(target, name, hdu, night):
    image, header = fits.getdata(target[0] / name, hdu, header=True)
    epoch, _, separation, angle = NIGHTS[night]
    planet = STAR.directional_offset_by(angle * u.deg, separation * u.mas)
    x, y = np.round(WCS(header, key="C").world_to_pixel(planet)).astype(int)
    assert image[y, x] == pytest.approx(np.nanmax(image[y - 2 : y + 3, x - 2 : x + 3]), rel=0.05)
    assert image[y, x] > 0.5 * np.nanmax(image) and header["MJD-OBS"] == epoch


def test_every_image_has_the_stars_coordinates_and_the_first_nights_epoch(target):
    for name in ("best.fits", "surface_brightness.fits", "peers.fits"):
        with fits.open(target[0] / name) as hdus:
            for hdu in hdus:
                middle = WCS(hdu.header, key="C").pixel_to_world(*[len(hdu.data) // 2] * 2)
                assert middle.separation(STAR).mas < 1e-3 and hdu.header["MJD-OBS"] == NIGHTS[0][0]


def test_surface_brightness_needs_no_ring_fit_and_no_new_solve(target):
    folder, keys = target
    with fits.open(folder / "surface_brightness.fits") as hdus, fits.open(folder / "best.fits") as best:
        assert {u.Unit(hdu.header["BUNIT"]) for hdu in hdus} == {u.mJy / u.arcsec**2}
        for hdu in ("PRIMARY", "BLURRED_SB"):
            mjy = hdus[hdu].data.sum() * 0.01**2
            assert mjy == pytest.approx(1000 * STAR_FLUX_JY * best[0].data.sum(), rel=0.01)
        snr = hdus["BLURRED_SB"].data / hdus["SIGMA_SB"].data
        np.testing.assert_allclose(snr, best["SNR"].data, rtol=1e-4, atol=1e-6)
    config = write_config(folder.parents[1] / "c.yaml", **keys, star_flux_jy=3)
    assert set(pending_jobs(config)) == {"surface_brightness", "summary", "target_report"}


@pytest.mark.parametrize(
    ("unit", "unit_flux_psf", "scale", "expected"),
    [
        (None, False, 100, 2000 / 0.1**2),
        ("MJy/sr", True, 100, 0.0235044),
        ("counts", True, 100, "the PSF has unit flux"),
        (None, False, None, "set pixel_scale"),
    ],
)
def test_surface_brightness_is_right_or_says_why_there_is_none(
    tmp_path, unit, unit_flux_psf, scale, expected
):
    product = make_product("best", {"psf_flux": 1}, image=(np.ones((3, 3)), "contrast"))
    facts, path = (
        {"unit": unit, "unit_flux_psf": unit_flux_psf, "pixel_scale_mas": scale},
        tmp_path / "x.fits",
    )
    write_surface_brightness(path, {"": product, "DISK_": product}, facts, 2, Pointing())
    if isinstance(expected, str):
        assert expected in why_no_images(path)
    else:
        assert why_no_images(path) is None
        assert fits.getdata(path, "DISK_IMAGE_SB") == pytest.approx(expected, rel=1e-5)


def test_a_psf_that_holds_part_of_a_unit_flux_changes_no_photometry(tmp_path):
    """As JWST's models do: the rest of the light falls outside their stamp."""
    share, bright = 0.8, replace(RING, contrast=0.4)  # so bright that the penalties take little of it
    star = with_rings([bright])
    star = replace(star, psf=share * star.psf / star.psf.sum(), pixel_scale=100.0)
    star = replace(star, unit="MJy/sr", unit_flux_psf=True)
    mjy = bright.contrast * PSF.sum() / share * 2.35044e-4  # that is 1 MJy/sr over a pixel
    result = reconstruct(star, grid=Grid(**QUICK["grid"]), cores=1)
    shape = {key: value for key, value in asdict(RING).items() if key != "contrast"}
    (ring,) = fit_rings(star, result, Fit(rings=1, **shape), cores=1).rings
    assert ring["flux_mjy"] == pytest.approx(mjy, rel=0.02)
    product = image_product("best", result, Problem.of(star, Method()), {})
    facts = {"unit": "MJy/sr", "unit_flux_psf": True, "pixel_scale_mas": 100}
    write_surface_brightness(tmp_path / "x.fits", {"": product}, facts, 2, Pointing())
    sharp, blurred = (fits.getdata(tmp_path / "x.fits", hdu).sum() * 0.1**2 for hdu in (0, "BLURRED_SB"))
    assert sharp == pytest.approx(mjy, rel=0.05) and blurred == pytest.approx(sharp, rel=0.01)


def at(separation, angle, **more):
    """A row of any table of sources."""
    row = {"separation_mas": separation, "pa_deg": angle, "separation_error_mas": 2, "pa_error_deg": 0.5}
    return row | {"snr": 9, "refined": True, "compact": True, "kind": "point", "secure": True} | more


@pytest.fixture
def gather(tmp_path):
    """Each row's (epoch, object, sep, pa) and the notes, for nights given as (epoch, candidates)."""

    def gather(nights, features, sources=None, scale=10, secure=0):
        paths = [(tmp_path / f"{n}.h5", tmp_path / f"{n}.ecsv") for n in range(len(nights))]
        for (epoch, candidates), (observation, table) in zip(nights, paths, strict=True):
            values = {"pixel_scale_mas": scale, "fwhm_px": 4} | ({"epoch_mjd": epoch} if epoch else {})
            write_product(observation, make_product("observation", values), {}, [])
            write_candidates(table, candidates, scale)
        (observation, *later), (table, *later_tables) = zip(*paths, strict=True)
        files = {"observation": observation, "later_observations": later, "features": tmp_path / "f.ecsv"}
        files |= {"candidates": table, "later_candidates": later_tables}
        images = {"secure": (secure * np.ones((201, 201)), "1"), "sigma": (np.ones((201, 201)), "1")}
        best = make_product("best", {"pixel_scale_mas": scale}, **images)
        write_product(files.setdefault("best", tmp_path / "best.h5"), best, {}, [])
        write_features(files["features"], features)
        if sources:
            write_sources(files.setdefault("sources", tmp_path / "s.ecsv"), sources, scale)
        rows, notes = gather_astrometry(files)
        return [(row["epoch"], row["object"], row["sep"], row["pa"]) for row in rows], " ".join(notes)

    return gather


def test_objects_keep_their_numbers_whatever_the_order_of_nights_and_rows(gather):
    nights = [(59000, [at(900, 12), at(400, 8)]), (58000, [at(410, 355), at(905, 9), at(1500, 200)])]
    rows, notes = gather(nights, [at(900, 11), at(400, 8), at(1500, 200)])
    inner, outer = [(58000, 1, 410, 355), (59000, 1, 400, 8)], [(58000, 2, 905, 9), (59000, 2, 900, 12)]
    assert (rows, notes) == ([*inner, *outer, (58000, 3, 1500, 200)], "")


def test_sources_far_apart_in_two_nights_of_one_week_are_two_objects(gather):
    one, other = at(400, 10), at(500, 190)
    assert [row[1] for row in gather([(58000, [one]), (58003, [other])], [one, other])[0]] == [1, 2]


def test_only_what_is_secure_and_measured_is_listed(gather):
    on_a_disk, doubted, faint, unfitted = (
        at(300, 0),
        at(300, 90),
        at(300, 180, snr=4),
        at(300, 270, refined=False),
    )
    features = [on_a_disk | {"kind": "extended"}, doubted | {"secure": False}, unfitted]
    rows, notes = gather([(58000, [on_a_disk, doubted, unfitted])], features, [faint | {"night": 1}])
    assert rows == [] and "300 mas, PA 270° is not in astrometry.csv" in notes


def test_what_the_shared_image_lost_needs_two_nights_or_one_strong_and_no_disk_under_it(gather):
    twice, strong, once, clump = at(200, 0), at(400, 120, snr=12), at(600, 200), at(800, 90)
    disk = 9 * gaussian((201, 201), 100 - 80, 100, 4)
    rows, notes = gather([(58000, [twice, strong, clump]), (58001, [twice, once, clump])], [], secure=disk)
    assert rows == [(58000, 1, 200, 0), (58001, 1, 200, 0), (58000, 2, 400, 120)]
    assert "600 mas" in notes and "800 mas" in notes


def test_the_unmixing_comes_before_paco_unless_its_fit_could_not_reach_the_source(gather):
    sources = [at(302, 0, night=1, at_limit=False), at(340, 0, night=2, at_limit=True)]
    rows, _ = gather([(58000, [at(310, 0)]), (59000, [at(360, 0)])], [], sources)
    assert rows == [(58000, 1, 302, 0), (59000, 1, 360, 0)]


def test_no_epoch_and_no_pixel_scale_is_made_up(gather):
    planet = [at(300, 10)]
    rows, notes = gather([(None, planet), (58000, planet)], planet)
    assert rows == [(58000, 1, 300, 10)] and "of night 1 " in notes and "set epoch_mjd" in notes
    rows, notes = gather([(58000, planet)], planet, scale=None)
    assert rows == [] and "pixel_scale" in notes
