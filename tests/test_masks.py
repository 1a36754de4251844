"""Masks, flags and units that come with the data, and the user's own `mask`."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.utils.masked import Masked

from rexpaco import InputError, Observation, load_observation
from rexpaco.survey.config.config_file import read_config
from tests.helpers import PSF, assert_same, planet_frames, speckles

CUBE, ANGLES = speckles(12, (33, 33)), np.linspace(-20, 57, 12)
BAD = np.zeros(CUBE.shape, bool)
BAD[:4, 10:13] = True
SPOILT = np.where(BAD, 1e6, CUBE)


@pytest.mark.parametrize(
    "cube",
    [
        np.ma.array(SPOILT, mask=BAD),
        list(np.ma.array(SPOILT, mask=BAD)),
        Masked(SPOILT * u.adu, BAD),
        CCDData(SPOILT, mask=BAD, unit="adu"),
    ],
)
def test_masked_samples_are_left_out(cube):
    observation = Observation.from_arrays(cube, ANGLES, PSF)
    np.testing.assert_array_equal(observation.valid, ~BAD)
    np.testing.assert_array_equal(observation.cube, np.where(BAD, 0, CUBE))


def test_quantities_are_converted(files):
    observation = Observation.from_arrays(
        CUBE * u.mJy,
        (ANGLES * u.deg).to(u.rad),
        PSF / 1000 * u.Jy,
        center=(15 * u.pix, 16 * u.pix),
        transmission=np.full((33, 33), 90) * u.percent,
        pixel_scale=0.01225 * u.arcsec / u.pix,
    )
    plain = Observation.from_arrays(CUBE, ANGLES, PSF, center=(15, 16), transmission=np.full((33, 33), 0.9))
    assert_same(observation, plain)
    assert observation.pixel_scale == pytest.approx(12.25)
    loaded = load_observation(**files, pixel_scale=0.01 * u.arcsec, angle_offset=np.pi * u.rad)
    assert (loaded.pixel_scale, loaded.angles[0]) == pytest.approx((10, 160))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"angles": ANGLES * u.s}, "angles must be in deg, not in s"),
        ({"angles": np.ma.masked_greater(ANGLES, 55)}, "frame 11"),
        ({"pixel_scale": 0.01225}, "not credible"),
        ({"transmission": np.full((33, 33), 90)}, "between 0 and 1"),
    ],
)
def test_senseless_arrays_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Observation.from_arrays(**{"cube": CUBE, "angles": ANGLES, "psf": PSF} | changes)


@pytest.mark.parametrize(
    ("telescope", "bits", "flagged"),
    [("JWST", None, [5]), ("VLT", None, [4, 5]), ("JWST", 6, [4, 5]), ("", 0, [])],
)
def test_dq_marks_bad_samples(files, telescope, bits, flagged):
    flags = np.where(BAD, 5, 0).astype("u4")
    flags[6, 20, 21] = 4
    primary = fits.PrimaryHDU(None, fits.Header({"TELESCOP": telescope}))
    images = [fits.ImageHDU(a, name=name) for name, a in (("ERR", CUBE**2), ("SCI", CUBE), ("DQ", flags))]
    fits.HDUList([primary, *images]).writeto(files["cube"], overwrite=True)
    observation = load_observation(**files, dq_bits=bits, crop=21)
    expected = ~np.isin(flags, flagged)[:, 6:27, 6:27]
    np.testing.assert_array_equal(observation.valid, expected)
    np.testing.assert_array_equal(observation.cube, CUBE[:, 6:27, 6:27] * expected)


def test_dq_may_be_true_and_false_in_any_container(files, tmp_path):
    np.savez(tmp_path / "cube.npz", cube=SPOILT, dq=BAD)
    np.testing.assert_array_equal(load_observation(**files | {"cube": tmp_path / "cube.npz"}).valid, ~BAD)


def test_a_ghost_and_the_core_are_masked_on_the_detector(files):
    observation = load_observation(**files, mask=["detector 22 12 1", "core 10 mas"], crop=21, pixel_scale=10)
    cross = [(0, 0), (0, 1), (1, 0), (0, -1), (-1, 0)]
    expected = {(y + i, x + j) for y, x in ((6, 16), (10, 10)) for i, j in cross}
    assert set(map(tuple, np.argwhere(~observation.mask))) == expected
    assert observation.warnings == ()
    assert "hides no pixel" in load_observation(**files, mask="detector 90 9 2").warnings[0]


@pytest.mark.parametrize("mirror", [False, True])
def test_a_field_star_is_masked_wherever_it_moves(files, mirror):
    angles = np.linspace(-60, 100, 12)
    cube = CUBE + planet_frames((33, 33), (16, 16), angles, -8, 6, 100)
    fits.writeto(files["cube"], cube[..., ::-1] if mirror else cube, overwrite=True)
    fits.writeto(files["angles"], angles - 30, overwrite=True)
    settings = files | {"angle_offset": 30, "mirror": mirror, "crop": 29, "pixel_scale": 10}
    observation = load_observation(**settings, mask="sky 0.1 53.13 0.04 arcsec")
    np.testing.assert_array_equal(~observation.valid, (cube - CUBE)[:, 2:31, 2:31] > 1e6 * np.exp(-8 / 1.96))
    assert observation.mask.all()


def test_a_mask_is_written_alike_in_yaml_and_in_a_table(tmp_path):
    (tmp_path / "t.csv").write_text("name;psf_scale;mask\na;1,5;Core 4,5 px, sky 900 -45 60 mas\n")
    forms = ("[core 4.5 px, sky 900 -45 60 mas]", "[[core, 4.5, px], {sky: [900, -45, 60, mas]}]")
    for text in ("targets: t.csv", *(f"mask: {form}" for form in forms)):
        (tmp_path / "c.yaml").write_text(text)
        assert read_config(tmp_path / "c.yaml")[1][0].target.mask == ("core 4.5 px", "sky 900 -45 60 mas")


@pytest.mark.parametrize(
    "mask", ["core 5", "sky 900 45 px", "detector 3 4 5 mas", "ghost 1 2 3", "core 0 px"]
)
def test_a_doubtful_mask_is_refused(files, mask):
    with pytest.raises(InputError, match=r"mask: .* is no region"):
        load_observation(**files, mask=mask)
