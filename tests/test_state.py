"""A product is current if, and only if, its recorded inputs, settings and code are those of the plan."""

import json
import os
import random
import shutil
import time

import numpy as np
import pytest
import snakemake
from astropy.io import fits
from astropy.table import Table

from rexpaco.errors import InputError
from rexpaco.survey.run import code_hash, entry, launcher
from tests.helpers import QUICK, ROOT, write_config, write_target

KEYS = {key: f"data/{key}.fits" for key in ("cube", "angles", "psf")}
FROM_PACO = [f"star/{job}" for job in ("catalogue", "paco", "plot_planets", "summary", "target_report")]
SECOND_NIGHT = {key: f"later/{key}.fits" for key in KEYS}
EDITS = {
    "angle_offset": [0, 90],
    "grid": [QUICK["grid"], {"smooth": [1, 2], "sparse": [1]}],
    "plots": [{"pdf": False}, {"pdf": True}],
    "source": [[], [[80, 50]]],
    "paco": [{}, {"threshold": 4}, {"enabled": False}],
    "method": [{}, {"seed": 1}],
    "sequences": [[], [{}, SECOND_NIGHT]],
}


class Project:
    """One target, named `star`, and what a user might do to it."""

    def __init__(self, folder):
        self.folder, self.settings = folder, KEYS | QUICK | {"name": "star", "pixel_scale": 10}
        write_target(folder / "data", size=17)
        write_target(folder / "later", size=17, seed=1)
        self.edit()

    @property
    def config(self):
        return self.folder / "c.yaml"

    @property
    def star(self):
        return self.folder / "results/star"

    @property
    def status(self):
        return Table.read(self.folder / "results/survey.ecsv")["status"][0]

    def edit(self, **settings):
        self.settings |= settings
        write_config(self.config, **self.settings)

    def rewrite(self, name, factor=2):
        """Other content of the same size and date."""
        path = self.folder / name
        before = path.stat()
        fits.writeto(path, factor * fits.getdata(path), overwrite=True)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def copy(self, destination, dice):
        """Without hidden folders, and with the dates in any order."""
        self.folder = shutil.copytree(self.folder, destination, ignore=shutil.ignore_patterns(".*"))
        for path in sorted(self.folder.rglob("*")):
            os.utime(path, (dice.uniform(1e9, 1.5e9),) * 2)

    def products(self):
        return {
            str(path.relative_to(self.star)): path.read_bytes()
            for path in sorted(self.star.rglob("*"))
            if path.is_file() and not {"logs", "provenance", "kept"} & set(path.relative_to(self.star).parts)
        }


@pytest.fixture
def project(tmp_path, flow, capsys):
    """Done."""
    project = Project(tmp_path / "project")
    assert flow.run(project.config) == 0
    capsys.readouterr()
    return project


@pytest.fixture
def upgrade(monkeypatch):
    """Changes the code of one rule, by its script's name."""
    versions, original = {}, code_hash.code_hash

    def change(name):
        versions[name] = versions.get(name, "") + "+"
        code_hash.workflow_hash.cache_clear()

    monkeypatch.setattr(code_hash, "code_hash", lambda path: original(path) + versions.get(path.stem, ""))
    yield change
    code_hash.workflow_hash.cache_clear()


@pytest.mark.parametrize("seed", range(3))
def test_after_any_history_a_run_ends_as_a_fresh_one(project, flow, upgrade, tmp_path, seed):
    dice, places = random.Random(seed), (tmp_path / f"place {{{n}}}" for n in range(99))
    earlier = shutil.copytree(project.star, tmp_path / "earlier")

    def edit():
        key = dice.choice(sorted(EDITS))
        project.edit(
            **{key: dice.choice([v for v in EDITS[key] if v != project.settings.get(key, EDITS[key][0])])}
        )

    def rewrite():
        project.rewrite(dice.choice(["data/cube.fits", "data/psf.fits"]))

    def new_code():
        upgrade(dice.choice(["prepare", "paco", "select", "target_report"]))

    def move():
        project.folder = project.folder.rename(next(places))

    def copy():
        project.copy(next(places), dice)

    def delete():
        path = dice.choice(sorted(project.star.iterdir()))
        shutil.rmtree(path) if path.is_dir() else path.unlink()

    def restore_old_files():
        for path in dice.sample(sorted(earlier.glob("*.*")) + sorted(earlier.glob("provenance/*")), 6):
            (project.star / path.relative_to(earlier)).parent.mkdir(exist_ok=True)
            shutil.copy2(path, project.star / path.relative_to(earlier))

    def interrupt():
        code = flow.run(project.config, during=flow.interrupt_at(count := dice.randint(1, 4)))
        assert (code, project.status) == ((130, "unfinished") if len(flow.ran) >= count else (0, "done"))

    def kill():
        place = next(places)
        flow.run(project.config, during=flow.snapshot_at(dice.randint(1, 4), project.folder, place))
        if place.exists():
            project.folder = place
            assert project.status == "unfinished"

    def run_a_part():
        assert flow.run(project.config, "--until", "statistics") == 0
        assert project.status == "unfinished" or not flow.ran

    # Each kind of change has a round of its own, so that another's rerun cannot hide it.
    for change in dice.sample([edit, rewrite, new_code], 3):
        change()
        for mishap in dice.sample([interrupt, kill, run_a_part, move, copy, delete, restore_old_files], 3):
            mishap()
        assert (flow.run(project.config), project.status) == (0, "done")
        ours, lived_in = project.products(), project.folder
        project.folder = shutil.copytree(lived_in, next(places), ignore=shutil.ignore_patterns("results"))
        assert flow.run(project.config) == 0
        fresh, project.folder = project.products(), lived_in
        assert {name: ours.get(name) for name in fresh} == fresh
        assert "OUT_OF_DATE.txt" not in ours
    copy()
    assert (flow.run(project.config), flow.ran) == (0, [])


def test_lost_hidden_state_hides_no_change(project, flow, tmp_path):
    project.copy(tmp_path / "copy", random.Random(0))
    project.edit(paco={"threshold": 4})
    assert flow.run(project.config) == 0
    assert sorted(flow.ran) == FROM_PACO
    shutil.rmtree(project.folder / "results/.snakemake")
    project.rewrite("data/cube.fits")
    assert flow.run(project.config) == 0
    assert {"star/prepare", "star/select"} < set(flow.ran)


def test_the_solvers_limits_reach_the_outer_solve_of_a_wide_frame(project, flow):
    limits, given = {"max_iterations": 400, "tolerance": 1e-3}, {}
    project.edit(method=limits)
    flow.run(project.config, "--until", "statistics", during=lambda step: given.update(step.params.method))
    assert flow.ran == ["star/statistics"] and limits.items() <= given.items()


def test_a_move_and_another_working_folder_rerun_nothing(project, flow, tmp_path, monkeypatch):
    monkeypatch.chdir(project.folder.rename(tmp_path / "moved") / "data")
    assert (flow.run("../c.yaml"), flow.ran) == (0, [])


def test_a_finished_run_needs_no_snakemake_and_still_mends_the_index(project, flow, monkeypatch, capsys):
    monkeypatch.setattr(launcher, "read_options", None)
    (project.folder / "results/survey.ecsv").unlink()
    assert (flow.run(project.config), project.status) == (0, "done")
    assert "1 of 1 target(s) done" in capsys.readouterr().out


def test_a_deleted_record_reruns_its_job(project, flow):
    (project.star / "provenance/summary.json").unlink()
    assert (flow.run(project.config), flow.ran) == (0, ["star/summary", "star/target_report"])


def test_a_forced_rule_reruns_what_follows_even_in_a_copy(project, flow, tmp_path):
    project.copy(tmp_path / "copy", random.Random(0))
    assert flow.run(project.config, "--forcerun", "paco") == 0
    assert sorted(flow.ran) == FROM_PACO


def test_a_new_night_prepares_only_that_night(project, flow):
    project.edit(sequences=[{}, SECOND_NIGHT])
    assert flow.run(project.config) == 0
    nightly = ("prepare", "weather", "diagnose")
    assert {job for job in flow.ran if job.endswith(nightly)} == {f"star/night2/{name}" for name in nightly}
    # Each night is searched without the disk, which the new night changes.
    assert {"star/statistics", "star/select", "star/paco", "star/night2/paco"} < set(flow.ran)


@pytest.mark.parametrize(
    ("options", "code"),
    [(["--until", "prepare"], 0), (["--coers", "2"], 1), (["nothing.fits"], 1), ([], 130)],
)
def test_an_old_result_is_not_announced(project, flow, capsys, options, code):
    project.edit(psf_scale=10)
    during = None if options else flow.interrupt_at(2)
    assert flow.run(project.config, *options, during=during) == code
    printed = "".join(capsys.readouterr())
    assert "1 of 1 target" not in printed and "best.fits" not in printed and "Traceback" not in printed
    assert project.status == "unfinished"
    assert "report.html" not in (project.folder / "results/index.html").read_text()
    assert (project.star / "OUT_OF_DATE.txt").exists() and (project.star / "best.fits").exists()


def test_no_report_is_made_of_an_old_result(project, flow, capsys, tmp_path):
    project.edit(psf_scale=10)
    assert flow.run(project.config, "--report", tmp_path / "r.html") == 1
    assert "star: is not done" in capsys.readouterr().err and not (tmp_path / "r.html").exists()


def test_a_dry_run_says_why_and_keeps_a_failures_cause(project, flow, capsys):
    def fail(step):
        raise InputError("a bad night")

    project.edit(method={"seed": 1})
    assert flow.run(project.config, "-n") == 0
    assert "is out of date (changed: method)" in capsys.readouterr().err
    assert (flow.run(project.config, during=fail), project.status) == (1, "failed")
    before = {path: path.read_bytes() for path in project.star.rglob("*") if path.is_file()}
    assert any(b"a bad night" in text for path, text in before.items() if path.suffix == ".failed")
    for spelling in ("-np", "--dry-r"):
        assert (flow.run(project.config, spelling), flow.ran) == (0, [])
    assert {path: path.read_bytes() for path in project.star.rglob("*") if path.is_file()} == before


def test_a_file_that_changes_during_the_run_is_noticed(project, flow, capsys):
    project.edit(psf_scale=10)
    late = lambda step: step.rulename == "summary" and project.rewrite("data/psf.fits")  # noqa: E731
    assert (flow.run(project.config, during=late), project.status) == (1, "unfinished")
    assert flow.run(project.config, during=lambda step: project.rewrite("data/psf.fits")) == 1
    assert "psf.fits: changed while it was being read" in capsys.readouterr().out


def test_an_edited_product_is_kept_and_made_again(project, flow):
    right = project.products()
    (project.star / "candidates.ecsv").write_text("my notes")
    assert (flow.run(project.config), project.products()) == (0, right)
    assert [path.read_text() for path in project.star.glob("kept/*")] == ["my notes"]


def test_products_of_a_dropped_setting_stay_only_while_they_are_true(project, flow):
    project.edit(source=[[80, 50]], plots={"pdf": True})
    flow.run(project.config)
    project.edit(source=[], plots={})
    flow.run(project.config)
    assert (project.star / "disk.fits").exists() and not (project.star / "plots/image.pdf").exists()
    project.rewrite("data/cube.fits")
    assert flow.run(project.config) == 0
    assert not (project.star / "disk.fits").exists() and not list(project.star.glob("plots/unmixing.*"))


def test_the_users_own_files_are_not_replaced(tmp_path, flow, capsys):
    files = write_target(tmp_path / "star", size=17)
    config = write_config(tmp_path / "c.yaml", **files, **QUICK, name="star", output=".")
    (tmp_path / "index.html").write_text("my page")
    assert flow.run(config) == 1 and (tmp_path / "index.html").read_text() == "my page"
    (tmp_path / "index.html").unlink()
    psf = shutil.copy(files["psf"], tmp_path / "star/best.fits")
    clash = write_config(tmp_path / "d.yaml", **files | {"psf": str(psf)}, name="star", output=".")
    assert flow.run(clash) == 1 and "best.fits: is an input" in capsys.readouterr().err
    assert flow.run(config) == 0
    np.testing.assert_array_equal(
        fits.getdata(next(tmp_path.glob("star/kept/*"))), fits.getdata(files["psf"])
    )


@pytest.mark.parametrize("ahead", ["*", "observation.h5"])
def test_results_dated_in_the_future_rerun_nothing_and_fail_nothing(project, flow, ahead):
    for path in project.star.rglob(ahead):
        os.utime(path, (time.time() + 7200,) * 2)
    assert (flow.run(project.config, "--keep-going"), flow.ran) == (0, [])  # an option, so Snakemake judges
    project.edit(paco={"threshold": 4})
    assert (flow.run(project.config), project.status) == (0, "done")
    assert sorted(flow.ran) == FROM_PACO


def test_a_job_on_a_node_whose_clock_is_behind_keeps_its_product(tmp_path, flow, files, monkeypatch):
    monkeypatch.chdir(ROOT)
    config, folder = write_config(tmp_path / "c.yaml", **files, **QUICK), tmp_path / "results/cube"
    assert flow.run(config, "--until", "prepare") == 0
    os.utime(folder / "observation.h5", (time.time() + 7200,) * 2)
    monkeypatch.delenv(entry.plan_variable())  # it names the plan of the run that has ended
    on_the_node = ["--mode", "remote", "--nolock", "--configfile", config, "--allowed-rules", "diagnose"]
    assert flow.snakemake(*on_the_node, "--", "cube/diagnosis.json") == 0
    assert flow.ran == ["cube/diagnose"] and (folder / "diagnosis.json").exists()


# Each line has a part whose tree differs between Pythons, or whose text does.
CODE = """
import rexpaco.api
class Box:
    def area(self, *, side=None, depth=0):
        return f"{side:>{depth}}" "a" f"{depth=}{side!r:.2f} \\N{DEGREE SIGN} \\U0001fae8", \\
            u"", {**side, 1: ()}
"""


def test_the_digest_of_code_is_the_same_under_every_python():
    assert code_hash._syntax(CODE) == ["002e55572785546a", "rexpaco.api"]


def test_the_digest_tells_apart_what_empty_fields_might_hide():
    values = ["None", "0", "0.0", "False", "''", "b''", "()", "[]", "x[:1]", "x[1:]", "f'{x}'", "f'{x!r}'"]
    values += ["lambda *, a=1, b: 0", "lambda *, a, b=1: 0", "f'{x} '"]
    assert len({code_hash._syntax(f"y = {value}")[0] for value in values}) == len(values)


def test_a_file_of_the_users_is_kept_when_a_job_gains_a_product_of_its_name(project, flow):
    record = project.star / "provenance/paco.json"
    content = json.loads(record.read_text())
    del content["outputs"]["contrast.ecsv"]
    record.write_text(json.dumps(content))
    (project.star / "contrast.ecsv").write_text("my own")
    assert flow.run(project.config) == 0
    assert [path.read_text() for path in project.star.glob("kept/*")] == ["my own"]


def test_an_unknown_snakemake_makes_a_changed_target_again_whole(project, flow, monkeypatch, capsys):
    project.edit(sequences=[{}, SECOND_NIGHT], targets=[{}, {"name": "other"}])
    assert flow.run(project.config) == 0
    every_job = sorted(job for job in flow.ran if job.startswith("other/"))
    with monkeypatch.context() as patch:
        patch.setattr(snakemake, "__version__", "10.0.0")
        (project.star / "night2/candidates.ecsv").write_text("my notes")
        project.edit(targets=[{"paco": {"threshold": 4}}, {"name": "other"}])
        assert (flow.run(project.config, "-n"), flow.ran) == (0, [])
        assert (flow.run(project.config, "--until", "paco"), project.status) == (0, "unfinished")
        assert (flow.run(project.config), project.status) == (0, "done")
        assert sorted(flow.ran) == [job.replace("other/", "star/") for job in every_job]
        assert "made again whole" in capsys.readouterr().err
        assert [path.read_text() for path in project.star.glob("kept/*")] == ["my notes"]
        assert (flow.run(project.config, "--forcerun", "paco"), project.status) == (0, "done")
        patch.delenv(entry.plan_variable())  # a new process would not have it
        with pytest.raises(SystemExit, match="use `rexpaco run`"):
            flow.snakemake("--snakefile", ROOT / "Snakefile", "--configfile", project.config)
    assert (flow.run(project.config, "--keep-going"), flow.ran) == (0, [])  # each job's record is current
