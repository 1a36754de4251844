"""The channels of an observation, from the arguments of `Observation.from_arrays`."""

from dataclasses import replace
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.quantities import plain, unit_factor
from rexpaco.data.blemishes import flat_or_blank
from rexpaco.data.channels.joining import SHARED_PSF, join_channels
from rexpaco.data.channels.preparation import NO_ANGLES, Prepared, check_geometry, prepare_channel
from rexpaco.data.channels.raw import RawChannel
from rexpaco.data.channels.wavelengths import MICRONS, check_wavelengths, guessed_unit
from rexpaco.data.references.choice import Science, choose_library, mean_frame
from rexpaco.data.references.stacks import array_stacks
from rexpaco.errors import InputError, PsfError
from rexpaco.optics.angles import check_pixel_scale
from rexpaco.optics.psf import coronagraph
from rexpaco.optics.psf.psf_checks import checked_psf
from rexpaco.optics.psf.varying_psf import Psf
from rexpaco.remarks import Remarks


def _to_cube_unit(psf: Array, cube: Array, remarks: Remarks) -> float:
    """The factor that puts the PSF in the cube's unit, where both have one."""
    unit = getattr(cube, "unit", None)
    factor = 1.0 if unit is None else unit_factor(psf, unit)
    if factor is None:
        remarks.warnings.append(
            f"The PSF's unit cannot be turned into the cube's, {unit}: contrasts are off."
        )
    return factor or 1.0


def _raw_channel(
    cube: Array,
    angles: Array | None,
    psf: Array,
    center: tuple[float, float] | None,
    transmission: Array | None,
    pixel_scale: float | None,
    alone: bool,
) -> RawChannel:
    """Check and copy one channel's arrays, masking nothing yet. `alone` means that it has no references."""
    remarks = Remarks()
    psf = plain(psf, "the PSF") * _to_cube_unit(psf, cube, remarks)
    unit = str(getattr(cube, "unit", None) or "") or None
    cube = plain(cube, "the cube", dtype=np.float32)
    if cube.ndim == 2 and not alone:
        cube = cube[None]
    if angles is None:
        if alone:
            raise InputError("there are no angles; give them, or frames of other stars as reference")
        angles = np.zeros(len(cube))
        remarks.notes.append(NO_ANGLES)
    angles = plain(angles, "the angles", "deg").ravel()
    if cube.ndim != 3:
        cure = "; a single frame is enough only with a reference" * (cube.ndim == 2)
        cure += "; for (channel, frame, y, x), give wavelengths" * (cube.ndim == 4)
        raise InputError(f"the cube must have 3 axes (frame, y, x), not the shape {cube.shape}{cure}")
    if len(angles) != len(cube):
        raise InputError(f"there are {len(angles)} angles for {len(cube)} frames")
    if lost := [t for t in np.flatnonzero(~np.isfinite(angles)) if not flat_or_blank(cube[t])]:
        raise InputError(f"the angles are not all finite: that of frame {lost[0]} is {angles[lost[0]]}")
    shape = cube.shape[1:]
    star = plain((shape[1] // 2, shape[0] // 2) if center is None else center, "center", "pix")
    if star.shape != (2,):
        raise InputError(f"center must be the star's x and y, not {center}")
    center = (float(star[0]), float(star[1]))
    check_geometry(shape, center)
    if pixel_scale is not None:
        pixel_scale = float(plain(pixel_scale, "pixel_scale", "mas", "mas / pix"))
        check_pixel_scale(pixel_scale)
    transmission = np.ones(shape) if transmission is None else plain(transmission, "the transmission", "")
    if transmission.shape != shape or not np.isfinite(transmission).all():
        raise InputError(f"the transmission must be a finite map of the frames' shape, {shape}")
    transmission = coronagraph.checked(transmission)
    remarks.warnings.extend(coronagraph.map_warnings(transmission, center))
    try:
        psf = checked_psf(psf, psf.ndim == 3 and len(psf) == len(cube) > 1, shape, remarks)
    except InputError as error:
        raise PsfError(*error.args) from None
    valid = np.isfinite(cube)
    return RawChannel(cube, valid, angles, Psf.of(psf), center, transmission, pixel_scale, remarks, unit)


def _with_library(raw: RawChannel, reference: Any, most: int) -> RawChannel:
    if most < 1:
        raise InputError(f"reference_frames must be at least 1, not {most}")
    science = Science(mean_frame(raw.cube), raw.center, raw.fwhm, lambda: raw.cube)
    stacks = array_stacks(reference, raw.cube.shape[1:], raw.center)
    return replace(raw, reference=choose_library(science, stacks, most, raw.remarks))


def _shape(value: Any) -> tuple[int, ...]:
    """Return the shape without copying. Of a list, the first entry stands for all."""
    if isinstance(value, list | tuple):
        return (len(value), *_shape(value[0])) if value else (0,)
    return tuple(np.shape(value))


def _microns(wavelengths: Any, count: int) -> dict[int, float]:
    values = plain(wavelengths, "the wavelengths", "um").ravel().tolist()
    if len(values) != count:
        raise InputError(f"there are {len(values)} wavelengths for {count} channel(s), the cube's first axis")
    if not hasattr(wavelengths, "unit"):
        values = [value * MICRONS[guessed_unit(value)] for value in values]
    check_wavelengths(found := dict(enumerate(values)))
    return found


def _each(value: Any, what: str, count: int) -> list[Any]:
    """Return each channel's value: one image serves all, and a stack has them on its first axis."""
    shape = _shape(value)
    if len(shape) < 3:
        return [value] * count
    if shape[0] != count:
        raise InputError(f"{what} has the shape {shape}, whose first axis is not the cube's {count} channels")
    return [value[k] for k in range(count)]


def _references(reference: Any, count: int) -> list[list[Any]]:
    """Return, for each channel, the list of each star's frames."""
    stars = reference if isinstance(reference, list | tuple) else [reference]
    for shape in map(_shape, stars):
        if len(shape) not in (3, 4) or shape[0] != count:
            raise InputError(
                f"a reference needs the same {count} channels as the cube, as (channel, frame, y, x) or "
                f"(channel, y, x), not the shape {shape}"
            )
    return [[star[k] for star in stars] for k in range(count)]


def prepare_arrays(
    cube: Any,
    angles: Array | None,
    psf: Any,
    center: tuple[float, float] | None,
    transmission: Any,
    pixel_scale: float | None,
    reference: Any,
    reference_frames: int,
    wavelengths: Any,
) -> Prepared:
    """Check and mask the arguments of `Observation.from_arrays`, which describes them."""
    alone = reference is None
    if wavelengths is None:
        raw = _raw_channel(cube, angles, psf, center, transmission, pixel_scale, alone)
        return prepare_channel(raw if alone else _with_library(raw, reference, reference_frames), not alone)
    shape = _shape(cube)
    if len(shape) != 4:
        raise InputError(f"with wavelengths, the cube must be (channel, frame, y, x), not of shape {shape}")
    count = shape[0]
    found = _microns(wavelengths, count)
    if len({_shape(cube[k]) for k in found}) > 1:
        raise InputError("the channels of the cube differ in shape")
    psfs, maps = _each(psf, "the PSF", count), _each(transmission, "the transmission", count)
    stars = [] if alone else _references(reference, count)
    remarks = Remarks(warnings=[SHARED_PSF] * (len(_shape(psf)) < 3 and count > 1))
    channels, failures = [], dict[int, InputError]()
    for k, wavelength in found.items():
        try:
            raw = _raw_channel(cube[k], angles, psfs[k], center, maps[k], pixel_scale, alone)
        except PsfError as error:
            failures[k] = error
            continue
        channels.append(replace(raw, wavelength=wavelength, members=(k,)))
    if not channels:
        raise failures[0]

    def with_library(channel: RawChannel) -> RawChannel:
        return _with_library(channel, stars[channel.members[0]], reference_frames)

    joined = join_channels(channels, failures, found, remarks, None if alone else with_library)
    return joined._replace(joint=count > 1)
