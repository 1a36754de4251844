"""Small frames with rings in them."""

from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve

from rexpaco import Ring
from rexpaco.analysis.rings.render import render
from tests.helpers import PSF, make_observation

RING = Ring(13, 60, 130, 0.4, 8, -6, 0.05, contrast=0.04)


def ring_frames(rings, angles, size):
    """Each frame is drawn at its own angle, so it owes nothing to the forward model."""
    side = size + len(PSF) - 1
    skies = (
        sum(render(replace(ring, pa_deg=ring.pa_deg - a), side, 2**15) for ring in rings) for a in angles
    )
    return np.array([fftconvolve(sky, PSF, "valid") for sky in skies])


def with_rings(rings, seed=0):
    star = make_observation(12, (39, 39), seed)
    return star.with_cube(star.cube + ring_frames(rings, star.angles, 39))


def assert_near(estimates, truth):
    """Within four of their errors, which are small."""
    for name, most in {"radius_px": 0.5, "inclination_deg": 3, "pa_deg": 3, "g": 0.1}.items():
        assert abs(estimates[name].value - getattr(truth, name)) <= 4 * estimates[name].error < 4 * most, name
