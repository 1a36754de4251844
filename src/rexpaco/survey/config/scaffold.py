"""Configurations that the commands write for the user."""

import itertools
import os
from pathlib import Path
from typing import Any

import yaml

from rexpaco.errors import InputError
from rexpaco.formats.output.atomic import update_text, write_text
from rexpaco.formats.output.hdf5_output import checksum, open_product
from rexpaco.survey.config.config_file import read_yaml
from rexpaco.survey.config.values import PATH_KEYS
from rexpaco.survey.installation import workflow_root
from rexpaco.survey.plan.names import folder_name

_MARK = "# Written by `rexpaco reduce` or `rexpaco demo`."
_HEADER = f"{_MARK} Edit it, and use `rexpaco run` on it.\n"


def init(folder: Path) -> list[Path]:
    """Copy a configuration and a target table to edit."""
    copies = {folder / "config.yaml": "survey.yaml", folder / "targets.csv": "targets.csv"}
    if present := [path for path in copies if path.exists()]:
        raise InputError(f"{present[0]}: already exists, and is left as it is")
    for path, source in copies.items():
        write_text(path, (workflow_root() / "config" / source).read_text(encoding="utf-8"))
    return list(copies)


def _our_config(folder: Path) -> tuple[Path, dict[str, Any]]:
    """A config.yaml that the user wrote is left alone, and reduce.yaml is used."""
    ours = (
        path
        for path in (folder / "config.yaml", folder / "reduce.yaml")
        if not path.exists() or path.read_bytes().startswith(_MARK.encode())
    )
    path = next(ours, None)
    if path is None:
        raise InputError(
            f"{folder}: holds a config.yaml and a reduce.yaml of your own; choose another folder"
        )
    content = read_yaml(path) if path.exists() else {}
    others = content.setdefault("targets", [])
    if not isinstance(others, list) or not all(isinstance(other, dict) for other in others):
        raise InputError(
            f"{path}: its targets are no longer a list; use `rexpaco run` on it, or another folder"
        )
    return path, content


def _origin(target: dict[str, Any], base: Path) -> tuple[Path | None, Any]:
    place = target.get("cube") or target.get("folder")
    within = tuple(target.get(key) for key in ("cube_key", "star", "filter"))
    return (base / place).resolve() if isinstance(place, str) else None, within


def _made_from(product: Path, cube: Path | None) -> bool:
    """Whether an observation.h5 is of this cube, wherever the cube was then."""
    try:
        inputs = open_product(product, []).inputs
    except InputError:
        return False
    if cube is None:
        return not inputs
    return str(cube) in inputs or checksum(cube) == next(iter(inputs.values()), None)


def is_taken(folder: Path, name: str, target: dict[str, Any], cube: Path | None) -> bool:
    """Whether the name's folder is another star's. `cube` is the first file that the target reads."""
    own, mine = folder_name(name), _origin(target, folder)
    earlier = [
        _origin(other, folder)
        for other in _our_config(folder)[1]["targets"]
        if folder_name(str(other.get("name"))).casefold() == own.casefold()
    ]
    if mine in earlier:
        return False
    if any(key != mine[1] for _, key in earlier):
        return True
    products = [*folder.glob(f"{own}/observation.h5"), *folder.glob(f"{own}-ch[0-9]*/observation.h5")]
    return not _made_from(products[0], cube) if products else bool(earlier)


def free_name(folder: Path, name: str, target: dict[str, Any], cube: Path | None) -> str:
    """`name`, or if that is another star's, one that adds the cube's parent folder or a number."""
    place = _origin(target, folder)[0]
    parent = next((p.name for p in place.parents if p.name != name), "") if place else ""
    longer = f"{parent[:40]}_{name[:40]}"
    names = itertools.chain([name, longer], (f"{longer}_{n}" for n in itertools.count(2)))
    return next(name for name in names if not is_taken(folder, name, target, cube))


def _portable(target: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths within the working folder become relative, so that the project can be moved as a whole."""
    here, folder = Path.cwd(), folder.resolve()

    def moved(value: Any) -> Any:
        if isinstance(value, str) and ".." not in Path(value).parts and Path(value).is_relative_to(here):
            return os.path.relpath(value, folder) if folder.is_relative_to(here) else value
        return value

    portable = target | {key: moved(value) for key, value in target.items() if key in PATH_KEYS}
    if "reference" in target:  # with a slash, a path is never taken for a target's name
        portable["reference"] = [
            path if "/" in path else f"./{path}" for path in map(moved, target["reference"])
        ]
    return portable


def record_target(folder: Path, target: dict[str, Any]) -> Path:
    """Add the target to the folder's configuration, in place of one of the same name."""
    path, content = _our_config(folder)
    by_name = {other.get("name", i): other for i, other in enumerate(content.pop("targets"))}
    by_name[target["name"]] = _portable(target, folder)
    content |= {"output": ".", "targets": list(by_name.values())}
    update_text(
        path,
        _HEADER
        + yaml.dump(
            content, Dumper=_PlainDumper, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
    )
    return path


class _PlainDumper(yaml.SafeDumper):
    """Block mappings and inline lists, as a person would write them."""

    def represent_mapping(self, tag: str, mapping: Any, flow_style: bool | None = None) -> yaml.MappingNode:
        return super().represent_mapping(tag, mapping, False)
