"""Predictions."""

from functools import partial

import numpy as np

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
    emulator = bgasp.fit(X, y, bgasp.GaSP(), method="map")
    fitted = {name: peers.EMULATORS[name](X, y) for name in ("libKriging", "SMT", "scikit-learn")}
    batched = {name: partial(_in_batches, own, new) for name, own in fitted.items()}
    for order, ours, peer, theirs, rounds in (
        ("Mean, then sd", _mean_and_sd, "libKriging, batched", batched["libKriging"], 3),
        ("Mean, then sd", _mean_and_sd, "SMT, batched", batched["SMT"], 3),
        ("Mean, then sd", _mean_and_sd, "scikit-learn", partial(fitted["scikit-learn"], new), 5),
        ("Mean, then sd", _mean_and_sd, "scikit-learn, batched", batched["scikit-learn"], 15),
        ("Sd, then mean", _sd_and_mean, "scikit-learn, batched", batched["scikit-learn"], 15),
    ):
        seconds, results = race(partial(ours, emulator, new), theirs, rounds=rounds)
        accuracy = "RMSE {:.3g} against {:.3g}".format(*(rmse(each[0], truth) for each in results))
        timed_row(f"{order}, 100,000 points, 200 runs", peer, seconds, "≤ 0.5", accuracy)

    (one,), _ = race(lambda: emulator.predict(HELD_OUT[:1]).mean, rounds=200, times=200)
    row("Mean at one point, 200 runs", duration(one), "", "", "≤ 100 µs")

    automatic, new, truth = bgasp.fit(*borehole(80)), new[:10_000], truth[:10_000]
    (one,), ((low, high),) = race(lambda: automatic.predict(new).interval(0.95), rounds=1)
    coverage = f"coverage {np.mean((low <= truth) & (truth <= high)):.3f}"
    row("Automatic intervals, 10,000 points, 80 runs", duration(one), "", "", "≤ 3 s", coverage)
