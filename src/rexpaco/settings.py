"""Every configuration key: its default, its checks and its description."""

import difflib
import re
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from rexpaco.errors import InputError
from rexpaco.limits import MAX_FRAMES, MIN_SIDE


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    """A table's cell holds a list as `1 2 3`; a lone value is a list of one."""
    if isinstance(value, str):
        return [part for part in re.split(r"[\s,;\[\]()]+", value) if part]
    return [value] if isinstance(value, int | float) else value


def _pairs(value: Any) -> Any:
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


def _sorted_set(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted({float(f"{value:.6g}") for value in values}))


Lower, Listed, Whole = BeforeValidator(_lower), BeforeValidator(_listed), BeforeValidator(_whole)
Positive = Annotated[float, Field(gt=0)]
Index = Annotated[int, Field(ge=0)]
Frames = Annotated[tuple[Index, ...], BeforeValidator(_frame_numbers)]
Values = Annotated[tuple[float, ...], Listed, AfterValidator(_sorted_set), Field(min_length=1, max_length=64)]
Weights = Annotated[
    tuple[Annotated[float, Field(ge=0)], ...],
    Listed,
    AfterValidator(_sorted_set),
    Field(min_length=1, max_length=64),
]
Preset = Literal["sphere-dc", "vlt-sphere", "vip", "vip-legacy", "pynpoint", "frames", "gpi"]
Shape = Literal["ellipse", "spiral", "ring"]


def _key(default: Any, description: str, **checks: Any) -> Any:
    return Field(default, description=description, **checks)


class Section(BaseModel):
    """Settings that refuse an unknown key, and name the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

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


class DataSettings(Section):
    """Which files make a target, and how to read them."""

    preset: Annotated[Preset | None, Lower] = _key(
        None, "The producer whose layout and conventions the files follow."
    )
    folder: Path | None = _key(None, "Where the preset looks for the files.")
    cube: Path | None = _key(None, "FITS, HDF5 or NumPy cube, or a glob of single frames.")
    angles: Path | None = _key(None, "One angle for each stored frame: an array, a FITS table or text.")
    psf: Path | None = _key(None, "Off-axis PSF: an image, a stack, or either for each channel.")
    transmission: Path | None = _key(None, "Coronagraph transmission: a map or a radial table.")
    wavelengths: Path | None = _key(
        None, "One wavelength for each channel, in µm or nm; it is only recorded."
    )
    cube_key: str | None = _key(None, "HDU, dataset or array that holds the cube; PynPoint's tag.")
    angles_key: str | None = _key(None, "HDU, dataset, array or column that holds the angles.")
    psf_key: str | None = _key(None, "HDU, dataset or array that holds the PSF.")
    transmission_key: str | None = _key(None, "HDU, dataset or array that holds the transmission map.")
    angle_keyword: str | None = _key(None, "Header keyword with each single frame's angle.")
    angle_unit: Annotated[Literal["deg", "rad"] | None, Lower] = _key(
        None, "Degrees, unless the file says radians."
    )
    angle_sign: Annotated[Literal[1, -1] | None, Whole] = _key(
        None, "θ = sign × stored + offset. 1, or the preset's."
    )
    angle_offset: float = _key(0.0, "Degrees added to every angle.")
    center: Annotated[tuple[float, float] | None, Listed] = _key(
        None, "The star's x and y in the stored frames, 0-based."
    )
    center_keywords: Annotated[tuple[str, str] | None, Listed] = _key(
        None, "Header keywords with the star's 0-based x and y."
    )
    center_rule: Annotated[Literal["pixel", "midpoint"] | None, Lower] = _key(
        None, "Without a center: N // 2 (pixel, unless the preset differs) or (N − 1) / 2 (midpoint)."
    )
    mirror: bool | None = _key(
        None, "Flip x before anything else, for images that would have east to the right."
    )
    psf_scale: Positive = _key(1.0, "Factor that puts the PSF on the cube's flux scale.")
    psf_per_frame: bool | None = _key(
        None, "One PSF for each frame; assumed if there are as many PSFs as frames."
    )
    pixel_scale: Positive | None = _key(
        None, "Milliarcseconds in a pixel. Without it, results are in pixels."
    )
    inner_working_angle: Positive | None = _key(
        None, "Separation of half transmission, in place of a transmission file."
    )
    separation_unit: Annotated[Literal["mas", "px"] | None, Lower] = _key(
        None, "Of source and inner_working_angle (mas if unset), and of a radial table without titles."
    )
    crop: int | None = _key(None, "Side, in pixels, of the square around the star that is read.", ge=MIN_SIDE)
    frames: Frames = _key((), "Stored frames to keep, 0-based, such as `[0, 4, 10-20]`; all if empty.")
    drop_frames: Frames = _key((), "Stored frames to leave out, with their angles; written like frames.")
    bin: int = _key(1, "Average this many consecutive kept frames.", ge=1)
    channel: Annotated[Index | Literal["all"], Lower] = _key(
        "all", "The 0-based channel of a multi-channel cube, or all."
    )
    channel_axis: Annotated[Literal[0, 1] | None, Whole] = _key(
        None, "Wavelength axis of a 4-D cube, where ambiguous."
    )


class Simulation(Section):
    """A simulated target, in place of files."""

    shape: Annotated[Shape, Lower] = _key("spiral", "The disk.")
    contrast: float = _key(3e-5, "Its peak contrast in a pixel.", ge=0)
    frames: int = _key(40, "Number of frames.", ge=5, le=2000)
    size: int = _key(81, "Side of a frame, in pixels.", ge=32, le=1024)
    rotation: float = _key(80.0, "Field rotation, in degrees.", ge=1, le=360)
    seed: Index = _key(0, "Seed of the speckles.")


class Method(Section):
    """The noise model, the penalties and the solver."""

    algorithm: Annotated[Literal["adaptive", "alternating", "joint"], Lower] = _key(
        "adaptive", "Ours, or the paper's Algorithm 1 (alternating) or 2 (joint)."
    )
    covariance: Annotated[Literal["patch", "diagonal"], Lower] = _key(
        "patch", "Patch covariances, or variances alone."
    )
    patch_size: int | None = _key(
        None, "Side of a patch in pixels; twice the PSF's FWHM if unset.", ge=2, le=32
    )
    robust: bool = _key(True, "Give less weight to ruined frames and cosmic rays.")
    tolerance: float = _key(5e-3, "Relative change of the image at which the solver stops.", gt=0, lt=1)
    max_iterations: int = _key(200, "Most iterations of one minimisation.", ge=1)
    seed: Index = _key(0, "Seed of SURE's random probe.")


class Grid(Section):
    """The values of μ."""

    smooth: Weights = _key((0.5, 1.0, 2.0), "Weights of the edge-preserving penalty.")
    sparse: Weights = _key((0.6, 1.0, 1.6), "Weights of the ℓ1 penalty.")
    units: Annotated[Literal["data", "physical"], Lower] = _key(
        "data", "Multiples of a scale measured on the data, or the paper's μ itself."
    )
    criterion: Annotated[Literal["bootstrap", "sure"], Lower] = _key(
        "bootstrap", "What selects the grid point; the paper's algorithms always use SURE."
    )


class Paco(Section):
    """Point sources."""

    enabled: bool = _key(True, "Make the S/N map, the candidates and the contrast curve.")
    threshold: Positive = _key(3.0, "Least S/N of a listed candidate.")
    unmix_above: Positive | None = _key(None, "Also unmix the candidates above this S/N.")


class Peers(Section):
    """The classical reductions shown beside ours."""

    pca_rank: int = _key(5, "Principal components that PCA removes.", ge=1)


class Injection(Section):
    """An injection study on the target's own cube."""

    shapes: Annotated[tuple[Annotated[Shape, Lower], ...], Listed] = _key((), "Built-in disks to inject.")
    image: Path | None = _key(
        None, "A north-up FITS image to inject, at the cube's pixel scale, star at N // 2."
    )
    contrasts: Weights = _key((5e-5,), "Peak contrasts in a pixel.")
    orientations: Values = _key((0.0, 60.0, 120.0), "Degrees by which the disk is turned, east of north.")
    reverse_angles: bool = _key(True, "Reverse the rotation, which smears the target's own disk and planets.")

    @model_validator(mode="after")
    def _visible(self) -> "Injection":
        if 0 in self.contrasts:
            raise ValueError("contrasts must be above 0")
        return self


class Plots(Section):
    """The look of the figures."""

    colormap: str = _key("inferno", "Matplotlib colour map of the images.")
    dpi: int = _key(130, "Resolution of the PNG files.", ge=30, le=1200)
    pdf: bool = _key(False, "Also write each figure as PDF.")


class Target(DataSettings):
    """Everything about one target."""

    name: str | None = _key(None, "The target's name and folder; the cube's file name if unset.")
    source: Annotated[tuple[Annotated[tuple[Positive, float], Listed], ...], BeforeValidator(_pairs)] = _key(
        (), "Point sources to unmix from the disk, each as `[separation, position angle]`."
    )
    simulate: Simulation | None = None
    method: Method = Method()
    grid: Grid = Grid()
    paco: Paco = Paco()
    peers: Peers = Peers()
    injection: Injection = Injection()
    plots: Plots = Plots()


class Config(Target):
    """A configuration file. Its target keys are every target's defaults."""

    output: Path = _key(Path("results"), "Folder of the results.")
    targets: Path | tuple[Target, ...] | None = _key(
        None, "A CSV or TSV table, or a list, of targets. Without it the file itself is the one target."
    )


SECTIONS: dict[str, type[Section]] = {
    "simulate": Simulation,
    "method": Method,
    "grid": Grid,
    "paco": Paco,
    "peers": Peers,
    "injection": Injection,
    "plots": Plots,
}
Model = TypeVar("Model", bound=Section)


def dotted_keys(model: type[Section]) -> list[str]:
    """A model's keys, and those of its sections as `section.key`."""
    nested = [
        f"{name}.{key}"
        for name in model.model_fields
        if name in SECTIONS
        for key in SECTIONS[name].model_fields
    ]
    return [*model.model_fields, *nested]


def unknown_key(key: str, known: list[str]) -> str:
    """The complaint about a key, with the nearest known one."""
    misplaced = [name for name in known if name.endswith(f".{key}")]
    nearest = misplaced or difflib.get_close_matches(key, known, n=1, cutoff=0)
    return f"unknown key {key!r} (the nearest is {nearest[0]!r})"


def validated(model: type[Model], values: dict[str, Any], where: object) -> Model:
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
