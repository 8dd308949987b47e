"""Predictions."""

from functools import partial

import numpy as np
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

    automatic, new, truth = bgasp.fit(*borehole(80), workers=1), new[:10_000], truth[:10_000]
    (one,), ((low, high),) = race(lambda: automatic.predict(new).interval(0.95), rounds=1)
    coverage = f"coverage {np.mean((low <= truth) & (truth <= high)):.3f}"
    row("Automatic intervals, 10,000 points, 80 runs", duration(one), "", "", "≤ 3 s", coverage)
