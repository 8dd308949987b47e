"""What a new process, and a new install, must wait for."""

import tempfile

from benchmarks.speed.timing import duration, new_process, row

FIT = """
import bgasp, numpy as np
def fit(n, method):
    f = bgasp.simulators.borehole
    X = np.random.default_rng(n).uniform(*np.transpose(list(f.bounds.values())), (n, 8))
    return bgasp.fit(X, f(X), bgasp.GaSP(), method=method)
"""
FIRST = """
X = np.random.default_rng(0).random((20, 2))
bgasp.fit(X, np.sin(4 * X[:, 0]) + X[:, 1]).predict(X / 2).interval()
"""
THE_REST = """
X = bgasp.designs.maximin(20, 2, seed=0)
emulator = bgasp.fit(X, np.sin(4 * X[:, 0]) + X[:, 1])
emulator.gradient(X / 2)
"""
SECOND_DATA_SET = """
from numba.core import event
fit(80, "nuts")
with event.install_recorder("numba:compile") as compilations:
    fit(60, "nuts")
print(len(compilations.buffer))
"""


def start() -> None:
    with tempfile.TemporaryDirectory() as cache:

        def least(code: str, rounds: int = 3) -> str:
            times = (new_process(FIT + code, NUMBA_CACHE_DIR=cache)[0] for _ in range(rounds))
            return duration(min(times))

        row("First automatic fit and interval after an install", least(FIRST, 1), "", "", "≤ 20 s")
        row("Then the first design and gradient", least(THE_REST, 1))
        row("New process, first small mode", least("fit(20, 'map')"), "", "", "≤ 2 s")
        row("New process, first NUTS fit, 80 runs", least("fit(80, 'nuts')"), "", "", "≤ 10 s")
        count = new_process(FIT + SECOND_DATA_SET, NUMBA_CACHE_DIR=cache)[1].stdout.strip()
        row("Compilations for a second data set", count, "", "", "0")
