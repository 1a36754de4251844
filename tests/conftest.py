import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from rexpaco._numerics.parallel import threads
from tests.helpers import make_observation, write_target

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """The longest files start first. Slurm's mostly waits, which is why three workers suit two cores."""
    first = [
        "slurm",
        "workflow",
        "joint_channels",
        "reconstruction",
        "reference_reduction",
        "real_data",
        "weather",
        "faults",
        "release",
    ]
    ranks = {f"test_{name}": rank for rank, name in enumerate(first)}
    items.sort(key=lambda item: ranks.get(item.path.stem, len(first)))


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threads(1):
        yield


@pytest.fixture(autouse=True)
def no_stpsf_folder(monkeypatch):
    for name in ("STPSF_PATH", "WEBBPSF_PATH"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("REXPACO_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the real VLT files are absent: set REXPACO_SHARED to the folder that holds data/")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def observation():
    return make_observation()


@pytest.fixture
def files(tmp_path):
    """Settings of a small, clean target."""
    return write_target(tmp_path)


@pytest.fixture
def flow(monkeypatch):
    """Runs the workflow in this process, with stand-ins for its jobs."""
    from tests.stand_ins import StandIns

    return StandIns(monkeypatch)
