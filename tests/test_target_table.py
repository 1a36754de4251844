"""Lists, sections and nights in the target table."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, Table

from rexpaco import InputError
from rexpaco.survey.config.config_file import read_config
from rexpaco.survey.config.target_table import read_table
from rexpaco.survey.config.values import nest


def entries(tmp_path, text):
    (tmp_path / "targets.csv").write_text(text, encoding="utf-8")
    return list(read_table(tmp_path / "targets.csv"))


def test_columns_of_nights_become_a_list_in_their_order(tmp_path):
    both, one = entries(
        tmp_path,
        "name;sequences.10.cube;Sequences.2.Cube;sequences.2.center_x;sequences.2.center_y;"
        "sequences.2.cube_key;sequences.10.drop_frames\na;x/b.fits;a.fits;50,5;51;01;3 - 5\nb;c.fits;;;;;\n",
    )
    assert nest(both.values)["sequences"] == [
        {"cube": str(tmp_path / "a.fits"), "center": [50.5, 51], "cube_key": "01"},
        {"cube": str(tmp_path / "x/b.fits"), "drop_frames": "3-5"},
    ]
    assert nest(one.values) == {"name": "b", "sequences": [{"cube": str(tmp_path / "c.fits")}]}
    assert nest({"sequences": [{"bin": 2}], "sequences.1.cube": "a"})["sequences"] == [
        {"bin": 2, "cube": "a"}
    ]
    with pytest.raises(InputError, match=r"'sequences\.2\.angels'.*'sequences\.2\.angles'"):
        entries(tmp_path, "name,sequences.2.angels\na,b\n")


def test_an_empty_cell_asks_for_no_simulation(tmp_path):
    (tmp_path / "t.csv").write_text("name,cube,simulate.frames\nreal,a.fits,\nmade,,12\n")
    (tmp_path / "c.yaml").write_text("targets: t.csv\n")
    real, made = (request.target for request in read_config(tmp_path / "c.yaml")[1])
    assert real.simulate is None and made.simulate.frames == 12


def test_a_targets_section_merges_with_the_defaults(tmp_path):
    (tmp_path / "c.yaml").write_text("method.algorithm: joint\ntargets:\n- method: {robust: false}\n")
    method = read_config(tmp_path / "c.yaml")[1][0].target.method
    assert (method.algorithm, method.robust) == ("joint", False)


@pytest.mark.parametrize(
    ("scale", "key", "cell", "expected"),
    [
        ("12,25", "injection.contrasts", "2,5E-05", [2.5e-5]),
        ("12,25", "source", "452,5 211,2", [452.5, 211.2]),
        ("12,25", "center", "51,50", [51, 50]),
        ("12,25", "grid.smooth", "0,5, 1", [0.5, 1]),
        ("12,25", "grid.smooth", "0,5,1", None),
        ("12.25", "grid.smooth", "1,2", [1, 2]),
        ("12.25", "source", "450,210 300,10", [450, 210, 300, 10]),
        ("12", "injection.contrasts", "2,5E-05", None),
        ("12", "source", "452,5 211,2", None),
        ("12", "source", "452,5 211", [452.5, 211]),
        ("12", "source", "[450,210],[300,10]", [450, 210, 300, 10]),
        ("12", "center", "51,5 50,5", [51.5, 50.5]),
        ("12", "grid.smooth", "1,2,4", [1, 2, 4]),
    ],
)
def test_commas_in_a_list_follow_the_tables_mark_or_are_refused(tmp_path, scale, key, cell, expected):
    (entry,) = entries(tmp_path, f"name;pixel_scale;{key}\na;{scale};{cell}\n")
    assert entry.values.get(key) == expected
    assert expected or f"line 2: {key}: {cell!r} is ambiguous" in entry.problem


def test_an_ecsv_table_is_read_in_its_units(tmp_path):
    columns = {"name": ["0042", "β Pic"], "pixel_scale": [0.01, 0.02] * u.arcsec, "center": [[5, 6], [7, 8]]}
    table = Table(columns | {"angle_offset": MaskedColumn([np.pi, 1], mask=[False, True], unit="rad")})
    table.write(tmp_path / "t.ecsv")
    assert [entry.values for entry in read_table(tmp_path / "t.ecsv")] == [
        {"name": "0042", "pixel_scale": pytest.approx(10), "center": [5, 6], "angle_offset": 180},
        {"name": "β Pic", "pixel_scale": pytest.approx(20), "center": [7, 8], "angle_offset": None},
    ]


def test_comments_and_rules_are_no_targets_but_a_spreadsheets_error_is(tmp_path):
    found = entries(tmp_path, "psf_scale,name\n-,-\n# 1,a\n#REF!,b\n```\n")
    assert [entry.values["name"] for entry in found] == ["b"]
