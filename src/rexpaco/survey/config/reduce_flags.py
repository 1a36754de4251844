"""The flags of `rexpaco reduce`, grouped by task. Each is a configuration key, and has that key's help."""

import argparse
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from rexpaco.settings import DataSettings, Target
from rexpaco.settings.sections import sections_of

EXAMPLES = """\
Reduce one target, and write its images, tables and report to DIR/NAME/.

examples:
  An ADI cube, with its angles and an off-axis PSF:
    rexpaco reduce cube.fits --angles pa.fits --psf psf.fits \\
        --pixel-scale 12.25 -o results
  A folder of JWST exposures, with its reference stars:
    rexpaco reduce aumic --preset jwst --crop 161 --name "AU Mic" -o results
  A spectral cube, with a planet to take out and a ring to fit:
    rexpaco reduce ifs.fits --angles pa.fits --psf psf.fits --pixel-scale 7.46 \\
        --wavelengths lambda.fits --joint-channels --source 450 212 \\
        --fit-rings 1 -o results
"""
# The most used come first. Each key has the word that stands for its value, if it takes one.
_GROUPS = {
    "what most targets need": "angles=F psf=F pixel_scale=MAS preset name=NAME crop=PX center",
    "planets and disks": "source fit.rings=N sensitivity distance_pc=PC star_flux_jy=JY separation_unit",
    "reference stars and JWST": "reference reference_frames=N filter=FILTER star=NAME subtract_background",
    "wavelengths": "joint_channels wavelengths=F channel=I keep_channels=I channel_bin=N",
    "frames and pixels to use": "frames=I drop_frames=I bin=N mask dq_bits=BITS method.gains "
    "method.registration",
    "PSF and coronagraph": "psf_scale=K psf_fwhm=PX psf_per_frame spot_ratio=R transmission=F "
    "inner_working_angle=SEP",
    "orientation, date and coordinates": "angle_offset=DEG angle_sign angle_unit mirror epoch_mjd=MJD "
    "ra_deg=DEG dec_deg=DEG",
    "where things are in the files": "cube_key=KEY angles_key=KEY psf_key=KEY transmission_key=KEY "
    "wavelengths_key=KEY angle_keyword=KEYWORD center_keywords center_rule channel_axis file_axis",
}
_OTHERS = "other keys of the data"
_POSITIONAL = ("cube", "folder")
# What a key's type does not say of how argparse takes it.
_SPECIAL: dict[str, dict[str, Any]] = {
    "center": {"nargs": 2, "type": float, "metavar": ("X", "Y")},
    "center_keywords": {"nargs": 2, "metavar": ("X", "Y")},
    "source": {"nargs": 2, "type": float, "action": "append", "metavar": ("SEP_MAS", "PA_DEG")},
    "reference": {"nargs": "+", "action": "extend", "metavar": "F"},
    "mask": {"nargs": "+", "action": "append", "metavar": "WORD"},
}


def _fields() -> dict[str, FieldInfo]:
    """Every key of a target; those of a section as `section.key`."""
    return Target.model_fields | {
        f"{name}.{key}": field
        for name, section in sections_of(Target).items()
        for key, field in section.model_fields.items()
    }


def _groups() -> dict[str, dict[str, str]]:
    """By title, each key and the word for its value. A data key that no group lists comes last."""
    fields, groups = _fields(), {}
    for title, text in _GROUPS.items():
        entries = (entry.partition("=") for entry in text.split())
        groups[title] = {key: word for key, _, word in entries if key in fields}
    listed = {*_POSITIONAL}.union(*groups.values())
    return groups | {_OTHERS: {key: "" for key in DataSettings.model_fields if key not in listed}}


def _kinds(annotation: Any) -> list[Any]:
    """The types that a key may have, without None and without their checks."""
    origin, members = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kinds(members[0])
    if origin in (None, Literal, tuple):
        return [] if annotation is type(None) else [annotation]
    return [kind for member in members for kind in _kinds(member)]


def _how_taken(field: FieldInfo, word: str) -> dict[str, Any]:
    """argparse's options for a key. What it leaves as text, the settings check and convert."""
    kind, *others = _kinds(field.annotation)
    named = {"metavar": word or ("F" if kind is Path else "VALUE")}
    if others:
        return named
    if kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    if get_origin(kind) is Literal:
        return {"choices": get_args(kind), "type": type(get_args(kind)[0])}
    if get_origin(kind) is tuple:
        return named | {"nargs": "+"}
    return named | {"type": kind if kind in (int, float) else str}


def add_flags(parser: argparse.ArgumentParser) -> None:
    """A flag for each key: `--psf-scale` for `psf_scale`, and `--fit-rings` for `fit.rings`."""
    fields = _fields()
    for title, keys in _groups().items():
        group = parser.add_argument_group(title)
        for key, word in keys.items():
            flag = "--" + key.replace("_", "-").replace(".", "-")
            meaning = (fields[key].description or "").replace("%", "%%")
            group.add_argument(
                flag, dest=key, help=meaning, **_SPECIAL.get(key) or _how_taken(fields[key], word)
            )


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())


def flag_values(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that the flags give, with every path absolute."""
    fields = _fields()
    values: dict[str, Any] = {
        "folder" if Path(arguments.cube).is_dir() else "cube": _absolute(arguments.cube)
    }
    for key in (key for keys in _groups().values() for key in keys):
        if (value := getattr(arguments, key)) is None:
            continue
        if key == "reference":
            value = list(map(_absolute, value))
        elif _kinds(fields[key].annotation) == [Path]:
            value = _absolute(value)
        section, _, name = key.rpartition(".")
        (values.setdefault(section, {}) if section else values)[name] = value
    return values
