"""Exposures in the layout of JWST's pipeline."""

import numpy as np
from astropy.io import fits

from tests.helpers import star_frames

SHAPE, STAR = (45, 49), (22, 25)
CROP = np.s_[..., 10:41, 7:38]
NIRCAM = {"INSTRUME": "NIRCAM", "FILTER": "F356W", "PUPIL": "MASKRND", "CORONMSK": "MASKA335R"}
MIRI = {"INSTRUME": "MIRI", "FILTER": "F1140C", "CORONMSK": "4QPM_1140", "PIXAR_A2": 0.11**2}


def expose(folder, number, name, roll=0.0, frames=None, optics=NIRCAM, **keywords):
    """Two integrations, each with one pixel that must not be used and one that is only flagged."""
    frames = star_frames(2, SHAPE, STAR, seed=number) if frames is None else frames
    flags = np.zeros(frames.shape, "u4")
    flags[0, 20, 10 + number], flags[1, 30, 10 + number], flags[:, 15, 15] = 1, 5, 4
    header = {
        "TELESCOP": "JWST",
        "TARGNAME": name,
        "TARGPROP": f"P{name}",
        "IS_PSF": False,
        "BUNIT": "MJy/sr",
    }
    header |= {"ROLL_REF": roll, "V3I_YANG": 0.5, "VPARITY": -1, "PIXAR_A2": 0.063**2}
    header |= {"CRPIX1": STAR[0] + 1, "CRPIX2": STAR[1] + 1} | optics | keywords
    arrays = {"SCI": frames, "ERR": np.full_like(frames, number), "DQ": flags}
    header = fits.Header({key: value for key, value in header.items() if value is not None})
    hdus = [fits.PrimaryHDU(header=header), *(fits.ImageHDU(a, name=key) for key, a in arrays.items())]
    fits.HDUList(hdus).writeto(folder / f"jw{number}_calints.fits", overwrite=True)
    return np.where(flags & 1, 0, frames)
