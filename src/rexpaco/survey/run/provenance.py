"""The record that each job leaves of what it made, and from what.

A product is current if its record holds today's parameters, and the checksums of the files as they are
now. No date and no absolute path takes part, so a folder may be moved or copied.
"""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rexpaco.formats.output import checksums
from rexpaco.formats.output.atomic import write_json

RECORDS = "provenance"


def checksum_of(path: Path | str) -> str | None:
    """None for what is missing or unreadable, and for a folder or a glob."""
    try:
        return checksums.sha256(path)
    except OSError:
        return None


@dataclass
class Step:
    """One job. A `Path` anywhere in its parameters is a file of the user's, and counts by its content."""

    record: Path
    parameters: Mapping[str, Any]
    inputs: list[str]
    outputs: list[str]

    @classmethod
    def of(cls, job: Any) -> "Step":
        """From a job of Snakemake's graph, or from the `snakemake` of a script."""
        log = Path(str(job.log[0]))
        record = log.parent.parent / RECORDS / f"{log.stem}.json"
        return cls(record, dict(job.params.items()), list(map(str, job.input)), list(map(str, job.output)))

    @classmethod
    def recorded(cls, path: Path) -> "Step | None":
        """The job as the record at `path` describes it, unless that is missing or damaged."""
        if (record := cls(path, {}, [], []).read()) is None:
            return None
        inputs, outputs = (
            [os.path.normpath(path.parent.parent / name) for name in record[key]]
            for key in ("inputs", "outputs")
        )
        step = cls(path, record["parameters"], inputs, outputs)
        vars(step)["_recipe"] = record["parameters"], [Path(source["path"]) for source in record["sources"]]
        return step

    @cached_property
    def _recipe(self) -> tuple[dict[str, Any], list[Path]]:
        """The parameters without the user's paths, and those paths."""
        sources: list[Path] = []

        def plain(value: Any) -> str:
            if not isinstance(value, Path):
                return repr(value)
            sources.append(value)
            return "<source>"

        return json.loads(json.dumps(self.parameters, sort_keys=True, default=plain)), sources

    @property
    def sources(self) -> list[Path]:
        return self._recipe[1]

    @cached_property
    def _folder(self) -> str:
        return str(self.record.parent.parent)

    def _name(self, path: Path | str) -> str:
        text, folder = str(path), self._folder + os.sep
        return text.removeprefix(folder) if text.startswith(folder) else os.path.relpath(text, folder)

    def _changed(self, files: Mapping[str, str]) -> list[str]:
        return [name for name, digest in files.items() if checksum_of(f"{self._folder}/{name}") != digest]

    def read(self) -> dict[str, Any] | None:
        """The record, unless it is missing or damaged."""
        try:
            record = json.loads(self.record.read_bytes())
            whole = all(isinstance(record[key], dict) for key in ("parameters", "inputs", "outputs"))
            checksums.known.update((s["stamp"], s["sha256"]) for s in record["sources"] if s["stamp"])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return record if whole else None

    def objection(self) -> str | None:
        """Why the products are not current, taking the inputs as they are; None if they are."""
        if (record := self.read()) is None:
            return "there is no record of how it was made"
        then, now = record["parameters"], self._recipe[0]
        if keys := sorted(key for key in then | now if then.get(key) != now.get(key)):
            return f"changed: {', '.join(keys)}"
        if len(record["sources"]) != len(self.sources):
            return "its record is damaged"
        for source, path in zip(record["sources"], self.sources, strict=True):
            if checksum_of(path) != source["sha256"]:
                return f"changed: {path}"
        if list(record["inputs"]) != list(dict.fromkeys(map(self._name, self.inputs))):
            return "it has other inputs now"
        if not set(map(self._name, self.outputs)) <= record["outputs"].keys():
            return "it has other products now"
        if names := self._changed(record["inputs"] | record["outputs"]):
            return f"missing or changed: {', '.join(names)}"
        return None

    def products(self, intact: bool) -> list[Path]:
        """The recorded products that are still as the job wrote them, or those that were edited."""
        outputs = (self.read() or {}).get("outputs", {})
        changed = self._changed(outputs)
        names = (name for name in outputs if (name not in changed) == intact and ".." not in Path(name).parts)
        return [path for name in names if (path := Path(self._folder, name)).is_file()]

    def inputs_changed(self) -> bool:
        """Whether a product that the job read is no longer what it was."""
        return bool(self._changed((self.read() or {}).get("inputs", {})))

    def origin(self) -> dict[str, Any]:
        """The record without the products. A job takes it before it reads anything."""
        sources = []
        for path in self.sources:
            digest = checksum_of(path)
            stamp = digest and checksums.stamp(path)
            # With its stamp, the scheduler need not read a large cube again.
            sources.append(
                {"path": str(path), "sha256": digest, "stamp": stamp if stamp in checksums.known else None}
            )
        inputs = {self._name(path): checksum_of(path) for path in self.inputs}
        return {"parameters": self._recipe[0], "sources": sources, "inputs": inputs}

    def write(self, origin: dict[str, Any], products: Iterable[tuple[Path | str, str | None]]) -> None:
        """Record the products, each with its checksum."""
        write_json(self.record, origin | {"outputs": {self._name(path): digest for path, digest in products}})
