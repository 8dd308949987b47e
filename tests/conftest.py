import os

import pytest
from hypothesis import HealthCheck, settings

from bgasp import simulators
from tests.support import runs_of

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture
def currin():
    return runs_of(simulators.currin, 20)


@pytest.fixture
def borehole():
    return runs_of(simulators.borehole, 40)
