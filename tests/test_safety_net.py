"""Light that a classical reduction shows must be found again, or warned of."""

from dataclasses import replace

import numpy as np
import pytest

from rexpaco import Method, Observation
from rexpaco.analysis.features.reconstruction import assess
from rexpaco.analysis.injections.scenes import built_in_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start import starting_point as start
from rexpaco.inverse.start.pilot import estimate_at
from rexpaco.inverse.start.safety_net import find_unexplained
from rexpaco.optics.points import PointModel, Source
from rexpaco.speckles.rdi.envelope import find_envelope
from tests.helpers import relative_error

STAR = simulate_speckles(16, 45, 70, 3)


def with_a_ring(contrast):
    observation, truth = inject(STAR, built_in_scene("ring", 22), contrast, 20)
    return Problem.of(observation, Method()), truth


@pytest.mark.parametrize("contrast", [2e-4, 1e-2])
def test_a_lost_disk_is_seen_and_a_found_one_is_not(contrast):
    problem, truth = with_a_ring(contrast)
    lacking = find_unexplained(problem, 0 * truth)
    assert lacking.snr.max() > 10 and truth.flat[lacking.image.argmax()] > 0.3 * truth.max()
    assert not find_unexplained(problem, truth).snr.any()


def test_speckles_alone_lack_nothing():
    problem = Problem.of(STAR, Method())
    assert not find_unexplained(problem, problem.sky.zeros()).snr.any()


def test_a_pilot_that_lost_its_disk_starts_again(monkeypatch):
    (problem, truth), find_pilot, starts = with_a_ring(2e-4), start.find_pilot, []

    def loses_the_first(problem, image, *name):
        starts.append(image)
        return find_pilot(problem, image, *name) if starts[1:] else estimate_at(problem, 0 * truth)

    monkeypatch.setattr(start, "find_pilot", loses_the_first)
    pilot = start.find_own_start(problem).pilot
    assert relative_error(problem.sky.blur(pilot.image), problem.sky.blur(truth)) < 0.15


def test_a_planet_that_rdi_shows_and_the_image_lacks_is_warned_of():
    star = Observation.from_arrays(STAR.cube[:2], [0, 20], STAR.psf, reference=STAR.cube[2:])
    lit = replace(star, cube=PointModel(star.geometry).add(star.cube, [Source(-14, 0, 2e-3)]))
    problem = Problem.of(lit, Method())
    empty = problem.sky.zeros()
    result = assess(problem, estimate_at(problem, empty), empty, (1, 1), []).result
    assert result.unexplained[len(empty) // 2, len(empty) // 2 - 14] == result.unexplained.max() > 5
    assert "14 pixels from the star at a position angle of 90°" in result.warnings[-1]


def test_sky_in_every_place_leaves_the_background_known():
    background = np.full((1, 40, 40), 1e4, np.float32)
    envelope = find_envelope(np.full((40, 40), 50.0), np.ones((40, 40)), background, 3.0)
    assert abs(envelope.posterior_modes).max() < 1.01
