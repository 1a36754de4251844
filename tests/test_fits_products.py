"""The headers of the images, as astropy reads them."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from rexpaco.formats.output.fits_output import Pointing, write_images

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("scale", "unit", "step"), [(10, "mas", 10), (None, "pixel", 1)])
def test_coordinates_are_offsets_east_and_north(tmp_path, scale, unit, step):
    write_images(tmp_path / "x.fits", {"X": (np.zeros((41, 41)), "contrast")}, scale)
    header = fits.getheader(tmp_path / "x.fits")
    assert (header["CRPIX1"], header["CRPIX2"]) == (21, 21)
    for key in " A" if scale else " ":
        east, north = WCS(header, key=key).pixel_to_world(30, 23)
        assert (east.to_value(unit), north.to_value(unit)) == pytest.approx((-10 * step, 3 * step))


def test_every_unit_is_one_of_fits(tmp_path):
    kinds = ("contrast", "data", "", "sigma", "deg")
    write_images(tmp_path / "x.fits", {f"X{kind}": (np.zeros((5, 5)), kind) for kind in kinds}, 10)
    with fits.open(tmp_path / "x.fits") as hdus:
        assert [units.Unit(hdu.header["BUNIT"], format="fits") for hdu in hdus] == [""] * 4 + ["deg"]
        assert [hdu.header.get("BTYPE") for hdu in hdus] == ["contrast", "data", None, "sigma", None]


@pytest.mark.parametrize(("ra", "dec"), [(86.82, -51.07), (0.0, 0.0), (359.9999999, 80.0), (10.0, 90.0)])
@pytest.mark.parametrize("shape", [(41, 41), (3, 41, 41)])
def test_a_celestial_wcs_stands_beside_the_offsets(tmp_path, ra, dec, shape):
    images = dict.fromkeys("XY", (np.zeros(shape), "contrast"))
    write_images(tmp_path / "x.fits", images, 10, pointing=Pointing(60000.75, ra, dec))
    star, header = SkyCoord(ra, dec, unit="deg"), fits.getheader(tmp_path / "x.fits", 1)
    place = WCS(header, key="C").celestial.pixel_to_world(17, 24)  # 3 pixels east and 4 north
    assert place.frame.name == "icrs"
    assert star.separation(place).mas == pytest.approx(50, abs=1e-3)
    assert star.position_angle(place).deg == pytest.approx(36.87, abs=0.01)
    assert WCS(header, key="A").pixel_to_world_values(17, 24, *shape[:-2])[:2] == pytest.approx((30, 40))
    assert (header["CTYPE1"], header["DATE-OBS"]) == ("EAST", "2023-02-25T18:00:00.000")


@pytest.mark.parametrize(
    ("scale", "pointing"), [(None, Pointing(None, 10, 20)), (10, Pointing(None, 10, None))]
)
def test_no_celestial_wcs_is_made_up(tmp_path, scale, pointing):
    write_images(tmp_path / "x.fits", {"X": (np.zeros((5, 5)), "contrast")}, scale, pointing=pointing)
    assert not {"CTYPE1C", "MJD-OBS"} & set(fits.getheader(tmp_path / "x.fits"))
