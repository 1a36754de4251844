"""What the images are measured in."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Units:
    """`data` is the cube's unit, and `image` the deconvolved image's. Either may be one of our own words."""

    data: str = "data"
    image: str = "contrast"

    @classmethod
    def of(cls, unit: str | None, unit_flux_psf: bool) -> "Units":
        """A PSF of unit flux leaves the image in the cube's unit."""
        data = unit or "data"
        return cls(data, data if unit_flux_psf else "contrast")

    @property
    def per_solid_angle(self) -> bool:
        """Whether the image is a surface brightness, such as MJy/sr, and not a flux in each pixel."""
        return bool(re.search(r"\b(sr|steradian|arcsec|arcmin|deg|mas)(?![a-z])", self.image))

    def name(self, kind: str) -> str:
        """The unit for "data" or "contrast"; any other is kept."""
        return {"data": self.data, "contrast": self.image}.get(kind, kind)
