"""Cubes of several channels, from the files to observation.h5 and the plan."""

from functools import cache

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from scipy import ndimage

from rexpaco import InputError, Observation, load_observation, open_product
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.cli import main
from rexpaco.data.channels.wording import said_once
from rexpaco.formats.output.hdf5_output import write_product
from rexpaco.products.hdf5.observation_product import load_prepared, observation_product
from rexpaco.settings import Target
from rexpaco.survey.plan.acquire import acquire
from rexpaco.survey.plan.planning import advice, make_plan
from tests.helpers import PSF, assert_same, speckles, star_frames, write_config

WAVELENGTHS = np.array([1.10, 1.00, 1.08, 1.02, 1.06, 1.04])
ANGLES = np.linspace(-20, 40, 8)
FLUXES = 1 + np.arange(6) / 10


@pytest.fixture
def arrays():
    cube = np.array([flux * speckles(8, (24, 24), k) for k, flux in enumerate(FLUXES)], "f4")
    return {"cube": cube, "angles": ANGLES, "psf": FLUXES[:, None, None] * PSF, "wavelengths": WAVELENGTHS}


def written(folder, arrays, **keys):
    folder.mkdir(exist_ok=True)
    for name, array in arrays.items():
        fits.writeto(folder / f"{name}.fits", array, overwrite=True)
    return {name: str(folder / f"{name}.fits") for name in arrays} | {"joint_channels": True} | keys


def plan_of(folder, **keys):
    return list(make_plan(write_config(folder / "config.yaml", name="a", **keys)).units.values())


def indices(observation):
    return [channel.channel for channel in observation.channels]


def test_each_channel_is_what_it_would_be_alone(arrays, tmp_path):
    arrays["cube"][2, 3, 5, 6] = np.nan
    arrays["wavelengths"] = 1000 * WAVELENGTHS
    keys = written(tmp_path, arrays, mirror=True, mask="core 2 px", crop=21, center=(11.5, 12))
    joint = load_observation(**keys)
    assert [channel.wavelength for channel in joint.channels] == pytest.approx(WAVELENGTHS)
    assert indices(joint) == list(range(6))
    assert joint.channel == 4
    assert joint.cube is joint.channels[4].cube
    for k in (0, 2):
        alone = load_observation(**keys, channel=k)
        assert alone.channels == ()
        assert_same(joint.channels[k], alone)
    assert sum("core 2 px" in note for note in joint.notes) == 1
    assert "In channel 2: 1 NaN, infinite or flagged samples were left out." in joint.warnings


def test_arrays_give_what_files_do_and_are_stored_whole(arrays, tmp_path):
    arrays["cube"] = np.array([star_frames(8, (24, 24), optics=k) for k in range(6)])
    arrays["reference"] = np.array([star_frames(3, (24, 24), optics=k, seed=1) for k in range(6)])
    arrays["transmission"] = np.linspace(0.7, 1, 6)[:, None, None] * np.ones((24, 24))
    read, record = acquire(Target(**written(tmp_path, arrays)))
    write_product(tmp_path / "observation.h5", observation_product(read, record), {}, [])
    stored = load_prepared(tmp_path / "observation.h5")
    given = Observation.from_arrays(**arrays | {"wavelengths": 1000 * WAVELENGTHS * units.nm})
    for other in (stored, given):
        assert_same(other, read)
        assert indices(other) == indices(read)
        for k, (one, two) in enumerate(zip(other.channels, read.channels, strict=True)):
            assert_same(one, two)
            assert one.wavelength == pytest.approx(WAVELENGTHS[k])
            assert one.transmission.max() == pytest.approx(arrays["transmission"][k, 0, 0])
            np.testing.assert_array_equal(one.reference.frames, arrays["reference"][k])
    assert (stored.notes, stored.warnings) == (read.notes, read.warnings)
    product = open_product(tmp_path / "observation.h5")
    assert sum(name.endswith("cube") for name in product.arrays) == 6
    assert (product.values["shape"], product.values["channel_indices"]) == ([8, 24, 24], list(range(6)))


@pytest.mark.parametrize(
    ("wavelengths", "cause"),
    [
        (None, "needs the wavelength of each"),
        ([1, 1.1, 1.2, 1.1, 1.3, 1.4], "channels 1 and 3 have the same wavelength"),
        ([1, 1.1, np.nan, 1.2, 1.3, 1.4], "not finite"),
        ([0, 1, 2, 3, 4, 5], "channel 0 is 0"),
        ([1, 1.1], "2 wavelengths"),
    ],
)
def test_bad_wavelengths_are_refused_in_the_plan(arrays, tmp_path, wavelengths, cause):
    del arrays["wavelengths"]
    arrays |= {"wavelengths": np.array(wavelengths, float)} if wavelengths else {}
    (unit,) = plan_of(tmp_path, **written(tmp_path, arrays))
    assert cause in unit.problem
    assert ".fits" in unit.problem


def _blank(cube, psf):
    cube[5, 2:] = np.nan


def _no_peak(cube, psf):
    psf[5] = 0


def _absorbed(cube, psf):
    psf[5] *= 0.1


def _absorbed_in_frames(cube, psf):
    cube[5] *= 0.1


def _noisy(cube, psf):
    psf[5] += np.random.default_rng(0).normal(0, psf[5].max() / 13, PSF.shape)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (_blank, "blank"),
        (_no_peak, "no peak"),
        (_absorbed, "telluric"),
        (_absorbed_in_frames, "telluric"),
        (_noisy, "too faint"),
    ],
)
def test_a_bad_channel_is_left_out_by_name(arrays, tmp_path, spoil, cause):
    spoil(arrays["cube"], arrays["psf"])
    for joint in (Observation.from_arrays(**arrays), load_observation(**written(tmp_path, arrays))):
        assert indices(joint) == [0, 1, 2, 3, 4]
        assert len(joint.cube) == 8
        assert [note for note in joint.notes if note.startswith("Left out channel 5") and cause in note]


def test_listed_channels_are_kept_however_faint(arrays, tmp_path):
    _absorbed(arrays["cube"], arrays["psf"])
    joint = load_observation(**written(tmp_path, arrays, keep_channels="0 3-5"))
    assert indices(joint) == [0, 3, 4, 5]
    assert joint.warnings[0].startswith("Kept channel 5")


def test_a_frame_that_one_channel_lacks_is_lost_to_all(arrays):
    arrays["cube"][1, 3] = 0
    for k, channel in enumerate(Observation.from_arrays(**arrays).channels):
        np.testing.assert_array_equal(channel.angles, np.delete(ANGLES, 3))
        np.testing.assert_array_equal(channel.cube, np.delete(arrays["cube"][k], 3, axis=0))


def test_bins_join_neighbours_in_wavelength(arrays, tmp_path):
    arrays["cube"][3, :, 4, 4] = 7
    joint = load_observation(**written(tmp_path, arrays, channel_bin=2))
    assert indices(joint) == [0, 1, 4]
    assert [channel.wavelength for channel in joint.channels] == pytest.approx([1.09, 1.01, 1.05])
    blue = joint.channels[1]
    assert np.argwhere(~blue.mask).tolist() == [[4, 4]]
    np.testing.assert_allclose(blue.cube, blue.mask * arrays["cube"][[1, 3]].mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(blue.psf, 1.2 * PSF)
    assert not [warning for warning in joint.warnings if "smears" in warning]
    gapped = load_observation(**written(tmp_path, arrays, channel_bin=2, keep_channels=[0, 1, 3, 5]))
    assert [channel.wavelength for channel in gapped.channels] == pytest.approx([1.10, 1.01, 1.04])
    wide = written(tmp_path, arrays | {"wavelengths": WAVELENGTHS**8}, channel_bin=3)
    assert "smears the speckles" in load_observation(**wide).warnings[0]


def test_frames_and_references_are_binned_with_their_channels(arrays, tmp_path):
    arrays["cube"] = np.array([star_frames(8, (24, 24), optics=k) for k in range(6)])
    arrays["cube"][1, 0] = np.nan
    arrays["reference"] = np.array([star_frames(2, (24, 24), optics=k, seed=1) for k in range(6)])
    (blue,) = load_observation(
        **written(tmp_path, arrays, bin=2, keep_channels=[1, 3], channel_bin=2)
    ).channels
    frames = np.nanmean(arrays["cube"][[1, 3]].reshape(2, 4, 2, 24, 24), axis=2).mean(axis=0)
    np.testing.assert_allclose(blue.cube, frames, rtol=1e-5)
    np.testing.assert_allclose(blue.reference.frames, arrays["reference"][[1, 3]].mean(axis=0), rtol=1e-5)


def test_no_channel_of_a_real_ifs_psf_is_taken_for_bad(shared):
    psf, wavelengths = (fits.getdata(shared / f"data/sphere/sphere_v471tau_{n}.fits") for n in ("psf", "wl"))
    cube = np.broadcast_to(speckles(8, (24, 24)), (39, 8, 24, 24))
    assert indices(Observation.from_arrays(cube, ANGLES, psf, wavelengths=wavelengths)) == list(range(39))


@cache
def simulated(*wavelengths, rotation=40):
    return simulate_speckles(5, 64, rotation, 1, wavelengths)


def rebuilt(observation, cubes=None, order=1):
    channels = observation.channels
    return Observation.from_arrays(
        cubes or [channel.cube for channel in channels],
        observation.angles,
        [channel.psf for channel in channels],
        wavelengths=[channel.wavelength for channel in channels][::order],
    )


def test_rescaled_frames_and_reversed_wavelengths_are_refused():
    star = simulated(1.2, 1.6)
    blue, red = (channel.cube for channel in star.channels)
    grown = ndimage.affine_transform(blue, [1, 0.75, 0.75], [0, 8, 8])
    with pytest.raises(InputError, match="already rescaled"):
        rebuilt(star, [grown, red])
    with pytest.raises(InputError, match="opposite order"):
        rebuilt(star, order=-1)


@pytest.mark.parametrize(
    ("wavelengths", "shape", "rotation"),
    [((1.2, 1.6), "spiral", 40), ((1.2, 1.6), "ellipse", 1), ((1.593, 1.667), "ring", 40)],
)
def test_a_disk_that_outshines_the_speckles_is_no_rescaling(wavelengths, shape, rotation):
    bright, _ = inject(simulated(*wavelengths, rotation=rotation), built_in_scene(shape, 32), 0.1)
    assert len(rebuilt(bright).channels) == 2


def test_simulated_speckles_grow_and_change_with_wavelength():
    blue, red = (c.cube.mean(axis=0) / np.maximum(c.transmission, 0.1) for c in simulated(1.2, 1.6).channels)
    fine = [
        (image - ndimage.gaussian_filter(image, 3))[5:24]
        for image in (ndimage.affine_transform(blue, [0.75, 0.75], [8, 8]), red)
    ]
    assert 0.95 < np.corrcoef(fine[0].ravel(), fine[1].ravel())[0, 1] < 0.995


def test_an_injected_disk_has_its_colour():
    star = simulated(1.2, 1.6)
    disk, truth = inject(star, built_in_scene("ring", 20), 1e-4, colour=2)
    assert truth[1].sum() / truth[0].sum() == pytest.approx((1.6 / 1.2) ** 2)
    assert disk.cube is disk.channels[1].cube
    for before, after, sky in zip(star.channels, disk.channels, truth, strict=True):
        added = (after.cube[0] - before.cube[0]).sum()
        assert 0.75 < added / (sky.sum() * before.psf.sum()) < 1  # the coronagraph takes the rest


def test_the_plan_has_one_unit_sized_by_all_channels(arrays, tmp_path):
    keys = written(tmp_path, arrays)
    (unit,) = plan_of(tmp_path, **keys)
    assert (unit.folder, unit.is_spectral, unit.shape, advice([unit])) == ("a", True, [48, 24, 24], [])
    assert plan_of(tmp_path, **keys, channel_bin=4)[0].shape == [16, 24, 24]
    (chosen,) = plan_of(tmp_path, **keys, channel=2)
    assert (chosen.folder, chosen.alias, chosen.is_spectral) == ("a-ch2", "a", False)
    (simulation,) = plan_of(tmp_path, simulate={"wavelengths": [1, 1.2], "frames": 10})
    assert (simulation.is_spectral, simulation.shape) == (True, [20, 81, 81])


def test_separate_channels_are_told_once_what_they_miss(arrays, tmp_path, capsys):
    keys = written(tmp_path, arrays, joint_channels=False, keep_channels=[1, 4])
    assert [unit.folder for unit in plan_of(tmp_path, **keys)] == ["a-ch1", "a-ch4"]
    (line,) = advice(plan_of(tmp_path, **keys))
    assert "--joint-channels" in line
    assert "channel_bin needs joint_channels" in plan_of(tmp_path, **keys, channel_bin=2)[0].problem
    assert main(["init", str(tmp_path / "new")]) == 0
    (tmp_path / "new/targets.csv").write_text(
        "name,cube,angles,psf,wavelengths,keep_channels,joint_channels\n"
        + "".join(
            f"{row},../cube.fits,../angles.fits,../psf.fits,../wavelengths.fits,{cells}\n"
            for row, cells in (("a", "0-2,"), ("b", "0 1,no"))
        )
    )
    units = make_plan(tmp_path / "new/config.yaml").units
    assert {name: unit.shape[0] for name, unit in units.items()} == {"a": 24, "b-ch0": 8, "b-ch1": 8}


def test_a_night_of_one_channel_is_spectral_only_among_spectral_ones(arrays, tmp_path):
    one = {"cube": arrays["cube"][0], "angles": ANGLES, "psf": PSF, "wavelengths": np.array([2.2])}
    single, many = written(tmp_path / "one", one), written(tmp_path / "many", arrays)
    assert load_observation(**single).channels == ()
    (unit,) = plan_of(tmp_path, **single)
    assert not unit.is_spectral
    assert acquire(Target(**unit.nights[0].data))[0].channels == ()
    (unit,) = plan_of(tmp_path, sequences=[single, many])
    assert unit.is_spectral
    assert [night.shape[0] for night in unit.nights] == [8, 48]
    assert [channel.wavelength for channel in acquire(Target(**unit.nights[0].data))[0].channels] == [2.2]
    del single["wavelengths"]
    assert "night 1: " in plan_of(tmp_path, sequences=[single, many])[0].problem


def test_references_need_the_same_channels(arrays, tmp_path):
    keys = written(tmp_path, arrays)
    other = written(tmp_path / "other", {"cube": arrays["cube"][:3] + 1})
    assert "same 6 channels" in plan_of(tmp_path, **keys, reference=other["cube"])[0].problem
    other = written(tmp_path / "other", {"cube": arrays["cube"] + 1, "wavelengths": WAVELENGTHS[::-1]})
    del other["joint_channels"]
    assert "channel 0 differs" in plan_of(tmp_path, **keys, reference=[other])[0].problem
    with pytest.raises(InputError, match="same 6 channels"):
        Observation.from_arrays(**arrays, reference=arrays["cube"][0])


def test_remarks_that_differ_in_numbers_are_said_once():
    said = {k: ["Always.", f"Off by {size} pixels."] for k, size in enumerate((0.2, 0.9, 0.3, 0.2))}
    assert list(said_once(said)) == [
        "Always.",
        "In channel 1, and likewise in channels 0, 2-3: Off by 0.9 pixels.",
    ]
