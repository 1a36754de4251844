"""The Gemini Planet Imager's spectral cubes. The conventions are those that pyKLIP reads them by."""

from collections.abc import Sequence

from rexpaco.instruments.base import PARALLACTIC, Keys, SatelliteSpots
from rexpaco.instruments.frames import SingleFrames
from rexpaco.io.headers import FrameFile
from rexpaco.settings import DataSettings

_LENSLET_ROTATION = 23.5  # degrees
_PIXEL_SCALE = 14.161  # mas


class Gpi(SingleFrames):
    """Its images are mirrored."""

    wavelength_keywords = ("CRVAL3", "CD3_3")
    spots = SatelliteSpots(1.87, known_ratios=((1.45, 1.85, 1.74e-4),))
    angle_caveat = PARALLACTIC

    def defaults(self, data: DataSettings) -> Keys:
        found = super().defaults(data) | {"mirror": True, "file_axis": "channel"}
        keyword = data.angle_keyword or "AVPARANG"
        if data.angles is None and keyword.upper() in ("AVPARANG", "PAR_ANG", "PARANG"):
            found |= {"angle_keyword": keyword, "angle_offset": _LENSLET_ROTATION - 90}
        return found

    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        return _PIXEL_SCALE, "pixel_scale"

    def wavelengths(self, file: FrameFile, channels: Sequence[int]) -> list[float] | None:
        first, step = map(file.number, self.wavelength_keywords)
        return [first + k * step for k in channels]
