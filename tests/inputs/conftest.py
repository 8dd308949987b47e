import pytest

from tests.inputs.support import PERIODIC, mixed_runs
from tests.support import quiet_fit


@pytest.fixture(scope="package")
def emulator():
    return quiet_fit(*mixed_runs(), periodic=PERIODIC)
