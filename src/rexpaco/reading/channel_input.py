"""Putting one channel's frames together with its PSF, transmission and masks."""

import numpy as np

from rexpaco._numerics.arrays import Array, radii
from rexpaco.data.channels.raw import RawChannel
from rexpaco.optics.psf.psf_images import measure_fwhm
from rexpaco.optics.psf.varying_psf import Psf
from rexpaco.reading.calibrations.field_input import read_field
from rexpaco.reading.calibrations.psf_input import ChannelPsf, has_unit_flux
from rexpaco.reading.calibrations.satellite_spots import spot_mask
from rexpaco.reading.frames.layout import Layout
from rexpaco.reading.frames.masked_regions import hidden_samples
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings


def _smear_warning(layout: Layout, fwhm: float) -> list[str]:
    turns = [np.ptp(np.unwrap(layout.angles[group], period=360)) for group in layout.groups]
    reach = radii(layout.shape[1:]).max() / np.sqrt(2)
    if np.deg2rad(max(turns)) * reach < fwhm:
        return []
    return [f"Binned frames span up to {max(turns):.1f}°, which smears the field's edge by over one FWHM."]


def _mirrored(images: Array) -> Array:
    return np.ascontiguousarray(images[..., ::-1])


def calibrated(
    data: DataSettings,
    layout: Layout,
    channel: int,
    wavelength: float | None,
    psf: ChannelPsf,
    frames: tuple[Array, Array | None, Array],
    remarks: Remarks,
) -> RawChannel:
    """Read the transmission and masks, and apply `mirror` to all. `frames` are the cube, its σ and angles."""
    (cube, error, angles), layout = frames, layout.of_channel(channel)
    seen = np.asarray(np.isfinite(cube).any(axis=0))
    transmission, variation = read_field(data, layout, channel, psf, remarks, seen)
    optics = Psf.of(psf.image, variation)
    hidden = hidden_samples(data, layout, remarks)
    if (spots := spot_mask(data, layout, channel, remarks)) is not None:
        hidden = np.broadcast_to(spots, cube.shape) if hidden is None else hidden | spots
    x, y = layout.cropped_center
    if data.mirror:
        cube[:] = cube[..., ::-1]
        optics, transmission = optics.changed(_mirrored).on_pixels(_mirrored), _mirrored(transmission)
        hidden = None if hidden is None else hidden[..., ::-1]
        error = None if error is None else error[..., ::-1]
        x = cube.shape[2] - 1 - x
    remarks.warnings.extend(_smear_warning(layout, measure_fwhm(optics.mean)))
    return RawChannel(
        cube,
        np.isfinite(cube),
        angles,
        optics,
        (x, y),
        transmission,
        layout.pixel_scale,
        remarks,
        error=error,
        unit=layout.unit.strip() or None,
        unit_flux_psf=has_unit_flux(data, layout, psf.image),
        wavelength=np.nan if wavelength is None else wavelength,
        stored_frames=np.array([group[0] for group in layout.groups]),
        hidden=hidden,
        members=(channel,),
    )
