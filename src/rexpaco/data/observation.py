"""One night's frames, with the geometry and calibrations that a reduction needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import REFERENCE_FRAMES
from rexpaco.data.channels.array_input import prepare_arrays
from rexpaco.data.channels.preparation import Prepared
from rexpaco.data.channels.wavelengths import median_channel
from rexpaco.data.references.library import Library
from rexpaco.optics.angles import rotation_span
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.psf.varying_psf import Psf, Variation
from rexpaco.optics.units import Units

_STAR_RATIO = 3.0  # an unocculted star's peak is within this factor of the PSF's
_STAR_SHARPNESS = 8.0  # and at least this many times the median within two FWHM


@dataclass(frozen=True, eq=False)
class Observation:
    """One night's T frames, checked and masked, with their geometry and calibrations.

    It holds the data r of the model r = A x + f of Eq. (1), and all that defines A. Build one with
    `Observation.from_arrays` or `load_observation`: the constructor checks nothing.

    Attributes
    ----------
    cube : (T, y, x) float32 array
        The frames, in `unit`. Samples that are not `valid` are 0.
    valid : (T, y, x) bool array
        False for the samples that the likelihood leaves out.
    angles : (T,) array
        Each frame's derotation angle θ, in degrees.
    psf : (M, M) or (T, M, M) array
        The off-axis PSF. M is odd and the peak is central.
    center : (float, float)
        The star's x and y, in 0-based pixels.
    transmission : (y, x) array
        The coronagraph's transmission Γ, from 0 to 1.
    pixel_scale, wavelength : float or None
        In mas per pixel, and in µm.
    notes, warnings : tuple of str
        What was chosen while reading, and what may make the result wrong.
    reference : Library or None
        The reference frames that were chosen for RDI, on the cube's pixels.
    error : (T, y, x) array or None
        The σ of the photon and read noise, where the files give it.
    unit, unit_flux_psf : str or None, bool
        The cube's unit, such as MJy/sr. With a model PSF of unit flux, images are in it, not in contrast.
    channel, stored_frames : int or None, (T,) array or None
        The channel's and each frame's index in the input; of a bin, the first.
    channels : tuple of Observation
        For SDI, every channel in the cube's order; otherwise empty. They share their angles, frame size and
        pixel scale, and the other attributes are then those of the median wavelength.
    psf_variation : Variation or None
        How the mask changes the PSF's shape over the field.
    """

    cube: Array
    valid: Array
    angles: Array
    psf: Array
    center: tuple[float, float]
    transmission: Array
    pixel_scale: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    reference: Library | None = None
    error: Array | None = None
    unit: str | None = None
    unit_flux_psf: bool = False
    wavelength: float | None = None
    channel: int | None = None
    channels: tuple["Observation", ...] = ()
    stored_frames: Array | None = None
    psf_variation: Variation | None = None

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
        """Check the arrays, centre the PSF and mask bad pixels, or raise `InputError`.

        The arguments are copied. NaN and masked samples are left out, and astropy's units are converted.

        Parameters
        ----------
        cube : (T, y, x) array
            The frames, registered on the star. With a `reference`, one (y, x) frame is enough.
        angles : (T,) array or None
            The derotation angles θ in degrees. With a `reference` they may be None.
        psf : (y, x) array, or a stack
            The unocculted star, on the cube's pixels and flux scale. A stack of T gives each frame its own.
        center : (float, float), optional
            The star's x and y in 0-based pixels; by default N // 2 along each axis.
        transmission : (y, x) array, optional
            The coronagraph's transmission Γ; by default 1.
        pixel_scale : float, optional
            In mas per pixel.
        reference : array or list of arrays, optional
            Frames of other stars, for RDI: a frame, a cube, or a list with one for each star.
        reference_frames : int, optional
            How many of those to keep. The frames whose speckles best match the cube's are chosen.
        wavelengths : (C,) array, optional
            In µm, for SDI. The cube and each reference then have a first axis of C channels, and the PSF
            and the transmission may have one.

        Returns
        -------
        Observation

        Examples
        --------
        >>> cube = np.random.default_rng(0).normal(size=(10, 33, 33))
        >>> psf = np.exp(-np.sum((np.indices((15, 15)) - 7) ** 2, axis=0) / 4)
        >>> observation = Observation.from_arrays(cube, np.linspace(0, 45, 10), psf, pixel_scale=12.25)
        >>> observation.center, observation.rotation
        ((16.0, 16.0), 45.0)
        """
        arrays = cube, angles, psf, center, transmission, pixel_scale
        return observation_of(prepare_arrays(*arrays, reference, reference_frames, wavelengths))

    @cached_property
    def geometry(self) -> Geometry:
        """The angles, PSF, centre, transmission and mask that define the forward model A."""
        mask = np.asarray(self.valid.any(axis=0))
        return Geometry(self.angles, self.varying_psf, self.center, self.transmission, mask)

    @property
    def varying_psf(self) -> Psf:
        """The `psf` together with its `psf_variation` over the field."""
        return Psf.of(self.psf, self.psf_variation)

    def with_psf(self, psf: Psf) -> "Observation":
        """Return a copy whose `varying_psf` is `psf`."""
        return replace(self, psf=psf.array, psf_variation=psf.variation)

    @property
    def wavelengths(self) -> Array:
        """(C,) wavelengths of the `channels`, in µm."""
        return np.array([channel.wavelength for channel in self.channels], float)

    @property
    def frame_numbers(self) -> Array:
        """(T,) index of each frame in the input, as messages and tables give it."""
        return np.arange(len(self.cube)) if self.stored_frames is None else self.stored_frames

    @property
    def units(self) -> Units:
        """The units of the cube and of the reconstructed image."""
        return Units.of(self.unit, self.unit_flux_psf)

    @property
    def mean_psf(self) -> Array:
        """(M, M) PSF averaged over the frames, with which the image is reblurred."""
        return self.geometry.mean_psf

    @property
    def fwhm(self) -> float:
        """The mean PSF's FWHM, in pixels."""
        return self.geometry.fwhm

    @property
    def mask(self) -> Array:
        """(y, x) True for the pixels that are valid in some frame."""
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
        """Return a copy with another (T, y, x) `cube`, which is neither checked nor masked."""
        return replace(self, cube=np.ascontiguousarray(cube, np.float32))

    def with_channels(self, channels: Sequence["Observation"]) -> "Observation":
        """Return the observation of these `channels`, with this one's notes and warnings."""
        median = channels[median_channel([channel.wavelength or 0 for channel in channels])]
        return replace(median, notes=self.notes, warnings=self.warnings, channels=tuple(channels))


def observation_of(prepared: Prepared) -> Observation:
    """Build the observation from its checked and masked channels. Every way of reading ends here."""
    channels = [
        Observation(
            raw.cube,
            raw.valid,
            raw.angles,
            raw.psf.array,
            raw.center,
            raw.transmission,
            raw.pixel_scale,
            reference=raw.reference,
            error=raw.error,
            unit=raw.unit,
            unit_flux_psf=raw.unit_flux_psf,
            wavelength=None if np.isnan(raw.wavelength) else raw.wavelength,
            channel=raw.members[0] if raw.members else None,
            stored_frames=raw.stored_frames,
            psf_variation=raw.psf.variation,
        )
        for raw in prepared.channels
    ]
    notes = tuple(dict.fromkeys(prepared.remarks.notes))
    warnings = tuple(dict.fromkeys(prepared.remarks.warnings))
    first = replace(channels[0], notes=notes, warnings=warnings)
    return first.with_channels(channels) if prepared.joint else first
