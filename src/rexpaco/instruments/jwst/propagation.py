"""JWST's PSF at any place behind a mask, by Fraunhofer propagation.

With P the pupil's field, M the mask, L the Lyot stop and W the camera's wavefront error, the image at λ is

    |F[ L exp(2πi W / λ) (P − F⁻¹[(1 − M) F[P]]) ]|².

Each F is a matrix Fourier transform, which samples only the part of a plane that matters (Soummer et al.
2007). The primary mirror is perfect. Light is counted in units of what passes the stop with no mask, since
calibrated frames are corrected for the stop already.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import interpolate, ndimage
from scipy.interpolate import RectBivariateSpline

from rexpaco._numerics.arrays import Array, parabola_vertex
from rexpaco._numerics.parallel import parallel_map
from rexpaco.instruments.jwst.apertures import DIAMETER, axis, binned
from rexpaco.instruments.jwst.masks import Mask
from rexpaco.optics.psf.psf_grid import principal_components
from rexpaco.optics.psf.varying_psf import Variation

_ARCSEC = np.pi / 180 / 3600
_MASK_SAMPLING = 4  # samples in λ/D on the mask
_IMAGE_SAMPLING = 4  # at least, before the image is turned and summed into pixels
_MARGIN = 4  # pixels, over which the detector spreads light
_MODE_RADIUS = 14  # λ/D
_GRID_GROWTH = 1.3  # from one place of the grid to the next, away from the mask's edges


@dataclass(frozen=True, eq=False)
class Camera:
    """The optics and detector that follow the Lyot stop."""

    aberrations: dict[int, float]  # nm RMS of each Zernike term, by Noll's index
    # Tilt in y and defocus that change with the wavelength: µm, and the nm RMS of each.
    chromatic: tuple[Sequence[float], Sequence[float], Sequence[float]] = ((0,), (0,), (0,))
    rotation: float = 0.0  # degrees by which the mask's axes lie clockwise of the detector's
    diffusion: float = 0.0  # σ in arcsec by which charge spreads
    crosstalk: tuple[float, float, float] = (0, 0, 0)  # a pixel's share to a neighbour in x, y and both

    def wavefront(self, samples: int, wavelength: float) -> Array:
        """W in µm, on a map of the pupil."""
        x = 2 * axis(samples) / DIAMETER
        y = x[:, None]
        r2 = x**2 + y**2
        zernikes = {
            3: 2 * y,
            4: 3**0.5 * (2 * r2 - 1),
            5: 6**0.5 * 2 * x * y,
            6: 6**0.5 * (x**2 - y**2),
            7: 8**0.5 * (3 * r2 - 2) * y,
            8: 8**0.5 * (3 * r2 - 2) * x,
        }
        tilt, defocus = (np.interp(wavelength, self.chromatic[0], nm) for nm in self.chromatic[1:])
        terms = [(3, tilt), (4, defocus), *self.aberrations.items()]
        return np.asarray(sum(nm * zernikes[noll] for noll, nm in terms) / 1000)

    def read_out(self, image: Array) -> Array:
        """Apply the crosstalk between pixels to an image."""
        x, y, both = self.crosstalk
        return ndimage.convolve(image, [[both, y, both], [x, 1 - 2 * (x + y) - 4 * both, x], [both, y, both]])


def _resolution(wavelength: float) -> float:
    """λ/D in arcsec."""
    return 1e-6 * wavelength / DIAMETER / _ARCSEC


def _fourier(angles: Array, samples: int, wavelength: float) -> Array:
    """The matrix from one axis of the pupil to these angles in arcsec."""
    return np.exp(2j * np.pi * np.outer(angles / _resolution(wavelength), axis(samples) / DIAMETER))


def _sampled(image: RectBivariateSpline, x: Array, y: Array) -> Array:
    return np.asarray(image(y, x))


@dataclass(frozen=True, eq=False)
class Optics:
    """One filter, mask and camera. Offsets are in arcsec along the detector's x and y."""

    pupil: Array  # (N, N) open share of each sample, with rows along the detector's y
    stop: Array  # likewise
    mask: Mask | None
    camera: Camera
    wavelengths: Array  # µm
    weights: Array  # each one's share of the photons

    @property
    def throughput(self) -> float:
        """The share of the light that the Lyot stop passes."""
        return float((self.pupil * self.stop).sum() / self.pupil.sum())

    @property
    def wavelength(self) -> float:
        """The band's mean, in µm."""
        return float(self.weights @ self.wavelengths)

    def _on_mask(self, offset: Array | complex) -> Array:
        """Turn offsets x + iy from the detector's axes to the mask's."""
        return offset * np.exp(1j * np.deg2rad(self.camera.rotation))

    def _at_stop(self, pupil: Array, source: complex | None, wavelength: float) -> Array:
        """The field that reaches the stop, less the source's tilt."""
        if self.mask is None or source is None:
            return pupil
        # A quarter of the range that the pupil's samples allow holds all but the faintest wings.
        count, step = len(pupil) * _MASK_SAMPLING // 2, _resolution(wavelength) / _MASK_SAMPLING
        # The mask's axes must fall midway between samples.
        x, y = (
            step * (np.arange(count) - (count - 1) / 2 + round(c / step)) for c in (source.real, source.imag)
        )
        across = _fourier(x - source.real, len(pupil), wavelength).astype(np.complex64)
        down = _fourier(y - source.imag, len(pupil), wavelength).astype(np.complex64)
        focus = down @ pupil.astype(np.float32) @ across.T
        focus *= 1 - self.mask.amplitude(x, y[:, None], wavelength)
        return pupil - down.conj().T @ focus @ across.conj() / (len(pupil) * _MASK_SAMPLING) ** 2

    def _image(self, x: Array, y: Array, source: complex | None) -> Array:
        """Return the intensity per arcsec² on the grid `x`, `y` about the source, on the mask's axes."""
        samples, image = len(self.pupil), np.zeros((len(y), len(x)))
        for wavelength, weight in zip(self.wavelengths, self.weights, strict=True):
            field = self._at_stop(self.pupil, source, wavelength) * self.stop
            field = field * np.exp(2j * np.pi * self.camera.wavefront(samples, wavelength) / wavelength)
            focus = _fourier(y, samples, wavelength) @ field @ _fourier(x, samples, wavelength).T
            image += weight * abs(focus / (samples * _resolution(wavelength))) ** 2
        return image / (self.pupil * self.stop).sum()

    @cached_property
    def _peak(self) -> complex:
        """The x + iy in arcsec by which coma and dispersion move every image, the star's included."""
        step = _resolution(self.wavelength) / 8
        places = step * np.arange(-24, 25)
        image = self._image(places, places, None)
        row, column = np.add(np.unravel_index(image[1:-1, 1:-1].argmax(), (len(places) - 2,) * 2), 1)
        dx = parabola_vertex(*image[row, column - 1 : column + 2])
        dy = parabola_vertex(*image[row - 1 : row + 2, column])
        return complex(places[column] + step * dx, places[row] + step * dy)

    def psf(self, side: int, pixel_scale: float, offset: tuple[float, float] | None = None) -> Array:
        """(side, side) image of a source of unit flux, on pixels of `pixel_scale` arcsec. `side` is odd.

        With no `offset` the source is clear of the mask, and central. With one, the mask is central and
        dims it. The sum is under 1 by the light beyond the edge.
        """
        source = None if offset is None else complex(self._on_mask(complex(*offset)))
        return self._on_detector(lambda x, y: self._image(x, y, source), side, pixel_scale, source or 0)

    def _on_detector(
        self, image_at: Callable[[Array, Array], Array], side: int, pixel_scale: float, source: complex = 0
    ) -> Array:
        """Sum the intensity `image_at`(x, y) about a `source` into (side, side) detector pixels."""
        fine = int(np.ceil(_IMAGE_SAMPLING * pixel_scale / _resolution(self.wavelengths.min()))) // 2 * 2 + 1
        count, step = (side + 2 * _MARGIN) * fine, pixel_scale / fine
        places = step * (np.arange(count) - count // 2)
        wanted = self._on_mask(places + 1j * places[:, None]) - source + self._peak
        x, y = (
            np.arange(part.min() - 3 * step, part.max() + 4 * step, step)
            for part in (wanted.real, wanted.imag)
        )
        image = ndimage.map_coordinates(
            image_at(x, y), [(wanted.imag - y[0]) / step, (wanted.real - x[0]) / step]
        )
        image = ndimage.gaussian_filter(image, self.camera.diffusion / step)
        pixels = self.camera.read_out(binned(image, side + 2 * _MARGIN) * pixel_scale**2)
        return pixels[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]

    @cached_property
    def _quick(self) -> "Optics":
        """A cheaper copy, at the band's mean wavelength and with half of the pupil's samples."""
        pupil, stop = (binned(image, len(image) // 2) for image in (self.pupil, self.stop))
        return replace(
            self, pupil=pupil, stop=stop, wavelengths=np.array([self.wavelength]), weights=np.ones(1)
        )

    @cached_property
    def _passed(self) -> interpolate.RegularGridInterpolator:
        """The light that passes the stop, by the source's |x| and |y| on the mask, at the mean wavelength."""
        pupil, stop, unit = self._quick.pupil, self._quick.stop, _resolution(self.wavelength)
        edge = (self.mask.radius / unit if self.mask else 0) + 3
        nodes = unit * np.r_[np.arange(0, edge, 0.4), edge + 1, edge + 4]

        def passed(source: complex | None) -> float:
            return float((stop * abs(self._at_stop(pupil, source, self.wavelength)) ** 2).sum())

        table = np.array([[passed(complex(x, y)) for y in nodes] for x in nodes]) / passed(None)
        return interpolate.RegularGridInterpolator((nodes, nodes), table)

    def transmission(self, offsets: Array) -> Array:
        """The share of a source's light that the mask leaves, at these offsets x + iy."""
        if self.mask is None:
            return np.ones(offsets.shape)
        places = self._on_mask(offsets)
        if self.mask.band_limited:
            return abs(self.mask.amplitude(places.real, places.imag, self.wavelength)) ** 2
        folded = np.stack([abs(places.real), abs(places.imag)], axis=-1)
        return np.minimum(self._passed(np.minimum(folded, self._passed.grid[0][-1])), 1)

    def variation(self, offsets: Array, pixel_scale: float) -> Variation:
        """Model how the PSF differs from Γ times the off-axis PSF, at offsets x + iy (y, x) from the mask.

        The PSF is computed on a grid along the mask's axes, which is finest on its edges.
        """
        quick, unit, places = self._quick, _resolution(self.wavelength), self._on_mask(offsets)
        nodes = list(np.arange(0.2, (self.mask.radius / unit if self.mask else 0) + 2.5, 0.4))
        while nodes[-1] * unit < max(abs(places.real).max(), abs(places.imag).max()):
            nodes.append(nodes[-1] * _GRID_GROWTH)
        grid = unit * np.r_[np.negative(nodes[::-1]), nodes]
        # A source on a quadrant's edge spreads its light far along it.
        around = unit * np.arange(-_MODE_RADIUS, _MODE_RADIUS + 0.1, 1 / 3)
        sources, clear = (grid[:, None] + 1j * grid).ravel(), quick._image(around, around, None)
        passed = self.transmission(sources / self._on_mask(1))
        images = np.array(parallel_map(lambda source: quick._image(around, around, source), list(sources)))
        modes, amounts = principal_components(images - passed[:, None, None] * clear, clear)
        side = 2 * int((_MODE_RADIUS - 2) * unit / pixel_scale) + 1
        splines = (RectBivariateSpline(around, around, mode) for mode in modes)
        on_pixels = [self._on_detector(partial(_sampled, spline), side, pixel_scale) for spline in splines]
        tables = amounts.T.reshape(-1, len(grid), len(grid))
        maps = [RectBivariateSpline(grid, grid, table).ev(places.real, places.imag) for table in tables]
        return Variation(np.array(on_pixels), np.array(maps, np.float32))
