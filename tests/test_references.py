"""`reference`: how frames of other stars are read, registered and chosen."""

import tracemalloc
from dataclasses import fields

import h5py
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.nddata import CCDData

from rexpaco import InputError, Observation, load_observation
from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.optics.psf.psf_images import measure_fwhm
from rexpaco.products.hdf5.observation_product import load_prepared, observation_product
from tests.helpers import PSF, ROOT, star_frames

CLEAN = star_frames(1, noise=0)[0]
OTHER = 2 * star_frames(3, seed=1) + 5


def save(path, array, **header):
    path.parent.mkdir(exist_ok=True)
    fits.writeto(path, array, fits.Header(header), overwrite=True)
    return path


@pytest.fixture
def load(tmp_path):
    """A single science frame, with no angles."""
    science = {"cube": save(tmp_path / "science.fits", star_frames(1)[0]), "psf_fwhm": 3.3}
    return lambda reference, **keys: load_observation(**science | keys, reference=reference)


@pytest.fixture
def turning(tmp_path):
    """The keys of a sequence that can do without references."""
    cube, angles = star_frames(6), np.linspace(0, 50, 6)
    return {"cube": save(tmp_path / "own.fits", cube), "angles": save(tmp_path / "angles.fit", angles)}


def said(observation):
    return " ".join(observation.notes + observation.warnings)


def test_every_format_gives_the_same_library(tmp_path, load):
    np.save(tmp_path / "r.npy", OTHER)
    np.savez(tmp_path / "r.npz", cube=OTHER, other=OTHER[::-1])
    with h5py.File(tmp_path / "r.h5", "w") as file:
        file["a"], file["b"] = OTHER[::-1], OTHER
    tiles = fits.CompImageHDU(OTHER, compression_type="GZIP_1", quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(), tiles]).writeto(tmp_path / "r.fz")
    singles = [
        save(tmp_path / f"singles/{j}.fits", frame) for j, frame in zip((2, 10, 11), OTHER, strict=True)
    ]
    for reference in (
        save(tmp_path / "r.fits", OTHER),
        save(tmp_path / "r.fits.gz", OTHER.astype(float)),
        *(str(tmp_path / name) for name in ("r.npy", "r.npz", "r.fz", "singles/*.fits", "singles")),
        {"cube": tmp_path / "r.h5", "cube_key": "b"},
        singles,
        [singles[0], save(tmp_path / "rest.fits", OTHER[1:])],
    ):
        library = load(reference).reference
        np.testing.assert_array_equal(library.frames, OTHER, str(reference))
        assert library.frames.dtype == np.float32 and library.valid.all() and library.error is None


def test_each_frame_knows_its_star(tmp_path, load):
    for j, name in enumerate("ABA"):
        save(tmp_path / f"singles/{j}.fits", OTHER[j], OBJECT=name)
    cubes = [save(tmp_path / f"{folder}/cube.fits", OTHER[:2]) for folder in "xy"]
    named = {"cube": save(tmp_path / "c.fits", OTHER), "frames": [1], "name": "C"}
    library = load([tmp_path / "singles/*", *cubes, named]).reference
    assert [library.names[k] for k in library.sources] == [
        *"AAB",
        *["x/cube.fits"] * 2,
        *["y/cube.fits"] * 2,
        "C",
    ]
    assert library.indices.tolist() == [0, 2, 1, 0, 1, 0, 1, 1]


def test_a_file_that_is_named_twice_counts_once(tmp_path, load):
    path = save(tmp_path / "refs/r.fits", OTHER)
    np.testing.assert_array_equal(load([path, tmp_path / "refs/*.fits", path]).reference.frames, OTHER)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(("center", "tolerance"), [((29, 25), 1e-4), ((28.4, 23.7), 0.01)])
def test_a_reference_lands_on_the_science_star(tmp_path, load, center, tolerance, given):
    path = save(tmp_path / "r.fits", star_frames(2, (51, 55), center, noise=0))
    observation = load({"cube": path, "center": center if given else None}, crop=31)
    library = observation.reference
    assert library.valid.all() and ("was moved" in said(observation)) != given
    assert abs(library.frames - CLEAN[5:-5, 5:-5]).max() < tolerance * CLEAN.max()


def test_each_file_has_its_own_size_and_centre(tmp_path, load):
    for j, (shape, (x, y)) in enumerate([((45, 45), (21, 23)), ((45, 45), (24, 20)), ((25, 61), (33, 12))]):
        save(tmp_path / f"r/{j}.fits", star_frames(1, shape, (x, y), noise=0)[0], X=x, Y=y)
    library = load({"cube": tmp_path / "r/*.fits", "center_keywords": ["X", "Y"]}).reference
    assert library.valid.sum(axis=(1, 2)).tolist() == [41 * 41, 41 * 41, 25 * 41]
    np.testing.assert_allclose(library.frames, library.valid * CLEAN, atol=1e-4)


def test_a_wrong_centre_stands_but_is_disputed(tmp_path, load):
    observation = load({"cube": save(tmp_path / "r.fits", OTHER), "center": (22, 20)})
    np.testing.assert_array_equal(observation.reference.frames[..., :-2], OTHER[..., 2:])
    assert "r.fits from (22, 20) to (20.00, 20.00)" in observation.warnings[0]


def test_a_reference_is_mirrored_like_the_science_frames(tmp_path, load):
    cube = save(tmp_path / "c.fits", star_frames(2, center=(18, 21)))
    path = save(tmp_path / "r.fits", star_frames(1, (61, 61), (27.5, 30), noise=0))
    observation = load({"cube": path, "center": (27.5, 30)}, cube=cube, center=(18, 21), mirror=True)
    assert observation.center == (22, 21)
    assert abs(observation.reference.frames[0] - observation.cube[0]).max() < 0.01 * CLEAN.max()


def test_bad_pixels_are_each_frames_own(tmp_path, load):
    frames, flags = star_frames(7, seed=1), np.zeros((7, 41, 41), "u1")
    frames[0, 3, 4], frames[1, 5, 6], frames[:, 7, 8], frames[6], flags[2, 9, 10] = np.nan, np.inf, 7, 0, 1
    fits.HDUList([fits.PrimaryHDU(frames), fits.ImageHDU(flags, name="DQ")]).writeto(tmp_path / "r.fits")
    observation = load({"cube": tmp_path / "r.fits", "mask": ["detector 30 31 0.5"]})
    expected = np.ones((6, 41, 41), bool)
    expected[0, 3, 4] = expected[1, 5, 6] = expected[2, 9, 10] = False
    expected[:, 7, 8] = expected[:, 31, 30] = False
    np.testing.assert_array_equal(observation.reference.valid, expected)
    np.testing.assert_array_equal(observation.reference.frames, np.where(expected, frames[:6], 0))
    assert observation.valid.all() and "blank near the star were left out: 1 of r.fits" in said(observation)


def test_a_shift_spreads_a_bad_pixel_to_its_nearest_neighbours_only(tmp_path, load):
    frames = star_frames(1, (61, 61), (30.5, 30.5), noise=0)
    frames[0, 20:41:10, 20:41:10] = np.nan
    library = load({"cube": save(tmp_path / "r.fits", frames), "center": (30.5, 30.5)}).reference
    assert (~library.valid).sum() == 9 * 4
    assert abs(library.frames - CLEAN)[library.valid].max() < 0.01 * CLEAN.max()


def test_the_most_alike_are_kept_whatever_their_brightness_or_field_stars(tmp_path, load):
    frames = 100 * np.concatenate([star_frames(4, optics=k, seed=k) for k in (1, 2, 3)])
    frames[[2, 7, 9]] = 0.01 * star_frames(3, seed=1, noise=0.3) - 4
    frames[7, 8:11, 8:11] += 1e3
    library = load(save(tmp_path / "r.fits", frames), reference_frames=3).reference
    assert (library.indices.tolist(), library.offered) == ([2, 7, 9], 12)
    np.testing.assert_array_equal(library.frames, frames[[2, 7, 9]])
    assert library.likeness.min() > 0.8


def test_a_library_is_never_held_whole(tmp_path, load):
    path = save(tmp_path / "r.fits", np.tile(star_frames(3, (201, 201), seed=1), (50, 1, 1)))
    tracemalloc.start()
    library = load(path, reference_frames=2).reference
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert library.offered == 150 and peak < path.stat().st_size / 8


def test_each_channel_takes_the_references_own(tmp_path, load):
    def channels(seed):
        return np.stack([star_frames(3, optics=k, seed=seed) for k in (0, 1)])

    keys = {"cube": save(tmp_path / "c.fits", channels(0)), "channel_axis": 0, "channel": 1}
    library = load(save(tmp_path / "r.fits", channels(1)), **keys).reference
    np.testing.assert_array_equal(library.frames, channels(1)[1])


def test_the_targets_own_frames_are_never_references(tmp_path, load, turning):
    own = fits.getdata(turning["cube"])
    (tmp_path / "refs").mkdir()
    (tmp_path / "refs/link.fits").symlink_to(turning["cube"])
    save(tmp_path / "refs/mixed.fits", np.concatenate([3 * own[4:] + 1, OTHER]))
    observation = load([turning["cube"], tmp_path / "refs/*.fits"], **turning, drop_frames=[5])
    np.testing.assert_array_equal(observation.reference.frames, OTHER)
    assert "link.fits holds the target's own frames" in said(observation)


def test_two_stars_may_share_a_file(tmp_path, load):
    path = save(tmp_path / "both.fits", np.concatenate([star_frames(2), OTHER]))
    library = load({"cube": path, "frames": "2-4"}, cube=path, frames=[0, 1]).reference
    np.testing.assert_array_equal(library.frames, OTHER)


def test_with_no_reference_left_only_rotation_can_serve(tmp_path, load, turning):
    observation = load(turning["cube"], **turning)
    assert observation.reference is None and "No reference is left" in said(observation)
    with pytest.raises(InputError, match=r"science\.fits: no reference is left.*own frames"):
        load(tmp_path / "science.fits")


def test_one_frame_or_two_rolls_are_enough(tmp_path, load):
    path = save(tmp_path / "r.fits", OTHER[0])
    single = load(path)
    assert single.cube.shape == (1, 41, 41) and single.angles.tolist() == [0] and single.valid.all()
    assert "north may not be up" in said(single)
    assert load(path, angle_offset=30).angles.tolist() == [30]
    (tmp_path / "rolls.txt").write_text("100\n105\n")
    rolls = load(path, cube=save(tmp_path / "c.fits", star_frames(2)), angles=tmp_path / "rolls.txt")
    assert rolls.angles.tolist() == [100, 105] and not rolls.warnings


@pytest.mark.parametrize(
    ("frames", "angles", "cause"),
    [
        (0, [0], "single frame"),
        (slice(2), [0, 10], "too few"),
        (..., [5] * 6, "too little"),
        (..., None, "no angles"),
    ],
)
def test_without_references_the_refusals_stay_and_name_the_cure(tmp_path, frames, angles, cause):
    cube = star_frames(6)[frames]
    path = angles and save(tmp_path / "a.fits", np.array(angles, float))
    with pytest.raises(InputError, match=rf"\.fits: .*{cause}.*reference"):
        load_observation(cube=save(tmp_path / "c.fits", cube), angles=path, psf_fwhm=3)
    with pytest.raises(InputError, match="reference"):
        Observation.from_arrays(cube, angles, PSF)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"cube": "absent.fits"}, r"absent\.fits"),
        ({"cube": "none*.fits"}, r"none\*\.fits: no file matches"),
        ({"cube": "cut.fits"}, r"cut\.fits: is truncated"),
        ({"cube": "list.fits"}, r"list\.fits: has no array"),
        ({"cube": "r.fits", "pixel_scale": 20}, r"r\.fits: has another pixel scale"),
        ({"cube": "r.fits", "center": (70, 3)}, r"r\.fits: center .* outside"),
        ({"cube": "r.fits", "centre": (1, 2)}, "entry 1.*'center'"),
        ({"cube": "r.fits", "psf": "p.fits"}, "entry 1.*psf.* science"),
        ({"cube": "r.fits", "channel": 1, "file_axis": "time"}, r"r\.fits: has no channel 1"),
        ({"cube": "r.fits", "mask": ["sky 5 0 2 px"]}, r"r\.fits: .*own angles"),
    ],
)
def test_a_bad_reference_is_refused_by_name(tmp_path, load, entry, cause):
    (tmp_path / "cut.fits").write_bytes(save(tmp_path / "r.fits", OTHER).read_bytes()[:9000])
    save(tmp_path / "list.fits", np.arange(9.0))
    with pytest.raises(InputError, match=cause):
        load(entry | {"cube": tmp_path / entry["cube"]}, pixel_scale=10)


def test_arrays_serve_as_references():
    def library(reference, **options):
        return Observation.from_arrays(star_frames(1)[0], None, PSF, reference=reference, **options).reference

    for reference in (OTHER, list(OTHER), OTHER * units.adu, CCDData(OTHER, unit="adu")):
        np.testing.assert_array_equal(library(reference).frames, OTHER)
    two = library([np.ma.masked_greater(OTHER, 120), star_frames(1, (61, 61), (32, 29), noise=0)[0]])
    assert two.sources.tolist() == [0, 0, 0, 1]
    np.testing.assert_array_equal(two.valid[:3], OTHER <= 120)
    np.testing.assert_allclose(two.frames[3], CLEAN, atol=1e-4)
    assert len(library(OTHER, reference_frames=2).frames) == 2
    for bad in ("r.fits", OTHER[None], np.ones(9), [[OTHER[0], OTHER[0, :20]]]):
        with pytest.raises(InputError, match="reference 1"):
            library(bad)


def test_psf_fwhm_gives_a_model_of_unit_flux(tmp_path, load):
    cube = save(tmp_path / "c.fits", star_frames(1), BUNIT="MJy/sr")
    observation = load(save(tmp_path / "r.fits", OTHER), cube=cube)
    assert observation.psf.sum() == pytest.approx(1) and measure_fwhm(observation.psf) == pytest.approx(
        3.3, 0.02
    )
    assert (observation.unit, observation.unit_flux_psf) == ("MJy/sr", True)
    assert not load(tmp_path / "r.fits", psf=save(tmp_path / "psf.fits", PSF)).unit_flux_psf


def test_the_library_is_stored_with_the_observation(tmp_path, load):
    observation = load(save(tmp_path / "β r.fits", OTHER))
    write_product(tmp_path / "o.h5", observation_product(observation, {}), {}, [])
    stored = load_prepared(tmp_path / "o.h5")
    for field in fields(observation.reference):
        np.testing.assert_equal(*(getattr(o.reference, field.name) for o in (stored, observation)))
    assert stored.reference.valid.dtype == bool and stored.unit_flux_psf
    old = load_prepared(ROOT / "tests/fixtures/format-1/observation.h5")
    assert (old.reference, old.error, old.unit, old.unit_flux_psf) == (None, None, None, False)
