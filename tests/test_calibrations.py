"""Faults of PSFs, transmissions and pixel scales, and their figure."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table

from rexpaco import InputError, load_observation
from rexpaco._numerics.arrays import radii
from rexpaco.optics.psf.psf_checks import checked_psf
from rexpaco.optics.psf.psf_images import prepare_psf
from rexpaco.products.hdf5.observation_product import observation_product
from rexpaco.products.plots.calibration_plots import plot_calibration
from rexpaco.products.plots.canvas import Canvas
from rexpaco.remarks import Remarks
from tests.helpers import PSF, gaussian, relative_error


def moffat(side=25, fwhm=4.0, offset=0.0):
    middle = (side - 1) / 2 + offset
    return (1 + 1.04 * (radii((side, side), (middle, middle)) / fwhm) ** 2) ** -3


STAR = moffat()


def spoilt(where, value):
    image = STAR.copy()
    image[where] = value
    return image


def checked(psf, per_frame=False):
    remarks = Remarks()
    return checked_psf(psf, per_frame, (64, 64), remarks), " ".join(remarks.warnings)


REPAIRS = {
    "hot pixel": (spoilt((5, 19), 3), "1 hot or dead"),
    "hot cluster": (spoilt(np.s_[4:6, 18:20], 300), "4 hot or dead"),
    "hot peak": (spoilt((12, 12), 2), "1 hot or dead"),
    "dead beside the peak": (spoilt((12, 13), 0), "1 hot or dead"),
    "NaN beside the peak": (spoilt((12, 13), np.nan), "interpolated"),
    "NaN column": (spoilt(np.s_[:, 13], np.nan), "interpolated"),
    "pedestal": (STAR + 0.02, "background of 2.0"),
    "oversubtracted": (STAR - 0.02, "background of -1.9"),
    "empty image in a stack": (np.array([STAR, STAR, 0 * STAR, STAR]), "image(s) 2"),
}


@pytest.mark.parametrize("kind", REPAIRS)
def test_a_psf_is_repaired_with_a_warning(kind):
    image, words = REPAIRS[kind]
    psf, said = checked(image)
    assert relative_error(psf, STAR) < 0.01
    assert words in said


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (np.minimum(STAR, 0.4), "saturated"),
        (STAR * (1 - 0.9 * gaussian((25, 25), 12, 12, 1.5)), "dips at its centre"),
        (STAR + 0.4 * moffat(offset=8), "second source"),
        (moffat(101, 20), "oversampled"),
        (STAR[9:16, 9:16], "cut too tightly"),
        (moffat(fwhm=1), "undersampled"),
    ],
)
def test_a_psf_beyond_repair_gets_a_warning(image, words):
    assert words in checked(image)[1]


def test_a_psf_without_its_core_is_refused():
    with pytest.raises(InputError, match="core is not finite"):
        checked(spoilt(np.s_[11:14, 11:14], np.nan))


@pytest.mark.parametrize("offset", [0, 0.3, 0.5])
@pytest.mark.parametrize("sampling", [1.6, 2, 3, 5])
def test_a_sound_psf_is_left_as_it_is(sampling, offset, rng):
    y, x = np.indices((128, 128))
    pupil = (radii((128, 128)) < 64 / sampling) & (radii((128, 128)) > 12 / sampling) & (x != 64)
    airy = np.fft.fftshift(abs(np.fft.fft2(pupil * np.exp(2j * np.pi * offset * (x + y) / 128))) ** 2)
    image = airy[44:85, 44:85] / airy.max() + 0.003 * rng.normal(size=(41, 41))
    psf, said = checked(image)
    assert said == ""
    np.testing.assert_array_equal(psf, prepare_psf(image)[0])


def test_a_frame_without_a_psf_takes_the_median_of_the_others(files):
    stack = PSF * np.arange(1, 13)[:, None, None]
    stack[[1, 4]] = np.nan
    fits.writeto(files["psf"], stack, overwrite=True)
    observation = load_observation(**files, drop_frames="0-2")
    np.testing.assert_allclose(observation.psf.max(axis=(1, 2)) / 1e4, [4, 8.5, 6, 7, 8, 9, 10, 11, 12])
    assert "image(s) 4:" in observation.warnings[0]


def test_an_oversampled_psf_is_taken_on_the_detectors_pixels(files):
    fine = fits.PrimaryHDU(moffat(100, 16) / 16, fits.Header({"OVERSAMP": 4, "PIXELSCL": 0.0025}))
    coarse = fits.ImageHDU(STAR, fits.Header({"PIXELSCL": 0.01}), name="DET_SAMP")
    fits.HDUList([fine, coarse]).writeto(files["psf"], overwrite=True)
    observation = load_observation(**files, pixel_scale=10)
    np.testing.assert_array_equal(observation.psf, STAR)
    assert ("'DET_SAMP'" in observation.notes[0], observation.warnings) == (True, ())
    assert "10 mas a pixel" in load_observation(**files, pixel_scale=20).warnings[0]
    fine.writeto(files["psf"], overwrite=True)
    assert relative_error(load_observation(**files).psf, STAR) < 0.03


RADIUS = np.arange(0, 30, 0.25)
PROFILE = 1 - 0.5 ** (RADIUS / 5) ** 2
HOLE = 1 - 0.5 ** (radii((33, 33)) / 5) ** 2


def text(titles, *columns):
    return "\n".join([titles, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.fixture
def load(files, tmp_path):
    def load(content, **settings):
        path = tmp_path / "transmission"
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        elif isinstance(content, Table):
            content.write(path, format="ascii.ecsv", overwrite=True)
        else:
            fits.writeto(path, content, overwrite=True)
        return load_observation(**files, transmission=path, pixel_scale=10, **settings)

    return load


TABLES = {
    "mask_sep_px": (text("mask_sep_px,throughput", RADIUS, PROFILE), {}),
    "reversed": (text("Throughput,SepArcsec", PROFILE, RADIUS / 100), {}),
    "per cent": (text("r (mas),T (%)", 10 * RADIUS, 100 * PROFILE), {}),
    "row numbers and errors": (text(",r_mas,T,T_err", range(120), 10 * RADIUS, PROFILE, RADIUS * np.nan), {}),
    "two bands": (text("r_px,H,K", RADIUS, PROFILE**2, PROFILE), {"transmission_key": "K"}),
    "caption": (text("# separations in arcsec", RADIUS / 100, PROFILE), {}),
    "ecsv": (Table({"r": (RADIUS * 10 * u.mas).to(u.arcmin), "t": PROFILE}), {"separation_unit": "px"}),
    "untitled": (np.array([RADIUS / 100, PROFILE]), {"separation_unit": "arcsec"}),
    "rows": (np.array([RADIUS, PROFILE**2, PROFILE]), {"separation_unit": "px", "transmission_key": "2"}),
    "NaN beyond the frames": (np.pad(HOLE, 3, constant_values=np.nan), {}),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_transmission_is_read_in_its_stated_units(load, kind):
    observation = load(TABLES[kind][0], **TABLES[kind][1])
    np.testing.assert_allclose(observation.transmission, HOLE, atol=1e-3)
    assert observation.warnings == ()


def test_each_channel_takes_its_row_of_a_table(load, files):
    table = np.array([RADIUS / 100, PROFILE**2, PROFILE, PROFILE**3])
    with pytest.raises(InputError, match=r"3 other column.*transmission_key"):
        load(table, separation_unit="arcsec")
    fits.writeto(files["cube"], np.stack([fits.getdata(files["cube"])] * 3), overwrite=True)
    np.testing.assert_allclose(load(table, separation_unit="arcsec", channel=1).transmission, HOLE, atol=1e-3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (np.array([RADIUS / 100, PROFILE]), "check the unit"),
        (np.array([PROFILE[:40], RADIUS[:40] / 100]), "second column looks like the separations"),
        (text("sep (lambda/D),T", RADIUS, PROFILE), "in λ/D"),
        (text("mas,T", 10 * RADIUS, ["lost", *PROFILE[1:]]), "line 2"),
        ("mas;T\n0;0.0\n50;0.5\n200;0.9\n1,500;1.0", "line 5"),
        (HOLE / 100, "at most 0.01"),
    ],
)
def test_a_senseless_transmission_is_refused(load, content, cause):
    with pytest.raises(InputError, match=f"transmission.*{cause}"):
        load(content, separation_unit="mas")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (1 - HOLE, "inverted"),
        (np.roll(HOLE, 7, axis=1), "at 7 pixels"),
        (text("px,T", RADIUS[:20], PROFILE[:20]), "ends 4.75 pixels"),
        (text("px,T", RADIUS[20:], PROFILE[20:]), "starts 5 pixels"),
        (text("px,T", 10 * RADIUS, PROFILE), "over half the field"),
    ],
)
def test_an_unlikely_transmission_gets_a_warning(load, content, words):
    assert words in load(content).warnings[0]


def test_arcsec_are_taken_where_stated_and_noticed_where_not(files):
    stated = load_observation(**files, pixel_scale=10, inner_working_angle=0.05, separation_unit="arcsec")
    np.testing.assert_allclose(stated.transmission, HOLE)
    with pytest.raises(InputError, match=r"inner_working_angle is only 0\.005 pixel"):
        load_observation(**files, pixel_scale=10, inner_working_angle=0.05)
    with pytest.raises(InputError, match=r"not credible.*12\.25, if that was arcsec"):
        load_observation(**files, pixel_scale=0.01225)


def test_the_figure_shows_the_psf_and_the_transmission(files):
    product = observation_product(load_observation(**files, pixel_scale=10, inner_working_angle=50), {})
    canvas = Canvas.for_observation(product.values, {"colormap": "inferno", "dpi": 30, "pdf": False})
    psf, _, transmission, profile = plot_calibration(canvas, product.arrays, product.values).axes[:4]
    np.testing.assert_allclose(psf.images[0].get_array(), PSF / 1e4, atol=1e-4)
    np.testing.assert_allclose(transmission.images[0].get_array(), HOLE)
    assert np.interp(0.05, *profile.lines[0].get_data()) == pytest.approx(0.5, abs=0.02)
