"""Any key that a message names is a key."""

import ast
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rexpaco import InputError
from rexpaco.formats.binary import containers
from rexpaco.formats.lists import read_list
from rexpaco.reading.scene_input import read_scene
from rexpaco.remarks import Remarks
from rexpaco.settings import Config, Reference, Target, dotted_keys
from tests.helpers import ROOT

KEYS = {*dotted_keys(Config), *dotted_keys(Reference)}
KEYS |= {key.rpartition(".")[2] for key in KEYS}
# What a message may name that is another program's.
FOREIGN = {"extra_rot"}
READERS = ("formats/text", "formats/binary", "reading", "instruments", "data", "optics", "settings")


def named_keys(message):
    """Words with an underscore, but for files' names; and a word that the user is told to set."""
    joined = re.findall(r"(?<![\w*./{}-])[a-z]+(?:_[a-z]+)+(?![\w*/{}-]|\.\w)", message)
    told = re.findall(r"\b(?:[Ss]et|[Cc]hoose (?:one )?with) (?:both |its )?([a-z_]+)(?![\w{])", message)
    return set(joined + told) - FOREIGN - {"to", "it"}


def sentences(path):
    """Each string of several words that is no docstring, with {} for what is filled in."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            skipped |= set(map(id, node.values))
            text = "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in skipped:
            text = node.value
        else:
            continue
        if text.count(" ") > 1:
            yield text


def test_the_search_finds_keys_and_passes_over_files():
    message = "no science_cube.fits or *_psfmask.fits; set psf or psf_width, or choose with colour"
    assert named_keys(message) == {"psf", "psf_width", "colour"}


def test_every_key_in_the_readers_text_is_a_key():
    paths = [path for package in READERS for path in (ROOT / "src/rexpaco" / package).rglob("*.py")]
    named = {key: path.name for path in paths for text in sentences(path) for key in named_keys(text)}
    assert len(named) > 25
    assert {key: name for key, name in named.items() if key not in KEYS} == {}


def test_every_sections_key_and_every_flag_in_any_message_exists():
    sections = "|".join({key.partition(".")[0] for key in KEYS if "." in key})
    pattern = re.compile(rf"\b(?:{sections})\.[a-z_]+|(?<![\w-])--[a-z][\w-]*")
    paths = (ROOT / "src/rexpaco").rglob("*.py")
    named = {word for path in paths for text in sentences(path) for word in pattern.findall(text)}
    flags = {"--" + re.sub(r"[_.]", "-", key) for key in dotted_keys(Target)}
    assert {"method.max_iterations", "--center"} <= named
    assert named - KEYS - flags <= {"--cores", "--profile", "--configfile", "--config"}  # Snakemake's


ROLES = [role for role in vars(containers).values() if isinstance(role, containers.Role)]


@pytest.mark.parametrize("role", [*ROLES, None], ids=lambda role: role.key if role else "scene")
@given(arrays=st.integers(2, 4), axes=st.integers(0, 3), as_text=st.booleans())
def test_an_ambiguous_file_is_refused_with_a_key_that_exists(tmp_path_factory, role, arrays, axes, as_text):
    """These messages build the key's name, so the text alone does not show it."""
    folder = tmp_path_factory.getbasetemp()
    is_list = role is not None and max(role.axes) == 1
    path = folder / ("two.txt" if as_text and is_list else "two.npz")
    count = 2 if role is None else role.axes[axes % len(role.axes)]
    np.savez(folder / "two.npz", **{f"a{k}": np.ones((5,) * count) for k in range(arrays)})
    np.savetxt(folder / "two.txt", np.arange(5)[:, None] + 50.5 * np.arange(1, arrays + 1))
    with pytest.raises(InputError) as refusal:
        if role is None:
            read_scene(path)
        elif is_list:
            read_list(path, role, None, Remarks())
        else:
            with containers.open_array(path, role):
                pass
    named = named_keys(str(refusal.value))
    assert named <= KEYS and bool(named) == (role is not None)
