"""What it costs in accuracy that the grid solves only the field around the emission."""

import itertools
from unittest import mock

import numpy as np

from benchmarks.common import on_all_cores, print_table
from benchmarks.development import belt
from benchmarks.halos import add_wind
from rexpaco import reconstruct
from rexpaco._numerics.arrays import Array, radii
from rexpaco.analysis.injections.scenes import inject
from rexpaco.analysis.injections.simulate import simulate_speckles, with_planet
from rexpaco.optics.operators.forward import blur
from rexpaco.optics.points import Source

_AIRS = ("calm", "wind")


def _reduce(job: tuple[bool, str]) -> tuple[Array, float]:
    (whole, air), star = job, simulate_speckles(30, 360, 60, seed=0)
    star = add_wind(star, "butterfly", 15, seed=2) if air == "wind" else star
    observation, sky = inject(with_planet(star, Source(140, -60, 6e-6)), belt(35, 65, 0.12, 0.3), 4e-6, 30)
    with mock.patch("rexpaco.inverse.field._WORTHWHILE", 0 if whole else 0.5):
        image = reconstruct(observation, cores=1).blurred
    truth, disk = blur(sky, star.psf), radii(sky.shape) < 110
    return image, float(np.linalg.norm((image - truth)[disk]) / np.linalg.norm(truth[disk]))


def field() -> None:
    """A belt, and a planet beyond the field, in 30 × 360 × 360 simulated frames."""
    runs, rows = on_all_cores(_reduce, itertools.product((False, True), _AIRS)), []
    for air, (ours, error), (whole, whole_error) in zip(_AIRS, runs[:2], runs[2:], strict=True):
        rows.append([air, error, whole_error, np.linalg.norm(ours - whole) / np.linalg.norm(whole)])
    print_table(["air", "error with the field", "with the whole sky", "difference of the images"], rows)
