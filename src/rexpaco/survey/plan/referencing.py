"""Targets that serve as each other's references."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from rexpaco.errors import InputError, blaming
from rexpaco.formats.finding import files_like, is_pattern
from rexpaco.instruments import instrument_of
from rexpaco.reading.reference_files import Known
from rexpaco.settings import DataSettings, Reference
from rexpaco.settings.data_keys import SCIENCE_KEYS
from rexpaco.survey.config.config_file import Request


@dataclass(frozen=True)
class Survey:
    """Every target of a configuration, by name."""

    requests: dict[str, Request]
    layouts: Known = field(default_factory=dict)

    def _names(self, text: str) -> list[str]:
        """The targets that a name, a pattern, or several with spaces between them stand for."""
        if text in self.requests:
            return [text]
        if "/" not in text and (found := [name for name in self.requests if fnmatchcase(name, text)]):
            return found
        each = [self._names(word) for word in text.split()] if len(text.split()) > 1 else [[]]
        return [name for names in each for name in names] if all(each) else []

    def _entries(self, name: str, entry: Reference) -> list[Reference]:
        """One for each of the target's nights, with its own data keys under those of `entry`."""
        request, entries = self.requests[name], []
        if request.target is None:
            raise InputError(request.problem)
        if request.target.simulate:
            if entry.target == name:
                raise InputError("a simulated target has no files to serve as references")
            return []
        for night in request.target.nights():
            # What does not change a target's frames must not rerun the targets that use them.
            keys = {key: getattr(night, key) for key in DataSettings.model_fields.keys() - SCIENCE_KEYS}
            instrument = instrument_of(night)
            if instrument.sorts_exposures:
                keys |= instrument.as_reference(night)
            elif is_pattern(night.cube) or instrument.globs_folder:
                keys["exclude"] = _among(night, list(filter(None, (night.psf, night.transmission))))
            keys |= {key: getattr(entry, key) for key in entry.model_fields_set - {"cube"}}
            entries.append(Reference().model_copy(update=keys | {"target": name}))
        return entries

    def resolved(self, data: DataSettings, own_name: str) -> DataSettings:
        """The settings with each target that `reference` names replaced by that target's files."""
        if not data.reference:
            return data
        entries = []
        for entry in data.reference:
            names = self._names(entry.target) if entry.target else []
            if not names and entry.target and entry.cube:
                if entry.cube.name == entry.target and not (entry.cube.exists() or is_pattern(entry.cube)):
                    raise InputError(f"reference: {entry.cube}: does not exist, and no target has that name")
                entry = entry.model_copy(update={"target": None})
            if not names and entry.target:
                raise InputError(f"reference: no target is named {entry.target!r}")
            entries += [entry] * (not names)
            for name in names:
                with blaming(f"reference {name}"):
                    entries += self._entries(name, entry) if name != own_name else []
        return data.model_copy(update={"reference": tuple(dict.fromkeys(entries))})


def _among(data: DataSettings, paths: list[Path]) -> tuple[Path, ...]:
    """Those of `paths` that could be taken for its frames, as its cube or its folder would name them."""
    place = data.cube or data.folder
    if not paths or place is None:
        return ()
    wanted = dict.fromkeys(path.resolve() for path in paths)
    if place.is_dir():
        root = place.resolve()
        return tuple(place / path.relative_to(root) for path in wanted if path.is_relative_to(root))
    return tuple(
        path for path in (files_like(place) if is_pattern(place) else [place]) if path.resolve() in wanted
    )


def without_files(data: DataSettings, own: list[Path]) -> DataSettings:
    """The target's other nights show its sky, so their files are no references either."""
    if not data.reference or not own:
        return data
    entries = []
    for entry in data.reference:
        # An entry that picks its frames or its array out of such a file is another star's.
        picks = entry.frames or entry.cube_key not in (None, data.cube_key)
        shared = () if picks else _among(entry, own)
        entries.append(entry.model_copy(update={"exclude": (*entry.exclude, *shared)}))
    return data.model_copy(update={"reference": tuple(entries)})
