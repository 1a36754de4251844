"""Machine code is never taken from the cache of other source code, or of another processor."""

import importlib.util
import shutil
import sys

import numba
import numpy as np
import pytest

from rexpaco._numerics import blas, compiled
from rexpaco.formats.output.atomic import update_text

CALLER = "from rexpaco.called import other\n@kernel\n"


@pytest.fixture
def package(tmp_path, monkeypatch):
    """An installation whose own cache folder cannot be made."""
    (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    return tmp_path


def load(path):
    compiled._cache_folder.cache_clear()
    spec = importlib.util.spec_from_file_location(f"rexpaco.{path.stem}", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def install(package, monkeypatch, value):
    head = "from rexpaco._numerics.compiled import kernel\n"
    update_text(package / "called.py", f"{head}@kernel\ndef other():\n    return {value}\n")
    update_text(package / "caller.py", f"{head}{CALLER}def answer():\n    return other()\n")
    for name in ("called", "caller"):
        monkeypatch.setitem(sys.modules, f"rexpaco.{name}", module := load(package / f"{name}.py"))
    return module.answer


def test_an_upgrade_of_a_read_only_package_is_compiled_anew(package, monkeypatch):
    for value, cached in ((1, False), (1, True), (22, False)):
        answer = install(package, monkeypatch, value)
        assert (answer(), bool(answer.stats.cache_hits)) == (value, cached)
    before = answer.stats.cache_path
    monkeypatch.setattr(compiled.binding, "get_host_cpu_name", lambda: "another")
    assert install(package, monkeypatch, 22).stats.cache_path != before


@pytest.mark.parametrize("known", [True, False])
def test_the_cache_is_loaded_ahead_only_for_a_numba_that_we_know(package, monkeypatch, known):
    if not known:
        monkeypatch.setattr(numba, "__version__", "1.0.0")
        monkeypatch.delattr(compiled, "_one_at_a_time")
    assert install(package, monkeypatch, 5)() == 5
    answer = install(package, monkeypatch, 5)
    compiled.load_cached([answer, "no kernel"])
    assert len(answer.signatures) == known
    assert answer() == 5 and answer.stats.cache_hits


def test_kernels_run_where_nothing_can_be_written(package, monkeypatch):
    shutil.copy(package / "__pycache__", package / "user")
    assert install(package, monkeypatch, 3)() == 3


def test_the_integers_for_blas_read_the_same_in_32_and_64_bits():
    arguments = blas.scratch()
    blas.gram_matrix(np.ones((3, 5), "f4"), True, 1.0, gram := np.zeros((5, 5), "f4"), arguments)
    assert gram[0, 4] == 3
    assert list(arguments.view("i8")[:5]) == list(arguments.view("i4")[:10:2]) == [5, 5, 3, 5, 5]
