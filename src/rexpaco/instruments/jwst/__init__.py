"""JWST's NIRCam and MIRI, from the archive or from any step of spaceKLIP."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.dates import mjd_to_iso
from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.instrument import Instrument, Keys, Point
from rexpaco.instruments.jwst import exposure_psf
from rexpaco.instruments.jwst.background import find_backgrounds
from rexpaco.instruments.jwst.exposures import by_date, chosen_exposures, exposure, preset_keys
from rexpaco.instruments.jwst.star_finding import locate_stars
from rexpaco.optics.psf.varying_psf import Variation
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings


class Jwst(Instrument):
    """Each integration of a `calints` file is a frame."""

    states_angles = sorts_exposures = aligns_files = in_space = has_model = True

    def defaults(self, data: DataSettings) -> Keys:
        return preset_keys(data)

    def files(self, data: DataSettings, pattern: Path) -> list[Path]:
        return [one.path for one in chosen_exposures(data)]

    def nights(self, data: DataSettings) -> list[Keys]:
        if data.frames or data.drop_frames or data.angles:  # these count the frames of all visits
            return [{}]
        nights = by_date(chosen_exposures(data))
        references = preset_keys(data)["reference"] if data.reference is None else data.reference
        if len(nights) == 1 or not references:  # a visit's own rolls may be too few
            return [{}]
        return [{"epoch_mjd": fmean(one.epoch or 0 for one in night)} for night in nights]

    def as_reference(self, data: DataSettings) -> Keys:
        return {"star": chosen_exposures(data)[0].star}

    def recognises(self, path: Path) -> bool:
        with suppress(InputError):
            return "ROLL_REF" in exposure(path).header
        return False

    def angle(self, file: FrameFile) -> float:
        return exposure(file.path).roll

    def stars(self, data: DataSettings, files: Sequence[FrameFile], remarks: Remarks) -> list[Point]:
        exposures = [exposure(file.path) for file in files]
        first = exposures[0]
        remarks.notes.append(f"The target is {first.star}: {len(files)} exposure(s) through {first.optics}.")
        if len(nights := by_date(exposures)) > 1:
            dates = " and ".join(mjd_to_iso(night[0].epoch or 0)[:10] for night in nights)
            remarks.warnings.append(
                f"The visits of {dates} are taken as one night, though a source may have moved and the "
                "speckles changed. Choose one with epoch_mjd, or give each in sequences."
            )
        return locate_stars(data, exposures, remarks)

    def blur(self, file: FrameFile) -> float:
        return exposure(file.path).blur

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
        return exposure_psf.model_psf(exposure(file.path), pixel_scale)

    def source_flux(self, file: FrameFile, psf: Array, header: Mapping[str, Any]) -> float:
        return exposure_psf.source_flux(exposure(file.path), psf, header)

    def mask_file(self, data: DataSettings, file: FrameFile) -> Path | None:
        return exposure_psf.mask_file(data, exposure(file.path))

    def transmission(
        self, file: FrameFile, shape: tuple[int, ...], star: Point, pixel_scale: float, remarks: Remarks
    ) -> Array:
        return exposure_psf.model_transmission(exposure(file.path), shape, star, pixel_scale, remarks)

    def psf_variation(
        self, file: FrameFile, shape: tuple[int, ...], star: Point, pixel_scale: float
    ) -> Variation | None:
        return exposure_psf.model_variation(exposure(file.path), shape, star, pixel_scale)

    def model_files(self, file: FrameFile) -> tuple[Path, ...]:
        mode = exposure(file.path).mode
        return mode.stpsf_files if mode else ()
