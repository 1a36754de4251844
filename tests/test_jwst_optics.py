"""The model of JWST's PSF and masks, by itself and against STScI's."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

from benchmarks.jwst_psf import field, field_misfits, misfit, off_axis_misfit
from rexpaco import InputError, load_observation
from rexpaco.instruments.jwst.cameras import MASKS, Mode
from rexpaco.instruments.jwst.exposures import exposure
from rexpaco.optics.points import PointModel, Source
from rexpaco.optics.psf.coronagraph import from_map, map_warnings
from rexpaco.reading.loader import read_observation
from rexpaco.settings import DataSettings
from tests.helpers import gaussian
from tests.jwst_helpers import MIRI, NIRCAM, SHAPE, STAR, expose

MIRI_MASK = "data/miri/jw01277019001_04101_00001_mirimage_calints_psfmask.fits"


@pytest.mark.parametrize(("name", "mask", "step"), [("F356W", "335R", 1), ("F1140C", "1140", 23)])
def test_the_model_is_within_8_per_cent_of_stscis(shared, name, mask, step):
    folder = shared / "data/stpsf"
    assert off_axis_misfit(folder, name, mask) < 0.08
    assert np.median(field_misfits(folder, name, step)) < 0.08


def test_miris_transmission_is_the_light_that_stscis_psfs_keep(shared):
    rows = list(field(shared / "data/stpsf", "F1140C", 5))
    optics, scale = rows[0][:2]
    ours = optics.transmission(np.array([complex(*offset) for *_, offset, _ in rows]))
    theirs = [image.sum() for *_, image in rows] / optics.psf(71, scale).sum()
    np.testing.assert_allclose(ours, theirs, atol=0.06)


def test_stpsfs_folder_is_used_and_tracked(shared, monkeypatch):
    drawn = off_axis_misfit(shared / "data/stpsf", "F356W")
    monkeypatch.setenv("STPSF_PATH", str(shared / "data/stpsf/data"))
    assert off_axis_misfit(shared / "data/stpsf", "F356W") < 0.8 * drawn
    observation, record = read_observation(DataSettings(preset="jwst", folder=shared / "data/jwst", crop=31))
    assert any("STPSF's data folder" in note for note in observation.notes)
    assert any(path.endswith("NIRCam_Lyot_Somb.fits.gz") for path in record["files"])


@pytest.mark.parametrize(
    ("name", "mask", "half"),
    [("F210M", "210R", 0.4), ("F430M", "430R", 0.81j), ("F210M", "SWB", 0.266j), ("F460M", "LWB", 0.587j)],
)
def test_nircams_masks_pass_half_at_their_inner_working_angle(name, mask, half):
    optics, scale = Mode(name, mask, MASKS[mask][1]).optics, 0.031 if name == "F210M" else 0.063
    assert optics.transmission(np.array([0, half, 2.9j])) == pytest.approx([0, 0.5, 1], abs=0.01)
    behind = optics.psf(101, scale, (half.real, half.imag))
    assert behind.sum() / optics.psf(101, scale).sum() == pytest.approx(0.5, abs=0.03)
    assert np.unravel_index(behind.argmax(), behind.shape) == pytest.approx(
        (50 + half.imag / scale, 50 + half.real / scale), abs=0.7
    )


def test_miris_masks_are_turned_on_the_detector():
    quadrants = Mode("F1550C", "1550", "four-quadrant").optics
    centre, boundary, mirrored, clear = quadrants.transmission(np.array([0, 5 - 0.42j, 5 + 0.42j, 3 + 3j]))
    assert centre < 0.03 and boundary < 0.3 < 0.7 < mirrored and clear > 0.9
    spot, bar, clear = Mode("F2300C", "2300", "lyot").optics.transmission(np.array([1, 0.68 + 8j, 8]))
    assert spot < 0.03 and bar < 0.3 and clear > 0.97


@pytest.mark.parametrize(
    ("keywords", "mode"),
    [
        (NIRCAM, Mode("F356W", "335R", "round")),
        (NIRCAM | {"CORONMSK": None, "APERNAME": "NRCA5_MASK430R"}, Mode("F356W", "430R", "round")),
        (
            NIRCAM | {"PUPIL": "MASKBAR", "CORONMSK": "MASKALWB", "APERNAME": "NRCA5_MASKLWB_NARROW"},
            Mode("F356W", "LWB", "bar", narrow_end=True),
        ),
        ({"INSTRUME": "NIRCAM", "FILTER": "F444W", "PUPIL": "F470N"}, Mode("F470N")),
        (NIRCAM | {"PUPIL": "GRISMR"}, None),
        (MIRI, Mode("F1140C", "1140", "four-quadrant")),
        (MIRI | {"FILTER": "F2300C", "CORONMSK": "LYOT_2300"}, Mode("F2300C", "2300", "lyot")),
        ({"INSTRUME": "MIRI", "FILTER": "F1500W"}, Mode("F1500W")),
    ],
)
def test_the_header_says_which_optics(tmp_path, keywords, mode):
    expose(tmp_path, 1, "A", optics=keywords)
    assert exposure(tmp_path / "jw1_calints.fits").mode == mode


def test_optics_without_a_model_are_named(tmp_path):
    for number, name in enumerate("AB"):
        expose(tmp_path, number, name, IS_PSF=name == "B", PUPIL="WLP8")
    with pytest.raises(InputError, match=r"jw0_calints\.fits: .*no model PSF.*WLP8.*set psf or psf_fwhm"):
        load_observation(preset="jwst", folder=tmp_path)
    observation = load_observation(preset="jwst", folder=tmp_path, psf_fwhm=3)
    assert any("transmission is taken as 1" in warning for warning in observation.warnings)


@pytest.mark.parametrize("name", ["F356W_offaxis", "F356W_unit"])
def test_stpsfs_file_keeps_the_share_of_the_light_that_it_holds(shared, name):
    theirs = fits.getdata(shared / "data/stpsf/F356W_unit.fits")
    keys = {"preset": "jwst", "folder": shared / "data/jwst", "crop": 51}
    observation = load_observation(**keys, psf=shared / f"data/stpsf/{name}.fits")
    assert observation.psf.sum() == pytest.approx(theirs.sum(), rel=0.015)
    assert observation.fwhm == pytest.approx(2.235, abs=0.02)  # the ideal image is sharper
    assert observation.unit_flux_psf and observation.warnings == ()  # its lobes are no second source


def test_miris_map_is_its_first_sci_and_its_stale_one_misses_the_star(shared):
    path = shared / MIRI_MASK
    observation = load_observation(preset="jwst", folder=shared / "data/miri", crop=61, transmission=path)
    np.testing.assert_allclose(observation.transmission, fits.getdata(path, 1)[75:136, 77:138].clip(0, 1))
    stale = from_map(fits.getdata(path, 0).astype(float), (144, 112), (61, 61), (30, 30))
    assert "24 pixels from it" in map_warnings(stale, (30, 30))[0]


def test_a_map_beside_the_frames_that_misses_the_star_gives_way_to_the_model(tmp_path):
    for number, name in enumerate("AB"):
        expose(tmp_path, number, name, IS_PSF=name == "B")
    fits.writeto(tmp_path / "jw0_calints_psfmask.fits", 1 - gaussian(SHAPE, STAR[0] + 9, STAR[1], 4))
    observation = load_observation(preset="jwst", folder=tmp_path, crop=31)
    assert observation.transmission[15, 15] < 1e-6
    assert any("jw0_calints_psfmask.fits is not used" in warning for warning in observation.warnings)


def test_miris_psf_varies_over_the_frames_as_stscis_does(shared):
    folder = shared / "data"
    star = load_observation(preset="jwst", folder=folder / "miri", crop=71)
    star = replace(star, angles=np.zeros(1))
    images, offsets = (fits.getdata(folder / "stpsf/F1140C_field.fits", hdu)[::9] for hdu in (0, "OFFSETS"))
    varying, fixed = (
        np.median(
            [
                misfit(PointModel(own.geometry).render([Source(float(x), float(y), 1)])[0], image)
                for (x, y), image in zip(offsets, images, strict=True)
            ]
        )
        for own in (star, replace(star, psf_variation=None))
    )
    assert varying < 0.08 and fixed > 0.15
