"""JWST's files as the archive and spaceKLIP leave them."""

import gzip
import shutil

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from rexpaco import InputError, load_observation
from rexpaco.survey.plan.planning import make_plan
from tests.helpers import gaussian, star_frames, write_config
from tests.jwst_helpers import CROP, MIRI, SHAPE, STAR, expose


@pytest.fixture
def load(tmp_path):
    return lambda **keys: load_observation(**{"preset": "jwst", "folder": tmp_path, "crop": 31} | keys)


def programme(folder, **keywords):
    """Two rolls and a reference star."""
    for number, name in enumerate("AAB", 1):
        expose(folder, number, name, 10 * number, IS_PSF=name == "B", EXPSTART=60000 + number / 9, **keywords)


def said(observation, words):
    return any(words in warning for warning in observation.warnings)


@pytest.mark.parametrize(("dx", "dy"), [(1, 0.6), (12, 0), (-45, 30)])
def test_the_star_is_found_wherever_crpix_is(tmp_path, shared, load, dx, dy):
    for path in sorted((shared / "data/jwst").glob("*calints.fits"))[:3]:
        with fits.open(path) as hdus:
            hdus["SCI"].header.update(CRPIX1=151 + dx, CRPIX2=175 + dy)
            hdus[:4].writeto(tmp_path / path.name, output_verify="ignore")
    observation = load(crop=61)
    true = fits.getdata(tmp_path / "jw01184001001_03107_00001_nrcalong_calints.fits")[0, 144:205, 120:181]
    np.testing.assert_array_equal(observation.cube[0], true * observation.valid[0])
    assert observation.center == pytest.approx((30, 30), abs=0.3)
    assert observation.reference.likeness.min() > 0.75
    assert said(observation, "The star was found at (149.9") == (abs(dx) > 1.5)


def test_a_star_that_spaceklip_placed_is_only_questioned(tmp_path, shared, load):
    for path in sorted((shared / "data/miri").glob("*_04101_00001_*calints.fits")):
        fits.setval(shutil.copyfile(path, tmp_path / path.name), "STARCENX", value=112.75, ext=1)
    observation = load()
    assert observation.center[0] == 14.75 and said(observation, "The star seems to be at (106.8")


@pytest.mark.parametrize("keys", [{}, {"center": STAR}])
@pytest.mark.parametrize("measured", [False, True])
def test_exposures_are_aligned_to_a_fraction_of_a_pixel(tmp_path, load, keys, measured):
    for number, (name, x, y) in enumerate([("A", *STAR), ("A", 23.4, 24.7), ("B", 20, 26)], 1):
        header = {"STARCENX": x + 1, "STARCENY": y + 1} if measured else {}
        frames = star_frames(2, SHAPE, (x, y), seed=number)
        expose(tmp_path, number, name, 10 * number, frames, IS_PSF=name == "B", **header)
    observation, clean = load(**keys), star_frames(1, (31, 31), noise=0)
    assert observation.center == (15, 15) and not said(observation, "differs")
    # Speckles place a star to a twentieth of a pixel, which leaves 2 % of the peak; no shift leaves 9 %.
    assert (
        abs(observation.cube - clean)[observation.valid].max() < (0.01 if measured else 0.025) * clean.max()
    )
    assert abs(observation.reference.frames - clean)[observation.reference.valid].max() < 0.01 * clean.max()


def test_the_mask_is_that_of_the_first_exposure_that_is_kept(tmp_path, load):
    programme(tmp_path)
    expose(tmp_path, 2, "A", 20, star_frames(2, SHAPE, (26, 23)), CRPIX1=27, CRPIX2=24)
    fits.writeto(tmp_path / "jw1_calints_psfmask.fits", 1 - gaussian(SHAPE, *STAR, 4))
    fits.writeto(tmp_path / "jw2_calints_psfmask.fits", 1 - gaussian(SHAPE, 26, 23, 3))
    np.testing.assert_allclose(load(drop_frames="0-1").transmission, 1 - gaussian((31, 31), 15, 15, 3))


def test_frames_and_masks_may_be_padded_with_nan(tmp_path, load):
    padding, mask = np.pad(np.zeros((37, 41), "f4"), 4, constant_values=np.nan), 1 - gaussian(SHAPE, *STAR, 4)
    for number, name in enumerate("AB"):
        expose(
            tmp_path, number, name, 0, star_frames(2, SHAPE, STAR, seed=number) + padding, IS_PSF=name == "B"
        )
    fits.writeto(tmp_path / "jw0_calints_psfmask.fits", mask + padding)
    np.testing.assert_allclose(load(crop=None).transmission, mask, atol=1e-3)
    padding[10:15, 10:15] = np.nan
    fits.writeto(tmp_path / "jw0_calints_psfmask.fits", mask + padding, overwrite=True)
    with pytest.raises(InputError, match=r"psfmask\.fits: .*not finite"):
        load(crop=None)


def test_the_psf_is_blurred_as_the_frames_were(tmp_path, load):
    programme(tmp_path)
    sharp = load().psf
    fits.writeto(tmp_path / "psf.fits", 1e5 * sharp)
    programme(tmp_path, BLURFWHM=2.355)
    np.testing.assert_allclose(load().psf, ndimage.gaussian_filter(sharp, 1), atol=0.01 * sharp.max())
    assert load(psf=tmp_path / "psf.fits").fwhm == pytest.approx(load().fwhm, rel=0.01)
    fits.setval(tmp_path / "psf.fits", "BLURFWHM", value=2.355)  # it went through spaceKLIP with them
    assert load(psf=tmp_path / "psf.fits").psf.max() == pytest.approx(1e5 * sharp.max())
    expose(tmp_path, 2, "A", 20)
    with pytest.raises(InputError, match=r"blurred by 2\.35 pixels.*one mask, detector and blur"):
        load()


@pytest.mark.parametrize(
    ("left", "level", "key", "taken"),
    [(1, 0, None, 1), (0, 0, None, 0), (1, 15, None, 1), (0, 0, True, 1), (1, 0, False, 0)],
)
def test_a_background_is_subtracted_exactly_once(tmp_path, load, left, level, key, taken):
    """`left` of it is in the frames, and spaceKLIP has taken a constant `level` from every file."""
    clean = star_frames(2, SHAPE, STAR) / 10
    sky = (15 - level + 30 * gaussian(SHAPE, 10, 25, 3)).astype("f4")
    expose(tmp_path, 1, "A", frames=clean + left * sky, optics=MIRI)
    expose(
        tmp_path,
        2,
        "B",
        frames=star_frames(2, SHAPE, STAR, seed=2) / 10 + left * sky,
        optics=MIRI,
        IS_PSF=True,
    )
    expose(tmp_path, 3, "A BG", frames=np.stack([sky] * 2), optics=MIRI, BKGDTARG=True)
    observation = load(subtract_background=key)
    expected, library = (clean + (left - taken) * sky)[CROP], observation.reference
    assert abs(observation.cube - expected)[observation.valid].max() < 1e-4
    assert abs(library.frames - expected)[library.valid].max() < 0.02
    assert not said(observation, "background")


def test_hd_106906_is_read_as_spaceklip_left_it(shared, load):
    observation = load(folder=shared / "data/miri", crop=61)
    frame, header = fits.getdata(
        shared / "data/miri/jw01277019001_04101_00001_mirimage_calints.fits", header=True
    )
    np.testing.assert_array_equal(observation.cube, np.where(observation.valid, frame[:, 75:136, 77:138], 0))
    assert not said(observation, "background") and observation.transmission[30, 30] < 0.1
    # North on the detector, by the file's own WCS. V3I_YANG is 4.8° here.
    x, y = np.linalg.solve([[header[f"CD{i}_{j}"] for j in "12"] for i in "12"], [0, 1])
    assert observation.angles == pytest.approx(np.degrees(np.arctan2(x, y)), abs=0.1)


def test_copies_of_a_file_count_once(tmp_path, load):
    programme(tmp_path)
    original = tmp_path / "jw3_calints.fits"
    (tmp_path / "again").mkdir()
    shutil.copy(original, tmp_path / "copy of jw3_calints.fits")
    (tmp_path / "jw3_calints.fits.gz").write_bytes(gzip.compress(original.read_bytes()))
    fits.setval(shutil.copy(tmp_path / "jw1_calints.fits", tmp_path / "again"), "DATE", value="2025-01-01")
    observation = load()
    assert (len(observation.cube), observation.reference.offered) == (4, 2)
    expose(tmp_path / "again", 1, "A", 10, star_frames(2, SHAPE, STAR, seed=9), EXPSTART=60000 + 1 / 9)
    with pytest.raises(
        InputError, match="one exposure, with other pixels; give the folder of one processing"
    ):
        load()


def test_a_download_is_found_deep_in_its_folder(tmp_path, load):
    (deep := tmp_path / "MAST_1/MAST_1/JWST/jw1").mkdir(parents=True)
    programme(deep)
    assert len(load().cube) == 4


def test_visits_a_year_apart_are_not_mixed_silently(tmp_path, load):
    programme(tmp_path)
    later = expose(tmp_path, 4, "A", 40, EXPSTART=60365.0)
    assert said(load(), "The visits of 2023-02-25 and 2024-02-25 are taken as one night")
    chosen = load(epoch_mjd=60300)
    np.testing.assert_array_equal(chosen.cube, later[CROP])
    assert not said(chosen, "visits")


def test_visits_a_year_apart_are_planned_as_nights(tmp_path):
    programme(tmp_path)
    expose(tmp_path, 4, "A", 40, EXPSTART=60365.0)
    (unit,) = make_plan(write_config(tmp_path / "c.yaml", preset="jwst", folder=".")).units.values()
    assert [[path.name[2] for path in night.files] for night in unit.nights] == [[*"123"], [*"43"]]
    assert [night.data["epoch_mjd"] for night in unit.nights] == pytest.approx(
        [60000 + 1 / 6, 60365], abs=1e-6
    )
