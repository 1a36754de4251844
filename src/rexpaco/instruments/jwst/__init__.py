"""JWST's NIRCam and MIRI, from the archive or from any step of spaceKLIP."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rexpaco.arrays import Array
from rexpaco.errors import InputError
from rexpaco.instruments.base import Instrument, Keys, Point
from rexpaco.instruments.jwst import calibration
from rexpaco.instruments.jwst.background import find_backgrounds
from rexpaco.instruments.jwst.exposures import chosen_exposures, exposure, preset_keys
from rexpaco.io.headers import FrameFile
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings


class Jwst(Instrument):
    """Each integration of a `calints` file is a frame."""

    states_angles = sorts_exposures = has_model = True

    def defaults(self, data: DataSettings) -> Keys:
        return preset_keys(data)

    def files(self, data: DataSettings, pattern: Path) -> list[Path]:
        return [one.path for one in chosen_exposures(data)]

    def recognises(self, path: Path) -> bool:
        with suppress(InputError):
            return "ROLL_REF" in exposure(path).header
        return False

    def angle(self, file: FrameFile) -> float:
        return exposure(file.path).roll

    def stars(self, data: DataSettings, files: Sequence[FrameFile], remarks: Remarks) -> list[Point]:
        first = exposure(files[0].path)
        remarks.notes.append(f"The target is {first.star}: {len(files)} exposure(s) through {first.optics}.")
        if data.center:
            return []
        if first.center_keywords[0] == "CRPIX1":
            remarks.notes.append(
                "The star is taken at CRPIX. Unless the files were aligned, that is the mask."
            )
        return [exposure(file.path).center for file in files]

    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        return exposure(file.path).pixel_scale, "PIXAR_A2"

    def coordinates(self, file: FrameFile) -> tuple[float, float] | None:
        return exposure(file.path).coordinates

    def star_name(self, file: FrameFile) -> str | None:
        return exposure(file.path).star

    def unfit_reference(self, file: FrameFile, science: FrameFile) -> str | None:
        one, target = exposure(file.path), exposure(science.path)
        if one.names & target.names:
            return "shows the target's own star"
        return None if one.optics == target.optics else f"was taken through {one.optics}, not {target.optics}"

    def backgrounds(
        self, data: DataSettings, files: Sequence[FrameFile], remarks: Remarks
    ) -> dict[Path, tuple[Path, ...]]:
        return find_backgrounds(data, [exposure(file.path) for file in files], remarks)

    def psf(self, file: FrameFile, pixel_scale: float) -> tuple[Array, str]:
        return calibration.model_psf(exposure(file.path), pixel_scale)

    def source_flux(self, file: FrameFile, psf: Array, header: Mapping[str, Any]) -> float:
        return calibration.source_flux(exposure(file.path), psf, header)

    def mask_file(self, data: DataSettings, file: FrameFile) -> Path | None:
        return calibration.mask_file(data, exposure(file.path))

    def transmission(
        self, file: FrameFile, shape: tuple[int, ...], star: Point, pixel_scale: float, remarks: Remarks
    ) -> Array:
        return calibration.model_transmission(exposure(file.path), shape, star, pixel_scale, remarks)

    def model_files(self, file: FrameFile) -> tuple[Path, ...]:
        mode = exposure(file.path).mode
        return mode.stpsf_files if mode else ()
