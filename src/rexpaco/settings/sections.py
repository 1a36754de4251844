"""What all settings share: their types, and the refusal of unknown keys."""

import difflib
import re
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from rexpaco._numerics.size_limits import MAX_FRAMES
from rexpaco.errors import InputError


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    """A table's cell holds a list as `1 2 3`; a lone value is a list of one."""
    if isinstance(value, str):
        return [part for part in re.split(r"[\s,;\[\]()]+", value) if part]
    return [value] if isinstance(value, int | float) else value


def pairs(value: Any) -> Any:
    """Group a flat list, such as a table cell's `300 45 500 90`, into pairs."""
    value = _listed(value)
    if isinstance(value, list | tuple) and all(
        isinstance(v, int | float) or len(_listed(v)) == 1 for v in value
    ):
        return [value[i : i + 2] for i in range(0, len(value), 2)]
    return value


def _frame_numbers(value: Any) -> Any:
    """Expand ranges such as 10-20, which include both ends."""
    numbers: list[Any] = []
    for entry in _listed(value):
        if isinstance(entry, str) and (ends := re.fullmatch(r"(\d+)-(\d+)", entry)):
            if not int(ends[1]) <= int(ends[2]) < MAX_FRAMES:
                raise ValueError(f"{entry} is no range of frames")
            numbers += range(int(ends[1]), int(ends[2]) + 1)
        else:
            numbers.append(entry)
    return numbers


def _whole(value: Any) -> Any:
    is_whole = isinstance(value, str) and re.fullmatch(r"[+-]?\d+(\.0*)?", value.strip())
    return int(float(value)) if is_whole else _lower(value)


def in_unit(*units: str) -> BeforeValidator:
    """Return a validator that converts an astropy Quantity to the first of `units` that fits it."""

    def converted(value: Any) -> Any:
        if not hasattr(value, "unit"):
            return value
        from rexpaco._numerics.quantities import plain  # here, so that --help does not wait for NumPy

        return plain(value, "it", *units).tolist()

    return BeforeValidator(converted)


def _sorted_set(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted({float(f"{value:.6g}") for value in values}))


Lower, Listed, Whole = BeforeValidator(_lower), BeforeValidator(_listed), BeforeValidator(_whole)
Positive = Annotated[float, Field(gt=0)]
Index = Annotated[int, Field(ge=0)]
Frames = Annotated[tuple[Index, ...], BeforeValidator(_frame_numbers)]
_SORTED, _COUNT = AfterValidator(_sorted_set), Field(min_length=1, max_length=64)
Values = Annotated[tuple[float, ...], Listed, _SORTED, _COUNT]
Weights = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Listed, _SORTED, _COUNT]


def setting(default: Any, description: str, **checks: Any) -> Any:
    return Field(default, description=description, **checks)


def _keep_summary(schema: dict[str, Any]) -> None:
    """Pydantic copies a class's whole docstring into the JSON schema, where only its first line belongs."""
    schema["description"] = schema.get("description", "").partition("\n")[0]


class Section(BaseModel):
    """Settings that refuse an unknown key, and name the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)
    model_config["json_schema_extra"] = _keep_summary

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        if unknown := [
            unknown_key(str(key), dotted_keys(cls)) for key in values if key not in cls.model_fields
        ]:
            raise ValueError("; ".join(unknown))
        return {key: value for key, value in values.items() if value is not None}


AnySection = TypeVar("AnySection", bound=Section)


def sections_of(model: type[Section]) -> dict[str, type[Section]]:
    """Return the sections that are nested in `model`, by key."""
    return {
        name: kind
        for name, field in model.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, Section)
    }


def dotted_keys(model: type[Section]) -> list[str]:
    """List the keys of `model`, and those of its sections as `section.key`."""
    nested = [f"{name}.{key}" for name, section in sections_of(model).items() for key in section.model_fields]
    return [*model.model_fields, *nested]


def unknown_key(key: str, known: list[str]) -> str:
    """Return the error message for an unknown key, which names the nearest known one."""
    misplaced = [name for name in known if name.endswith(f".{key}")]
    nearest = misplaced or difflib.get_close_matches(key, known, n=1, cutoff=0)
    return f"unknown key {key!r} (the nearest is {nearest[0]!r})"


def validated(model: type[AnySection], values: dict[str, Any], where: object) -> AnySection:
    """Build settings, or raise one error that lists every bad key."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            key = ".".join(str(part) for part in problem["loc"] if re.fullmatch(r"[a-z_]+", str(part)))
            message = (
                problem["msg"].removeprefix("Value error, ").replace("Field required", "A value is missing")
            )
            given = "" if isinstance(problem["input"], dict) else f" (given: {str(problem['input'])[:80]})"
            problems.append(f"{key}: {message}{given}" if key else message)
        raise InputError(f"{where}: " + "; ".join(dict.fromkeys(problems))) from None
