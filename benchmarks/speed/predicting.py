"""Predictions."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from threadpoolctl import threadpool_limits

import bgasp
from benchmarks import peers
from benchmarks.speed.timing import HELD_OUT, borehole, duration, race, rmse, row, timed_row


def _mean_and_sd(emulator: bgasp.Emulator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    prediction = emulator.predict(X)
    return prediction.mean, prediction.sd


def _sd_and_mean(emulator: bgasp.Emulator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    prediction = emulator.predict(X)
    sd = prediction.sd
    return prediction.mean, sd


def _in_batches(predictor: peers.Predictor, X: np.ndarray) -> tuple[np.ndarray]:
    """Give a peer 2000 points at a time, which is its fastest and keeps its memory small."""
    return (np.concatenate([predictor(part)[0] for part in np.split(X, len(X) // 2000)]),)


def predict() -> None:
    (X, y), (new, truth) = borehole(200), borehole(100_000, seed=98)
    emulators = {k: bgasp.fit(X, y, bgasp.GaSP(), method="map", workers=k) for k in (1, 2)}
    fitted = {name: peers.EMULATORS[name](X, y) for name in ("libKriging", "SMT", "scikit-learn")}
    for order, ours, threads, peer, rounds in (
        ("Mean, then sd", _mean_and_sd, 2, "libKriging", 3),
        ("Mean, then sd", _mean_and_sd, 2, "SMT", 3),
        ("Mean, then sd", _mean_and_sd, 2, "scikit-learn", 15),
        ("Mean, then sd", _mean_and_sd, 1, "scikit-learn", 15),
        ("Sd, then mean", _sd_and_mean, 1, "scikit-learn", 15),
    ):
        calls = partial(ours, emulators[threads], new), partial(_in_batches, fitted[peer], new)
        with threadpool_limits(threads):
            seconds, results = race(*calls, rounds=rounds)
        accuracy = "RMSE {:.3g} against {:.3g}".format(*(rmse(each[0], truth) for each in results))
        measure = f"{order}, 100,000 points, 200 runs, {('one thread', 'two threads')[threads - 1]}"
        timed_row(measure, peer, seconds, "≤ 0.5", accuracy)

    emulator = emulators[1]
    (one,), _ = race(lambda: emulator.predict(HELD_OUT[:1]).mean, rounds=200, times=200)
    row("Mean at one point, 200 runs", duration(one), "", "", "≤ 100 µs")


def _symbolic_gradient(emulator: bgasp.Emulator) -> Callable[[np.ndarray], np.ndarray]:
    x = pt.dvector()
    return pytensor.function([x], pt.grad(sum(emulator.symbolic(x)), x), trust_input=True)


def _peak_megabytes(call: Callable[[], Any]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _automatic(n: int) -> None:
    (X, y), (new, truth) = borehole(n), borehole(100_000, seed=98)
    emulator, peer = bgasp.fit(X, y, workers=1), peers.EMULATORS["scikit-learn"](X, y)
    one, some, gradient = new[:1], new[:10_000], _symbolic_gradient(emulator)
    calls = partial(_mean_and_sd, emulator, one), partial(peer, one), partial(gradient, one[0])
    ours, theirs, slope = race(*calls, rounds=30, times=50)[0]
    timed_row(
        f"Mean and sd at one point, {n} runs",
        "scikit-learn",
        (ours, theirs),
        "≤ 2" if n < 200 else "≤ 4",
    )
    timed_row(f"Gradient through `symbolic`, {n} runs", "the row above", (slope, ours), "≤ 2")

    calls = partial(_mean_and_sd, emulator, new), partial(_in_batches, peer, new)
    seconds, results = race(*calls, rounds=3)
    accuracy = "RMSE {:.3g} against {:.3g}".format(*(rmse(each[0], truth) for each in results))
    accuracy += f"; {_peak_megabytes(calls[0]):.0f} MB"
    timed_row(f"Mean and sd at 100,000 points, {n} runs", "scikit-learn", seconds, "≤ 12", accuracy)

    calls = (lambda: emulator.predict(some).interval(), partial(_mean_and_sd, emulator, some))
    (intervals, moments), ((low, high), _) = race(*calls)
    coverage = f"coverage {np.mean((low <= truth[: len(some)]) & (truth[: len(some)] <= high)):.3f}"
    measure = f"Intervals at 10,000 points, {n} runs"
    timed_row(measure, "our mean and sd", (intervals, moments), "≤ 2", coverage)
    timed_row(f"100,000 points, {n} runs", "10,000 points", (seconds[0], moments), "about 10")


def automatic() -> None:
    with threadpool_limits(1):
        for n in (40, 80, 200):
            _automatic(n)
