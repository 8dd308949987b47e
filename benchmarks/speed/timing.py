"""Borehole runs, fair timings and the table's rows."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from benchmarks.speed import USERS_ENVIRONMENT
from bgasp import simulators


def borehole(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return a random Latin hypercube on the unit cube, and its flows."""
    X = qmc.LatinHypercube(8, rng=seed).random(n)
    return X, simulators.borehole(simulators.borehole.from_unit(X))


HELD_OUT, TRUTH = borehole(2000, seed=99)


def rmse(mean: np.ndarray, truth: np.ndarray = TRUTH) -> float:
    return float(np.sqrt(np.mean((np.ravel(mean) - truth) ** 2)))


def race(*calls: Callable[[], Any], rounds: int = 5, times: int = 1) -> tuple[np.ndarray, list]:
    """Return each call's least time and its result. They take turns, so noise meets them alike."""
    seconds, results = np.empty((rounds, len(calls))), [None] * len(calls)
    for turn, i in np.ndindex(seconds.shape):
        start = time.perf_counter()
        for _ in range(times):
            results[i] = calls[i]()
        seconds[turn, i] = (time.perf_counter() - start) / times
    return seconds.min(axis=0), results


def new_process(
    code: str, limit: float | None = None, **environment: str
) -> tuple[float, subprocess.CompletedProcess]:
    """Run some Python from the start, and return how long it took with its output."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code], cwd=Path(__file__).parents[2],
        env=USERS_ENVIRONMENT | environment, capture_output=True, text=True, check=True,
        timeout=limit,
    )  # fmt: skip
    return time.perf_counter() - start, done


def duration(seconds: float) -> str:
    unit, name = next(u for u in ((1, "s"), (1e-3, "ms"), (0, "µs")) if seconds >= u[0])
    return f"{seconds / max(unit, 1e-6):.3g} {name}"


def row(*cells: str) -> None:
    print("| " + " | ".join(cells + ("",) * (6 - len(cells))) + " |", flush=True)


def timed_row(measure: str, peer: str, seconds: Any, target: str, accuracy: str = "") -> None:
    ours, theirs = seconds
    beside = f"{peer} {duration(theirs)}"
    row(measure, duration(ours), beside, f"{ours / theirs:.2f}", target, accuracy)
