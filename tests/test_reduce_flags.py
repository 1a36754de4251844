"""The flags of `rexpaco reduce`, and its help."""

import re
import shlex
from pathlib import Path
from typing import Literal

import pytest
from pydantic import Field, create_model

from rexpaco import cli
from rexpaco.settings import DataSettings, Target
from rexpaco.settings.sections import Positive
from rexpaco.survey.config import reduce_flags


def values_of(words):
    return reduce_flags.flag_values(cli._parser().parse_args(words))


def sections(capsys):
    """The flags under each title of the help."""
    with pytest.raises(SystemExit):
        cli.main(["reduce", "--help"])
    parts = re.split(r"^(\S.*):$", capsys.readouterr().out, flags=re.MULTILINE)[1:]
    flags = (re.findall(r"^  --([\w-]+)", text, re.MULTILINE) for text in parts[1::2])
    return dict(zip(parts[::2], flags, strict=True))


def test_every_data_key_is_in_one_short_group_and_the_most_used_come_first(capsys):
    groups = sections(capsys)
    listed = [flag.replace("-", "_") for flags in groups.values() for flag in flags]
    assert DataSettings.model_fields.keys() - set(listed) == {"cube", "folder"}
    assert len(listed) == len(set(listed)) and max(map(len, groups.values())) <= 12
    assert listed[:4] == ["cores", "angles", "psf", "pixel_scale"]


def test_the_three_examples_are_valid_commands():
    commands = re.findall(r"^ +rexpaco (.*)", reduce_flags.EXAMPLES.replace("\\\n", ""), re.MULTILINE)
    adi, jwst, spectral = (Target(**values_of(shlex.split(command))) for command in commands)
    assert (adi.psf, adi.pixel_scale, jwst.name) == (Path("psf.fits").absolute(), 12.25, "AU Mic")
    assert (spectral.joint_channels, spectral.source, spectral.fit.rings) == (True, ((450, 212),), 1)


def test_a_data_key_that_no_group_lists_is_a_flag_too(monkeypatch, capsys):
    kinds = {"tilt": Positive, "flat": Path, "wet": bool, "side": Literal[1, 2], "lamps": tuple[int, ...]}
    keys = {key: (kind | None, Field(None, description="Up to 5 %.")) for key, kind in kinds.items()}
    for model in (DataSettings, Target):
        monkeypatch.setattr(reduce_flags, model.__name__, create_model("More", __base__=model, **keys))
    assert sections(capsys)["other keys of the data"][-5:] == list(kinds)
    words = shlex.split("reduce c.fits -o out --tilt 2.5 --flat f.fits --no-wet --side 2 --lamps 3 4")
    target = reduce_flags.Target(**values_of(words))
    assert [getattr(target, key) for key in kinds] == [2.5, Path("f.fits").absolute(), False, 2, (3, 4)]
