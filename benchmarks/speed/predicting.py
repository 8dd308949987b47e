"""Predictions."""

from functools import partial

import numpy as np

import bgasp
from benchmarks import peers
from benchmarks.speed.timing import HELD_OUT, borehole, duration, race, rmse, row, timed_row


def _mean_and_sd(emulator: bgasp.Emulator, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    prediction = emulator.predict(X)
    # The sd brings the mean with it, where the mean alone would be a pass of its own.
    sd = prediction.sd
    return prediction.mean, sd


def _in_batches(predictor: peers.Predictor, X: np.ndarray) -> tuple[np.ndarray]:
    """Give a peer 2000 points at a time, which is its fastest and keeps its memory small."""
    return (np.concatenate([predictor(part)[0] for part in np.split(X, len(X) // 2000)]),)


def predict() -> None:
    (X, y), (new, truth) = borehole(200), borehole(100_000, seed=98)
    emulator = bgasp.fit(X, y, bgasp.GaSP(), method="map")
    fitted = {name: peers.EMULATORS[name](X, y) for name in ("libKriging", "SMT", "scikit-learn")}
    others = {f"{name}, batched": partial(_in_batches, own, new) for name, own in fitted.items()}
    others["scikit-learn, one call"] = partial(fitted["scikit-learn"], new)
    seconds, results = race(partial(_mean_and_sd, emulator, new), *others.values(), rounds=3)
    for i, name in enumerate(others, 1):
        accuracy = f"RMSE {rmse(results[0][0], truth):.3g} against {rmse(results[i][0], truth):.3g}"
        measure = "Mean and sd, 100,000 points, 200 runs"
        timed_row(measure, name, seconds[[0, i]], "≤ 0.5", accuracy)

    (one,), _ = race(lambda: emulator.predict(HELD_OUT[:1]).mean, rounds=20, times=200)
    row("Mean at one point, 200 runs", duration(one), "", "", "≤ 100 µs")

    automatic, new, truth = bgasp.fit(*borehole(80)), new[:10_000], truth[:10_000]
    (one,), ((low, high),) = race(lambda: automatic.predict(new).interval(0.95), rounds=1)
    coverage = f"coverage {np.mean((low <= truth) & (truth <= high)):.3f}"
    row("Automatic intervals, 10,000 points, 80 runs", duration(one), "", "", "≤ 3 s", coverage)
