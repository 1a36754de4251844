"""Reading one channel's off-axis PSF: from a file, from the satellite spots, or from a model."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.errors import InputError, blaming, reading
from rexpaco.formats.binary.containers import PSF, open_array, open_arrays
from rexpaco.formats.binary.stored import Stored
from rexpaco.instruments import instrument_of
from rexpaco.instruments.quality_flags import without_flagged
from rexpaco.optics.psf.psf_checks import checked_psf
from rexpaco.optics.psf.psf_grid import PsfGrid
from rexpaco.optics.psf.psf_models import gaussian_psf
from rexpaco.reading.calibrations.satellite_spots import cut_spots, star_from_spots
from rexpaco.reading.frames.layout import Layout, channel_images
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

ONE_PSF = "One PSF serves every channel."
_PSF_GRID = replace(PSF, never="offsets")
_MODEL_FLUX = 1.1  # any star that JWST puts behind a mask has far more, in MJy/sr
_SCALE_TOLERANCE = 0.05  # relative difference of pixel scales, from which the user is warned


class ChannelPsf(NamedTuple):
    """A channel's off-axis PSF, with what `read_field` needs of its file."""

    image: Array  # (M, M) or (T, M, M), centred
    grid: PsfGrid | None = None
    is_blurred: bool = False  # the file's images are already smoothed as the frames are


def _on_detector_pixels(stack: Array, stored: Stored, layout: Layout, remarks: Remarks) -> Array:
    """Undo the oversampling that STPSF's keywords state, and compare the pixel scales."""
    # An extension inherits the keywords of the oversampled image before it.
    stated = 1 if stored.name.upper().startswith("DET_") else stored.header.get("DET_SAMP")
    factor = stored.header.get("OVERSAMP", 1) if stated is None else stated
    if isinstance(factor, int | float) and factor > 1:
        count, height, width = stack.shape
        if factor % 1 or height % factor or width % factor:
            raise InputError(f"{stored.path}: is oversampled {factor:g} times; give it on the cube's pixels")
        n = int(factor)
        stack = stack.reshape(count, height // n, n, width // n, n).sum(axis=(2, 4))
        remarks.warnings.append(f"The PSF is oversampled, its header says: {n} × {n} pixels were summed.")
    else:
        n = 1
    arcsec = stored.header.get("PIXELSCL")
    if isinstance(arcsec, float) and layout.pixel_scale:
        mas = 1000 * arcsec * n
        if abs(mas / layout.pixel_scale - 1) > _SCALE_TOLERANCE:
            remarks.warnings.append(
                f"The PSF has {mas:.4g} mas a pixel (PIXELSCL) and the cube {layout.pixel_scale:.4g}; "
                "it was not resampled."
            )
    return stack


def blurred_alike(data: DataSettings, layout: Layout, psf: Array, remarks: Remarks) -> Array:
    """Smooth images of the PSF by the Gaussian with which the frames were smoothed, if any."""
    if not (fwhm := instrument_of(data).blur(layout.first_file)):
        return psf
    remarks.notes.append(f"The PSF was blurred as the frames were, by a FWHM of {fwhm:.2f} pixels.")
    return ndimage.gaussian_filter(psf, fwhm / np.sqrt(8 * np.log(2)), mode="constant", axes=(-2, -1))


def _model_psf(data: DataSettings, layout: Layout, remarks: Remarks) -> Array:
    if data.psf_fwhm is not None:
        psf, model = gaussian_psf(data.psf_fwhm), f"a Gaussian of FWHM {data.psf_fwhm:g} pixels"
    elif instrument_of(data).has_model and layout.pixel_scale:
        psf, model = instrument_of(data).psf(layout.first_file, layout.pixel_scale)
        psf = blurred_alike(data, layout, psf, remarks)
    else:
        spots = ", and its headers place no satellite spots (SATS)" * bool(instrument_of(data).spots)
        raise InputError(f"{data.cube}: has no PSF{spots}; set psf, or psf_fwhm for a model")
    if data.psf_scale == 1:
        flux = f"Its flux is 1, so the image is in {layout.unit or 'the units of the cube'}, not in contrast."
    else:
        flux = f"Its flux is psf_scale, {data.psf_scale:g}: the image is in contrast if that is the star's."
    remarks.notes.append(f"No PSF was given, so a model serves: {model}. {flux}")
    reach = 2 * max(layout.shape[1:]) + 1
    return data.psf_scale * resize_centred(psf, min(len(psf), reach))


def takes_psf_from_spots(data: DataSettings, layout: Layout) -> bool:
    return layout.spots is not None and data.psf is None and data.psf_fwhm is None


def _offsets(path: Path) -> Array | None:
    """Read a grid's (N, 2) x and y from the image or table OFFSETS. Return None if the file has neither."""
    columns = {}
    with open_arrays(path) as arrays:
        for array in arrays:
            if array.is_called("OFFSETS"):
                return array.load()
            if array.is_column and array.header["EXTNAME"].upper() == "OFFSETS":
                columns[array.name] = array.read(())
    names = [name for axis in "xy" for name in columns if name.lower().strip("d").startswith(axis)]
    chosen = [columns[name] for name in (names if len(names) == 2 else columns)]
    with reading(path):
        return np.column_stack(chosen) * 1.0 if chosen else None


def _load_grid(stored: Stored, offsets: Array, layout: Layout, channel: int) -> PsfGrid:
    if len(stored.shape) == 4 and stored.shape[0] != layout.channels:
        raise InputError(f"{stored.path}: has {stored.shape[0]} grids for {layout.channels} channel(s)")
    images = stored.load((channel,) if len(stored.shape) == 4 else ()).reshape(-1, *stored.shape[-2:])
    with blaming(stored.path):
        return PsfGrid(_on_detector_pixels(images, stored, layout, Remarks()), offsets)


def read_psf_grid(data: DataSettings, layout: Layout, channel: int) -> PsfGrid | None:
    """Return the channel's grid of PSFs, or None if the file `psf` holds no grid."""
    if data.psf is None or (offsets := _offsets(data.psf)) is None:
        return None
    with open_array(data.psf, _PSF_GRID, data.psf_key) as stored:
        return _load_grid(stored, offsets, layout, channel)


def read_psf(
    data: DataSettings,
    layout: Layout,
    channel: int,
    remarks: Remarks | None = None,
    spots: Array | None = None,
) -> ChannelPsf:
    """Read and centre the PSF: one for each reduced frame, if the file has one for each stored frame.

    `spots` are the channel's satellite spots, if they were cut already.
    """
    remarks = remarks or Remarks()
    if takes_psf_from_spots(data, layout):
        spots = cut_spots(data, layout, [channel])[channel] if spots is None else spots
        with blaming(data.cube):
            star = star_from_spots(data, layout, channel, spots, remarks) * data.psf_scale
            return ChannelPsf(checked_psf(star, star.ndim == 3, layout.frame_shape, remarks))
    if data.psf is None:
        return ChannelPsf(_model_psf(data, layout, remarks))
    if data.psf_fwhm is not None:
        remarks.notes.append(f"psf_fwhm is not used, since the PSF is read from {data.psf.name}.")
    offsets, grid = _offsets(data.psf), None
    role = PSF if offsets is None else _PSF_GRID
    with open_array(data.psf, role, data.psf_key, remarks) as stored, ExitStack() as files:
        if len(stored.shape) < 2 or (
            data.psf in layout.files
            and stored.shape == layout.leading + layout.frame_shape
            and not PSF.is_named(stored.name)
            and data.psf_key is None
        ):
            raise InputError(f"{data.psf}: holds no PSF beside the cube; set psf or psf_key")
        if offsets is not None:
            grid = _load_grid(stored, offsets, layout, channel)
            with blaming(data.psf):
                stack, shared = grid.clear[None], layout.channels > 1 and len(stored.shape) < 4
        else:
            unflagged = without_flagged(stored, data.dq_bits, files, remarks)
            stack, shared = channel_images(unflagged, layout, channel)
            stack = _on_detector_pixels(stack, stored, layout, remarks)
        header = dict(stored.header)
        units = {unit.strip().casefold() for unit in (stored.unit, layout.unit)}
        if len(units - {""}) > 1 and data.psf_scale == 1:
            remarks.warnings.append(
                f"The PSF is in {stored.unit} and the cube in {layout.unit}: contrasts need a psf_scale."
            )
    per_frame = len(stack) == len(layout.angles) > 1 if data.psf_per_frame is None else data.psf_per_frame
    if per_frame:
        if len(stack) != len(layout.angles):
            raise InputError(f"{data.psf}: has {len(stack)} PSFs for {len(layout.angles)} frames")
        stack = np.array([stack[group].mean(axis=0) for group in layout.groups])
    numbers = [group[0] for group in layout.groups] if per_frame else None
    with blaming(data.psf):
        psf = checked_psf(stack * data.psf_scale, per_frame, layout.frame_shape, remarks, numbers)
    if _is_model(data, psf):
        mean = psf.mean(axis=0) if per_frame else psf
        flux = instrument_of(data).source_flux(layout.first_file, mean, header)
        remarks.notes.append(
            f"{data.psf.name} has a flux of {mean.sum():.2g}, so it is taken for a model, of a source of "
            f"{flux:.2g}: the image is in the cube's units, not in contrast."
        )
        psf = psf / flux
    if not (is_blurred := bool(header.get("BLURFWHM"))):
        psf = blurred_alike(data, layout, psf, remarks)
    if shared:
        remarks.notes.append(ONE_PSF)
    reach = 2 * max(layout.shape[1:]) + 1  # no light from further away reaches a frame
    cut = max(psf.shape[-1] - reach, 0) // 2
    return ChannelPsf(psf[..., cut:-cut, cut:-cut].copy() if cut else psf, grid, is_blurred)


def _is_model(data: DataSettings, psf: Array) -> bool:
    """Whether a file's PSF is too faint to be the star's, in frames that are calibrated."""
    flux = psf.sum(axis=(-2, -1))
    is_faint = bool(((flux > 0) & (flux <= _MODEL_FLUX)).all())
    return is_faint and instrument_of(data).has_model and data.psf_scale == 1


def has_unit_flux(data: DataSettings, layout: Layout, psf: Array) -> bool:
    """Whether the PSF that was read is a model's, and does not stand for the star."""
    if data.psf is None:
        return data.psf_scale == 1 and not takes_psf_from_spots(data, layout)
    return _is_model(data, psf)
