"""What release bf6f250 promised, as it described itself in fixtures/release-bf6f250/.

Nothing here imports a module of the package. The tests that run the workflow check their products against
the release's, with `assert_has_released_products`.
"""

import csv
import json
import re
from operator import attrgetter

import h5py
import numpy as np
import pytest

import rexpaco
from tests.helpers import make_observation, star_frames, write_config
from tests.release_helpers import (
    ROOT,
    arguments,
    attributes,
    command,
    keys,
    layout,
    lost,
    members,
    recorded,
    unpack,
)
from tests.test_release import CHOICES, KEYS

RELEASED = recorded("interface")
RING = {"radius_px": 9, "radius_mas": 90, "inclination_deg": [10, 80], "pa_deg": [350, 10], "g": 0.3}
RING |= {"alpha_in": 8, "alpha_out": -6, "aspect": 0.05, "g2": -0.2, "weight2": 0.1, "contrast": 1e-3}
RING |= {"offset_major_px": [-1, 1], "offset_minor_px": 0}
# A value of each key that the earlier release lacked.
VALUES = {
    **dict.fromkeys(["filter", "star", "reference"], "x"),
    **dict.fromkeys(["psf_fwhm", "reference_frames", "dq_bits", "channel_bin", "fit.rings"], 3),
    **dict.fromkeys(["spot_ratio", "distance_pc", "star_flux_jy", "simulate.colour"], 0.5),
    **dict.fromkeys([f"simulate.planet_{key}" for key in ("contrast", "separation_mas", "pa_deg")], 0.5),
    **dict.fromkeys(["joint_channels", "method.halo", "fit.offset", "fit.second_term"], True),
    **{"keep_channels": [3, 4], "simulate.wavelengths": [3, 4], "file_axis": "time", "mask": "core 5 px"},
    **{f"fit.{key}": value for key, value in RING.items()},
}
CASES = [*(KEYS | VALUES).items(), *((key, values.split()[-1]) for key, values in CHOICES.items())]


@pytest.fixture
def project(tmp_path):
    return unpack("release-bf6f250/project.tar.xz", tmp_path)


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_its_arguments(name):
    assert name.partition(".")[0] in rexpaco.__all__
    released, present = RELEASED["arguments"][name], arguments(attrgetter(name)(rexpaco))
    by_place = [argument for argument in released if "POSITIONAL" in argument]
    assert present[: len(by_place)] == by_place
    assert set(released) <= set(present)
    assert [new for new in present if new not in released and re.fullmatch(r"\w+ (?!VAR_)\w+", new)] == []


def test_its_classes_attributes_and_methods():
    assert (
        lost(RELEASED["members"], {name: members(getattr(rexpaco, name)) for name in RELEASED["members"]})
        == {}
    )
    assert issubclass(rexpaco.InputError, ValueError)


def test_its_references_and_its_likelihood():
    image = rexpaco.Ring(7, 50, 130, contrast=1e-3).image(21)
    likelihood = rexpaco.speckle_likelihood(make_observation(), image, cores=1)
    reference = make_observation(reference=star_frames(3, (22, 25))).reference
    assert lost(RELEASED["objects"], attributes({"reference": reference, "likelihood": likelihood})) == {}
    value, gradient = likelihood.at(image, [image])(image)
    assert (value, gradient.shape) == (pytest.approx(0, abs=1e-3), image.shape)


def test_its_flags(tmp_path, capsys):
    for flag in RELEASED["flags of reduce"]:
        assert command("reduce", "absent.fits", "--output", tmp_path / "out", *flag.split()) == 1
        assert "the options: " not in capsys.readouterr().err, flag  # so the files are all that is wrong
    assert command("reduce", "absent.fits", "-o", tmp_path / "out", "--crop", 0) == 1
    assert "the options: crop" in capsys.readouterr().err


def test_its_other_commands(tmp_path, flow):
    assert command("init", tmp_path / "new") == 0
    assert {path.name for path in (tmp_path / "new").iterdir()} >= {"config.yaml", "targets.csv"}
    assert command("demo", "--output", tmp_path / "out", "--cores", 1) == 0
    assert (tmp_path / "out/demo/best.fits").exists()


def test_its_keys_defaults_and_choices():
    schema = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text(encoding="utf-8"))
    assert lost(RELEASED["keys"], keys(schema)) == {}


def refusals(config, capsys):
    """Of targets whose cube is absent, those that `check` refuses for their keys, which it names by place."""
    assert command("check", config) == 1
    printed = capsys.readouterr()
    assert "target(s) can run" in printed.out, printed.err
    return re.findall(r"error: .*, (?:line|target) \d+: (?!give simulate or a cube)(.*)", printed.out)


def test_its_keys_are_read_from_a_configuration(tmp_path, capsys):
    entries = [{"cube": "x", "name": "n", "exclude": "y", "drop_frames": [1]}, {"target": "t1"}]
    nested = {"reference": entries, "fit": {"each": [{"g": 0.3}]}, "sequences": [{}, {"cube": "x"}]}
    cases = [*CASES, *nested.items(), ("crop", 0)]
    targets = [{"name": f"t{n}", "cube": "absent.fits", key: value} for n, (key, value) in enumerate(cases)]
    (refusal,) = refusals(write_config(tmp_path / "c.yaml", output="o", targets=targets), capsys)
    assert refusal.startswith("crop")


def test_its_keys_are_read_from_a_target_table(tmp_path, capsys):
    cells = [{key: " ".join(map(str, np.ravel(value)))} for key, value in CASES]
    cells += [{"center_x": 3, "center_y": 4}, {"sequences.2.center_x": 3, "sequences.2.center_y": 4}]
    cells += [dict.fromkeys(["notes", "comment", "remarks", "_mine"], "any"), {"sequences.2.cube": "x"}]
    rows = [{"name": f"t{n}", "cube": "absent.fits"} | row for n, row in enumerate([*cells, {"crop": 0}])]
    with (tmp_path / "t.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list({title: None for row in rows for title in row}))
        writer.writeheader()
        writer.writerows(rows)
    (refusal,) = refusals(write_config(tmp_path / "c.yaml", targets="t.csv"), capsys)
    assert refusal.startswith("crop")


def test_its_stored_products_open_whole(project):
    kinds = set()
    for path in project.rglob("*.h5"):
        product = rexpaco.open_product(path)
        kinds.add(product.kind)
        with h5py.File(path, "r") as file:
            assert product.kind == file.attrs["kind"]
            for name, dataset in file.items():
                np.testing.assert_array_equal(
                    product.arrays[name], dataset[()], f"{path}: {name}", strict=True
                )
                assert product.units[name] == dataset.attrs["unit"]
            for name in ("values", "parameters", "inputs", "software"):
                stored = json.loads(file.attrs[name])
                np.testing.assert_equal({key: getattr(product, name)[key] for key in stored}, stored)
    assert len(kinds) == 8


def test_its_results_folder_is_made_again_and_not_taken_for_the_users_edits(project, flow):
    released = list(layout(project / "results"))
    assert flow.run(project / "config.yaml") == 0
    assert {"nights/select", "channels/select"} <= set(flow.ran)
    assert [name for name in released if not (project / "results" / name).exists()] == []
    assert not list(project.rglob("kept"))
