"""The Gemini Planet Imager's spectral cubes. The conventions are those that pyKLIP reads them by."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import FRAME, open_array
from rexpaco.formats.finding import is_pattern
from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.instrument import PARALLACTIC, Keys, SatelliteSpots, SingleFrames
from rexpaco.settings import DataSettings

_LENSLET_ROTATION = 23.5  # degrees, where the header lacks IFSROTAT
_BAD = 7  # the bits of DQ that GPI's pipeline takes as bad; the others inform, as bit 5 does of a repair
_PIXEL_SCALE = 14.161  # mas


class Gpi(SingleFrames):
    """A cube for each exposure, with mirrored images and channels evenly spaced in wavelength."""

    wavelength_keywords = ("CRVAL3", "CD3_3")
    spots = SatelliteSpots(1.87, known_ratios=((1.45, 1.85, 1.74e-4),))
    angle_caveat = PARALLACTIC

    def defaults(self, data: DataSettings) -> Keys:
        found = super().defaults(data) | {"mirror": True, "file_axis": "channel", "dq_bits": _BAD}
        keyword = data.angle_keyword or "AVPARANG"
        if data.angles is None and keyword.upper() in ("AVPARANG", "PAR_ANG", "PARANG"):
            found |= {"angle_keyword": keyword, "angle_offset": self._lenslet_rotation(data, found) - 90}
        return found

    def _lenslet_rotation(self, data: DataSettings, found: Keys) -> float:
        """Return IFSROTAT, in degrees, of the first readable file. A damaged one is refused later."""
        cube: Path | None = data.cube or found.get("cube")
        if cube is None:
            return _LENSLET_ROTATION
        for path in self.files(data, cube) if is_pattern(cube) else [cube]:
            with suppress(InputError), open_array(path, FRAME, data.cube_key) as stored:
                if path != found["psf"]:
                    return float(stored.header.get("IFSROTAT", _LENSLET_ROTATION))
        return _LENSLET_ROTATION

    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        return _PIXEL_SCALE, "pixel_scale"

    def wavelengths(self, file: FrameFile, channels: Sequence[int]) -> list[float] | None:
        first, step = map(file.number, self.wavelength_keywords)
        return [first + k * step for k in channels]
