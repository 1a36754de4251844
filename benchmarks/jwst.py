"""JWST through its true optics: injected disks, two real ones, and stars that have none."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from benchmarks.common import (
    CASES,
    SHARED,
    bench,
    geometric_mean,
    on_all_cores,
    print_table,
    secure_points,
    suite,
)
from benchmarks.references import axis_of
from rexpaco import Reconstruction, load_observation, reconstruct
from rexpaco._numerics.arrays import Array, radii

_CROP = {"nircam": 121, "miri": 61}
_REFERENCE_STARS = ("HIP17695", "G-7-34", "2MJ0944")
_AU_MIC_PA = 128.5


def _reduced(folder: Path, camera: str, **keys: Any) -> Reconstruction:
    return reconstruct(load_observation(preset="jwst", folder=folder, crop=_CROP[camera], **keys), cores=1)


def _space_case(name: str) -> list[Any]:
    result = _reduced(CASES / name / "data", Path(name).name.split("-")[0])
    return [
        name,
        bench("space").error(result.image, CASES / name),
        result.disk_detected,
        secure_points(result),
    ]


def suite_cases() -> None:
    """Disks drawn with STScI's PSFs, in real exposures. The error is that of the deconvolved image."""
    rows = on_all_cores(_space_case, suite("space"))
    print_table(["case", "N-RMSE", "secure", "secure points"], rows)
    for camera in _CROP:
        print(f"{camera}: geometric mean {geometric_mean(row[1] for row in rows if camera in row[0]):.3f}")


def _blank(star: str | int) -> list[Any]:
    if isinstance(star, str):
        result = _reduced(SHARED / "data/jwst", "nircam", star=star)
    else:
        dithers = sorted((SHARED / "data/miri").glob("jw01194015*calints.fits"))
        science, psf = dithers.pop(star), SHARED / "data/stpsf/F1140C_field.fits"
        with tempfile.TemporaryDirectory() as folder:
            bench("space").write(Path(folder), [science], dithers, psf, np.hypot, 0, 0)
            result = _reduced(Path(folder) / "data", "miri")
    name = star if isinstance(star, str) else f"HD 218261, dither {star + 1}"
    return [name, float(np.nanmax(result.snr)), result.disk_detected, secure_points(result)]


def blanks() -> None:
    """Each of NIRCam's reference stars against the other two, and each of MIRI's dithers against the rest."""
    rows = on_all_cores(_blank, [*_REFERENCE_STARS, *range(9)])
    print_table(["star", "peak S/N", "disk detected", "secure points"], rows)


def _command(name: str, crop: int, output: Path) -> tuple[Array, float]:
    """The deconvolved image in mJy in each pixel, and a pixel's arcsec."""
    command: list[Any] = [sys.executable, "-m", "rexpaco", "reduce", SHARED / "data" / name, "-o", output]
    started = time.perf_counter()
    subprocess.run([*command, "--preset", "jwst", "--crop", str(crop)], check=True, capture_output=True)
    secure = Table.read(output / "survey.ecsv")["disk_detected"][0]
    print(f"{name}, crop {crop}: {time.perf_counter() - started:.0f} s; a secure disk: {secure}")
    image = fits.getdata(output / name / "best.fits")
    scale = Table.read(output / name / "features.ecsv")
    arcsec = float(scale["separation_mas"][0] / scale["separation_px"][0]) / 1000
    return np.nan_to_num(image) * 1e9 * np.deg2rad(arcsec / 3600) ** 2, arcsec


def real_disks() -> None:
    """AU Mic and HD 106906, by the command with only a preset and a crop. The time includes the PSF's."""
    with tempfile.TemporaryDirectory() as folder:
        light, arcsec = _command("jwst", 161, Path(folder) / "nircam")
        (y, x), angle = (np.indices(light.shape) - len(light) // 2) * arcsec, np.deg2rad(_AU_MIC_PA)
        along, across = abs(y * np.cos(angle) - x * np.sin(angle)), abs(x * np.cos(angle) + y * np.sin(angle))
        thin, thick = (light[(along > 1) & (along < 4) & (across < height)].sum() for height in (0.15, 1))
        inner = np.hypot(x, y) < 0.6
        print(
            f"  AU Mic: {thin:.2f} mJy within 0.15″ of its plane, {thin / thick:.0%} of that within 1″. "
            f"Within 0.6″ of the star, {light[inner & (across < 0.15)].sum():.2f} mJy lie in the plane and "
            f"{light[inner & (across >= 0.15)].sum():.2f} off it."
        )
        light, _ = _command("miri", 61, Path(folder) / "miri")
        flux = light[radii(light.shape) <= 12].sum()
        print(f"  HD 106906: {flux:.2f} mJy within 12 pixels, at PA {axis_of(light, 0, 12):.1f}°")
