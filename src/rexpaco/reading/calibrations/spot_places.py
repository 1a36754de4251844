"""Where the headers of GPI and CHARIS put the four satellite spots, and so the star."""

from dataclasses import dataclass

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.instruments.headers import FrameFile
from rexpaco.reading.frames.frame_files import SPOT_KEYWORD


@dataclass(frozen=True, eq=False)
class Spots:
    """The spots' x and y by file number, as (channel, spot, 2). They are NaN where a channel lacks one."""

    places: dict[int, Array]

    def _stars(self, file: int) -> Array:
        return np.asarray(self.places[file].mean(axis=1))

    def star(self, file: int) -> tuple[float, float]:
        """Return the star's x and y in a file: the spots' centre, as the median over the channels."""
        x, y = np.nanmedian(self._stars(file), axis=0)
        return float(x), float(y)

    def dispersion(self, channel: int) -> tuple[float, float]:
        """Return the x and y by which atmospheric dispersion moves the star from `star` in this channel."""
        steps = np.array([self._stars(file)[channel] - self.star(file) for file in self.places])
        steps = steps[np.isfinite(steps[:, 0])]
        x, y = np.median(steps, axis=0) if len(steps) else (0, 0)
        return float(x), float(y)


def _places(file: FrameFile, channels: int) -> Array:
    places = np.full((channels, 4, 2), np.nan)
    for key, value in file.header.items():
        if (found := SPOT_KEYWORD.fullmatch(key)) and int(found[1]) < channels:
            try:
                x, y = map(float, str(value).split())
            except ValueError:
                raise InputError(f"{file.path}: keyword {key} is {value!r}, not a spot's x and y") from None
            if 0 < x < file.shape[-1] and 0 < y < file.shape[-2]:  # a fit that failed leaves 0, −1 or NaN
                places[int(found[1]), int(found[2])] = x, y
    places[np.isnan(places).any(axis=(1, 2))] = np.nan
    return places


def find_spots(files: dict[int, FrameFile], channels: int, give_center: bool) -> Spots | None:
    """Read the spots' places; None if no file has any. To `give_center`, every file must have them."""
    every = {number: _places(file, channels) for number, file in files.items()}
    found = {number: places for number, places in every.items() if np.isfinite(places).any()}
    if found and give_center and len(found) < len(files):
        lacking = next(files[number] for number in files if number not in found)
        raise InputError(
            f"{lacking.path}: its header does not place four satellite spots (SATS<k>_<j>), as those of "
            "the other files do; use drop_frames, or set center"
        )
    return Spots(found) if found else None
