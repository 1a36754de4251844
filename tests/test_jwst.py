"""`preset: jwst`, on files written to the pipeline's layout and on AU Mic."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from rexpaco import InputError, load_observation
from rexpaco._numerics.arrays import radii
from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.products.hdf5.observation_product import load_prepared, observation_product
from rexpaco.survey.plan.planning import make_plan
from tests.helpers import PSF, gaussian, star_frames, write_config
from tests.jwst_helpers import CROP, MIRI, SHAPE, STAR, expose


@pytest.fixture
def exposures(tmp_path):
    """Two rolls of one star, two reference stars, and the mask's transmission."""
    fits.writeto(tmp_path / "jw1_calints_psfmask.fits", 1 - gaussian(SHAPE, *STAR, 4))
    science = [expose(tmp_path, 1, "AU Mic", 60), expose(tmp_path, 2, "AU Mic", 70)]
    others = [expose(tmp_path, n, name, 200, IS_PSF=True) for n, name in ((3, "R 1"), (4, "R 2"))]
    return np.concatenate(science + others)[CROP]


@pytest.fixture
def load(tmp_path):
    return lambda **keys: load_observation(**{"preset": "jwst", "folder": tmp_path, "crop": 31} | keys)


def test_a_folder_is_sorted_and_read_by_its_headers(tmp_path, exposures, load):
    expose(tmp_path, 5, "AU Mic", EXP_TYPE="NRC_TACQ", FILTER="F335M")
    write_product(tmp_path / "o.h5", observation_product(load(), {}), {}, [])
    observation = load_prepared(tmp_path / "o.h5")
    library = observation.reference
    np.testing.assert_array_equal(np.concatenate([observation.cube, library.frames]), exposures)
    np.testing.assert_array_equal(np.concatenate([observation.valid, library.valid]), exposures != 0)
    errors = np.concatenate([observation.error, library.error])
    assert (errors == np.repeat([1, 2, 3, 4], 2)[:, None, None]).all()
    assert (library.names, library.sources.tolist()) == (("R 1", "R 2"), [0, 0, 1, 1])
    assert observation.angles == pytest.approx([60.5, 60.5, 70.5, 70.5])
    assert (observation.center, observation.pixel_scale) == ((15, 15), pytest.approx(63))
    np.testing.assert_allclose(observation.transmission, 1 - gaussian((31, 31), 15, 15, 4), atol=1e-6)
    assert (observation.unit, observation.unit_flux_psf) == ("MJy/sr", True)
    assert 0.85 < observation.psf.sum() < 0.93 and observation.fwhm == pytest.approx(2.22, abs=0.05)
    assert any("model" in note and "F356W" in note for note in observation.notes)


def test_binning_lowers_the_error(exposures, load):
    error = load(bin=2).error
    assert error[:, 0, 0] == pytest.approx([0.5**0.5, 2**0.5]) and error[0, 10, 4] == 1


def test_a_reference_star_is_reduced_against_the_other_references(exposures, load):
    for name in ("R 1", "pr-1"):
        observation = load(star=name)
        np.testing.assert_array_equal(observation.cube, exposures[4:6])
        assert observation.reference.names == ("R 2",) and observation.transmission[15, 15] == 0


def test_the_users_keys_win(tmp_path, exposures, load):
    observation = load(reference=tmp_path / "jw4_calints.fits", psf_fwhm=4, inner_working_angle=126)
    np.testing.assert_array_equal(observation.reference.frames, exposures[6:])
    assert observation.fwhm == pytest.approx(4, 0.02)
    assert observation.transmission[15, 17] == pytest.approx(0.5)
    assert load(reference=tmp_path / "*calints.fits").reference.names == ("R 1", "R 2")
    assert load(reference={"folder": tmp_path, "star": "R 1"}).reference.names == ("R 1",)


@pytest.mark.parametrize(
    ("flux", "scale", "expected"), [(0.17, 1, 1), (0.93, 1, 0.93), (0.17, 1e5, 1.7e4), (1e5, 1, 1e5)]
)
def test_a_model_psf_from_a_file_keeps_the_cubes_unit(tmp_path, exposures, load, flux, scale, expected):
    fits.writeto(tmp_path / "psf.fits", PSF * flux / PSF.sum())
    observation = load(psf=tmp_path / "psf.fits", psf_scale=scale)
    assert observation.psf.sum() == pytest.approx(expected) and observation.unit_flux_psf == (expected <= 1)


def test_each_file_is_aligned_by_its_own_star(tmp_path, exposures, load):
    for number, name, (x, y) in ((2, "AU Mic", (24, 24)), (3, "R 1", (23.4, 22.7))):
        frames = star_frames(2, SHAPE, (x, y), seed=number)
        expose(tmp_path, number, name, 70, frames, IS_PSF=number == 3, STARCENX=x + 1, STARCENY=y + 1)
    observation, clean = load(), star_frames(1, (31, 31), noise=0)
    assert abs(observation.cube - clean)[observation.valid].max() < 0.1
    assert abs(observation.reference.frames - clean)[observation.reference.valid].max() < 0.01 * clean.max()


def test_filter_chooses_among_several(tmp_path, exposures, load):
    red = expose(tmp_path, 5, "AU Mic", FILTER="F444W")
    expose(tmp_path, 6, "R 3", IS_PSF=True, FILTER="F444W")
    with pytest.raises(InputError, match="set filter to one of 'F356W', 'F444W'"):
        load()
    observation = load(filter="f444w")
    np.testing.assert_array_equal(observation.cube, red[CROP])
    assert observation.reference.names == ("R 3",) and observation.fwhm == pytest.approx(2.7, abs=0.1)
    # No map lies beside that file, so the model's serves: 335R passes half at 0.64 arcsec.
    assert observation.transmission[15, [15, 25]] == pytest.approx([0, 0.49], abs=0.02)


def test_miris_backgrounds_are_subtracted_each_from_its_own_star(tmp_path, load):
    clean, glow = star_frames(2, SHAPE, STAR), 30 * gaussian(SHAPE, 10, 25, 5).astype("f4")
    expose(tmp_path, 1, "HD 1", frames=clean + glow, optics=MIRI)
    expose(
        tmp_path, 2, "HD 2", frames=star_frames(2, SHAPE, STAR, seed=2) + 2 * glow, optics=MIRI, IS_PSF=True
    )
    assert any("No background exposure" in warning for warning in load().warnings)
    for number, name, level in ((3, "HD 2 BG", 2), (4, "HD 1 BG", 1)):
        expose(tmp_path, number, name, frames=np.stack([level * glow] * 2), optics=MIRI, BKGDTARG=True)
    observation = load()
    library = observation.reference
    assert abs(observation.cube - clean[CROP])[observation.valid].max() < 1e-4
    assert abs(library.frames - clean[CROP])[library.valid].max() < 0.2
    assert library.names == ("HD 2",) and observation.fwhm == pytest.approx(3.67, abs=0.05)


@pytest.mark.parametrize(
    ("second", "keys", "cause"),
    [
        ({"TARGNAME": "HD 9"}, {}, "set star to one of 'AU Mic', 'HD 9'"),
        ({"CORONMSK": "MASKA430R"}, {}, "one mask"),
        ({"ROLL_REF": None}, {}, r"jw2_calints\.fits: .*ROLL_REF"),
        ({}, {"star": "Vega"}, "no star 'Vega'; it holds 'AU Mic', 'R 1', 'R 2'"),
        ({}, {"filter": "F200W"}, "no exposure in the filter F200W; it holds 'F356W'"),
        ({}, {"reference": []}, "4 frames are too few.*reference"),
        ({}, {"preset": "frames", "star": "R 1"}, "preset jwst"),
    ],
)
def test_what_cannot_be_sorted_is_refused(tmp_path, exposures, load, second, keys, cause):
    expose(tmp_path, 2, "AU Mic", 70, **second)
    with pytest.raises(InputError, match=cause):
        load(**keys)


def test_each_star_of_a_folder_is_a_target_that_tracks_only_its_files(tmp_path, exposures):
    listed = [{}, {"star": "R 1"}, {"star": "R 2", "reference": tmp_path.name}]
    plan = make_plan(write_config(tmp_path / "c.yaml", preset="jwst", folder=".", targets=listed))
    files = {name: [p.name[2] for p in u.files if "mask" not in p.name] for name, u in plan.units.items()}
    assert files == {tmp_path.name: [*"1234"], "R 1": [*"34"], "R 2": [*"412"]}


def test_au_mics_disk_lies_at_its_position_angle(shared):
    observation = load_observation(preset="jwst", folder=shared / "data/jwst", crop=101)
    library = observation.reference
    assert (observation.center, observation.pixel_scale) == ((50, 50), pytest.approx(62.6, abs=0.01))
    assert (len(library.frames), len(library.names)) == (6, 3) and library.likeness.min() > 0.75
    star, image = library.frames[:2].mean(axis=0), 0
    inner = radii(star.shape) < 18
    for frame, angle in zip(observation.cube, observation.angles, strict=True):
        fitted = np.polyval(np.polyfit(star[inner], frame[inner], 1), star)
        image += ndimage.rotate(frame - fitted, -angle, reshape=False)
    angles, along = np.arange(0, 180, 0.25), np.r_[-45:-20, 21:46]
    lines = 1j * np.exp(1j * np.deg2rad(angles))[:, None] * along
    brightness = ndimage.map_coordinates(image, [50 + lines.imag, 50 + lines.real]).mean(axis=1)
    assert angles[brightness.argmax()] == pytest.approx(128.5, abs=1)
