from dataclasses import replace

import numpy as np
import pytest

from rexpaco.analysis.diagnostics import diagnose
from rexpaco.analysis.injections.simulate import simulate_disk
from rexpaco.settings import Simulation
from tests.helpers import make_observation, planet_frames


def simulated(contrast):
    return simulate_disk(Simulation(size=61, frames=30, contrast=contrast))[0]


@pytest.mark.parametrize("contrast", [0, 3e-5, 2e-3])
def test_right_settings_raise_no_warning(contrast):
    assert diagnose(simulated(contrast)).warnings == []


@pytest.mark.parametrize("contrast", [3e-5, 2e-3])
def test_a_wrong_sign_is_noticed(contrast):
    observation = simulated(contrast)
    (warning,) = diagnose(replace(observation, angles=-observation.angles)).warnings
    assert "angle sign" in warning


def test_a_wrong_centre_is_noticed_in_the_stored_frames():
    diagnosis = diagnose(replace(simulated(0), center=(31.0, 29.0)), origin=(100, 200))
    assert diagnosis.star == pytest.approx((130, 230), abs=0.2)
    assert "(131, 229)" in diagnosis.warnings[0]


def test_a_wrong_sign_is_noticed_by_a_planet_alone():
    star = make_observation(20, (45, 45))
    observation = star.with_cube(star.cube + planet_frames((45, 45), (22, 22), star.angles, -10, 6, 1e-3))
    assert diagnose(observation).warnings == []
    assert "angle sign" in diagnose(replace(observation, angles=-observation.angles)).warnings[0]


def test_a_wrong_sign_is_noticed_through_gaps():
    observation = simulated(3e-5)
    valid = np.random.default_rng(0).random(observation.cube.shape) > 0.01
    valid[:, 20:24] = False
    gappy = replace(observation, cube=observation.cube * valid, valid=valid)
    assert diagnose(gappy).warnings == []
    assert "angle sign" in diagnose(replace(gappy, angles=-gappy.angles)).warnings[0]
