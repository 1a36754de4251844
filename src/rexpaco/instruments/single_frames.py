"""A folder with a FITS file for each exposure."""

from rexpaco.instruments.instrument import Instrument, Keys
from rexpaco.settings import DataSettings


class SingleFrames(Instrument):
    """The user names the keyword of the angle."""

    globs_folder = True

    def defaults(self, data: DataSettings) -> Keys:
        found: Keys = {"psf": self.find(data, "psf", "*psf*")}
        if data.folder is not None:
            found["cube"] = data.folder / "*.fits*"
        return found
