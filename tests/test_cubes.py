"""Cubes, PSFs and transmissions as users bring them."""

import resource
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from rexpaco import InputError, load_observation
from rexpaco.optics.psf.psf_checks import checked_psf
from rexpaco.optics.psf.psf_images import measure_fwhm
from rexpaco.remarks import Remarks
from tests.helpers import PSF, assert_same, gaussian, relative_error, rexpaco


def rewrite(files, key, array):
    fits.writeto(files[key], array, overwrite=True)


def scaled(path, cube):
    hdu = fits.PrimaryHDU(cube.astype(float))
    hdu.scale("int16", bscale=0.5, bzero=100)
    hdu.writeto(path)


def hdf5(path, cube):
    with h5py.File(path, "w") as file:
        file["reduced/frames"], file["angles"] = cube, np.arange(12)


WRITERS = {
    "int16.fits": lambda path, cube: fits.writeto(path, cube.astype("i2")),
    "float64.fits": lambda path, cube: fits.writeto(path, cube.astype("f8")),
    "scaled.fits": scaled,
    "cube.fits.gz": fits.writeto,
    "tiles.fits.fz": lambda path, cube: fits.CompImageHDU(cube.astype("i4")).writeto(path),
    "extension.fits": lambda path, cube: fits.HDUList(
        [fits.PrimaryHDU(), fits.ImageHDU(cube), fits.ImageHDU(cube * 0)]
    ).writeto(path),
    "one_channel.fits": lambda path, cube: fits.writeto(path, cube[None]),
    "cube.h5": hdf5,
    "big_endian.npy": lambda path, cube: np.save(path, cube.astype(">f8")),
    "fortran.npy": lambda path, cube: np.save(path, np.asfortranarray(cube)),
    "cube.npz": lambda path, cube: np.savez_compressed(path, cube=cube, psf=np.stack([PSF, PSF])),
    "name [with] *magic*.fits": fits.writeto,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_same_cube(files, tmp_path, name):
    cube = np.rint(4 * fits.getdata(files["cube"]))
    rewrite(files, "cube", cube)
    WRITERS[name](tmp_path / name, cube)
    assert_same(
        load_observation(**files | {"cube": tmp_path / name}, crop=20), load_observation(**files, crop=20)
    )


@pytest.mark.parametrize(
    "name", ["int16.fits", "cube.fits.gz", "tiles.fits.fz", "cube.h5", "big_endian.npy", "cube.npz"]
)
def test_a_truncated_file_is_refused_by_name(files, tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, 100 * fits.getdata(files["cube"]))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=f"{name}.*truncated"):
        load_observation(**files | {"cube": path})


def lie(path, keyword, value):
    raw = Path(path).read_bytes()
    at = raw.index(keyword.ljust(8).encode() + b"=")
    Path(path).write_bytes(raw[:at] + fits.Card(keyword, value).image.encode() + raw[at + 80 :])


@pytest.mark.parametrize(
    ("keyword", "value"), [("NAXIS1", 10**9), ("NAXIS1", 20), ("NAXIS2", -3), ("NAXIS", 400), ("BITPIX", 7)]
)
def test_a_header_that_lies_is_refused(files, keyword, value):
    lie(files["cube"], keyword, value)
    with pytest.raises(InputError, match=r"cube\.fits.*header"):
        load_observation(**files)


@pytest.mark.parametrize(("side", "cause"), [(100_000, "limits"), (8000, "crop"), (4096, "crop")])
def test_a_huge_cube_is_refused_under_a_cap_on_memory(files, tmp_path, side, cause):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("cube", (100, side, side), "f4", chunks=(1, 64, 64))
    rewrite(files, "angles", np.arange(100.0))
    (tmp_path / "c.yaml").write_text("cube: huge.h5\nangles: angles.fits\npsf: psf.fits\n")
    printed = rexpaco(
        "check",
        tmp_path / "c.yaml",
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 << 30,) * 2),
    )
    assert "huge.h5" in printed
    assert cause in printed


def test_only_the_crop_of_a_9_gb_cube_is_read(files, tmp_path):
    small, path = fits.getdata(files["cube"]), tmp_path / "sparse.npy"
    cube = np.lib.format.open_memmap(path, "w+", "f4", (12, 14000, 14000))
    cube[:, 6984:7017, 6984:7017] = small
    del cube
    tracemalloc.start()
    observation = load_observation(**files | {"cube": path}, crop=33)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert peak < 20e6
    assert_same(observation, load_observation(**files))


def test_the_centre_is_taken_as_given_without_resampling(files):
    cube = fits.getdata(files["cube"])[:, :30, :]
    rewrite(files, "cube", cube)
    assert load_observation(**files).center == (16, 15)
    cropped = load_observation(**files, center=(20.5, 6.25), crop=20)
    assert cropped.center == (9.5, 6.25)
    np.testing.assert_array_equal(cropped.cube, cube[:, :16, 11:31])


def test_a_mirrored_cube_gives_the_same_observation(files):
    lopsided = PSF + 50 * gaussian((13, 13), 11, 6)
    rewrite(files, "psf", lopsided)
    expected = load_observation(**files, center=(14, 17), crop=21)
    rewrite(files, "cube", fits.getdata(files["cube"])[..., ::-1])
    rewrite(files, "psf", lopsided[:, ::-1])
    assert_same(load_observation(**files, center=(18, 17), crop=21, mirror=True), expected)


def test_dropped_frames_take_their_angles_and_bins_average_the_rest(files):
    cube, angles = fits.getdata(files["cube"]), fits.getdata(files["angles"])
    kept = load_observation(**files, frames=["0-9"], drop_frames="2 4-5")
    np.testing.assert_array_equal(kept.cube, cube[[0, 1, 3, 6, 7, 8, 9]])
    np.testing.assert_allclose(kept.angles, angles[[0, 1, 3, 6, 7, 8, 9]])
    rewrite(files, "angles", angles % 360)
    binned = load_observation(**files, bin=2)
    np.testing.assert_allclose(binned.cube, cube.reshape(6, 2, 33, 33).mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(binned.angles % 360, angles.reshape(6, 2).mean(axis=1) % 360)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"frames": "0-3"}, "4 frames are too few"),
        ({"drop_frames": [12]}, "frame 12.*0 to 11"),
        ({"center": (40, 3)}, "outside the frames"),
        ({"channel": 1}, "no channel 1"),
        ({"cube_key": "SCI"}, "no array 'SCI'"),
        ({"inner_working_angle": 80}, "no pixel scale"),
    ],
)
def test_impossible_settings_name_the_file_and_the_cause(files, settings, cause):
    with pytest.raises(InputError, match=rf"cube\.fits.*{cause}"):
        load_observation(**files, **settings)


def test_bad_pixels_are_left_out_and_counted(files):
    cube = fits.getdata(files["cube"])
    cube[:, :3, :3], cube[4], cube[6, 10], cube[7, 20, 20] = np.nan, np.nan, np.nan, np.inf
    cube[:, 15:18, 15:18], cube[:, 25, 5] = 0, 42
    cube[4] = np.nan
    rewrite(files, "cube", cube)
    observation = load_observation(**files)
    assert len(observation.angles) == len(observation.cube) == 11
    assert np.isfinite(observation.cube).all()
    assert (~observation.valid).sum() == 11 * (9 + 9 + 1) + 33 + 1
    said = " ".join(observation.warnings)
    assert all(count in said for count in ("1 blank frames", "133 NaN", "19 pixels", "10 constant"))


def test_axes_are_checked_against_the_angle_count(files):
    cube = fits.getdata(files["cube"])
    channels = np.stack([cube, 2 * cube, 3 * cube])
    rewrite(files, "psf", np.stack([PSF, 2 * PSF, 3 * PSF]))
    for stored in (channels, channels.swapaxes(0, 1)):
        rewrite(files, "cube", stored)
        observation = load_observation(**files, channel=1)
        np.testing.assert_array_equal(observation.cube, 2 * cube)
        assert observation.psf.max() == pytest.approx(2e4)
    rewrite(files, "psf", PSF)
    rewrite(files, "cube", np.stack([cube + i for i in range(12)]))
    with pytest.raises(InputError, match=r"ambiguous.*channel_axis"):
        load_observation(**files, channel=1)
    np.testing.assert_array_equal(load_observation(**files, channel=1, channel_axis=0).cube, cube + 1)
    rewrite(files, "cube", channels[:, 0])
    with pytest.raises(InputError, match=r"3 frames.*12 angles"):
        load_observation(**files)


PSFS = {
    "even": 1e4 * gaussian((16, 16), 7.5, 7.5),
    "off centre": 1e4 * gaussian((21, 25), 9.3, 12.6),
    "zero-padded": np.pad(PSF, ((40, 3), (7, 90))),
    "negative wings": PSF - 3,
    "stack": np.stack([1e4 * gaussian((17, 17), 8 + d, 8 - d) for d in (-0.7, 0.2, 1.4)]),
    "holes": np.where(PSF < 0.01, np.nan, PSF),
}


@pytest.mark.parametrize("kind", PSFS)
def test_psfs_are_centred_and_combined_with_a_note(kind):
    remarks = Remarks()
    psf = checked_psf(PSFS[kind], False, (33, 33), remarks)
    assert relative_error(psf, 1e4 * gaussian(psf.shape, len(psf) // 2, len(psf) // 2)) < 0.01
    assert measure_fwhm(psf) == pytest.approx(2.355 * 1.4, rel=0.02)
    assert remarks.notes
    assert not remarks.warnings


@pytest.mark.parametrize("kind", ["zero", "flat", "noise", "ramp", "negative"])
def test_a_psf_with_no_peak_is_refused(files, kind, rng):
    images = {
        "zero": 0 * PSF,
        "flat": 0 * PSF + 5,
        "noise": rng.normal(size=(31, 31)),
        "ramp": 0 * PSF + np.arange(13),
        "negative": -PSF,
    }
    rewrite(files, "psf", images[kind])
    with pytest.raises(InputError, match=r"psf\.fits.*no peak"):
        load_observation(**files)


def test_a_psf_for_each_frame_follows_the_frame_selection(files):
    rewrite(files, "psf", PSF * np.arange(1, 13)[:, None, None])
    np.testing.assert_allclose(
        load_observation(**files, drop_frames="0-5").psf.max(axis=(1, 2)), 1e4 * np.arange(7, 13)
    )
    assert load_observation(**files, psf_per_frame=False).psf.ndim == 2


def test_every_form_of_transmission_agrees(files, tmp_path):
    options, radius = {"center": (15, 17), "crop": 21, "pixel_scale": 10}, np.arange(0, 30, 0.1)
    expected = load_observation(**files, **options, inner_working_angle=50).transmission
    assert (expected[10, 10], expected[10, 15]) == (0, 0.5)
    profile, sigma = 1 - 0.5 ** (radius / 5) ** 2, 5 / np.sqrt(2 * np.log(2))
    fits.writeto(tmp_path / "larger.fits", 1 - gaussian((80, 80), 40, 40, sigma))
    fits.writeto(tmp_path / "aligned.fits", 1 - gaussian((33, 33), 15, 17, sigma))
    np.savetxt(
        tmp_path / "mas.csv",
        np.c_[10 * radius, profile],
        delimiter=",",
        header="separation (mas),transmission",
        comments="",
    )
    np.savetxt(tmp_path / "px.txt", np.c_[radius, profile], header="radius_px transmission")
    Table({"sep": radius / 100, "transmission": profile}, units={"sep": "arcsec"}).write(
        tmp_path / "table.fits"
    )
    for name in ("larger.fits", "aligned.fits", "mas.csv", "px.txt", "table.fits"):
        np.testing.assert_allclose(
            load_observation(**files, **options, transmission=tmp_path / name).transmission,
            expected,
            atol=1e-3,
        )
    np.savetxt(tmp_path / "bare.txt", np.c_[radius, profile])
    with pytest.raises(InputError, match=r"bare\.txt.*unit is ambiguous"):
        load_observation(**files, transmission=tmp_path / "bare.txt")
    fits.writeto(tmp_path / "percent.fits", 100 * np.ones((33, 33)))
    with pytest.raises(InputError, match=r"percent\.fits.*between 0 and 1"):
        load_observation(**files, transmission=tmp_path / "percent.fits")
