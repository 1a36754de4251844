"""What a configuration asks for, checked against the files' headers: a unit of work for each folder."""

import itertools
import json
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from rexpaco.data.channels.wavelengths import bin_numbers
from rexpaco.errors import InputError, blaming, reading
from rexpaco.instruments import PRESETS, instrument_of
from rexpaco.optics.angles import to_pixels
from rexpaco.reading.calibrations.field_input import read_transmission
from rexpaco.reading.calibrations.psf_input import read_psf, read_psf_grid
from rexpaco.reading.calibrations.wavelength_input import joint_wavelengths, read_wavelength
from rexpaco.reading.frames.layout import Layout, find_layout
from rexpaco.reading.joint_input import check_joint
from rexpaco.reading.loader import input_files, shape_with_references, wanted_channels
from rexpaco.reading.presets import apply_preset
from rexpaco.reading.reference_files import Part, find_references
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings, Plots, Target
from rexpaco.settings.target_keys import ANNULI
from rexpaco.survey.config.config_file import Request, read_config
from rexpaco.survey.plan.names import default_name, folder_name, injection_name, night_folder, point_name
from rexpaco.survey.plan.referencing import Survey, without_files
from rexpaco.survey.plan.resources import joint_shape

_SAME_WAVELENGTH = 0.02
_JOINT_KEYS = ("joint_channels", "keep_channels", "channel_bin")


@dataclass(frozen=True)
class PlannedNight:
    """One sequence of frames: one of its channels, or with `joint_channels` all."""

    data: dict[str, Any]  # the data settings that differ from the defaults
    shape: list[int]  # with the reference frames, and the frames of all channels
    files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    channels: int = 1  # that are reconstructed together, once binned; bad ones may still be left out


@dataclass(frozen=True)
class Unit:
    """One target, or one of its channels. With a `problem` it cannot run."""

    folder: str
    name: str
    problem: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # a `Target`, as plain values
    nights: list[PlannedNight] = field(default_factory=list)
    alias: str | None = None  # a second name of the folder, when one channel was chosen
    split_from: str | None = None  # the target's name, when its channels are reduced one by one

    @property
    def shape(self) -> list[int]:
        """What the jobs that hold every night are sized by."""
        return joint_shape([night.shape for night in self.nights])

    @property
    def night_folders(self) -> list[str]:
        """Where each night's files are within the unit's folder: ``, `night2/` and so on."""
        return [night_folder(k) for k in range(1, len(self.nights) + 1)]

    @property
    def points(self) -> dict[str, tuple[float, float]]:
        """The grid's μ, by file name."""
        grid = self.settings["grid"]
        return {point_name(*mu): mu for mu in itertools.product(grid["smooth"], grid["sparse"])}

    @property
    def injections(self) -> dict[str, tuple[str, float, float]]:
        """Shape, contrast and orientation, by file name."""
        study = self.settings["injection"]
        shapes = study["shapes"] + ["image"] * bool(study["image"])
        return {
            injection_name(*case): case
            for case in itertools.product(shapes, study["contrasts"], study["orientations"])
        }

    @property
    def series(self) -> dict[str, list[str]]:
        """The injections that differ only in orientation."""
        grouped: dict[str, list[str]] = {}
        for name in self.injections:
            grouped.setdefault(name.rpartition("_")[0], []).append(name)
        return grouped

    def image_of(self, injection: str) -> list[Path]:
        """The user's image, if this injection uses it."""
        return [self.settings["injection"]["image"]] * (self.injections[injection][0] == "image")

    @property
    def files(self) -> list[Path]:
        """Every file of the user's that is read."""
        image = self.settings.get("injection", {}).get("image")
        return [path for night in self.nights for path in night.files] + [image] * bool(image)

    @property
    def is_spectral(self) -> bool:
        """Whether its observations have `channels`."""
        return any(night.channels > 1 or night.data.get("joint_channels") for night in self.nights)

    @property
    def finds_planets(self) -> bool:
        return bool(self.settings["paco"]["enabled"])

    @property
    def has_references(self) -> bool:
        """Whether any are matched frame by frame. Those of joint channels join the stack instead."""
        sorting = {name for name, instrument in PRESETS.items() if instrument.sorts_exposures}
        given = (night.data.get("reference") or night.data.get("preset") in sorting for night in self.nights)
        return any(given) and not self.is_spectral

    @property
    def unmixes(self) -> bool:
        return bool(self.settings["source"] or self.settings["paco"]["unmix_above"])

    @property
    def fits_rings(self) -> bool:
        return bool(self.settings["fit"]["rings"])

    @property
    def ring_trials(self) -> list[str]:
        """The files of the injections behind the limits on disks; none without `sensitivity`."""
        return [f"sensitivity/annulus{k}.h5" for k in range(ANNULI)] * self.settings["sensitivity"]


@dataclass(frozen=True)
class Plan:
    """The units of a survey, and the folder that holds theirs."""

    output: Path
    units: dict[str, Unit]

    def to_json(self) -> str:
        return _dumped({"output": self.output, "units": [asdict(unit) for unit in self.units.values()]})

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        content = _loaded(text)
        units = [
            Unit(**unit | {"nights": [PlannedNight(**night) for night in unit["nights"]]})
            for unit in content["units"]
        ]
        return cls(content["output"], {unit.folder: unit for unit in units})


def advice(units: Iterable[Unit]) -> list[str]:
    """One line, if any target's channels are reduced one by one."""
    names = list(dict.fromkeys(unit.split_from for unit in units if unit.split_from))
    if not names:
        return []
    more = f" and {len(names) - 1} more" * (len(names) > 1)
    return [
        f"note: The channels of {names[0]}{more} are reduced one by one; joint_channels (--joint-channels) "
        "would use their wavelengths to tell a disk from the speckles, and give its colour."
    ]


def _dumped(content: Any) -> str:
    return json.dumps(content, default=lambda path: {"$path": os.fspath(path)})


def _loaded(text: str) -> Any:
    return json.loads(text, object_hook=lambda item: Path(item["$path"]) if "$path" in item else item)


def _plain(settings: DataSettings, **options: Any) -> dict[str, Any]:
    """As a cluster's job will read them back: plain values, but each path still a `Path`."""
    return _loaded(_dumped(settings.model_dump(**options)))


def _check_options(target: Target, where: str) -> None:
    if target.paco.unmix_above and not target.paco.enabled:
        raise InputError(f"{where}: paco.unmix_above needs paco.enabled")
    if (
        target.plots.colormap != Plots().colormap
        and target.plots.colormap not in import_module("matplotlib").colormaps
    ):
        raise InputError(f"{where}: plots.colormap: Matplotlib has no colour map {target.plots.colormap!r}")
    if target.simulate and (target.cube or target.folder or target.sequences):
        raise InputError(f"{where}: give simulate or a cube, not both")


def _refuse_units_on_the_sky(target: Target, where: str) -> None:
    keys = {key: getattr(target, key) for key in ("distance_pc", "star_flux_jy")}
    for key, given in (keys | {"fit.radius_mas": target.fit.uses_mas}).items():
        if given:
            raise InputError(f"{where}: {key} needs a pixel scale; set pixel_scale")


def _read_any_channel(
    read: Callable[[DataSettings, Layout, int], Any], data: DataSettings, layout: Layout
) -> None:
    """Raise the first channel's error if no channel can be read. One that is bad fails alone, in its job."""
    errors = []
    for channel in wanted_channels(data, layout):
        try:
            read(data, layout, channel)
            return
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _read_transmission(data: DataSettings, layout: Layout, channel: int) -> None:
    """As the run will: from a grid of PSFs, if that is what gives it."""
    if data.transmission or data.inner_working_angle or not read_psf_grid(data, layout, channel):
        read_transmission(data, layout, channel)


def _checked_layout(data: DataSettings) -> Layout:
    """Try the cube and each calibration, so that one message has all their problems."""
    problems, layout = [], None
    try:
        layout = find_layout(data)
    except InputError as error:
        problems.append(str(error))
        problems += [
            f"{path}: does not exist"
            for path in (data.angles, data.psf, data.transmission)
            if path and not path.exists() and str(path) not in problems[0]
        ]
    for read in (read_psf, _read_transmission, read_wavelength):
        try:
            if layout:
                _read_any_channel(read, data, layout)
        except InputError as error:
            problems.append(str(error))
    if problems or layout is None:
        raise InputError("\n".join(dict.fromkeys(problems)))
    return layout


@dataclass(frozen=True)
class _Sequence:
    """A night's settings as given and as its preset completes them, and what its headers say."""

    given: DataSettings
    data: DataSettings
    layout: Layout
    channels: list[int]
    references: list[Part] = field(default_factory=list)

    def night(self, index: int | None, earlier: list["_Sequence"]) -> PlannedNight:
        """Its `index`th wanted channel, or with None all of them together."""
        changed = _plain(self.given, exclude_defaults=True)
        if not (self.data.transmission or self.data.inner_working_angle):
            changed.pop("separation_unit", None)  # then it concerns the sources alone
        if index is None:
            changed["joint_channels"] = True
        else:
            changed = {key: value for key, value in changed.items() if key not in _JOINT_KEYS}
            if self.layout.channels > 1:
                changed["channel"] = self.channels[index]
        warnings = [
            f"This night repeats frames of night {k}. They count twice, so the image's S/N is too high."
            for k, other in enumerate(earlier, 1)
            if self._repeats(other, index)
        ]
        count = self._bins() if index is None else 1
        shape = shape_with_references(self.data, self.layout, self.references, count)
        files = input_files(self.data, self.layout, self.references)
        return PlannedNight(changed, list(shape), files, warnings, count)

    def _bins(self) -> int:
        wavelengths = joint_wavelengths(self.data, self.layout, self.channels)
        return len(set(bin_numbers(wavelengths, self.data.channel_bin).values()))

    def with_references(self, others: list["_Sequence"], survey: Survey) -> "_Sequence":
        """Checked against its references, which hold no frames of the `others` nights."""
        given = without_files(self.given, [path for other in others for path in other.layout.files])
        data = self.data.model_copy(update={"reference": given.reference}) if given.reference else self.data
        references = find_references(data, self.layout, Remarks(), survey.layouts)
        return replace(self, given=given, data=data, references=references)

    def _repeats(self, other: "_Sequence", index: int | None) -> bool:
        mine, theirs = ((s.layout.files, s.data.cube_key) for s in (self, other))
        own, others = ({*s.channels} if index is None else {s.channels[index]} for s in (self, other))
        frames = set(itertools.chain(*self.layout.groups))
        shared = not (own.isdisjoint(others) or frames.isdisjoint(itertools.chain(*other.layout.groups)))
        return mine == theirs and shared


def _is_spectral(sequences: list[_Sequence]) -> bool:
    return any(night.data.joint_channels and len(night.channels) > 1 for night in sequences)


def _sequences(target: Target, name: str, where: str, survey: Survey) -> list[_Sequence]:
    """Every night, or one error with the problems of all."""
    sequences, problems = [], []
    for number, given in enumerate(target.nights(), 1):
        try:
            if given.cube is None and given.folder is None:
                raise InputError(f"{where}: no cube is given: set cube, or preset and folder")
            given = survey.resolved(given, name)
            for keys in instrument_of(given).nights(given):
                data = apply_preset(chosen := given.model_copy(update=keys))
                layout = _checked_layout(data)
                sequences.append(_Sequence(chosen, data, layout, wanted_channels(data, layout)))
        except InputError as error:
            problems += [
                f"night {number}: " * bool(target.sequences) + line for line in str(error).splitlines()
            ]
    if problems:
        raise InputError("\n".join(problems))
    spectral = _is_spectral(sequences)
    for number, later in enumerate(sequences[1:], 2):
        _check_scales(sequences[0], later, f"night {number}: {later.data.cube}")
        if not spectral:
            _check_pairs(sequences[0], later, f"night {number}: {later.data.cube}")
    for k, night in enumerate(sequences):
        with blaming(f"night {k + 1}") if len(sequences) > 1 or target.sequences else nullcontext():
            sequences[k] = night.with_references(sequences[:k] + sequences[k + 1 :], survey)
            if spectral:
                if len(night.channels) > 1 and not night.data.joint_channels:
                    raise InputError(f"{night.data.cube}: set joint_channels for all nights or none")
                check_joint(night.data, night.layout, night.channels, sequences[k].references)
    return sequences


def _check_scales(first: _Sequence, later: _Sequence, where: str) -> None:
    if (first.layout.pixel_scale is None) != (later.layout.pixel_scale is None):
        has, other = ("a", "none") if later.layout.pixel_scale else ("no", "one")
        raise InputError(
            f"{where}: has {has} pixel scale, and night 1 has {other}; "
            "give pixel_scale for all nights or none"
        )


def _check_pairs(first: _Sequence, later: _Sequence, where: str) -> None:
    """Reduced one by one, the nights' channels are paired in order."""
    if len(first.channels) != len(later.channels):
        raise InputError(
            f"{where}: gives {len(later.channels)} channel(s), and night 1 gives {len(first.channels)}; "
            "choose one in each night with channel"
        )
    if len(first.channels) > 1:
        for paired, channel in zip(first.channels, later.channels, strict=True):
            one = read_wavelength(first.data, first.layout, paired)
            two = read_wavelength(later.data, later.layout, channel)
            if one and two and not math.isclose(one, two, rel_tol=_SAME_WAVELENGTH):
                raise InputError(
                    f"{where}: channel {channel} is at {two:.4g} µm, and at {one:.4g} µm in night 1; "
                    "choose one in each night with channel"
                )


def _units(target: Target, name: str, where: str, survey: Survey) -> list[Unit]:
    _check_options(target, where)
    if image := target.injection.image:
        with reading(image):
            image.open("rb").close()
    whole = Unit(folder_name(name), name, settings=_plain(target, exclude={"sequences", "reference"}))
    if simulation := target.simulate:
        channels = len(simulation.wavelengths) or 1
        shape = [channels * simulation.frames, simulation.size, simulation.size]
        return [replace(whole, nights=[PlannedNight({}, shape, channels=channels)])]
    sequences = _sequences(target, name, where, survey)
    first = sequences[0]
    source_unit = target.separation_unit or "mas"
    for separation, _ in target.source:
        to_pixels(separation, source_unit, first.layout.pixel_scale, f"{first.data.cube}: source")
    if target.fit.rings and first.layout.pixel_scale is None:
        _refuse_units_on_the_sky(target, where)
    if _is_spectral(sequences):
        return [
            replace(whole, nights=[night.night(None, sequences[:k]) for k, night in enumerate(sequences)])
        ]
    units = [
        replace(whole, nights=[night.night(i, sequences[:k]) for k, night in enumerate(sequences)])
        for i in range(len(first.channels))
    ]
    if first.layout.channels == 1:
        return units
    alias, split_from = (None, name) if len(units) > 1 else (whole.folder, None)
    return [
        replace(
            unit, folder=f"{whole.folder}-ch{i}", name=f"{name}-ch{i}", alias=alias, split_from=split_from
        )
        for i, unit in zip(first.channels, units, strict=True)
    ]


def _name(request: Request, number: int) -> str:
    return request.name or (request.target and default_name(request.target)) or f"target{number}"


def plan_target(request: Request, number: int = 1, survey: Survey | None = None) -> list[Unit]:
    """A target's units, or one that says what is wrong with it. It may refer to the `survey`'s targets."""
    name = _name(request, number)
    try:
        if request.target is None:
            raise InputError(request.problem)
        return _units(request.target, name, request.where, survey or Survey({}))
    except InputError as error:
        return [Unit(folder_name(name), name, problem=str(error))]
    except Exception as error:  # whatever one target's files provoke, the others must run
        return [Unit(folder_name(name), name, f"{request.where}: unexpected {type(error).__name__}: {error}")]


def make_plan(config: Path | dict[str, Any], overrides: dict[str, Any] | None = None) -> Plan:
    """Read a configuration. A fault in the file itself raises; a target's own is kept in its unit."""
    output, requests = read_config(config, overrides)
    survey = Survey({_name(request, n): request for n, request in enumerate(requests, 1)})
    planned = [
        (request, unit) for n, request in enumerate(requests, 1) for unit in plan_target(request, n, survey)
    ]
    uses = Counter(unit.folder.casefold() for _, unit in planned)
    units = {}
    for request, unit in planned:
        if uses[unit.folder.casefold()] > 1:
            problem = (
                f"{request.where}: several targets would share the folder "
                f"{unit.folder!r}; give each its own name"
            )
            units[unit.folder] = Unit(unit.folder, unit.name, problem)
        else:
            units[unit.folder] = unit
    return Plan(output, units)
