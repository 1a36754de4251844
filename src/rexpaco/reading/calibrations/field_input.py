"""What the coronagraph does to a source at each place in the frames: it dims the PSF, and may reshape it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.errors import InputError, blaming
from rexpaco.instruments import instrument_of
from rexpaco.optics.angles import to_pixels
from rexpaco.optics.psf import coronagraph
from rexpaco.optics.psf.psf_images import centre
from rexpaco.optics.psf.varying_psf import Variation
from rexpaco.reading.calibrations.psf_input import ChannelPsf, blurred_alike, read_psf_grid
from rexpaco.reading.calibrations.transmission_input import from_file
from rexpaco.reading.frames.layout import Layout
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings


def _mask_file(data: DataSettings, layout: Layout) -> Path | None:
    if data.transmission or data.inner_working_angle:
        return None
    return instrument_of(data).mask_file(data, layout.first_file)


def calibration_files(data: DataSettings, layout: Layout) -> list[Path]:
    """List the files that the PSF and the transmission are made from."""
    named = (data.psf, data.transmission, _mask_file(data, layout))
    return [*filter(None, named), *instrument_of(data).model_files(layout.first_file)]


def _own_transmission(
    data: DataSettings, layout: Layout, channel: int, remarks: Remarks, seen: Array | None
) -> Array:
    """Return Γ from the map that came with the frames, or from the instrument's model, or else 1."""
    instrument, shape, center = instrument_of(data), layout.shape[1:], layout.cropped_center
    if path := _mask_file(data, layout):
        with blaming(path):
            transmission = from_file(path, data, layout, channel, Remarks(), seen)
        if not (miss := coronagraph.misses_star(transmission, center)):
            remarks.notes.append(f"The mask's transmission is that of {path.name}.")
            return transmission
        remarks.warnings.append(f"{path.name} is not used, since its mask misses the star. {miss}")
    if instrument.has_model and layout.pixel_scale:
        return instrument.transmission(layout.first_file, shape, center, layout.pixel_scale, remarks)
    return np.ones(shape)


def read_transmission(
    data: DataSettings,
    layout: Layout,
    channel: int,
    remarks: Remarks | None = None,
    seen: Array | None = None,
) -> Array:
    """Return Γ (y, x) on the cropped frames. A map must be finite where `seen` says that they hold data."""
    remarks = remarks or Remarks()
    shape, center = layout.shape[1:], layout.cropped_center
    if (data.transmission or data.inner_working_angle) and read_psf_grid(data, layout, channel):
        raise InputError(
            f"{data.psf}: a grid of PSFs includes the transmission; leave out transmission and "
            "inner_working_angle"
        )
    if data.transmission is not None and data.inner_working_angle is not None:
        raise InputError(f"{data.transmission}: give a transmission or an inner_working_angle, not both")
    if data.transmission is None and data.inner_working_angle is None:
        return _own_transmission(data, layout, channel, remarks, seen)
    with blaming(data.transmission or data.cube):
        if data.transmission is not None:
            transmission = from_file(data.transmission, data, layout, channel, remarks, seen)
        elif data.inner_working_angle is not None:
            unit = data.separation_unit or "mas"
            radius = to_pixels(data.inner_working_angle, unit, layout.pixel_scale, "inner_working_angle")
            transmission = coronagraph.from_inner_working_angle(radius, shape, center)
        remarks.warnings.extend(coronagraph.map_warnings(transmission, center))
    return transmission


def _model_variation(data: DataSettings, layout: Layout, remarks: Remarks) -> Variation | None:
    """Return the modelled variation of the PSF, unless the user gives a PSF or a transmission."""
    instrument = instrument_of(data)
    own = data.psf, data.psf_fwhm, data.transmission, data.inner_working_angle
    if any(own) or not instrument.has_model or not layout.pixel_scale:
        return None
    place = layout.shape[1:], layout.cropped_center, layout.pixel_scale
    if (variation := instrument.psf_variation(layout.first_file, *place)) is None:
        return None
    remarks.notes.append("The PSF's shape varies over the field as the model of the mask says.")
    return replace(variation, modes=data.psf_scale * blurred_alike(data, layout, variation.modes, Remarks()))


def read_field(
    data: DataSettings, layout: Layout, channel: int, psf: ChannelPsf, remarks: Remarks, seen: Array
) -> tuple[Array, Variation | None]:
    """Return Γ (y, x) on the cropped frames, and how the `psf` varies over them."""
    if data.transmission or data.inner_working_angle or (grid := psf.grid) is None:
        transmission = read_transmission(data, layout, channel, remarks, seen)
        return transmission, _model_variation(data, layout, remarks)
    clear = resize_centred(centre(grid.clear)[0], len(grid.clear))
    transmission, variation = grid.on_frames(clear, layout.shape[1:], layout.cropped_center)
    if not grid.surrounds_star:
        remarks.warnings.append(
            f"The PSFs of {data.psf} do not surround the star, so the mask is taken to be round and only to "
            "dim the PSF."
        )
    reach = np.hypot(*grid.offsets.T).max()
    remarks.notes.append(
        f"The PSF and the transmission are interpolated from a grid of {len(grid.images)}, which reaches "
        f"{reach:.3g} pixels from the star. Further out they are those of its edge."
    )
    if variation is None:
        return transmission, None
    modes = variation.modes * psf.image.sum() / resize_centred(clear, len(psf.image)).sum()
    modes = modes if psf.is_blurred else blurred_alike(data, layout, modes, Remarks())
    return transmission, replace(variation, modes=modes)
