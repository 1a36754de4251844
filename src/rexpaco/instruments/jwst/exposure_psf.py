"""An exposure's PSF and transmission: from the model of its optics, or from STScI's and spaceKLIP's files."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.instruments.instrument import Point
from rexpaco.instruments.jwst.exposures import Exposure, every_exposure
from rexpaco.instruments.jwst.propagation import Optics
from rexpaco.optics.psf.varying_psf import Variation
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

_SIDE = 101  # pixels; it holds over 90 % of the light
_MOST_OF_IT = 0.75  # of a unit flux; no Lyot stop passes as much


@lru_cache(maxsize=8)
def _off_axis(optics: Optics, side: int, pixel_scale: float) -> Array:
    return optics.psf(side, pixel_scale / 1000)


def model_psf(one: Exposure, pixel_scale: float) -> tuple[Array, str]:
    """Clear of the mask, on pixels of `pixel_scale` mas, and what it is."""
    if (mode := one.mode) is None:
        raise InputError(
            f"{one.path}: there is no model PSF for the filter {one.filter!r} and pupil "
            f"{one.header.get('PUPIL')!r} of {one.header.get('INSTRUME')}; set psf or psf_fwhm"
        )
    through = f"the {mode.stop} Lyot stop" if mode.stop else "no Lyot stop"
    source = ", from STPSF's data folder" * bool(mode.stpsf_files)
    return _off_axis(
        mode.optics, _SIDE, pixel_scale
    ), f"JWST's PSF in {mode.filter} through {through}{source}"


def source_flux(one: Exposure, psf: Array, header: Mapping[str, Any]) -> float:
    """The flux, over an infinite aperture, of the source in a file's model PSF."""
    total, rule = float(psf.sum()), str(header.get("NORMALIZ", "")).strip()
    if one.mode and rule == "first":  # STPSF's default: the light that enters the telescope is 1
        return one.mode.optics.throughput
    if one.mode and rule == "last":  # the image's own sum is 1
        return total / float(_off_axis(one.mode.optics, len(psf), one.pixel_scale).sum())
    return 1.0 if rule == "exit_pupil" or _MOST_OF_IT < total <= 1 else total


def mask_file(data: DataSettings, one: Exposure) -> Path | None:
    """spaceKLIP's map of the transmission. Reference stars come without one, and borrow another star's."""
    if one.mode and one.mode.mask and one.mode.channel == "mid":
        return None  # MIRI's is too smooth: it leaves 0.28 where the mask leaves 0.01
    place = one.optics, one.shape[-2:], one.center
    masked = (other for other in every_exposure(data) if other.mask_file)
    alike = (other for other in masked if (other.optics, other.shape[-2:], other.center) == place)
    return one.mask_file or next((other.mask_file for other in alike), None)


def _from_mask(one: Exposure, shape: tuple[int, ...], star: Point, pixel_scale: float) -> Array:
    """(y, x): each pixel's x + iy in arcsec from the mask, which lies beside the star as the header says."""
    middle, (y, x) = complex(*star), np.indices(shape)
    if "MASKCENX" in one.header:
        middle += complex(one.number("MASKCENX") - 1, one.number("MASKCENY") - 1) - complex(*one.center)
    return np.asarray((x + 1j * y - middle) * pixel_scale / 1000)


def model_transmission(
    one: Exposure, shape: tuple[int, ...], star: Point, pixel_scale: float, remarks: Remarks
) -> Array:
    """Γ on frames of this shape."""
    mode = one.mode
    if mode is None or (mode.stop and not mode.mask):
        remarks.warnings.append(
            f"The header of {one.path.name} names no known mask, so the transmission is taken as 1 and flux "
            "near the mask comes out too low. Set transmission or inner_working_angle."
        )
        return np.ones(shape)
    if mode.mask:
        remarks.notes.append(f"The transmission is that of the model of the mask {mode.mask}.")
    return mode.optics.transmission(_from_mask(one, shape, star, pixel_scale))


def model_variation(
    one: Exposure, shape: tuple[int, ...], star: Point, pixel_scale: float
) -> Variation | None:
    """Of the `model_psf`, on such frames."""
    if one.mode is None or (mask := one.mode.optics.mask) is None or mask.band_limited:
        return None
    return one.mode.optics.variation(_from_mask(one, shape, star, pixel_scale), pixel_scale / 1000)
