"""The keys that say which files make a target, and how to read them."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from rexpaco._numerics.size_limits import MAX_REDUCED_FRAMES, MIN_SIDE, REFERENCE_FRAMES
from rexpaco.settings.mask_keys import regions
from rexpaco.settings.sections import (
    Frames,
    Index,
    Listed,
    Lower,
    Positive,
    Section,
    Whole,
    in_unit,
    setting,
    validated,
)

Preset = Literal[
    "sphere-dc", "vlt-sphere", "vip", "vip-legacy", "pynpoint", "frames", "gpi", "charis", "jwst"
]
# The data keys that say nothing of how frames are read, so that a reference has no use for them.
SCIENCE_KEYS = frozenset(
    {"reference", "reference_frames", "crop", "inner_working_angle", "separation_unit"}
    | {"psf", "psf_key", "psf_scale", "psf_fwhm", "psf_per_frame", "transmission", "transmission_key"}
    | {"joint_channels", "keep_channels", "channel_bin", "spot_ratio", "epoch_mjd", "ra_deg", "dec_deg"}
)


def _references(value: Any) -> Any:
    """Validate the entries one at a time, so that an error can say which is wrong."""
    entries = []
    for number, entry in enumerate(value if isinstance(value, list | tuple) else [value], 1):
        if not isinstance(entry, str | Path | dict | Reference):
            raise ValueError("must be a file, a glob, a mapping of data keys, or a list of these")
        keys: Any = {"cube": entry} if isinstance(entry, str | Path) else entry
        entries.append(validated(Reference, keys, f"entry {number}"))
        if unused := sorted(SCIENCE_KEYS & entries[-1].model_dump(exclude_defaults=True).keys()):
            raise ValueError(
                f"entry {number}: {unused[0]} is a key of the science frames, not of a reference"
            )
    return entries


class DataSettings(Section):
    """Which files make a target, and how to read them."""

    preset: Annotated[Preset | None, Lower] = setting(
        None, "The producer whose layout and conventions the files follow."
    )
    folder: Path | None = setting(None, "Where the preset looks for the files.")
    filter: str | None = setting(None, "JWST's filter, where the folder holds several.")
    star: str | None = setting(
        None, "The JWST target to reduce, by TARGNAME or TARGPROP. It may be one of the reference stars."
    )
    subtract_background: bool | None = setting(
        None, "Whether JWST's background exposures are still to be subtracted. If unset, the frames tell."
    )
    cube: Path | None = setting(None, "FITS, HDF5 or NumPy cube, or a glob of frames or cubes.")
    angles: Path | None = setting(None, "One angle for each stored frame: an array, a FITS table or text.")
    psf: Path | None = setting(
        None, "Off-axis PSF: an image, a stack or a grid over the field; or one for each channel."
    )
    psf_fwhm: Annotated[Annotated[float, Field(ge=1, le=100)] | None, in_unit("pix")] = setting(
        None,
        "Without a PSF file: the width in pixels of a Gaussian of unit flux. The image is then in the "
        "cube's units.",
    )
    reference: Annotated[
        tuple[Annotated["Reference", "an entry"], ...] | None, BeforeValidator(_references)
    ] = setting(
        None,
        "Frames of other stars: a file, a glob, a folder, other targets' names, or a list of these and of "
        "mappings of data keys.",
    )
    reference_frames: int = setting(
        REFERENCE_FRAMES,
        "Most reference frames to keep: those most like the science frames.",
        ge=1,
        le=MAX_REDUCED_FRAMES,
    )
    transmission: Path | None = setting(None, "Coronagraph transmission: a map or a radial table.")
    wavelengths: Path | None = setting(
        None, "One wavelength for each channel, in µm or nm. joint_channels needs them."
    )
    cube_key: str | None = setting(None, "HDU, dataset or array that holds the cube; PynPoint's tag.")
    angles_key: str | None = setting(None, "HDU, dataset, array, column or row that holds the angles.")
    psf_key: str | None = setting(None, "HDU, dataset or array that holds the PSF.")
    transmission_key: str | None = setting(None, "HDU, dataset, array or column that holds the transmission.")
    wavelengths_key: str | None = setting(
        None, "HDU, dataset, array, column or row that holds the wavelengths."
    )
    angle_keyword: str | None = setting(None, "Header keyword with each file's angle.")
    angle_unit: Annotated[Literal["deg", "rad"] | None, Lower] = setting(
        None, "Degrees, unless the file says radians."
    )
    angle_sign: Annotated[Literal[1, -1] | None, Whole] = setting(
        None, "θ = sign × stored + offset. 1, or the preset's."
    )
    angle_offset: Annotated[float | None, in_unit("deg")] = setting(
        None, "Degrees added to every angle. 0, or the preset's."
    )
    center: Annotated[tuple[float, float] | None, Listed, in_unit("pix")] = setting(
        None, "The star's x and y in the stored frames, 0-based."
    )
    center_keywords: Annotated[tuple[str, str] | None, Listed] = setting(
        None, "Header keywords with the star's 0-based x and y."
    )
    center_rule: Annotated[Literal["pixel", "midpoint"] | None, Lower] = setting(
        None, "Without a center: N // 2 (pixel, unless the preset differs) or (N − 1) / 2 (midpoint)."
    )
    mirror: bool | None = setting(
        None, "Flip x before anything else, for images that would have east to the right."
    )
    psf_scale: Positive = setting(1.0, "Factor that puts the PSF on the cube's flux scale.")
    spot_ratio: Annotated[float, Field(gt=0, le=1)] | None = setting(
        None, "A satellite spot's flux over the star's; for CHARIS, at 1.55 µm. 1.74e-4 for GPI in H."
    )
    psf_per_frame: bool | None = setting(
        None, "One PSF for each frame; assumed if there are as many PSFs as frames."
    )
    pixel_scale: Annotated[Positive | None, in_unit("mas", "mas / pix")] = setting(
        None, "Milliarcseconds in a pixel. Without it, results are in pixels."
    )
    epoch_mjd: Annotated[float, Field(gt=15000, lt=100000)] | None = setting(
        None,
        "The night's Modified Julian Date, in place of its headers'. Among JWST visits "
        "that are months apart, it chooses the nearest.",
    )
    ra_deg: Annotated[Annotated[float, Field(ge=0, lt=360)] | None, in_unit("deg")] = setting(
        None, "The star's right ascension (ICRS) at that date, in place of its headers'."
    )
    dec_deg: Annotated[Annotated[float, Field(ge=-90, le=90)] | None, in_unit("deg")] = setting(
        None, "Its declination."
    )
    inner_working_angle: Positive | None = setting(
        None, "Separation of half transmission, in place of a transmission file."
    )
    separation_unit: Annotated[Literal["mas", "arcsec", "px"] | None, Lower] = setting(
        None, "Of source and inner_working_angle (mas if unset), and of a radial table without titles."
    )
    mask: Annotated[tuple[str, ...], BeforeValidator(regions)] = setting(
        (),
        "Regions to leave out: `core RADIUS UNIT`, `outside RADIUS UNIT`, `detector X Y RADIUS` in stored "
        "pixels, or `sky SEPARATION PA RADIUS UNIT`; UNIT is mas, arcsec or px.",
    )
    dq_bits: Index | None = setting(
        None,
        "Sum of the bits of DQ that mark a bad sample; 0 ignores it. 1 for JWST, 7 for GPI, else all.",
    )
    crop: int | None = setting(
        None, "Side, in pixels, of the square around the star that is read.", ge=MIN_SIDE
    )
    frames: Frames = setting((), "Stored frames to keep, 0-based, such as `[0, 4, 10-20]`; all if empty.")
    drop_frames: Frames = setting((), "Stored frames to leave out, with their angles; written like frames.")
    bin: int = setting(1, "Average this many consecutive kept frames.", ge=1)
    channel: Annotated[Index | Literal["all"], Lower] = setting(
        "all", "The 0-based channel of a multi-channel cube, or all."
    )
    joint_channels: bool = setting(
        False, "Reconstruct all the channels of a cube together, and not one by one."
    )
    keep_channels: Frames = setting(
        (), "Stored channels to keep, even in a telluric band; written like frames. All good ones if empty."
    )
    channel_bin: int = setting(
        1, "With joint_channels, average this many channels that are neighbours in wavelength.", ge=1
    )
    channel_axis: Annotated[Literal[0, 1] | None, Whole] = setting(
        None, "Wavelength axis of a 4-D cube, where ambiguous."
    )
    file_axis: Annotated[Literal["time", "channel"] | None, Lower] = setting(
        None,
        "What the images in each 3-D file of a glob differ in, where nothing else tells. With an angle for "
        "each image of a 4-D cube, time says that both its axes are time.",
    )

    @property
    def needs_rotation(self) -> bool:
        """Whether only the field's rotation tells the sky from the speckles."""
        return not self.reference

    @property
    def other_files(self) -> tuple[Path, ...]:
        """The files that a glob of frames must not match."""
        return tuple(filter(None, (self.psf, self.angles, self.transmission, self.wavelengths)))

    def keeps(self, frame: int) -> bool:
        """Whether `frames` and `drop_frames` select this stored frame."""
        return frame not in self.drop_frames and (not self.frames or frame in self.frames)


class Reference(DataSettings):
    """One entry of `reference`. Only the keys that say how to read frames count."""

    name: str | None = setting(None, "The star's name in the results.")
    target: str | None = setting(None, "Another target's name, or a pattern of names, in place of files.")
    exclude: tuple[Path, ...] = setting((), "Files to leave out of a glob.")

    @property
    def needs_rotation(self) -> bool:
        return False

    @property
    def other_files(self) -> tuple[Path, ...]:
        return *super().other_files, *self.exclude

    @property
    def is_target(self) -> bool:
        """Whether its keys are those of another target."""
        return self.target is not None


DataSettings.model_rebuild()
