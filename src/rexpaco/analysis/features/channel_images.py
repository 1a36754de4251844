"""What joint channels add to an image: its cube, and each secure feature's spectrum."""

from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.features.interval import interval
from rexpaco.analysis.features.verdicts import Feature
from rexpaco.inverse.penalties.scales import Scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component, fit_spectra, spectrum_errors
from rexpaco.optics.operators.forward import blur
from rexpaco.optics.points import Source


def channel_images(
    problem: Problem, image: Array, secure: Array, sigma: Array, scales: Scales
) -> dict[str, Array]:
    """The maps of a `Reconstruction` in each of the first night's channels, (C, size, size).

    `image`, its `secure` part and the noise `sigma` of its reblurred form are of the channels' mean.
    """
    assert problem.colour is not None
    sky, planes = problem.sky, []
    for colour, psf in zip(problem.colour, sky.psfs, strict=False):
        blurred, sure = (blur(part * colour, psf) for part in (image, secure))
        noise = sigma * colour * psf.sum() / sky.psf.sum()
        planes.append(
            (
                image * colour,
                blurred,
                noise,
                blurred / noise,
                *interval(blurred, sure, noise, scales, sky.fwhm),
                sure,
            )
        )
    names = ("image", "blurred", "sigma", "snr", "lower", "upper", "secure")
    return dict(zip(names, np.array(planes).swapaxes(0, 1), strict=True))


def feature_spectra(problem: Problem, image: Array, features: list[Feature]) -> list[dict[str, Any]]:
    """The rows of spectrum.ecsv. A secure feature keeps its shape, and its flux is free in each channel."""
    assert problem.colour is not None
    secure = {n: feature.structure for n, feature in enumerate(features, 1) if feature.secure}
    if not secure:
        return []
    start, rest = [], image * problem.colour
    for structure in secure.values():
        cube = structure.image * problem.colour
        rest, spectrum = rest - cube, cube.sum(axis=(1, 2))
        shape = None if structure.is_point else (cube / spectrum[:, None, None]).astype(np.float32)
        start.append(Component(spectrum, Source(*structure.peak) if structure.is_point else None, shape))
    apart = problem.with_channels_apart().without(rest)
    fitted = fit_spectra(apart, start, move=True)
    rows = []
    for number, found, errors in zip(secure, fitted, spectrum_errors(apart, fitted, move=True), strict=True):
        kind = "point" if found.place else "extended"
        for wavelength, contrast, error in zip(
            problem.sky.wavelengths, found.spectrum, errors.spectrum, strict=True
        ):
            values = {"wavelength_um": wavelength, "contrast": contrast, "contrast_error": error}
            rows.append({"feature": number, "kind": kind} | {key: float(v) for key, v in values.items()})
    return rows
