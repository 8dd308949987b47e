"""How time and memory grow."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import bgasp
from benchmarks import peers
from benchmarks.speed.fitting import density_of
from benchmarks.speed.timing import (
    HELD_OUT,
    borehole,
    duration,
    new_process,
    race,
    rmse,
    row,
    timed_row,
)  # fmt: skip

LARGE_FIT = """
import json, resource, time, bgasp, numpy as np
f, X = bgasp.simulators.borehole, np.random.default_rng(0).random((7000, 8))
y = f(f.from_unit(X))
bgasp.fit(X[:50], y[:50], **SETTINGS).predict(X[:9]).sd
def resident():
    with open("/proc/self/status") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
before, clock, processor = resident(), time.perf_counter(), time.process_time()
emulator = bgasp.fit(X[:5000], y[:5000], **SETTINGS)
clock, processor = time.perf_counter() - clock, time.process_time() - processor
error = np.sqrt(np.mean((emulator.predict(X[5000:]).mean - y[5000:]) ** 2))
print(json.dumps([resident() - before, clock, processor, error]))
"""

WITH_GRADIENTS = """
import json, resource, time, bgasp, numpy as np
X, weights = np.random.default_rng(0).random((1040, 18)), np.linspace(0.3, 2, 18)
y = np.exp(np.sin(weights * X).sum(axis=1) / 4)
G = y[:, None] * weights * np.cos(weights * X) / 4
bgasp.fit(X[:6, :2], y[:6])
start = time.perf_counter()
emulator = bgasp.fit(X[:40], y[:40], gradients=G[:40])
seconds, misses = time.perf_counter() - start, emulator.predict(X[40:]).mean - y[40:]
error = np.sqrt(np.mean(misses**2)) / y.std()
print(json.dumps([seconds, resource.getrusage(0).ru_maxrss / 1e6, error]))
"""


def _power(measure: str, sizes: Sequence[int], call: Callable[[int], Any], target: int) -> None:
    """Repeat the small call, because a short timing finds a quiet moment more easily."""
    small, large = map(call, sizes)
    repeats = sizes[1] // sizes[0]
    seconds = race(lambda: [small() for _ in range(repeats)], large, rounds=5)[0] / [repeats, 1]
    power = np.log(seconds[1] / seconds[0]) / np.log(sizes[1] / sizes[0])
    row(
        f"Power of the {measure}, {sizes[0]:,} to {sizes[1]:,}", duration(seconds[1]),
        f"from {duration(seconds[0])}", f"{power:.2f}", f"{target}",
    )  # fmt: skip


def growth() -> None:
    def in_inputs(d: int) -> Any:
        X = np.random.default_rng(0).random((300, d))
        return partial(density_of(X, np.sin(X.sum(axis=1))), np.full(d, -1.0))

    def in_outputs(k: int) -> Any:
        X, y = borehole(80)
        Y = y[:, None] ** np.linspace(0.5, 1.5, k)
        return partial(bgasp.fit, X, Y, bgasp.GaSP(), method="map", workers=1)

    def in_points(m: int) -> Any:
        emulator = bgasp.fit(*borehole(200), bgasp.GaSP(), method="map", workers=1)
        new = borehole(m, 1)[0]
        return lambda: emulator.predict(new).sd

    _power("runs in a mode's time", (500, 2000), lambda n: partial(peers.single, *borehole(n)), 3)
    _power("inputs in an evaluation's time", (16, 128), in_inputs, 1)
    _power("outputs in a fit's time", (10, 100), in_outputs, 1)
    _power("points in a prediction's time", (20_000, 200_000), in_points, 1)
    X, y = borehole(1000)
    calls = partial(peers.automatic, X, y), partial(peers.single, X, y)
    seconds, predictors = race(*calls, rounds=2)
    errors = (rmse(predict(HELD_OUT)[0]) for predict in predictors)
    accuracy = "RMSE {:.3g} against {:.3g}".format(*errors)
    timed_row("Automatic emulator, 1000 runs", "one mode", seconds, "≤ 10", accuracy)


def memory() -> None:
    """Measure the rise in peak resident memory, which needs Linux."""
    for name, settings in (("mode", "dict(model=bgasp.GaSP(), method='map')"), ("automatic", "{}")):
        output = new_process(LARGE_FIT.replace("SETTINGS", settings))[1].stdout
        size, clock, processor, error = json.loads(output)
        row(
            f"Memory, {name}, 5000 runs", f"{size / 1e6:.0f} MB", "n² doubles, 200 MB",
            f"{size / 2e8:.2f}", "≤ 4",
            f"RMSE {error:.3g}, in {duration(clock)} on {processor / clock:.1f} cores",
        )  # fmt: skip


def derivatives() -> None:
    seconds, peak, error = json.loads(new_process(WITH_GRADIENTS)[1].stdout)
    accuracy = f"RMSE {error:.2g} sds; {peak:.2f} GB"
    row("With gradients, 40 runs of 18 inputs", duration(seconds), "", "", "", accuracy)
