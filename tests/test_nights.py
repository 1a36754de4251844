"""`sequences`: how several nights are written, planned and refused."""

import numpy as np
import pytest
from astropy.io import fits

from rexpaco.cli import main
from rexpaco.survey.plan.planning import make_plan
from rexpaco.survey.plan.resources import memory_mb
from tests.helpers import write_config, write_target


@pytest.fixture
def nights(tmp_path):
    """Two nights' keys, with paths relative to the configuration."""
    write_target(tmp_path / "one")
    write_target(tmp_path / "two", frames=9, size=41, seed=1)
    return [{key: f"{night}/{key}.fits" for key in ("cube", "angles", "psf")} for night in ("one", "two")]


def units(tmp_path, **settings):
    return list(make_plan(write_config(tmp_path / "c.yaml", **settings)).units.values())


def test_the_targets_keys_are_each_nights_defaults(tmp_path, nights):
    sequences = [nights[0], nights[1] | {"psf_scale": 1, "pixel_scale": 20}]
    (unit,) = units(tmp_path, sequences=sequences, psf_scale=3, pixel_scale=10)
    assert unit.name == "cube"
    assert [night.shape for night in unit.nights] == [[12, 33, 33], [9, 41, 41]]
    assert [(night.data.get("psf_scale", 1), night.data["pixel_scale"]) for night in unit.nights] == [
        (3, 10),
        (1, 20),
    ]
    assert str(unit.nights[1].data["cube"]) == str(tmp_path / "two/cube.fits")


def test_every_way_of_writing_two_nights_gives_the_same_plan(tmp_path, nights):
    expected = units(tmp_path, sequences=nights)[0].nights
    assert units(tmp_path, targets=[{"sequences": nights}])[0].nights == expected
    assert units(tmp_path, **nights[0], sequences=[{}, nights[1]])[0].nights == expected
    assert units(tmp_path, **nights[0])[0].nights == expected[:1]
    for first in ("sequences.1.", ""):
        titles = [night + key for night in (first, "sequences.2.") for key in nights[0]]
        rows = [
            ["name", *titles],
            ["a", *nights[0].values(), *nights[1].values()],
            ["b", *nights[0].values()],
        ]
        (tmp_path / "t.csv").write_text("\n".join(map(",".join, rows)))
        assert [unit.nights for unit in units(tmp_path, targets="t.csv")] == [expected, expected[:1]]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ({"psf": "no.fits"}, "no.fits"),
        ({"cube": None}, "no cube"),
        ({"pixel_scale": 10}, "all nights or none"),
        ({"crop": 3}, "crop"),
        ({"centre": [1, 2]}, "'center'"),
        ({"cube": "bands.fits"}, "2 channel(s), and night 1 gives 1"),
    ],
)
def test_a_refusal_names_the_night(tmp_path, nights, second, cause):
    fits.writeto(tmp_path / "bands.fits", np.stack([fits.getdata(tmp_path / "two/cube.fits")] * 2))
    (unit,) = units(tmp_path, targets=[{"sequences": [nights[0], nights[1] | second]}])
    assert "night 2: " in unit.problem and cause in unit.problem


def test_channels_are_paired_across_nights(tmp_path, nights):
    for night, microns in zip(nights, ([1.6, 1.7], [2.1, 2.2]), strict=True):
        path = tmp_path / night["cube"]
        fits.writeto(path, np.stack([fits.getdata(path)] * 2), overwrite=True)
        fits.writeto(path.with_name("microns.fits"), np.array(microns))
    assert {
        unit.folder: [night.data["channel"] for night in unit.nights]
        for unit in units(tmp_path, sequences=nights)
    } == {"cube-ch0": [0, 0], "cube-ch1": [1, 1]}
    nights[0]["wavelengths"], nights[1]["wavelengths"] = "one/microns.fits", "two/microns.fits"
    assert "2.1 µm, and at 1.6 µm in night 1" in units(tmp_path, sequences=nights)[0].problem


def test_frames_that_count_twice_are_warned_of(tmp_path, nights):
    for frames, warned in (("6-11", False), ("5-11", True)):
        (unit,) = units(tmp_path, **nights[0], sequences=[{"frames": "0-5"}, {"frames": frames}])
        assert bool(unit.nights[1].warnings) == warned


def test_requests_cover_all_nights(tmp_path, nights):
    (unit,) = units(tmp_path, sequences=nights)
    assert np.prod(unit.shape) == pytest.approx(12 * 33**2 + 9 * 41**2, rel=0.1)
    assert memory_mb("statistics", unit.shape) > max(memory_mb("statistics", n.shape) for n in unit.nights)


def test_check_reads_every_night(tmp_path, nights, capsys):
    assert main(["check", str(write_config(tmp_path / "c.yaml", sequences=nights))]) == 0
    printed = capsys.readouterr().out
    assert "night 1: 12 frames of 33 × 33" in printed and "night 2: 9 frames of 41 × 41" in printed
