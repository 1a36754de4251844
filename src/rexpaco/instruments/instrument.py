"""What the readers ask of an instrument or of the pipeline that wrote its files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.finding import files_in, files_like
from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.pointing_keys import header_coordinates, header_epoch
from rexpaco.optics.psf.varying_psf import Variation
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings, Reference

Keys = dict[str, Any]  # data keys and their values
Point = tuple[float, float]  # 0-based x and y
PARALLACTIC = "a parallactic angle lacks the instrument's offset"


@dataclass(frozen=True)
class SatelliteSpots:
    """Four copies of the star, which the keywords SATS<k>_<j> place."""

    pixels_per_micron: float  # λ/D in pixels, at 1 µm
    known_ratios: tuple[tuple[float, float, float], ...] = ()  # a band's ends in µm, and spot over star in it
    ratio_wavelength: float | None = None  # µm at which `spot_ratio` holds, if the spots fade as λ⁻²


class Instrument:
    """Plain files, of which the data keys say everything. Each preset overrides what its producer knows."""

    wavelength_keywords: tuple[str, ...] = ()
    spots: SatelliteSpots | None = None
    states_angles = False  # the headers give θ, with no `angle_keyword`
    angle_caveat = ""  # why a list of its angles may not put north up
    sorts_exposures = False  # it tells science from references, and takes `star` and `filter`
    aligns_files = False  # its files are not registered, and are shifted by fractions of a pixel too
    globs_folder = False  # every FITS file of the folder is taken for frames
    in_space = False  # no atmosphere changes its halo
    has_model = False  # its PSF and mask are modelled, and its frames are in surface brightness

    # Where its files are.

    def defaults(self, data: DataSettings) -> Keys:
        """Return the values that the folder and the conventions give to data keys that the user left out."""
        return {}

    def files(self, data: DataSettings, pattern: Path) -> list[Path]:
        """The files of frames that a glob stands for, in order of time."""
        return files_like(pattern, data.other_files)

    def nights(self, data: DataSettings) -> list[Keys]:
        """For each night that the files hold, the keys that choose it."""
        return [{}]

    def as_reference(self, data: DataSettings) -> Keys:
        """The keys that choose a target's own frames, when it serves as another's reference."""
        return {}

    def recognises(self, path: Path) -> bool:
        """Whether a reference file that names no preset is one of its own."""
        return False

    def find(
        self, data: DataSettings, key: str, *patterns: str, required: bool = True, unless: str = ""
    ) -> Path | None:
        """The file of a data key: the user's, or else the only one in the folder that fits a pattern."""
        given: Path | None = getattr(data, key)
        if given is not None or data.folder is None:
            return given
        found = [
            path for path in files_in(data.folder, *patterns) if not (unless and unless in path.name.lower())
        ]
        if len(found) > 1:
            raise InputError(f"{data.folder}: {found[0]} and {found[1]} could both be the {key}; set {key}")
        if required and not found and not self._can_lack(data, key):
            raise InputError(f"{data.folder}: has no file like {' or '.join(patterns)}; set {key}")
        return found[0] if found else None

    def _can_lack(self, data: DataSettings, key: str) -> bool:
        if key == "psf":
            return data.psf_fwhm is not None or self.spots is not None or isinstance(data, Reference)
        return key == "angles" and not data.needs_rotation

    # What its headers say.

    def angle(self, file: FrameFile) -> float:
        """θ in degrees, if it `states_angles`."""
        raise InputError(f"{file.path}: has no angle; set angles or angle_keyword")

    def stars(self, data: DataSettings, files: Sequence[FrameFile], remarks: Remarks) -> list[Point]:
        """Return the star's x and y in each file, or nothing if the files do not place it."""
        return []

    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        """Return the pixel scale in mas and the keyword that states it, if it is known."""
        return None

    def wavelengths(self, file: FrameFile, channels: Sequence[int]) -> list[float] | None:
        """Return these channels' wavelengths in µm, from the `wavelength_keywords`."""
        return None

    def epoch(self, file: FrameFile) -> float | None:
        """The Modified Julian Date."""
        return header_epoch(file.header)

    def coordinates(self, file: FrameFile) -> tuple[float, float] | None:
        """The star's right ascension and declination, in degrees."""
        return header_coordinates(file.header)

    def blur(self, file: FrameFile) -> float:
        """FWHM in pixels of a Gaussian by which the frames were smoothed."""
        return 0.0

    def star_name(self, file: FrameFile) -> str | None:
        """Return the star's name, if the headers tell stars apart reliably."""
        return None

    def unfit_reference(self, file: FrameFile, science: FrameFile) -> str | None:
        """Say why `file` cannot be a reference for `science`, or return None if it can."""
        return None

    def backgrounds(
        self, data: DataSettings, files: Sequence[FrameFile], remarks: Remarks
    ) -> dict[Path, tuple[Path, ...]]:
        """For each file that needs it, the exposures of the background to subtract."""
        return {}

    def mask_file(self, data: DataSettings, file: FrameFile) -> Path | None:
        """The map of the transmission that comes with a file, on its pixels."""
        return None

    def model_files(self, file: FrameFile) -> tuple[Path, ...]:
        """List the files that the model of the optics reads."""
        return ()

    # Its optics, if it `has_model`.

    def psf(self, file: FrameFile, pixel_scale: float) -> tuple[Array, str]:
        """Return the off-axis PSF of unit flux, centred on an odd square, and its description for a note."""
        raise NotImplementedError

    def source_flux(self, file: FrameFile, psf: Array, header: Mapping[str, Any]) -> float:
        """The whole flux of the source in a model PSF that the user gives, with the `header` of its file."""
        raise NotImplementedError

    def transmission(
        self, file: FrameFile, shape: tuple[int, ...], star: Point, pixel_scale: float, remarks: Remarks
    ) -> Array:
        """Return Γ on frames of this `shape`, with the `star` at this x and y. The pixel scale is in mas."""
        raise NotImplementedError

    def psf_variation(
        self, file: FrameFile, shape: tuple[int, ...], star: Point, pixel_scale: float
    ) -> Variation | None:
        """How the mask reshapes the `psf` on such frames; None if it only dims it."""
        return None


class SingleFrames(Instrument):
    """A folder with a FITS file for each exposure. The user names the keyword of the angle."""

    globs_folder = True

    def defaults(self, data: DataSettings) -> Keys:
        found: Keys = {"psf": self.find(data, "psf", "*psf*")}
        if data.folder is not None:
            found["cube"] = data.folder / "*.fits*"
        return found
