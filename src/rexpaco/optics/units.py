"""What the images are measured in."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Units:
    """The units of the cube (`data`) and of the deconvolved `image`. "data" means that none is known."""

    data: str = "data"
    image: str = "contrast"

    @classmethod
    def of(cls, unit: str | None, unit_flux_psf: bool) -> "Units":
        """Derive both from the cube's `unit`. With a PSF of unit flux the image has that unit too."""
        data = unit or "data"
        return cls(data, data if unit_flux_psf else "contrast")

    @property
    def per_solid_angle(self) -> bool:
        """Whether the image is a surface brightness, such as MJy/sr, and not a flux in each pixel."""
        return bool(re.search(r"\b(sr|steradian|arcsec|arcmin|deg|mas)(?![a-z])", self.image))

    def name(self, kind: str) -> str:
        """Translate the placeholders "data" and "contrast" to these units. Any other unit stays as it is."""
        return {"data": self.data, "contrast": self.image}.get(kind, kind)
