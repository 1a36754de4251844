"""A target's observation, read or simulated."""

from importlib import import_module
from typing import Any

from rexpaco.data.observation import Observation
from rexpaco.reading.loader import read_observation
from rexpaco.settings import Target


def acquire(target: Target) -> tuple[Observation, dict[str, Any]]:
    """The observation, and a record of where it came from."""
    if target.simulate is None:
        # The plan leaves `joint_channels` only in the nights of a spectral unit.
        return read_observation(target, even_one=True)
    # Hidden from the code hash: a change to the simulator must not rerun real targets.
    observation, _ = import_module("rexpaco.analysis.injections.simulate").simulate_disk(target.simulate)
    return observation, {
        "stored_center": observation.center,
        "crop_origin": (0, 0),
        "mirrored": False,
        "files": [],
    }
