"""The configuration file, and the targets that it describes."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from rexpaco.errors import InputError
from rexpaco.formats.text.decoding import normal_key, read_text, require_decoded, trim
from rexpaco.settings import SECTIONS, Config, Target, validated
from rexpaco.survey.config.target_table import Entry, read_table
from rexpaco.survey.config.values import convert, nest, resolve_path


class _TextLoader(yaml.BaseLoader):
    """Leaves every value as text: YAML would make 0042 the number 34, and 1e-3 a string."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key, value = normal_key(str(key_node.value)), self.construct_object(value_node, deep=True)
            if key == "<<" and isinstance(value, dict):
                merged |= value
            elif key in own:
                raise yaml.MarkedYAMLError(
                    problem=f"key {key!r} stands twice", problem_mark=key_node.start_mark
                )
            else:
                own[key] = value
        return merged | own


def read_yaml(path: Path, text: str | None = None) -> dict[str, Any]:
    """The file's mapping, with keys in lower case and values as text."""
    try:
        content = yaml.load((text or read_text(path)).replace("\u00a0", " "), _TextLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: is not valid YAML: {getattr(error, 'problem', error)}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: a configuration is a YAML mapping of keys to values")
    return content


def _flatten(mapping: dict[str, Any], base: Path, where: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in mapping.items():
        if key in SECTIONS and isinstance(value, dict):
            flat[key] = {}
            flat |= {f"{key}.{name}": entry for name, entry in value.items()}
        else:
            flat[key] = value
    return {key: convert(key, value, base, where) for key, value in flat.items()}


def _entries(targets: Any, path: Path) -> Iterator[Entry]:
    if isinstance(targets, str):
        yield from read_table(resolve_path(require_decoded(trim(targets), str(path)), path.parent))
        return
    if not isinstance(targets, list) or not all(isinstance(target, dict) for target in targets):
        raise InputError(f"{path}: targets must be a table's path, or a list of mappings")
    for number, target in enumerate(targets, 1):
        where = f"{path}, target {number}"
        try:
            yield Entry(where, _flatten(target, path.parent, where))
        except InputError as error:
            yield Entry(where, {"name": target.get("name")}, str(error))


@dataclass(frozen=True)
class Request:
    """A target as configured: its settings, or why it has none."""

    where: str
    name: str | None
    target: Target | None
    problem: str | None = None


def _request(entry: Entry, defaults: dict[str, Any]) -> Request:
    # An empty value takes the default, but its key must still be a known one.
    own = {key: value for key, value in entry.values.items() if value is not None or key not in defaults}
    name = str(own["name"]) if own.get("name") else None
    if entry.problem:
        return Request(entry.where, name, None, entry.problem)
    values = defaults | own
    if (values.get("cube") or values.get("folder")) and not values.get("sequences"):
        # Beside the columns `sequences.2.…`, the plain keys are the first night.
        values["sequences"] = [{}] * any(key.startswith("sequences.") and values[key] for key in values)
    try:
        target = validated(Target, nest(values), entry.where)
    except InputError as error:
        return Request(entry.where, name, None, str(error))
    return Request(entry.where, target.name, target)


def read_config(
    config: Path | dict[str, Any], overrides: dict[str, Any] | None = None
) -> tuple[Path, list[Request]]:
    """The output folder and the targets. Paths are relative to the file, or else to the working folder."""
    if isinstance(config, dict):
        path = Path("the module's config").absolute()
        content = read_yaml(path, json.dumps(config, default=str, ensure_ascii=False))
    else:
        path = config.absolute()
        content = read_yaml(path)
    overrides = dict(overrides or {})
    targets = overrides.pop("targets", content.pop("targets", None))
    defaults = _flatten(content, path.parent, str(path)) | _flatten(overrides, path.parent, "--config")
    output = path.parent / validated(Config, nest(defaults), path).output
    defaults.pop("output", None)
    entries = _entries(targets, path) if targets else [Entry(str(path), {})]
    return output.resolve(), [_request(entry, defaults) for entry in entries]
