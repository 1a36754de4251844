"""The coronagraphs' focal-plane masks, as STPSF describes them (NIRCam's are by Krist et al. 2007, 2009).

Places are in arcsec from the star's nominal place, along the mask's own axes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from rexpaco._numerics.arrays import Array

_SECOND_ZERO = 7.0156  # of J₁
_HALF_POWER = 1.8  # where (1 − sinc²)² is ½
_TAPER = 7.5  # arcsec from a bar's middle to each end of its wedge
_BAR_LENGTH = 10.0  # arcsec from its middle


class Mask(ABC):
    """A factor on the electric field in the focal plane."""

    band_limited = False  # then it dims a source by its intensity there, and hardly changes its PSF
    radius = 0.0  # arcsec, of an opaque spot

    @abstractmethod
    def amplitude(self, x: Array, y: Array, wavelength: float) -> Array:
        """Return the factor at these places in arcsec, for a wavelength in µm."""


@dataclass(frozen=True)
class RoundMask(Mask):
    """1 − (2 J₁(σr) / σr)², out to the second zero."""

    sigma: float  # per arcsec
    band_limited = True

    def amplitude(self, x: Array, y: Array, wavelength: float) -> Array:
        phase = np.clip(self.sigma * np.hypot(x, y), 1e-9, _SECOND_ZERO)
        return 1 - (2 * special.j1(phase) / phase) ** 2


@dataclass(frozen=True)
class BarMask(Mask):
    """1 − (sin σy / σy)², out to the second zero. The width changes linearly along x."""

    half_widths: tuple[float, float]  # arcsec to half transmission, at the left and right ends
    star: float = 0.0  # arcsec along the bar from its middle
    band_limited = True

    def amplitude(self, x: Array, y: Array, wavelength: float) -> Array:
        sigma = _HALF_POWER / np.interp(x + self.star, (-_TAPER, _TAPER), self.half_widths)
        dimmed = 1 - np.sinc(np.minimum(sigma * abs(y) / np.pi, 2)) ** 2
        return np.where(abs(x + self.star) > _BAR_LENGTH, 1, dimmed)


@dataclass(frozen=True)
class FourQuadrantMask(Mask):
    """Two opposite quadrants delay the light by half of the wavelength that they are tuned to."""

    tuned: float  # µm

    def amplitude(self, x: Array, y: Array, wavelength: float) -> Array:
        return np.where(x * y > 0, np.exp(1j * np.pi * self.tuned / wavelength), 1)


@dataclass(frozen=True)
class LyotMask(Mask):
    """An opaque spot, held by a bar along y."""

    radius: float = 0.0
    bar_width: float = 0.0

    def amplitude(self, x: Array, y: Array, wavelength: float) -> Array:
        return 1.0 * ((np.hypot(x, y) > self.radius) & (abs(x) > self.bar_width / 2))
