"""What a release promises: its API, its stored products, its environments and its layers."""

import ast
import json
import re
import shutil
import sys
import tomllib
from collections import Counter

import h5py
import numpy as np
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

import rexpaco
from rexpaco import InputError, open_product
from rexpaco._numerics.versions import KNOWN
from rexpaco.inverse.selection.best_point import choose
from rexpaco.products.hdf5.grid_product import load_point, load_scores
from rexpaco.products.hdf5.observation_product import load_prepared
from rexpaco.survey.plan.resources import memory_mb, runtime_minutes
from tests.helpers import ROOT

STORED = ROOT / "tests/fixtures/format-1"
CONTENTS = json.loads((STORED / "contents.json").read_text())
REQUIRED = list(
    map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
)


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs/api.md").read_text()
    for name in rexpaco.__all__:
        assert getattr(rexpaco, name).__name__ == name
        assert f"`{name}" in manual


@pytest.mark.parametrize("name", CONTENTS)
def test_stored_products_open_whole(name):
    product, expected = open_product(STORED / name), CONTENTS[name]
    assert product.kind == expected["kind"]
    assert set(product.values) >= set(expected["values"])
    assert {key: np.nansum(product.arrays[key], dtype=float) for key in expected["sums"]} == pytest.approx(
        expected["sums"]
    )


def test_stored_products_still_load_as_what_they_hold():
    assert load_prepared(STORED / "observation.h5").cube.ndim == 3
    point = load_point(STORED / "point.h5")
    assert choose([point], load_scores(STORED / "sure.h5"), "bootstrap").point is point


def test_a_later_format_is_refused(tmp_path):
    with h5py.File(shutil.copy(STORED / "best.h5", tmp_path), "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"best\.h5.*version 99"):
        open_product(tmp_path / "best.h5")


def test_every_import_is_declared():
    sources = [*ROOT.glob("src/**/*.py"), *ROOT.glob("scripts/*.py"), *ROOT.glob("rules/*.smk")]
    pattern = re.compile(r"^ *(?:import (\w+)[\w.]*(?: as \w+)?(?: +#.*)?$|from (\w+)[\w.]* import )", re.M)
    imported = {"".join(found) for path in sources for found in pattern.findall(path.read_text())}
    names = {"pyyaml" if name == "yaml" else name for name in imported - sys.stdlib_module_names}
    assert names - {requirement.name for requirement in REQUIRED} == {"rexpaco"}


def test_environments_agree_with_pyproject():
    pins = {
        canonicalize_name(name): version
        for name, version in re.findall(r"^(\S+)==(\S+)", (ROOT / "envs/requirements.txt").read_text(), re.M)
    }
    conda = yaml.safe_load((ROOT / "envs/rexpaco.yaml").read_text())["dependencies"]
    assert all(pins[requirement.name] in requirement.specifier for requirement in REQUIRED)
    assert {Requirement(line) for line in conda if not line.startswith(("python", "pip"))} == set(REQUIRED)
    for name, (first, last) in KNOWN.items():  # or the tested versions would take the slow way
        assert first <= Version(pins[name]).release[:2] <= last


def imports_of(path):
    """Each module, and each name in it, that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


NUMERICS = ("_numerics", "optics", "data", "speckles", "inverse", "analysis")
FILES = ("formats", "instruments", "reading", "products", "survey")


@pytest.mark.parametrize("package", NUMERICS)
def test_the_numerics_import_no_files_plots_or_workflow_and_no_later_layer(package):
    later = "|".join(NUMERICS[NUMERICS.index(package) + 1 :] + FILES)
    foreign = re.compile(rf"rexpaco\.({later})\b|snakemake|matplotlib|astropy|h5py")
    paths = list((ROOT / "src/rexpaco" / package).rglob("*.py"))
    assert len(paths) > 5
    assert [(path.name, name) for path in paths for name in imports_of(path) if foreign.match(name)] == []


@pytest.mark.parametrize("package", FILES[:-1])
def test_files_import_no_later_layer_and_readers_no_solver(package):
    later = FILES[FILES.index(package) + 1 :] + ("speckles", "inverse", "analysis") * (package != "products")
    foreign = re.compile(rf"rexpaco\.({'|'.join(later)})\b")
    paths = list((ROOT / "src/rexpaco" / package).rglob("*.py"))
    assert len(paths) > 5
    assert [(path.name, name) for path in paths for name in imports_of(path) if foreign.match(name)] == []


def test_no_two_files_or_classes_have_one_name():
    paths = [path for path in (ROOT / "src/rexpaco").rglob("*.py") if path.name != "__init__.py"]
    classes = [name for path in paths for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M)]
    assert [name for name, count in Counter([p.name for p in paths] + classes).items() if count > 1] == []


def test_no_code_tests_a_presets_name():
    test = re.compile(r"""preset["')\]]*\s*(==|!=|(not )?in)\s*\(?["']""")
    paths = [path for folder in ("src", "scripts") for path in (ROOT / folder).rglob("*.py")]
    assert [path.name for path in paths if test.search(path.read_text(encoding="utf-8"))] == []


def test_requests_grow_with_the_cube():
    small, large = [80, 200, 200], [100, 1024, 1024]
    assert memory_mb("reconstruct", large) > 5 * memory_mb("reconstruct", small)
    assert runtime_minutes("reconstruct", large) > 2 * runtime_minutes("reconstruct", small)
