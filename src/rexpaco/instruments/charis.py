"""Subaru/CHARIS's spectral cubes. The conventions are those that pyKLIP reads them by."""

import math
from collections.abc import Sequence

from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.instrument import PARALLACTIC, Keys, SatelliteSpots, SingleFrames
from rexpaco.settings import DataSettings

_ANGLE_OFFSET = 113.5  # degrees
_PIXEL_SCALE = 16.15  # mas


class Charis(SingleFrames):
    """A cube for each exposure, with channels evenly spaced in the logarithm of the wavelength."""

    wavelength_keywords = ("LAM_MIN", "DLOGLAM")
    # The spots come from a ripple on the deformable mirror, whose phase falls with the wavelength.
    spots = SatelliteSpots(1.62, ratio_wavelength=1.55)
    angle_caveat = PARALLACTIC

    def defaults(self, data: DataSettings) -> Keys:
        # The next HDU, of the same shape, holds the inverse variance.
        found = super().defaults(data) | {"cube_key": "1", "file_axis": "channel"}
        keyword = data.angle_keyword or "PARANG"
        if data.angles is None and keyword.upper() == "PARANG":
            found |= {"angle_keyword": keyword, "angle_offset": _ANGLE_OFFSET}
        return found

    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        return _PIXEL_SCALE, "pixel_scale"

    def wavelengths(self, file: FrameFile, channels: Sequence[int]) -> list[float] | None:
        first, step = map(file.number, self.wavelength_keywords)
        return [first * math.exp(min(k * step, 100)) / 1000 for k in channels]
