"""What the producers really write: flags, rotation keys, broad bands, stacks by roll and field stops."""

import math

import h5py
import numpy as np
import pytest
from astropy.io import fits

from rexpaco import Grid, InputError, Observation, find_planets, load_observation, reconstruct
from rexpaco._numerics.arrays import radii
from rexpaco.analysis.planets.candidates import search_planets
from rexpaco.analysis.planets.fitting.characterise import AdiFit
from rexpaco.analysis.planets.kinds import start_search
from rexpaco.optics.points import Source
from rexpaco.settings import Method
from tests.helpers import PSF, make_observation, speckles, star_frames

ANGLES = np.linspace(-20, 40, 6)


@pytest.mark.parametrize(("header", "offset"), [({}, -66.5), ({"IFSROTAT": 24.5}, -65.5)])
def test_gpis_flags_and_lenslet_rotation(tmp_path, header, offset):
    flags = np.zeros((1, 21, 21), "u1")
    flags[0, 3, :5] = 1, 2, 4, 32, 8
    (tmp_path / "S0.fits").write_text("damaged, and dropped")
    for t, frame in enumerate(speckles(6, (21, 21)), 1):
        image = fits.ImageHDU(frame[None], fits.Header({"AVPARANG": ANGLES[t - 1]}))
        hdus = [fits.PrimaryHDU(None, fits.Header(header)), image, fits.ImageHDU(flags, name="DQ")]
        fits.HDUList(hdus).writeto(tmp_path / f"S{t}.fits")
    observation = load_observation(preset="gpi", folder=tmp_path, psf_fwhm=3, drop_frames=0)
    assert observation.mask[3, ::-1][:5].tolist() == [False, False, False, True, True]
    assert observation.angles == pytest.approx(ANGLES + offset)


def test_irdis_in_a_broad_band_measures_one_sky_twice(tmp_path):
    cube = np.array([speckles(6, (21, 21), seed) for seed in (0, 1)])
    arrays = {"science_cube": cube, "science_derot": ANGLES, "psf_cube": np.stack([PSF, 3 * PSF])}
    for name, array in (arrays | {"wavelength": np.array([1625.0, 1625])}).items():
        fits.writeto(tmp_path / f"{name}.fits", array)
    joint = load_observation(preset="vlt-sphere", folder=tmp_path, joint_channels=True)
    np.testing.assert_allclose(joint.cube, cube.mean(axis=0), rtol=1e-6)
    assert joint.psf.sum() == pytest.approx(2 * PSF.sum()) and joint.wavelengths == pytest.approx([1.625])
    assert joint.warnings == ()


def test_pynpoints_wavelengths_are_those_of_its_science_tag(tmp_path):
    with h5py.File(tmp_path / "PynPoint_database.hdf5", "w") as database:
        database["science"] = np.array([speckles(6, (21, 21), seed) for seed in range(3)])
        database["header_science/PARANG"], database["psf"] = ANGLES, np.stack([PSF] * 3)
        database["header_science/WAVELENGTH"], database["header_psf/WAVELENGTH"] = (
            [1, 1.1, 1.2],
            [2, 2.1, 2.2],
        )
    keys = {"preset": "pynpoint", "folder": tmp_path, "joint_channels": True}
    assert load_observation(**keys).wavelengths == pytest.approx([1, 1.1, 1.2])
    keys["wavelengths"] = tmp_path / "PynPoint_database.hdf5"
    with pytest.raises(InputError, match="choose with wavelengths_key"):
        load_observation(**keys)
    assert load_observation(**keys, wavelengths_key="header_psf/WAVELENGTH").wavelengths[0] == 2


@pytest.mark.parametrize("layout", [lambda a: a, np.transpose, np.ravel])
def test_a_stack_by_rolls_is_frames_and_a_spectral_cube_is_not(tmp_path, layout):
    cube, rolls = speckles(12, (21, 21)), np.repeat([[5.0], [31]], 6, axis=1)
    fits.writeto(tmp_path / "cube.fits", cube.reshape(2, 6, 21, 21))
    keys = {"cube": tmp_path / "cube.fits", "angles": tmp_path / "angles.npy", "psf_fwhm": 3}
    np.save(keys["angles"], layout(rolls))
    observation = load_observation(**keys, drop_frames=7)
    np.testing.assert_array_equal(observation.cube, np.delete(cube, 7, axis=0))
    assert observation.angles == pytest.approx([5] * 6 + [31] * 5)
    np.save(keys["angles"], layout(np.stack([ANGLES] * 2)))
    with pytest.raises(InputError, match=r"angles_key|file_axis: time"):
        load_observation(**keys)
    assert load_observation(**keys, file_axis="time").angles == pytest.approx(np.tile(ANGLES, 2))


def test_numbered_angles_do_not_make_two_channels_a_stack_by_rolls(tmp_path):
    fits.writeto(tmp_path / "cube.fits", speckles(12, (21, 21)).reshape(2, 6, 21, 21))
    np.save(tmp_path / "angles.npy", np.c_[np.arange(6), ANGLES])
    keys = {"cube": tmp_path / "cube.fits", "angles": tmp_path / "angles.npy", "psf_fwhm": 3}
    assert load_observation(**keys, file_axis="time", channel=1).angles == pytest.approx(ANGLES)


def roman(shared, kind, epoch=1, **keys):
    folder = shared / "data/roman"
    science = folder / f"sci{epoch}_{kind}.fits"
    keys |= {
        "psf": folder / "psf.fits",
        "reference": folder / f"ref{epoch}_{kind}.fits",
        "pixel_scale": 21.08,
    }
    return load_observation(cube=science, angles=science, angle_sign=-1, **keys)


def test_romans_stack_has_132_frames(shared):
    stack, coadd = roman(shared, "stack"), roman(shared, "coadd")
    assert stack.angles == pytest.approx(np.repeat(coadd.angles, 66))
    for frames, mean in zip(stack.cube.reshape(2, 66, 45, 45), coadd.cube, strict=True):
        assert np.corrcoef(frames.mean(axis=0).ravel(), mean.ravel())[0, 1] > 0.99


@pytest.mark.parametrize(("epoch", "truth"), [(1, (164.0, 50.0, 4.54e-9)), (2, (166.4, 61.7, 4.52e-9))])
def test_romans_planet_is_measured_on_its_dust_within_the_field_stop(shared, epoch, truth):
    keys = {"psf_scale": 39600, "transmission": shared / "data/roman/transmission.fits"}
    observation = roman(shared, "coadd", epoch, **keys)
    result = reconstruct(observation, grid=Grid(smooth=1, sparse=1), cores=1)
    search, planet = find_planets(observation, result=result, cores=1), Source.at(*truth)
    assert max(search.separations.max(), *(row["separation_px"] for row in search.candidates)) < 21.4
    misses = [
        math.dist((21.08 * r["x_px"], 21.08 * r["y_px"]), (planet.x, planet.y)) for r in search.candidates
    ]
    row = search.candidates[np.argmin(misses)]
    assert min(misses) < 8.5  # the second epoch's two rolls alone miss by 6 mas
    assert abs(row["contrast"] - planet.contrast) < 3 * row["contrast_error"] < 0.5 * planet.contrast
    assert row["contrast"] == pytest.approx(planet.contrast, rel=0.2)


def test_a_point_behind_a_field_stop_has_no_contrast_and_no_limit():
    observation = make_observation(shape=(41, 41), transmission=1.0 * (radii((41, 41)) < 8))
    measured = AdiFit.characterise(start_search(observation, Method()).block, Source(16, 0))
    assert (measured.source.contrast, measured.contrast_error, measured.snr) == (0, np.inf, 0)


@pytest.mark.parametrize("references", [False, True])
def test_paco_sees_nothing_behind_a_field_stop(references):
    keys = {"transmission": 1.0 * (radii((41, 41)) < 14)}
    keys |= {"reference": star_frames(3, seed=1)} if references else {}
    angles = np.repeat([0.0, 25.0], 3) if references else np.linspace(0, 60, 6)
    search = search_planets(Observation.from_arrays(star_frames(6), angles, PSF, **keys), Method(), 3)
    assert 12 < radii(search.snr.shape)[np.isfinite(search.snr)].max() < 14.5


def test_a_field_stop_is_masked(files):
    observation = load_observation(**files | {"pixel_scale": 10, "mask": "core 2 px outside 95 mas"})
    distance = radii(observation.mask.shape)
    np.testing.assert_array_equal(observation.mask, (distance > 2) & (distance <= 9.5))
