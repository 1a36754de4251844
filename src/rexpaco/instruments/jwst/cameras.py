"""NIRCam and MIRI: from an exposure's filter, pupil and mask to its `Optics`.

The figures are STScI's, as STPSF 1.5 gives them: the filters' half-power points, the star's place on each
bar, the cameras' wavefront errors at each mask, and the detectors' charge diffusion and crosstalk.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.instruments.jwst import apertures, stpsf
from rexpaco.instruments.jwst.apertures import Stop
from rexpaco.instruments.jwst.masks import BarMask, FourQuadrantMask, LyotMask, Mask, RoundMask
from rexpaco.instruments.jwst.propagation import Camera, Optics

# fmt: off
BANDS = {  # µm
    "F070W": (0.623, 0.781), "F090W": (0.795, 1.005), "F115W": (1.014, 1.281), "F140M": (1.332, 1.479),
    "F150W": (1.332, 1.668), "F150W2": (1.007, 2.380), "F162M": (1.542, 1.713), "F164N": (1.635, 1.653),
    "F182M": (1.722, 1.967), "F187N": (1.864, 1.885), "F200W": (1.756, 2.227), "F210M": (1.992, 2.200),
    "F212N": (2.109, 2.134), "F250M": (2.412, 2.594), "F277W": (2.422, 3.131), "F300M": (2.831, 3.156),
    "F322W2": (2.433, 4.010), "F323N": (3.217, 3.255), "F335M": (3.177, 3.536), "F356W": (3.138, 3.980),
    "F360M": (3.427, 3.813), "F405N": (4.030, 4.076), "F410M": (3.866, 4.301), "F430M": (4.168, 4.398),
    "F444W": (3.881, 4.980), "F460M": (4.516, 4.748), "F466N": (4.629, 4.681), "F470N": (4.684, 4.733),
    "F480M": (4.662, 4.963), "F560W": (5.06, 6.17), "F770W": (6.59, 8.68), "F1000W": (9.02, 10.89),
    "F1065C": (10.33, 10.86), "F1130W": (10.96, 11.67), "F1140C": (11.02, 11.56), "F1280W": (11.60, 14.11),
    "F1500W": (13.54, 16.63), "F1550C": (15.15, 15.85), "F1800W": (16.53, 19.50), "F2100W": (18.50, 23.14),
    "F2300C": (20.56, 24.91), "F2550W": (23.31, 26.73),
}
_ALONG_BAR = {  # arcsec from its middle
    "SWB": {"F182M": -1.74, "F187N": -1.54, "F200W": 0.20, "F210M": -0.03, "F212N": 0.14, "NARROW": -8.05},
    "LWB": {
        "F250M": 6.56, "F277W": 4.92, "F300M": 5.04, "F335M": 3.87, "F356W": 2.33, "F360M": 3.06,
        "F410M": 1.62, "F430M": 1.00, "F444W": -0.72, "F460M": -0.09, "F480M": -0.85, "NARROW": 8.30,
    },
}
# fmt: on
MASKS: dict[str, tuple[Mask, Stop]] = {
    "210R": (RoundMask(5.253), "round"),
    "335R": (RoundMask(3.2928), "round"),
    "430R": (RoundMask(2.5883), "round"),
    "SWB": (BarMask((0.133, 0.400)), "bar"),
    "LWB": (BarMask((0.876, 0.292)), "bar"),
    "1065": (FourQuadrantMask(10.65), "four-quadrant"),
    "1140": (FourQuadrantMask(11.40), "four-quadrant"),
    "1550": (FourQuadrantMask(15.50), "four-quadrant"),
    "2300": (LyotMask(2.125, 0.722), "lyot"),
}
_CAMERAS = {
    "short": Camera(
        {},
        ((0.9, 1.2, 1.5, 1.9, 2.1, 2.3), (1782, 1296, 810, 162, -162, -486), (15, -41, -46, -25, -3, 31)),
        diffusion=0.0062,
        crosstalk=(0.006, 0.006, 0.0004),
    ),
    "long": Camera(
        {},
        (
            (2.4, 2.7, 3.0, 3.3, 3.6, 4.0, 4.5, 5.0),
            (978, 549, 273, 126, 88, 169, 407, 704),
            (76, 43, 16, -4, -13, -4, 49, 160),
        ),
        diffusion=0.018,
        crosstalk=(0.006, 0.006, 0.0004),
    ),
    "mid": Camera({}, rotation=4.835, crosstalk=(0.033, 0.024, 0.013)),
}
# Defocus, both astigmatisms and coma in y (Noll's 4 to 7), in nm RMS. NIRCam's come mostly from the wedge
# on its Lyot stops, and change across the field; with no mask they are those of the detector's middle.
_ABERRATIONS: dict[str, dict[str, tuple[int, ...]]] = {
    "short": {
        "210R": (52, 49, 76, 123),
        "335R": (56, 32, 73, 123),
        "SWB": (68, -6, 66, 124),
        "stop": (56, 32, 73, 123),
        "clear": (24, -6, 7, 7),
    },
    "long": {
        "210R": (-79, 80, 96, 107),
        "335R": (-88, 48, 99, 108),
        "430R": (-92, 9, 99, 109),
        "LWB": (-66, -66, 83, 108),
        "stop": (-54, 6, 20, 116),
        "clear": (-82, -10, -7, 4),
    },
    "mid": {
        "1065": (11, 7, -60, 9),
        "1140": (-144, 14, -44, 14),
        "1550": (-132, 67, -26, 21),
        "2300": (2, 146, 8, 24),
    },
}
_STEP = 0.035  # of the wavelength, between those at which the PSF is computed


@dataclass(frozen=True)
class Mode:
    """The filter, mask and Lyot stop that the light passes through."""

    filter: str  # a key of BANDS
    mask: str | None = None  # a key of MASKS
    stop: Stop | None = None
    narrow_end: bool = False  # the star is at that end of a bar, and not at its filter's place

    @property
    def channel(self) -> str:
        """NIRCam's "short" or "long" channel, or MIRI's "mid"."""
        start = BANDS[self.filter][0]
        return "short" if start < 2.4 else "long" if start < 5 else "mid"

    @property
    def stpsf_files(self) -> tuple[Path, ...]:
        """STPSF's files, if the user has them, which replace our own apertures and bands."""
        return stpsf.stpsf_files("MIRI" if self.channel == "mid" else "NIRCam", self.filter, self.stop)

    @property
    def optics(self) -> Optics:
        return _optics(self, self.stpsf_files)


def _band(wavelengths: Array, throughput: Array) -> tuple[Array, Array]:
    """A few wavelengths and their shares of a star's photons, which fall as λ⁻³."""
    passed = wavelengths[throughput > 0.1 * throughput.max()]
    fine = np.linspace(passed.min(), passed.max(), 1000)
    photons = np.interp(fine, wavelengths, throughput) / fine**3
    parts = np.array_split(np.arange(len(fine)), int(np.ceil(np.log(fine[-1] / fine[0]) / _STEP)))
    means = np.array([np.average(fine[part], weights=photons[part]) for part in parts])
    return means, np.array([photons[part].sum() for part in parts]) / photons.sum()


def _camera(mode: Mode) -> Camera:
    camera, known = _CAMERAS[mode.channel], _ABERRATIONS[mode.channel]
    terms = known.get(mode.mask or "") or known.get("stop" if mode.stop else "clear", ())
    wavelengths, tilt, defocus = camera.chromatic
    tilt = tilt if mode.stop else [0] * len(tilt)  # the wedge disperses
    return replace(camera, aberrations=dict(enumerate(terms, 4)), chromatic=(wavelengths, tilt, defocus))


@lru_cache(maxsize=8)
def _optics(mode: Mode, files: tuple[Path, ...]) -> Optics:
    if files:
        band, maps = stpsf.read_throughput(files[0]), list(map(stpsf.read_aperture, files[1:]))
    else:
        band = np.array(BANDS[mode.filter]), np.ones(2)
        maps = [apertures.pupil(), *([apertures.lyot_stop(mode.stop)] if mode.stop else [])]
    pupil, stop = maps[0], maps[1] if mode.stop else np.ones_like(maps[0])
    mask = MASKS[mode.mask][0] if mode.mask else None
    if isinstance(mask, BarMask) and mode.mask:
        mask = replace(mask, star=_ALONG_BAR[mode.mask].get("NARROW" if mode.narrow_end else mode.filter, 0))
    # The telescope turns the pupil upside down.
    return Optics(pupil[::-1], stop[::-1], mask, _camera(mode), *_band(*band))
