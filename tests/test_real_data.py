"""Results on the VLT files and the injection benchmark, where they are present."""

import importlib.util

import numpy as np
import pytest
from astropy.io import fits

from benchmarks.references import axis_of
from rexpaco import Grid, Source, find_planets, load_observation, reconstruct, separate_sources
from rexpaco._numerics.arrays import radii
from rexpaco.analysis.diagnostics import diagnose
from rexpaco.reading.loader import read_observation
from rexpaco.settings import DataSettings
from tests.helpers import relative_error, speckles

ONE_POINT = Grid(smooth=1, sparse=1)


@pytest.fixture(scope="module")
def settings(shared):
    files = {
        key: shared / f"data/betapic/naco_betapic_{name}.fits"
        for key, name in (("cube", "cube"), ("angles", "pa"), ("psf", "psf"))
    }
    return files | {"angle_offset": -104.39, "psf_scale": 5.853e5, "pixel_scale": 27.19}


@pytest.fixture(scope="module")
def beta_pic(settings):
    return load_observation(**settings, center=(51, 51))


def test_beta_pic_b_is_the_brightest_point(beta_pic):
    image, planet = reconstruct(beta_pic, grid=ONE_POINT).image, Source.at(452 / 27.19, 211)
    y, x = (
        np.array(np.unravel_index((image * (radii(image.shape) > 300 / 27.19)).argmax(), image.shape))
        - len(image) // 2
    )
    assert np.hypot(x - planet.x, y - planet.y) < 1


def test_beta_pic_b_is_the_first_candidate_and_unmixes_cleanly(beta_pic):
    result = separate_sources(beta_pic, [Source.at(450 / 27.19, 210)])
    for row in (find_planets(beta_pic).candidates[0], result.sources[0]):
        assert row["separation_mas"] == pytest.approx(452, abs=10)
        assert row["pa_deg"] == pytest.approx(211.2, abs=1.5)
        assert row["contrast"] == pytest.approx(8.5e-4, rel=0.15)
    disk, half = result.disk.blurred, len(result.disk.image) // 2
    distance = radii(disk.shape, (half + row["x_px"], half + row["y_px"]))
    assert (
        abs(disk[distance < 2].mean() - np.median(disk[(distance > 5) & (distance < 8)]))
        < 0.05 * 8.5e-4 * beta_pic.psf.max()
    )


def test_a_hot_pixel_in_beta_pics_psf_changes_nothing(settings, beta_pic, tmp_path):
    psf = fits.getdata(settings["psf"])
    psf[12, 25] = 10 * psf.max()
    fits.writeto(tmp_path / "psf.fits", psf)
    observation = load_observation(**settings | {"psf": tmp_path / "psf.fits"})
    assert relative_error(observation.psf, beta_pic.psf) < 0.002
    assert (len(beta_pic.warnings), len(observation.warnings)) == (0, 1)


def test_beta_pic_mistakes_are_noticed(settings, beta_pic):
    assert diagnose(beta_pic).warnings == []
    assert "(51.0, 50.9)" in diagnose(load_observation(**settings)).warnings[0]
    assert "angle sign" in diagnose(load_observation(**settings, center=(51, 51), angle_sign=-1)).warnings[0]


def test_benchmark_disk_is_recovered_and_the_empty_case_is_empty(shared, tmp_path):
    spec = importlib.util.spec_from_file_location("injections", shared / "bench/injections.py")
    bench = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(bench)
    bench.make(tmp_path)
    disk, empty = (
        reconstruct(
            load_observation(**{key: tmp_path / case / f"{key}.fits" for key in ("cube", "angles", "psf")}),
            grid=ONE_POINT,
        )
        for case in ("ellipse-medium", "empty")
    )
    truth = fits.getdata(tmp_path / "ellipse-medium/truth.fits", "BLURRED")
    assert bench.nrmse(disk.blurred, (len(disk.image) // 2,) * 2, truth) < 0.12
    assert np.nanmax(empty.snr) < 5 < np.nanmax(disk.snr)


def test_ry_lupi_calibrations_are_read_as_they_are(shared, tmp_path):
    sphere = shared / "data/sphere"
    prefix = "ird_convert_recenter_dc5-IRD_SCIENCE_"
    fits.writeto(tmp_path / f"{prefix}REDUCED_MASTER_CUBE-center_im.fits", speckles(80, (200, 200)))
    for ours, theirs in (
        ("rotation_vector", "PARA_ROTATION_CUBE-rotnth"),
        ("psf_cube", "PSF_MASTER_CUBE-median_unsat"),
        ("lambda_vector", "LAMBDA_INFO-lam"),
    ):
        (tmp_path / f"{prefix}{theirs}.fits").symlink_to(sphere / f"rylup_{ours}.fits")
    transmission = sphere / "sphere_coronagraph_h2_transmission_cube.fits"
    observation, record = read_observation(
        DataSettings(preset="sphere-dc", folder=tmp_path, transmission=transmission)
    )
    assert record["wavelength_um"] == fits.getdata(sphere / "rylup_lambda_vector.fits").item()
    assert observation.warnings == ()
    assert observation.angles[0] == pytest.approx(111.515, abs=1e-3)
    assert observation.rotation == pytest.approx(70.97, abs=0.01)
    assert observation.psf.shape == (65, 65)
    assert observation.psf[32, 32] == pytest.approx(25732.8, rel=1e-3)
    np.testing.assert_allclose(observation.transmission, fits.getdata(transmission)[42:242, 42:242])


def test_v471_tau_channels_each_take_their_own_psf(shared, tmp_path):
    sphere = shared / "data/sphere"
    np.save(tmp_path / "cube.npy", speckles(39 * 24, (20, 20)).reshape(39, 24, 20, 20))
    files = {
        key: sphere / f"sphere_v471tau_{name}.fits"
        for key, name in (("angles", "pa"), ("psf", "psf"), ("wavelengths", "wl"))
    }
    for channel in (0, 20, 38):
        observation = load_observation(cube=tmp_path / "cube.npy", channel=channel, **files)
        assert observation.psf.max() == pytest.approx(fits.getdata(files["psf"])[channel].max(), rel=0.02)
    assert observation.rotation == pytest.approx(28.2, abs=0.05)


def test_hd_106906s_disk_is_secure_at_its_angle_and_flux(shared):
    result = reconstruct(load_observation(preset="jwst", folder=shared / "data/miri", crop=45))
    light = result.image * (radii(result.image.shape) <= 12)
    assert result.disk_detected and axis_of(light, 0, 12) == pytest.approx(105, abs=3)
    assert 1.3 < light.sum() * 1e9 * np.deg2rad(0.1103 / 3600) ** 2 < 2.6  # mJy
