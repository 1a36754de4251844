"""A digest of the code that a rule runs, since Snakemake does not follow imports."""

import ast
import hashlib
import json
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from rexpaco.formats.output.atomic import write_text
from rexpaco.survey.installation import PACKAGE, workflow_root

SIMULATOR = PACKAGE / "analysis/injections/simulate.py"
# These shape no result: settings reach a rule as its parameters.
_NEUTRAL = {
    PACKAGE / name
    for name in (
        "errors.py",
        "_numerics/size_limits.py",
        "_numerics/progress.py",
        "_numerics/versions.py",
        "survey/run/job.py",
        "settings/__init__.py",
        "formats/output/atomic.py",
        "formats/output/checksums.py",
    )
}
_MOST_REMEMBERED = 1000


@cache
def _module_file(name: str) -> Path | None:
    package, *parts = name.split(".")
    module = PACKAGE.joinpath(*parts)
    path = module / "__init__.py" if module.is_dir() else module.with_suffix(".py")
    return path if package == "rexpaco" and parts and path.is_file() and path not in _NEUTRAL else None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _outline(node: object) -> str:
    """A syntax tree as text that is the same under every Python, which that of `ast.dump` is not.

    Empty fields are left out, since versions add them. So are the empty pieces of an f-string.
    """
    if isinstance(node, ast.Constant):
        return f"<{node.value!a}>"  # `repr` follows the version's table of Unicode
    if isinstance(node, ast.JoinedStr):
        pieces = [part for part in node.values if not isinstance(part, ast.Constant) or part.value]
        return "f" + _outline(pieces)
    if isinstance(node, ast.AST):
        fields = (f"{name}={_outline(value)}" for name, value in sorted(ast.iter_fields(node)) if value)
        return f"{type(node).__name__}({','.join(fields)})"
    return f"[{','.join(map(_outline, node))}]" if isinstance(node, list) else ascii(node)


def _syntax(text: str) -> list[str]:
    """A digest of code without its comments and docstrings, then the names that it imports from the core."""
    tree, imported = ast.parse(text), []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            imported += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return [_digest(_outline(tree)), *(name for name in imported if name.startswith("rexpaco."))]


class _Memory:
    """`_syntax` by the text's digest, in the user's cache: parsing the whole core takes a second."""

    def __init__(self) -> None:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
        parser = _digest(sys.version + Path(__file__).read_text(encoding="utf-8"))
        self.path, self.grown = folder / "rexpaco" / f"syntax-{parser}.json", False
        self.known: dict[str, list[str]] = {}
        with suppress(OSError, ValueError, TypeError):
            self.known.update(json.loads(self.path.read_bytes()))

    def syntax(self, text: str) -> list[str]:
        key = _digest(text)
        self.grown |= key not in self.known
        self.known[key] = self.known.pop(key, []) or _syntax(text)  # the latest used come last
        return self.known[key]

    def save(self) -> None:
        if self.grown and self.path.is_absolute():
            self.grown = False
            with suppress(OSError):
                write_text(self.path, json.dumps(dict(list(self.known.items())[-_MOST_REMEMBERED:])))


_memory = cache(_Memory)


@cache
def _parse(path: Path) -> tuple[str, frozenset[Path]]:
    """What a file does, as text, and the core's files that it imports."""
    syntax, *imported = _memory().syntax(path.read_text(encoding="utf-8"))
    templates = "".join(t.read_text(encoding="utf-8") for t in sorted(path.parent.glob("templates/*")))
    return syntax + templates, frozenset(filter(None, map(_module_file, imported)))


@cache
def code_hash(script: Path) -> str:
    """Of a script and every module of the core that it reaches."""
    reached, waiting = set(), {script}
    while waiting:
        path = waiting.pop()
        reached.add(path)
        waiting |= _parse(path)[1] - reached
    _memory().save()
    return _digest("".join(sorted(_parse(path)[0] for path in reached)))


@cache
def workflow_hash() -> str:
    """Of all that could change any job: the rules, their captions and their scripts' code."""
    root = workflow_root()
    texts = [root / "Snakefile", *root.glob("rules/*.smk"), *root.glob("workflow/report/*.rst")]
    parts = [path.read_text(encoding="utf-8") for path in texts]
    parts += map(code_hash, [*root.glob("scripts/*.py"), SIMULATOR])
    return _digest("".join(sorted(parts)))
