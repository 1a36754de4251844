"""What a user can see of a release. The same functions describe a past release and today's code."""

import inspect
import json
import pkgutil
import tarfile
import tomllib
from pathlib import Path

from astropy.io import fits
from astropy.table import Table

import rexpaco

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests/fixtures"


def command(*arguments):
    """The installed command's exit status, in this process."""
    entry = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["rexpaco"]
    return pkgutil.resolve_name(entry)(list(map(str, arguments)))


def unpack(name, folder):
    with tarfile.open(FIXTURES / name) as archive:
        archive.extractall(folder, filter="data")
    return folder


def recorded(name):
    return json.loads((FIXTURES / f"release-bf6f250/{name}.json").read_text(encoding="utf-8"))


def lost(released, present):
    """What `present` lacks of a mapping of names to collections."""
    missing = {name: sorted(set(parts) - set(present.get(name, ()))) for name, parts in released.items()}
    return {name: parts for name, parts in missing.items() if parts or name not in present}


def arguments(function):
    """Each as `name KIND`, and then its default if it has one."""
    return [
        f"{given.name} {given.kind.name}" + f" {given.default!r}" * (given.default is not given.empty)
        for given in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """A class's own fields, properties and methods."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rexpaco")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return {name for name in names if name == "__call__" or not name.startswith(("_", "model_config"))}


def attributes(results):
    """Of each result, its attributes, or its keys if it is a table's row."""
    return {
        name: set(result if isinstance(result, dict) else (n for n in dir(result) if not n.startswith("_")))
        for name, result in results.items()
    }


def keys(schema, node=None, path=()):
    """Each dotted key of a configuration's JSON schema, with its default and its choices."""
    found, waiting = {}, [node or schema]
    facts = found.setdefault(".".join(path), set()) if path else set()
    while waiting:
        node = waiting.pop()
        if "$ref" in node:
            waiting.append(schema["$defs"][node["$ref"].rpartition("/")[2]])
        waiting += [*node.get("anyOf", ()), *filter(None, [node.get("items")])]
        facts.update(map(str, node.get("enum", [node["const"]] if "const" in node else ())))
        if "default" in node and not isinstance(node["default"], dict):
            facts.add(f"default {node['default']}")
        if len(path) < 2 or path == ("fit", "each"):
            for name, inner in node.get("properties", {}).items() if path != ("targets",) else ():
                found |= keys(schema, inner, (*path, name))
    return found


def _paths(value, prefix=""):
    """The dotted keys of nested mappings, but for those that are files' names. A list stands for its rows."""
    if isinstance(value, list):
        return {path for row in value for path in _paths(row, prefix)}
    named = {k: v for k, v in value.items() if str(k).isidentifier()} if isinstance(value, dict) else {}
    return {
        path for key, inner in named.items() for path in (prefix + key, *_paths(inner, f"{prefix}{key}."))
    }


def _fits(path):
    with fits.open(path) as hdus:
        columns = {f"{hdu.name}.{name}" for hdu in hdus if not hdu.is_image for name in hdu.columns.names}
        contents = {f"content {hdu.header['CONTENT']}" for hdu in hdus if "CONTENT" in hdu.header}
        return {hdu.name for hdu in hdus} | columns | contents | {f"header.{key}" for key in hdus[0].header}


def _table(path):
    table = Table.read(path)
    return {f"{c.name} {c.unit or ''}".strip() for c in table.itercols()} | _paths(table.meta, "meta.")


def _json(path):
    """A job's parameters are its own."""
    return {key for key in _paths(json.loads(path.read_bytes())) if ".parameters." not in key}


def _product(path):
    product = rexpaco.open_product(path)
    # A mask's unit is a sentence, whose wording is free.
    datasets = {f"{name} {unit.partition(' where ')[0]}" for name, unit in product.units.items()}
    return {f"kind {product.kind}"} | datasets | _paths(product.values, "values.")


def layout(folder):
    """Each file but the jobs' logs and records, with its HDUs, columns, keys or datasets, and their units."""
    inside = {
        ".fits": _fits,
        ".ecsv": _table,
        ".json": _json,
        ".h5": _product,
    }
    found = {}
    for path in folder.rglob("*.*"):
        name = path.relative_to(folder)
        if path.is_file() and not any(
            part[0] == "." or part in ("logs", "provenance") for part in name.parts
        ):
            found[str(name)] = inside.get(path.suffix, lambda _: set())(path)
    return found


def assert_has_released_products(folder, case):
    """A target's folder holds all that release bf6f250 made of the same data."""
    missing = lost(recorded("products")[case], layout(folder))
    assert not missing, missing
