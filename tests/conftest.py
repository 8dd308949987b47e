import os
import sys

import pytest
from hypothesis import HealthCheck, settings

import bgasp
from bgasp import simulators
from tests.support import quiet_fit, runs_of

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


def pytest_sessionstart(session):
    """Fill the compiled-code cache before xdist's workers start, or each would compile it all."""
    if not session.config.pluginmanager.has_plugin("dsession"):
        return
    X, y = runs_of(simulators.currin, 12)
    emulator = quiet_fit(X, y)
    emulator.predict(X + 0.01).interval()
    emulator.gradient(X)
    quiet_fit(X, y, bgasp.GaSP(prior="reference", nugget="lower_bound"), method="map")
    bgasp.designs.maximin(5, 3, effort=0.01)


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
