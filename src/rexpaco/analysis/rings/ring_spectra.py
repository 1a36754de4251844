"""With joint channels, the rings keep one geometry and have a contrast in each channel."""

from typing import Any

import numpy as np

from rexpaco.analysis.rings.measure import RingMeasurement
from rexpaco.analysis.rings.render import render
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component, fit_spectra, spectrum_errors


def channel_contrasts(problem: Problem, found: RingMeasurement) -> list[dict[str, Any]]:
    """What each ring's row gains: lists over every night's channels in turn. Nothing for one channel."""
    if problem.colour is None:
        return [{} for _ in found.rings]
    start = []
    for measured in found.rings:
        image = render(measured.ring, problem.sky.size)
        shape = (image / image.sum())[None].astype(np.float32)
        start.append(Component(np.tensordot(problem.colour, image, 2), shape=shape))
    apart = problem.with_channels_apart().without(found.points * problem.colour)
    fitted = fit_spectra(apart, start, move=False)
    return [
        {
            "channel_wavelength_um": problem.sky.wavelengths.tolist(),
            "channel_contrast": ring.spectrum.tolist(),
            "channel_contrast_error": errors.spectrum.tolist(),
        }
        for ring, errors in zip(fitted, spectrum_errors(apart, fitted, move=False), strict=True)
    ]
