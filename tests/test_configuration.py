import json
import re

import pytest

from rexpaco import InputError
from rexpaco.cli import main
from rexpaco.settings import Config, dotted_keys
from rexpaco.survey.config.config_file import read_config
from rexpaco.survey.plan.names import folder_name
from rexpaco.survey.plan.planning import make_plan
from tests.helpers import ROOT, write_config

ROWS = [
    ["name", "cube", "center_x", "center_y", "psf_scale", "grid.smooth", "source"],
    ["0042", "data/a.fits", "51.5", "50", "5.853E+05", "1 2", "450 210"],
    ["β Pic", "data/b.fits", "", "", "", "", ""],
]


def table(separator=",", rows=ROWS):
    return "".join(separator.join(row) + "\n" for row in rows)


TABLES = {
    "tabs": table("\t").encode(),
    "semicolons and decimal commas": re.sub(r"(\d)\.(\d)", r"\1,\2", table(";")).encode(),
    "bom and crlf": table().replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "capitals and spaces": table(
        " , ", [[title.upper().replace("_", " ") for title in ROWS[0]], *ROWS[1:]]
    ).encode(),
    "title and empty rows": ("My survey, 2026,,\n,,,\n" + table().replace("\n", ",,\n,,,\n\n")).encode(),
    "separator line": ("sep=;\n" + table(";")).encode(),
    "quoted": table(",", [[f'"{cell}"' for cell in row] for row in ROWS]).encode(),
    "columns of remarks": table(
        ",", [[*ROWS[0], "Remarks", "_RA"], *([*row, "ok", "5h"] for row in ROWS[1:])]
    ).encode(),
    "windows paths": table().replace("/", "\\").encode(),
    "protected zeros": table().replace("0042", '="0042"').encode(),
}


def read_table(tmp_path, content):
    (tmp_path / "lists").mkdir(exist_ok=True)
    (tmp_path / "lists/targets.csv").write_bytes(content)
    return read_config(
        write_config(tmp_path / "c.yaml", targets="lists/targets.csv", psf_scale=3, grid={"sparse": [7]})
    )[1]


def test_rows_override_defaults_and_paths_follow_the_table(tmp_path):
    first, second = (request.target for request in read_table(tmp_path, table().encode()))
    assert (first.name, first.center, first.psf_scale, first.source) == (
        "0042",
        (51.5, 50),
        585300,
        ((450, 210),),
    )
    assert (first.grid.smooth, first.grid.sparse) == ((1, 2), (7,))
    assert (second.name, second.cube, second.psf_scale) == ("β Pic", tmp_path / "lists/data/b.fits", 3)


@pytest.mark.parametrize("kind", TABLES)
def test_spreadsheet_variants_give_the_same_targets(tmp_path, kind):
    expected = [request.target for request in read_table(tmp_path, table().encode())]
    assert [request.target for request in read_table(tmp_path, TABLES[kind])] == expected


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b"a;585,300", "ambiguous"),
        (b"\xe9toile;1", "unknown encoding"),
        (b"a;1;2", "under no title"),
        (b"a;many", "psf_scale"),
        (b"a;-1", "greater than 0"),
    ],
)
def test_a_doubtful_row_is_refused_alone(tmp_path, row, cause):
    bad, good = read_table(tmp_path, b"name;psf_scale\n" + row + b"\nb;2\n")
    assert re.search(rf"targets\.csv, line 2.*{cause}", bad.problem)
    assert good.target.psf_scale == 2


def test_a_misspelt_column_names_the_nearest(tmp_path):
    with pytest.raises(InputError, match=r"'pixelscale'.*'pixel_scale'"):
        read_table(tmp_path, b"name,cube,pixelscale\na,b,1\n")


def read_yaml(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    return read_config(tmp_path / "c.yaml")[1][0].target


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_yaml_keeps_names_and_reads_numbers(tmp_path, encoding):
    text = (
        "# étoile\nName: 0042\npixel-scale: 12,25\nsource: [450, 210]\nmethod:\n  "
        "tolerance: 1e-3\n  algorithm: Joint\n"
    )
    target = read_yaml(tmp_path, text, encoding)
    assert (target.name, target.pixel_scale, target.source) == ("0042", 12.25, ((450, 210),))
    assert (target.method.tolerance, target.method.algorithm) == (1e-3, "joint")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pixel_scal: 3", "'pixel_scal'.*'pixel_scale'"),
        ("grid:\n  smoth: [1]", "'smoth'.*'smooth'"),
        ("grid:\n  smoth:", "'smoth'.*'smooth'"),
        ("algorithm: joint", r"'method\.algorithm'"),
        ("crop: 50\ncrop: 60", "line 2.*twice"),
        ("crop: [1", "not valid YAML"),
        ("- a", "mapping"),
        ("psf_scale: .inf", "psf_scale"),
        ("grid: {smooth: []}", r"grid\.smooth"),
        ("method: joint\nmethod.seed: 1", "method"),
    ],
)
def test_a_bad_configuration_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"c\.yaml.*{cause}"):
        read_yaml(tmp_path, text)


@pytest.mark.parametrize("name", ["HD 135344 B", "β Pic", "0042", "2MASS J1207-3932", "BD+45.598"])
def test_ordinary_names_are_their_own_folders(name):
    assert folder_name(name) == name


@pytest.mark.parametrize(
    "name", ["../up", "/abs", "..", "$(touch x)", "a;b`c`", "{target}", "<b>", "-rf", "index.html", "x" * 999]
)
def test_no_name_becomes_a_command_or_a_path(name):
    assert re.fullmatch(r"\w[\w +.-]{0,100}", folder_name(name))
    assert folder_name(name) != name


def test_targets_that_share_a_folder_are_refused(files, tmp_path):
    plan = make_plan(
        write_config(tmp_path / "c.yaml", **files, targets=[{"name": "a/b"}, {"name": "a_b"}, {}])
    )
    assert "share the folder" in plan.units["a_b"].problem
    assert plan.units["cube"].problem is None


def test_check_lists_facts_and_every_problem(files, tmp_path, capsys):
    targets = [
        {"name": "good"},
        {"name": "lost", "cube": "no.fits", "psf": "none.fits"},
        {"name": "far", "source": [[900, 0]]},
    ]
    assert (
        main(["check", str(write_config(tmp_path / "c.yaml", **files, pixel_scale=10, targets=targets))]) == 1
    )
    printed = capsys.readouterr().out
    assert re.search(
        r"good: 12 frames of 33 × 33, rotation 77\.0°, FWHM 3\.3 px, 0\.0% masked.*time.*MB", printed
    )
    assert all(word in printed for word in ("no.fits", "none.fits", "outside the frames", "1 of 3"))


def test_init_writes_a_configuration_and_overwrites_nothing(tmp_path, capsys):
    assert main(["init", str(tmp_path)]) == 0
    assert "cube.fits" in make_plan(tmp_path / "config.yaml").units["my target"].problem
    (tmp_path / "targets.csv").write_text("mine")
    assert main(["init", str(tmp_path)]) == 1
    assert (tmp_path / "targets.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--psf", "missing.fits"], "missing.fits"),
        (["--source", "450", "210"], "no pixel scale"),
        (["--psf-scale", "0"], "psf_scale"),
    ],
)
def test_a_mistake_on_the_command_line_writes_nothing(files, tmp_path, capsys, options, cause):
    assert (
        main(
            [
                "reduce",
                files["cube"],
                "--angles",
                files["angles"],
                "--psf",
                files["psf"],
                "-o",
                str(tmp_path / "out"),
                *options,
            ]
        )
        == 1
    )
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_schema_and_the_manual_follow_the_settings():
    assert (
        json.loads((ROOT / "workflow/schemas/config.schema.json").read_text()) == Config.model_json_schema()
    ), "run make reference"
    manual = (ROOT / "docs/configuration.md").read_text()
    assert [key for key in dotted_keys(Config) if f"`{key}`" not in manual and f"`{key}." not in manual] == []
