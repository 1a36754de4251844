"""When and where the images were taken, from each night's observation.h5."""

from pathlib import Path

from rexpaco.formats.output.fits_output import Pointing
from rexpaco.formats.output.hdf5_output import open_product


def read_pointing(*observations: Path | str) -> Pointing:
    """Return the epoch and coordinates of the first night that has coordinates, or else of the first.

    Both come from one night, since the star moves.
    """
    facts = (open_product(path, []).values for path in observations)
    nights = [Pointing(night.get("epoch_mjd"), night.get("ra_deg"), night.get("dec_deg")) for night in facts]
    return next((night for night in nights if night.is_placed), nights[0])
