"""Sequences in several files, and the quirks of FITS and HDF5."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.io import fits

from rexpaco import InputError, load_observation
from rexpaco.reading.frames.layout import find_layout
from rexpaco.reading.loader import input_files
from rexpaco.settings import DataSettings
from tests.helpers import assert_same


@pytest.fixture
def split(files, tmp_path):
    """Write the cube's parts to numbered files, and return the settings that read them."""

    def split(parts, name="part{}.fits", **keywords):
        for i, part in enumerate(parts):
            header = fits.Header({"ROLL": 10.0 * i} | keywords)
            fits.writeto(tmp_path / name.format(i + 8), part, header, overwrite=True)
        return files | {"cube": tmp_path / name.format("*")}

    return split


def test_cubes_of_any_length_are_joined_when_each_frame_has_an_angle(files, split):
    cube = fits.getdata(files["cube"])
    joined = load_observation(**split([cube[:4], cube[4], cube[5:]]), drop_frames=[3], bin=2)
    assert_same(joined, load_observation(**files, drop_frames=[3], bin=2))
    assert "3 files were joined in time." in joined.notes


def test_spectral_cubes_are_joined_along_time(files, split):
    cube = fits.getdata(files["cube"])
    settings = split(np.split(np.stack([9 * cube, cube]), 3, axis=1))
    assert_same(load_observation(**settings, channel=1), load_observation(**files))


@pytest.mark.parametrize(
    ("count", "name", "keywords", "settings"),
    [
        (2, "part{}.fits", {}, {}),
        (6, "part{}_calints.fits", {}, {}),
        (6, "part{}.fits", {"NINTS": 2}, {}),
        (6, "part{}.fits", {"CTYPE3": "WAVE"}, {"file_axis": "time"}),
    ],
)
def test_integrations_share_their_files_angle(files, split, count, name, keywords, settings):
    cube = fits.getdata(files["cube"])
    parts = split(np.split(cube, count), name, **keywords) | {"angles": None, "angle_keyword": "ROLL"}
    observation = load_observation(**parts, **settings)
    np.testing.assert_array_equal(observation.cube, cube)
    np.testing.assert_array_equal(observation.angles, np.repeat(10 * np.arange(count), 12 // count))


def test_channels_are_assumed_only_with_a_warning(files, split):
    parts, keys = np.split(fits.getdata(files["cube"]), 6), {"angle_keyword": "ROLL", "angle_offset": 0}
    layout = find_layout(DataSettings(**split(parts) | {"angles": None}, **keys))
    assert (layout.channels, layout.shape[0]) == (2, 6)
    assert "file_axis: time" in layout.warnings[0]
    layout = find_layout(DataSettings(**split(parts, CTYPE3="WAVE") | {"angles": None}, **keys))
    assert (layout.channels, layout.warnings) == (2, [])


@pytest.mark.parametrize("fault", ["truncated", "no keyword", "shape"])
def test_a_damaged_file_costs_nothing_once_it_is_dropped(files, split, tmp_path, fault):
    cube, path = fits.getdata(files["cube"]), tmp_path / "part8.fits"
    settings = split(cube, X=16, Y=16) | {"angles": None, "angle_keyword": "ROLL", "center_keywords": "X Y"}
    fits.writeto(path, cube[0, :20] if fault == "shape" else cube[0], overwrite=True)
    if fault == "truncated":
        path.write_bytes(path.read_bytes()[:4000])
    with pytest.raises(InputError, match=rf"part8\.fits.*{fault}"):
        load_observation(**settings)
    np.testing.assert_array_equal(load_observation(**settings, drop_frames=0).cube, cube[1:])


def test_of_two_cards_the_first_counts(files):
    header = fits.Header([("X", 15.0), ("Y", 17.0), ("X", 3.0)])
    fits.writeto(files["cube"], fits.getdata(files["cube"]), header, overwrite=True)
    assert load_observation(**files, center_keywords="X Y").center == (15, 17)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_an_unsigned_blank_pixel_is_no_data(files, kind):
    cube = np.rint(10 * fits.getdata(files["cube"]) + 40_000).astype("u2")
    cube[3, 5, 7] = 0
    image = kind(cube)
    image.header["BLANK"] = -32768
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(files["cube"], overwrite=True)
    observation = load_observation(**files)
    assert np.argwhere(~observation.valid).tolist() == [[3, 5, 7]]
    np.testing.assert_array_equal(observation.cube, cube)


@pytest.mark.parametrize("mode", ["r", "a"])
def test_hdf5_is_read_while_open_and_through_links(files, tmp_path, mode):
    store, index = tmp_path / "store.h5", tmp_path / "index.h5"
    with h5py.File(store, "w") as file:
        file["night/frames"] = fits.getdata(files["cube"])
    with h5py.File(index, "w") as file:
        file["night"], file["again"] = h5py.ExternalLink("store.h5", "/night"), h5py.SoftLink("/night/frames")
        file["loop"], file["unused"] = h5py.SoftLink("/"), h5py.ExternalLink("gone.h5", "/x")
    expected, data = load_observation(**files), DataSettings(**files | {"cube": index})
    with h5py.File(store, mode) as open_store:
        for path in (store, index):
            assert_same(load_observation(**files | {"cube": path}), expected)
        assert open_store["night/frames"].shape == (12, 33, 33)
    assert input_files(data, find_layout(data)) == [index, store, Path(files["angles"]), Path(files["psf"])]
    store.unlink()
    with pytest.raises(InputError, match=r"index\.h5.*link to .*store\.h5, which is missing"):
        load_observation(**files | {"cube": index})
