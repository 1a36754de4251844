"""Each producer's layout gives the observation that clean files give."""

import h5py
import numpy as np
import pytest
from astropy.io import fits

from rexpaco import InputError, load_observation
from tests.helpers import PSF, assert_same, write_target


@pytest.fixture
def clean(tmp_path):
    files = write_target(tmp_path / "clean", size=32)
    return files, fits.getdata(files["cube"]), fits.getdata(files["angles"])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "HD 1 [K2] night").mkdir()
    return tmp_path / "HD 1 [K2] night"


@pytest.mark.parametrize("psfs", [np.stack([9 * PSF, PSF]), np.stack([[9 * PSF] * 3, [PSF] * 3])])
def test_sphere_data_centre(clean, folder, psfs):
    files, cube, angles = clean
    inner = folder / "ird convert 42"
    inner.mkdir()
    fits.writeto(
        inner / "ird-IRD_SCIENCE_REDUCED_MASTER_CUBE-center_im.fits",
        np.stack([9 * cube, cube]),
        fits.Header({"PIXSCAL": 12.25}),
    )
    fits.writeto(inner / "ird-IRD_SCIENCE_PARA_ROTATION_CUBE-rotnth.fits", -angles)
    fits.writeto(inner / "ird-IRD_SCIENCE_PSF_MASTER_CUBE-median_unsat.fits", psfs)
    fits.writeto(inner / "ird-IRD_SCIENCE_LAMBDA_INFO-lam.fits", np.array([2.11, 2.25]))
    observation = load_observation(preset="sphere-dc", folder=folder, channel=1)
    assert_same(observation, load_observation(**files))
    assert observation.pixel_scale == 12.25


def test_vlt_sphere(clean, folder):
    files, cube, angles = clean
    arrays = {
        "science_cube": np.stack([cube, 9 * cube]).astype(float),
        "science_derot": angles,
        "science_parang": angles + 135,
        "psf_cube": np.stack([[PSF] * 2, [9 * PSF] * 2]),
        "wavelength": np.array([1593.0, 1667]),
    }
    for name, array in arrays.items():
        fits.writeto(folder / f"{name}.fits", array)
    assert_same(load_observation(preset="vlt-sphere", folder=folder, channel=0), load_observation(**files))
    assert (
        "science_derot"
        in load_observation(
            preset="vlt-sphere", folder=folder, channel=0, angles=folder / "science_parang.fits"
        ).warnings[0]
    )


def test_vip(clean, folder, tmp_path):
    files, cube, angles = clean
    assert_same(load_observation(preset="vip", folder=tmp_path / "clean"), load_observation(**files))
    np.savez(folder / "dataset.npz", cube=cube, angles=angles, psf=PSF, psfn=PSF / 7)
    assert_same(load_observation(preset="vip", folder=folder), load_observation(**files))
    assert load_observation(preset="vip-legacy", folder=folder).center == (15.5, 15.5)


def test_pynpoint(clean, folder):
    files, cube, angles = clean
    with h5py.File(folder / "PynPoint_database.hdf5", "w") as database:
        database["science"], database["header_science/PARANG"], database["psf"] = cube, angles + 30, PSF[None]
        database["science"].attrs["PIXSCALE"] = 0.02719
    observation = load_observation(preset="pynpoint", folder=folder, angle_offset=-30)
    assert_same(observation, load_observation(**files, center=(15.5, 15.5)))
    assert observation.pixel_scale == pytest.approx(27.19)
    assert "extra_rot" in load_observation(preset="pynpoint", folder=folder).warnings[0]
    with h5py.File(folder / "PynPoint_database.hdf5", "a") as database:
        database["raw"], database["header_raw/PARANG"] = cube * 0, angles
    with pytest.raises(InputError, match=r"cube_key.*raw.*science"):
        load_observation(preset="pynpoint", folder=folder)
    assert_same(
        load_observation(preset="pynpoint", folder=folder, angle_offset=-30, cube_key="science"), observation
    )


@pytest.mark.parametrize("preset", ["frames", "gpi"])
def test_a_file_for_each_frame(clean, folder, preset):
    files, cube, angles = clean
    for t, (frame, angle) in enumerate(zip(cube, angles, strict=True)):
        header = fits.Header({"PARANG": angle - 5, "STARX": 15.0 if preset == "gpi" else 16.0, "STARY": 16})
        hdus = (
            [fits.PrimaryHDU(None, header), fits.ImageHDU(frame[:, ::-1])]
            if preset == "gpi"
            else [fits.PrimaryHDU(frame, header)]
        )
        fits.HDUList(hdus).writeto(folder / f"n{t}.fits")
    fits.writeto(folder / "psf.fits", PSF)
    settings = {"preset": preset, "folder": folder, "angle_offset": 5, "center_keywords": "STARX STARY"}
    assert_same(load_observation(**settings, angle_keyword="parang"), load_observation(**files))
    with pytest.raises(InputError, match=r"n0\.fits.*no keyword ROT"):
        load_observation(**settings, angle_keyword="ROT")


def test_a_missing_or_doubled_file_is_named(clean, folder, tmp_path):
    with pytest.raises(InputError, match=r"no file like science_cube\.fits"):
        load_observation(preset="vlt-sphere", folder=folder)
    fits.writeto(tmp_path / "clean/cube2.fits", clean[1])
    with pytest.raises(InputError, match="could both be the cube"):
        load_observation(preset="vip", folder=tmp_path / "clean")


@pytest.mark.parametrize("ending", ["", "_sorted"])
def test_sphere_data_centre_ifs(clean, folder, ending):
    files, cube, angles = clean
    arrays = {
        f"REDUCED_SPECTRAL_MASTER_CUBE{ending.upper()}-center_im{ending}": np.stack([9 * cube, cube]),
        "PARA_ROTATION_CUBE_SORTED-rotnth_sorted": angles[1:],
        "PARA_ROTATION_CUBE-rotnth": angles[1:],
        "PSF_MASTER_CUBE-median_unsat": np.stack([9 * PSF, PSF]),
    } | {f"PARA_ROTATION_CUBE{ending.upper()}-rotnth{ending}": -angles}
    for name, array in arrays.items():
        fits.writeto(folder / f"ifs_dc-IFS_SCIENCE_{name}.fits", array)
    assert_same(load_observation(preset="sphere-dc", folder=folder, channel=1), load_observation(**files))


def test_vip_finds_numbered_files_and_its_pixel_scale(clean, folder):
    files, cube, angles = clean
    for kind, array in {"cube": cube, "pa": angles, "psf": PSF}.items():
        fits.writeto(folder / f"camera_{kind}_1.fits", array)
    assert_same(load_observation(preset="vip", folder=folder), load_observation(**files))
    np.savez(folder / "dataset.npz", cube=cube, angles=angles, psf=PSF, px_scale=0.02719, fwhm=None)
    assert load_observation(preset="vip", folder=folder).pixel_scale == pytest.approx(27.19)
    assert load_observation(preset="vip", folder=folder, pixel_scale=27).pixel_scale == 27


def test_gpi_puts_north_up_or_says_that_it_cannot(clean, folder):
    files, cube, angles = clean
    for t, (frame, angle) in enumerate(zip(cube, angles, strict=True)):
        image = fits.ImageHDU(
            np.stack([9 * frame, frame])[..., ::-1], fits.Header({"AVPARANG": angle + 66.5})
        )
        fits.HDUList([fits.PrimaryHDU(None, fits.Header({"PA": angle})), image]).writeto(
            folder / f"S{t}.fits"
        )
    settings = {"preset": "gpi", "folder": folder, "psf": files["psf"], "center": (15, 16), "channel": 1}
    observation = load_observation(**settings)
    assert_same(observation, load_observation(**files))
    assert observation.warnings == ()
    assert load_observation(**settings, angle_offset=0).angles[0] == angles[0] + 66.5
    assert "North is unknown" in load_observation(**settings, angle_keyword="PA").warnings[0]


def test_a_presets_misspelt_choice_is_not_taken_for_the_default(clean, monkeypatch):
    monkeypatch.setattr("rexpaco.instruments.vip.Vip.defaults", lambda *_: {"center_rule": "middle"})
    with pytest.raises(ValueError, match="midpoint"):
        load_observation(preset="vip", **clean[0])
