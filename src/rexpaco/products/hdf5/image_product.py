"""best.h5 and best.fits, and disk.fits, which is laid out alike."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.features.noise_map import detect
from rexpaco.analysis.features.reconstruction import Assessment, Reconstruction, residual_maps
from rexpaco.analysis.features.structures import core_blur
from rexpaco.formats.output.fits_output import Pointing, write_images
from rexpaco.formats.output.hdf5_output import Product, make_product
from rexpaco.inverse.problem import Problem
from rexpaco.optics.angles import rotation_span
from rexpaco.optics.coverage import blind_radius
from rexpaco.products.hdf5.night_names import of_night

_UNITS = {
    "image": "contrast",
    "blurred": "data",
    "sigma": "data",
    "snr": "1",
    "coverage": "1",
    "diversity": "1",
    "lower": "data",
    "upper": "data",
    "secure": "data",
    "unconstrained": "1",
    "unexplained": "1",
}


def image_product(
    kind: str,
    result: Reconstruction,
    problem: Problem,
    values: dict[str, Any],
    **extra: tuple[Array, str],
) -> Product:
    """Pack the image and its maps of noise and reliability, with further `values` and (array, unit) pairs."""
    shared = {
        "mu": result.mu,
        "detection": asdict(detect(result.snr)),
        "disk_detected": result.disk_detected,
        "blind_radius_px": blind_radius(result.diversity),
        "sees_rings": problem.sees_round_light,
        "pixel_scale_mas": problem.sky.pixel_scale,
        "psf_flux": float(problem.sky.psf.sum()),
        "warnings": result.warnings,
        "features": result.features,
    }
    arrays = {name: (getattr(result, name), unit) for name, unit in _UNITS.items()} | extra
    named = {name: (array, problem.sky.units.name(unit)) for name, (array, unit) in arrays.items()}
    return make_product(kind, shared | values, **named)


def best_product(assessment: Assessment, problem: Problem, values: dict[str, Any]) -> Product:
    """Pack the selected image for best.h5, with each night's residuals and any joint channels."""
    result, extra = assessment.reconstruction, {"secure_image": (assessment.secure_image, "contrast")}
    extra["under_mask"] = (problem.under_mask, "true where too little is transmitted")
    for n, night in enumerate(problem.nights()):
        frame, sky = residual_maps(night.blocks[0], problem.sky, result.image)
        extra |= {
            of_night("residual_frame", n): (frame, "sigma"),
            of_night("residual_sky", n): (sky, "sigma"),
        }
    extra |= {of_night("residual_snr", n): (night.snr, "1") for n, night in enumerate(assessment.nights)}
    if problem.colour is not None:
        cube, own = assessment.result, problem.colour[: len(problem.sky.psfs)]
        extra |= {
            f"channel_{name}": (getattr(cube, name).astype("f4"), _UNITS[name])
            for name in ("image", "blurred")
        }
        composite = np.array(
            [core_blur(assessment.secure_image * colour, problem.sky) for colour in own], "f4"
        )
        extra |= {"wavelengths": (cube.wavelengths, "um"), "composite": (composite, "data")}
        values = values | {"spectrum": cube.spectrum}
    fluxes = [
        [night.flux, night.flux_error] if math.isfinite(night.flux) else None for night in assessment.nights
    ]
    return image_product("best", result, problem, values | {"night_fluxes": fluxes}, **extra)


def write_image_fits(path: Path | str, result: Reconstruction, problem: Problem, pointing: Pointing) -> None:
    """Write x̂ in the primary HDU, and each of the other maps in an extension."""
    cards = {
        "MUSMOOTH": (result.mu[0], "edge-preserving weight, in grid.units"),
        "MUSPARSE": (result.mu[1], "l1 weight, in grid.units"),
        "DISKDET": (result.disk_detected, "an extended feature is secure"),
        "FWHM": (round(problem.sky.fwhm, 3), "[pixel] of the PSF"),
        "ROTATION": (
            round(rotation_span(problem.blocks[0].geometry.angles), 3),
            "[deg] of the (first) sequence",
        ),
        "BLINDRAD": (
            round(blind_radius(result.diversity.reshape(-1, *problem.sky.shape)[0]), 3),
            "[pixel] DIVERSITY is below 0.5 inside",
        ),
    }
    images = {
        name.upper(): (getattr(result, name), "" if unit == "1" else problem.sky.units.name(unit))
        for name, unit in _UNITS.items()
    }
    wavelengths = result.wavelengths if result.wavelengths.size else None
    write_images(path, images, problem.sky.pixel_scale, cards, wavelengths, pointing)
