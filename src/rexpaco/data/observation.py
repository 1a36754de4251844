"""An ADI sequence with the geometry and calibrations that a reduction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.quantities import plain, unit_factor
from rexpaco._numerics.size_limits import MIN_FRAMES, MIN_SIDE, REFERENCE_FRAMES
from rexpaco.data.blemishes import flat_or_blank, zeroed
from rexpaco.data.references.choice import Science, choose_library, mean_frame
from rexpaco.data.references.library import Library, usable_error
from rexpaco.data.references.stacks import array_stacks
from rexpaco.errors import InputError, PsfError
from rexpaco.optics.angles import check_pixel_scale, check_rotation, rotation_span
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.psf import coronagraph
from rexpaco.optics.psf.psf_checks import checked_psf
from rexpaco.optics.psf.varying_psf import Psf, Variation
from rexpaco.optics.units import Units
from rexpaco.remarks import Remarks

NO_ANGLES = "No angles were given, so they are 0: the image is as the frames lie, and north may not be up."
_STAR_RATIO = 3.0  # by which the star's peak may differ from the PSF's
_STAR_SHARPNESS = 8.0  # its least peak, over the median within two FWHM
_MIN_VALID_SHARE = 0.5  # of a pixel's frames; with fewer its covariances mean little


@dataclass(frozen=True, eq=False)
class Observation:
    """Checked frames. Build one with `from_arrays` or `load_observation`."""

    cube: Array  # (T, y, x) float32, finite
    valid: Array  # (T, y, x) bool; False samples are left out of the likelihood
    angles: Array  # θ in degrees
    psf: Array  # (M, M) or (T, M, M); M is odd and the peak central
    center: tuple[float, float]  # the star's x, y
    transmission: Array  # (y, x)
    pixel_scale: float | None = None  # mas
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    reference: Library | None = None
    error: Array | None = None  # (T, y, x) σ of the photon and read noise, where the files give it
    unit: str | None = None  # of the cube's values, such as MJy/sr
    unit_flux_psf: bool = False  # the PSF is a model of unit flux, so the image is in `unit`, not a contrast
    wavelength: float | None = None  # µm
    channel: int | None = None  # its index in the stored cube; of a bin, the first
    # With `joint_channels`, every channel in the cube's order. They share their angles, frame size and pixel
    # scale, and the fields above are those of the one whose wavelength is the median.
    channels: tuple["Observation", ...] = ()
    stored_frames: Array | None = None  # (T,) each frame's number in the files; of a bin, the first
    psf_variation: Variation | None = None  # over the field, where the mask changes the PSF's shape

    @classmethod
    def from_arrays(
        cls,
        cube: Array,
        angles: Array | None,
        psf: Array,
        *,
        center: tuple[float, float] | None = None,
        transmission: Array | None = None,
        pixel_scale: float | None = None,
        reference: Any = None,
        reference_frames: int = REFERENCE_FRAMES,
        wavelengths: Sequence[float] | Array | None = None,
    ) -> "Observation":
        """Check the arrays, centre the PSF and mask bad pixels. The arguments are not changed.

        Masked samples are left out, and astropy's units are converted. `reference` is a frame, a cube or
        a list of them; with it, one 2-D frame is enough and `angles` may be None. With `wavelengths`, in µm,
        the cube and each reference have a first axis of channels; so may the PSF and the transmission.
        """
        if wavelengths is not None:
            from rexpaco.data.channels.array_input import from_channel_arrays  # which is built on this class

            return from_channel_arrays(
                cube, angles, psf, wavelengths, center, transmission, pixel_scale, reference, reference_frames
            )
        remarks = Remarks()
        raw = raw_observation(
            cube, angles, psf, center, transmission, pixel_scale, reference is None, remarks
        )
        library = None
        if reference is not None:
            library = array_library(raw, reference, reference_frames, remarks)
            if library is None:
                require_rotation(raw.angles[np.isfinite(raw.angles)], remarks)
        return mask_bad_samples(
            replace(raw, reference=library, notes=tuple(remarks.notes), warnings=tuple(remarks.warnings))
        )

    @cached_property
    def geometry(self) -> Geometry:
        """How the frames look at the sky."""
        mask = np.asarray(self.valid.any(axis=0))
        return Geometry(self.angles, self.varying_psf, self.center, self.transmission, mask)

    @property
    def varying_psf(self) -> Psf:
        """The PSF in every frame and at every place."""
        return Psf.of(self.psf, self.psf_variation)

    def with_psf(self, psf: Psf) -> "Observation":
        """The same frames, with another `varying_psf`."""
        return replace(self, psf=psf.array, psf_variation=psf.variation)

    @property
    def wavelengths(self) -> Array:
        """(C,) of the `channels`, in µm."""
        return np.array([channel.wavelength for channel in self.channels], float)

    @property
    def frame_numbers(self) -> Array:
        """(T,): by which the user knows the frames."""
        return np.arange(len(self.cube)) if self.stored_frames is None else self.stored_frames

    @property
    def units(self) -> Units:
        """Of the cube and of the image."""
        return Units.of(self.unit, self.unit_flux_psf)

    @property
    def mean_psf(self) -> Array:
        """The PSF of the reblurred image."""
        return self.geometry.mean_psf

    @property
    def fwhm(self) -> float:
        """Of the PSF, in pixels."""
        return self.geometry.fwhm

    @property
    def mask(self) -> Array:
        """True for the pixels that are used."""
        return self.geometry.mask

    @property
    def sky_size(self) -> int:
        """Odd side of the north-up image that holds all that the frames' corners see."""
        return self.geometry.sky_size

    @property
    def shows_star(self) -> bool:
        """Whether the frames hold the star's own core, neither hidden by a mask nor saturated."""
        core, around = (self.cube[:, *self.geometry.window(k * self.fwhm)].mean(axis=0) for k in (0.5, 2))
        sharp = core.max() > _STAR_SHARPNESS * np.median(around)
        return bool(sharp and 1 / _STAR_RATIO < core.max() / self.mean_psf.max() < _STAR_RATIO)

    @property
    def rotation(self) -> float:
        """Field rotation in degrees."""
        return rotation_span(self.angles)

    def with_cube(self, cube: Array) -> "Observation":
        """The same observation with other pixel values."""
        return replace(self, cube=np.ascontiguousarray(cube, np.float32))

    def with_channels(self, channels: Sequence["Observation"]) -> "Observation":
        """These channels together, with this observation's notes and warnings."""
        median = channels[median_channel([channel.wavelength or 0 for channel in channels])]
        return replace(median, notes=self.notes, warnings=self.warnings, channels=tuple(channels))


def median_channel(wavelengths: Sequence[float] | Array) -> int:
    """The place of the median wavelength; of two in the middle, the longer one's."""
    return int(np.argsort(wavelengths)[len(wavelengths) // 2])


def raw_observation(
    cube: Array,
    angles: Array | None,
    psf: Array,
    center: tuple[float, float] | None,
    transmission: Array | None,
    pixel_scale: float | None,
    alone: bool,
    remarks: Remarks,
) -> Observation:
    """Checked copies of one channel's arrays, with nothing masked yet. It is `alone` without references."""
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
    return Observation(cube, np.isfinite(cube), angles, psf, center, transmission, pixel_scale, unit=unit)


def array_library(raw: Observation, reference: Any, most: int, remarks: Remarks) -> Library | None:
    """Of the `reference` arrays, the frames that are most like `raw`."""
    if most < 1:
        raise InputError(f"reference_frames must be at least 1, not {most}")
    science = Science(mean_frame(raw.cube), raw.center, raw.fwhm, lambda: raw.cube)
    return choose_library(science, array_stacks(reference, raw.cube.shape[1:], raw.center), most, remarks)


def _to_cube_unit(psf: Array, cube: Array, remarks: Remarks) -> float:
    """The factor that puts the PSF in the cube's unit, where both have one."""
    unit = getattr(cube, "unit", None)
    factor = 1.0 if unit is None else unit_factor(psf, unit)
    if factor is None:
        remarks.warnings.append(
            f"The PSF's unit cannot be turned into the cube's, {unit}: contrasts are off."
        )
    return factor or 1.0


def check_geometry(shape: tuple[int, ...], center: tuple[float, float]) -> None:
    """Refuse frames that are too small, or a star outside them."""
    height, width = shape
    if min(shape) < MIN_SIDE:
        raise InputError(f"frames of {width} × {height} pixels are too small: the least is {MIN_SIDE}")
    if not (0 <= center[0] <= width - 1 and 0 <= center[1] <= height - 1):
        raise InputError(
            f"center ({center[0]:g}, {center[1]:g}) lies outside the frames of {width} × {height} pixels"
        )


def require_rotation(angles: Array, remarks: Remarks) -> None:
    """Once every reference is left out, refuse frames that cannot do without; else warn."""
    try:
        if len(angles) < MIN_FRAMES:
            raise InputError(f"{len(angles)} frames are too few: the least is {MIN_FRAMES}.")
        check_rotation(angles)
    except InputError as error:
        causes = [remark for remark in (*remarks.notes, *remarks.warnings) if "reference" in remark.lower()]
        raise InputError(" ".join([f"no reference is left, and without one {error}", *causes])) from None
    remarks.warnings.append("No reference is left, so the field's rotation alone is used.")


def mask_bad_samples(raw: Observation, hidden: Array | None = None) -> Observation:
    """Leave out blank frames, constant pixels, and non-finite or `hidden` samples. Reuses `raw`'s arrays."""
    notes, warnings = list(raw.notes), list(raw.warnings)
    kept = np.array([not flat_or_blank(frame) for frame in raw.cube], bool)
    fewest = MIN_FRAMES if raw.reference is None else 1
    if kept.sum() < fewest:
        cure = ", unless there is a reference" if raw.reference is None else ""
        raise InputError(
            f"only {kept.sum()} of {len(kept)} frames hold an image; at least {fewest} must{cure}"
        )
    if not kept.all():
        warnings.append(f"{(~kept).sum()} blank frames (no finite pixel, or one value) were left out.")
        raw = replace(raw.with_psf(raw.varying_psf.of_frames(kept)), stored_frames=raw.frame_numbers[kept])
        raw = replace(raw, cube=raw.cube[kept], valid=raw.valid[kept], angles=raw.angles[kept])
        raw = replace(raw, error=None if raw.error is None else raw.error[kept])
        hidden = None if hidden is None else hidden[kept]
    cube, valid = raw.cube, raw.valid
    not_finite = valid.size - np.count_nonzero(valid)
    lowest, highest = cube.min(0, where=valid, initial=np.inf), cube.max(0, where=valid, initial=-np.inf)
    least = max(fewest, _MIN_VALID_SHARE * len(cube))
    enough = valid.sum(axis=0) >= least
    # A pixel that is seen a few times may repeat its value by chance, so then only zeros count as dead.
    few = valid.sum(axis=0) < MIN_FRAMES
    varies = np.where(few, ~zeroed(np.maximum(np.abs(lowest), np.abs(highest))), highest > lowest)
    sound = enough & varies
    if hidden is not None:
        valid &= ~hidden
    used = sound & (valid.sum(axis=0) >= least)
    if used.sum() < MIN_SIDE**2 // 2:
        raise InputError(f"only {used.sum()} pixels are finite, are not masked, and vary from frame to frame")
    valid &= used
    cube[~valid] = 0
    if not_finite:
        warnings.append(f"{not_finite} NaN, infinite or flagged samples were left out.")
    if not sound.all():
        warnings.append(
            f"{(~sound).sum()} pixels ({(~sound).mean():.1%}) are masked in every frame: "
            f"{(enough & ~sound).sum()} constant (dead or zeroed), {(~enough).sum()} mostly not finite."
        )
    if raw.reference is None:
        warnings += check_rotation(raw.angles)
    if raw.pixel_scale is None:
        notes.append("No pixel scale was given: separations are in pixels.")
    error = None if raw.error is None else usable_error(raw.error)
    return replace(raw, notes=tuple(notes), warnings=tuple(warnings), error=error)
