"""What it costs in accuracy that wide tiles take a long sequence in blocks."""

import itertools
from unittest import mock

import numpy as np

from benchmarks.common import on_all_cores, print_table, score
from benchmarks.development import belt, lobes
from rexpaco import Method
from rexpaco._numerics.arrays import resize_centred
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.inverse.algorithms import fit
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.starting_point import find_own_start
from rexpaco.optics.operators.forward import blur

# Frames, scene, contrast and seed.
_CASES = {
    "belt": (300, belt(18, 65, 0.12, 0.3), 1e-5, 5),
    "ring": (400, built_in_scene("ring", 30), 3e-6, 4),
    "spiral": (300, built_in_scene("spiral", 30), 5e-6, 7),
    "lobes": (360, lobes, 6e-6, 8),
}


def _error(job: tuple[str, bool]) -> float:
    (frames, scene, contrast, seed), whole = _CASES[job[0]], job[1]
    observation, truth = inject(simulate_speckles(frames, 61, 70, seed), scene, contrast, 20)
    with mock.patch("rexpaco.speckles.adi.speckle_model._WHOLE", frames if whole else 0):
        start = find_own_start(Problem.of(observation, Method()))
        image = fit(start.problem, start.pilot, (1, 1)).image
    return score(blur(image, observation.psf), resize_centred(blur(truth, observation.psf), 61))


def blocks() -> None:
    """At μ = (1, 1), on simulated frames of 61 × 61."""
    errors = np.reshape(on_all_cores(_error, itertools.product(_CASES, (False, True))), (-1, 2))
    rows = [[name, _CASES[name][0], *row, row[0] / row[1]] for name, row in zip(_CASES, errors, strict=True)]
    print_table(["disk", "frames", "in blocks", "whole", "ratio"], rows)
