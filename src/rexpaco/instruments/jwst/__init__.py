"""JWST's NIRCam and MIRI, from the archive or from any step of spaceKLIP."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.dates import mjd_to_iso
from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.instrument import Instrument, Keys, Point
from rexpaco.instruments.jwst.background import find_backgrounds
from rexpaco.instruments.jwst.exposures import (
    Exposure,
    by_date,
    chosen_exposures,
    every_exposure,
    exposure,
    preset_keys,
)
from rexpaco.instruments.jwst.propagation import Optics
from rexpaco.instruments.jwst.star_finding import locate_stars
from rexpaco.optics.psf.varying_psf import Variation
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

_SIDE = 101  # pixels; it holds over 90 % of the light
_NORMALISED = 0.75  # a model with more flux has been normalised to 1: no Lyot stop passes as much


@lru_cache(maxsize=8)
def _off_axis(optics: Optics, side: int, pixel_scale: float) -> Array:
    return optics.psf(side, pixel_scale / 1000)


def _from_mask(one: Exposure, shape: tuple[int, ...], star: Point, pixel_scale: float) -> Array:
    """Return each pixel's x + iy in arcsec from the mask, which lies beside the star as the header says."""
    middle, (y, x) = complex(*star), np.indices(shape)
    if "MASKCENX" in one.header:
        middle += complex(one.number("MASKCENX") - 1, one.number("MASKCENY") - 1) - complex(*one.center)
    return np.asarray((x + 1j * y - middle) * pixel_scale / 1000)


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
        one = exposure(file.path)
        if (mode := one.mode) is None:
            raise InputError(
                f"{one.path}: there is no model PSF for the filter {one.filter!r} and pupil "
                f"{one.header.get('PUPIL')!r} of {one.header.get('INSTRUME')}; set psf or psf_fwhm"
            )
        through = f"the {mode.stop} Lyot stop" if mode.stop else "no Lyot stop"
        source = ", from STPSF's data folder" * bool(mode.stpsf_files)
        psf = _off_axis(mode.optics, _SIDE, pixel_scale)
        return psf, f"JWST's PSF in {mode.filter} through {through}{source}"

    def source_flux(self, file: FrameFile, psf: Array, header: Mapping[str, Any]) -> float:
        one = exposure(file.path)
        total, rule = float(psf.sum()), str(header.get("NORMALIZ", "")).strip()
        if one.mode and rule == "first":  # STPSF's default: the light that enters the telescope is 1
            return one.mode.optics.throughput
        if one.mode and rule == "last":  # the image's own sum is 1
            return total / float(_off_axis(one.mode.optics, len(psf), one.pixel_scale).sum())
        return 1.0 if rule == "exit_pupil" or _NORMALISED < total <= 1 else total

    def mask_file(self, data: DataSettings, file: FrameFile) -> Path | None:
        one = exposure(file.path)  # spaceKLIP writes no map for a reference star, which borrows another's
        if one.mode and one.mode.mask and one.mode.channel == "mid":
            return None  # MIRI's is too smooth: it leaves 0.28 where the mask leaves 0.01
        place = one.optics, one.shape[-2:], one.center
        masked = (other for other in every_exposure(data) if other.mask_file)
        alike = (other for other in masked if (other.optics, other.shape[-2:], other.center) == place)
        return one.mask_file or next((other.mask_file for other in alike), None)

    def transmission(
        self, file: FrameFile, shape: tuple[int, ...], star: Point, pixel_scale: float, remarks: Remarks
    ) -> Array:
        one = exposure(file.path)
        if (mode := one.mode) is None or (mode.stop and not mode.mask):
            remarks.warnings.append(
                f"The header of {one.path.name} names no known mask, so the transmission is taken as 1 and "
                "flux near the mask comes out too low. Set transmission or inner_working_angle."
            )
            return np.ones(shape)
        if mode.mask:
            remarks.notes.append(f"The transmission is that of the model of the mask {mode.mask}.")
        return mode.optics.transmission(_from_mask(one, shape, star, pixel_scale))

    def psf_variation(
        self, file: FrameFile, shape: tuple[int, ...], star: Point, pixel_scale: float
    ) -> Variation | None:
        one = exposure(file.path)
        if one.mode is None or (mask := one.mode.optics.mask) is None or mask.band_limited:
            return None
        return one.mode.optics.variation(_from_mask(one, shape, star, pixel_scale), pixel_scale / 1000)

    def model_files(self, file: FrameFile) -> tuple[Path, ...]:
        mode = exposure(file.path).mode
        return mode.stpsf_files if mode else ()
