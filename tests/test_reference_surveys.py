"""References in a configuration: how they are written, whose frames they are, and what they rerun."""

import pytest
from astropy.io import fits

from rexpaco.cli import main
from rexpaco.settings import Target
from rexpaco.survey.plan.acquire import acquire
from rexpaco.survey.plan.planning import Plan, make_plan
from tests.helpers import PSF, star_frames, write_config

NAMES = {"a": "HD 1", "b": "0042", "c": "C"}


@pytest.fixture(autouse=True)
def stars(tmp_path):
    """Three stars' cubes. Each has its own number of frames: 1, 2 and 3."""
    (tmp_path / "data").mkdir()
    for count, name in enumerate(NAMES, 1):
        fits.writeto(tmp_path / f"data/{name}.fits", star_frames(count, (25, 25), seed=count))


def targets(**references):
    return [{"name": NAMES[k], "cube": f"data/{k}.fits", "reference": references.get(k)} for k in NAMES]


def planned(tmp_path, **settings):
    """As a cluster's job reads it back."""
    plan = make_plan(write_config(tmp_path / "c.yaml", psf_fwhm=3, **settings))
    return Plan.from_json(plan.to_json()).units


def sources(unit, night=0):
    assert not unit.problem
    library = acquire(Target(**unit.nights[night].data))[0].reference
    return [library.names[k] for k in library.sources]


@pytest.mark.parametrize(
    "reference",
    [["data/b.fits", "data/c.fits"], "data/b.fits data/c.fits", "data/[bc].fits", "data/*.fits", "data"],
)
def test_files_are_relative_to_the_configuration_and_never_the_targets_own(tmp_path, reference):
    unit = planned(tmp_path, cube="data/a.fits", reference=reference)["a"]
    assert sources(unit) == ["b.fits"] * 2 + ["c.fits"] * 3
    assert unit.nights[0].shape == [6, 25, 25]
    assert {path.name for path in unit.files} == {"a.fits", "b.fits", "c.fits"}


def test_targets_serve_each_other(tmp_path):
    units = planned(tmp_path, reference="*", targets=targets(c=["HD 1", "C"]))
    assert sources(units["HD 1"]) == ["0042"] * 2 + ["C"] * 3
    assert sources(units["0042"]) == ["HD 1"] + ["C"] * 3
    assert sources(units["C"]) == ["HD 1"]


def test_a_target_serves_with_its_own_keys(tmp_path):
    listed = targets(a="C", b={"target": "C", "drop_frames": [0, 1]}, c="0042")
    listed[2]["drop_frames"] = [0]
    units = planned(tmp_path, targets=listed)
    assert (sources(units["HD 1"]), sources(units["0042"])) == (["C"] * 2, ["C"])


def test_a_tables_cell_holds_names_and_files(tmp_path):
    rows = [
        "name,cube,reference",
        "HD 1,data/a.fits,0042 C",
        "0042,data/b.fits,HD 1; data/c.fits",
        "C,data/c.fits,HD 1",
    ]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    assert [sources(unit) for unit in planned(tmp_path, targets="t.csv").values()] == [
        ["0042"] * 2 + ["C"] * 3,
        ["HD 1"] + ["c.fits"] * 3,
        ["HD 1"],
    ]


def test_an_empty_list_overrides_the_default(tmp_path):
    (tmp_path / "t.csv").write_text("cube,reference\ndata/a.fits,\ndata/b.fits,[]")
    units = planned(tmp_path, targets="t.csv", reference=["data/c.fits", ""])
    assert sources(units["a"]) == ["c.fits"] * 3 and "set reference" in units["b"].problem


def test_each_night_has_its_references_and_none_is_another_night(tmp_path):
    fits.writeto(tmp_path / "d.fits", star_frames(1, (25, 25), seed=9))
    nights = [{"cube": "data/a.fits"}, {"cube": "data/b.fits", "reference": ["d.fits", "data/a.fits"]}]
    for everything in ("data/*.fits", "data"):
        unit = planned(tmp_path, sequences=nights, reference=everything)["a"]
        assert (sources(unit, 0), sources(unit, 1)) == (["c.fits"] * 3, ["d.fits"])


@pytest.mark.parametrize(
    ("reference", "cause"),
    [("HD 2", "no target has that name"), ({"target": "D"}, "no target is named 'D'"), ("HD 1", "reference")],
)
def test_a_wrong_name_fails_that_target_alone(tmp_path, reference, cause):
    units = planned(tmp_path, targets=targets(a=reference, b="C", c="HD 1"))
    assert cause in units["HD 1"].problem and not units["0042"].problem and not units["C"].problem


def test_a_changed_reference_reruns_only_what_used_it(tmp_path, flow):
    fits.writeto(tmp_path / "psf.fits", PSF)
    (tmp_path / "more").mkdir()
    fits.writeto(tmp_path / "more/1.fits", star_frames(1, (25, 25), seed=7))
    listed = targets(a="C", b="more/*.fits", c="0042")

    def prepared():
        config = write_config(tmp_path / "c.yaml", psf_fwhm=3, targets=listed)
        assert flow.run(config, "--until", "prepare") == 0
        return {job.split("/")[0] for job in flow.ran}

    assert prepared() == set(NAMES.values())
    fits.writeto(tmp_path / "data/c.fits", star_frames(3, (25, 25), seed=8), overwrite=True)
    assert prepared() == {"HD 1", "C"}
    fits.writeto(tmp_path / "more/2.fits", star_frames(1, (25, 25), seed=9))
    assert prepared() == {"0042"}
    listed[2] |= {"psf": "psf.fits", "crop": 21, "reference": "HD 1"}
    assert prepared() == {"C"}


def test_reduce_records_its_references(tmp_path, monkeypatch):
    plans = []
    monkeypatch.setattr("rexpaco.survey.run.launcher.launch", lambda plan, *_: plans.append(plan) or 0)
    monkeypatch.chdir(tmp_path)
    flags = "--psf-fwhm 3 --reference data/b.fits --reference data/c* --reference-frames 9 -o out"
    assert main(["reduce", "data/a.fits", *flags.split()]) == 0
    assert sources(plans[0].units["a"]) == ["b.fits"] * 2 + ["c.fits"] * 3
    assert str(tmp_path) not in (tmp_path / "out/config.yaml").read_text()
