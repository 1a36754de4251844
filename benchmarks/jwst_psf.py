"""Our model of JWST's PSF against STScI's."""

import os
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from astropy.io import fits
from scipy import ndimage, optimize

from benchmarks.common import SHARED
from rexpaco._numerics.arrays import Array
from rexpaco.instruments.jwst.cameras import MASKS, Mode
from rexpaco.instruments.jwst.propagation import Optics

# Each filter of the shared folder's files, with its mask. Their off-axis PSFs were computed with none.
_FILES = {"F356W": "335R", "F1140C": "1140"}
# Sources clear of each mask, and half hidden by it.
_MODES: list[tuple[str, str | None, list[tuple[float, float]]]] = [
    ("F200W", "210R", [(2, 0), (0.3, 0.2)]),
    ("F444W", "430R", [(3.5, 0), (0.5, 0.4)]),
    ("F210M", "SWB", [(0, 2), (0.2, 0.3)]),
    ("F335M", "LWB", [(0, 3), (0.3, 0.4)]),
    ("F1065C", "1065", [(3, 3), (0.5, 0.3)]),
    ("F1550C", "1550", [(4, 4), (0.7, 0.4)]),
    ("F2300C", "2300", [(7, 0), (2.5, 1)]),
    *((name, None, [(0.0, 0.0)]) for name in ("F150W", "F444W", "F770W", "F1500W")),
]
# webbpsf's names of each stop and its masks.
_NAMES = {
    "round": ("MASKRND", "MASK{}"),
    "bar": ("MASK{}", "MASK{}"),
    "four-quadrant": ("MASKFQPM", "FQPM{}"),
    "lyot": ("MASKLYOT", "LYOT{}"),
}


def misfit(ours: Array, theirs: Array) -> float:
    """‖ours − theirs‖ / ‖theirs‖ once centred. The flux is not fitted."""
    spectrum = np.fft.fft2(ours)

    def error(shift: Array) -> float:
        moved = np.fft.ifft2(ndimage.fourier_shift(spectrum, shift)).real
        return float(np.linalg.norm(moved - theirs) / np.linalg.norm(theirs))

    simplex = [[0, 0], [0.3, 0], [0, 0.3]]
    options = {"initial_simplex": simplex, "xatol": 0.005}
    return float(optimize.minimize(error, [0, 0], method="Nelder-Mead", options=options).fun)


def off_axis_misfit(folder: Path, name: str, mask: str | None = None) -> float:
    """Against `NAME_unit.fits`. A `mask` gives the camera the aberrations that it has at that mask."""
    theirs, header = fits.getdata(folder / f"{name}_unit.fits", header=True)
    optics = Mode(name, mask, MASKS[_FILES[name]][1]).optics
    return misfit(optics.psf(len(theirs), header["PIXELSCL"]), theirs)


def field(folder: Path, name: str, step: int = 1) -> Iterator[tuple[Optics, float, Array, Array]]:
    """For each image of `NAME_field.fits`: our optics, the pixel scale, the offset in arcsec, the image."""
    path = folder / f"{name}_field.fits"
    (images, header), offsets = fits.getdata(path, header=True), fits.getdata(path, "OFFSETS")
    optics = Mode(name, _FILES[name], MASKS[_FILES[name]][1]).optics
    optics = replace(optics, wavelengths=np.array([1e6 * header["WAVELEN"]]), weights=np.ones(1))
    for offset, image in zip(offsets[::step], images[::step], strict=True):
        yield optics, header["PIXELSCL"], header["PIXELSCL"] * offset.astype(float), image


def field_misfits(folder: Path, name: str, step: int = 1) -> list[float]:
    """Against every `step`th image of `NAME_field.fits`."""
    return [
        misfit(optics.psf(len(image), scale, (x, y)), image)
        for optics, scale, (x, y), image in field(folder, name, step)
    ]


def shared_files() -> None:
    """Off axis over the band, and behind the mask at one wavelength."""
    folder = SHARED / "data/stpsf"
    print("| filter | off axis | with the mask's aberrations | field: median | worst | Γ × one PSF: median |")
    print("|---|---|---|---|---|---|")
    for name, mask in _FILES.items():
        varying, fixed, clear = field_misfits(folder, name), [], None
        for optics, scale, (x, y), image in field(folder, name):
            clear = optics.psf(len(image), scale) if clear is None else clear
            moved = ndimage.shift(clear, (y / scale, x / scale))
            fixed.append(misfit(optics.transmission(np.array([x + 1j * y])) * moved, image))
        figures = off_axis_misfit(folder, name), off_axis_misfit(folder, name, mask)
        cells = (f"{v:.1%}" for v in (*figures, np.median(varying), max(varying), np.median(fixed)))
        print(f"| {name} | {' | '.join(cells)} |")


def _by_webbpsf(mode: Mode, offset: tuple[float, float]) -> tuple[Array, float]:
    """Its image with the detector's effects and a perfect mirror, and its arcsec in a pixel."""
    with mock.patch.dict(os.environ, WEBBPSF_PATH=str(SHARED / "data/stpsf/data")):
        # Its pysiaf asks the web for a newer version when it is imported.
        with mock.patch("requests.get", side_effect=OSError):
            webbpsf: Any = import_module("webbpsf")
        camera = webbpsf.MIRI() if mode.channel == "mid" else webbpsf.NIRCam()
        camera.filter, camera.pupilopd = mode.filter, None
        if mode.stop:
            camera.pupil_mask, camera.image_mask = (name.format(mode.mask) for name in _NAMES[mode.stop])
        camera.options.update(source_offset_x=offset[0], source_offset_y=offset[1])
        side = 2 * int(30 + max(offset) / camera.pixelscale) + 1
        return camera.calc_psf(fov_pixels=side, oversample=2, nlambda=5)["DET_DIST"].data, camera.pixelscale


def other_modes() -> None:
    """Against webbpsf itself, which must be installed: `pip install webbpsf==1.5.0`."""
    print("| filter | mask | offset (arcsec) | misfit |\n|---|---|---|---|")
    for name, mask, offsets in _MODES:
        mode = Mode(name, mask, MASKS[mask][1] if mask else None)
        for offset in offsets:
            theirs, scale = _by_webbpsf(mode, offset)
            ours = mode.optics.throughput * mode.optics.psf(len(theirs), scale, offset)
            print(f"| {name} | {mask or 'none'} | {offset} | {misfit(ours, theirs):.1%} |", flush=True)
