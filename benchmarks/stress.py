"""The automatic emulator's worst cases on awkward functions: ``python -m benchmarks.stress``.

A fit is *wild* if its error is over 0.3 of the truth's standard deviation and over twice that of
``GaSP()`` at its mode, or if an ``sd`` inside the runs' box passes 100 times the outputs' range.
The exit code is 1 if more than 1 in 200 is. Typical errors and interval scores are geometric means,
in units of the truth's standard deviation.
"""

import argparse
import sys
import time
import warnings
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy.stats import qmc

import bgasp
from benchmarks.families import FAMILIES, Array

INPUTS, RUNS, POINTS = (1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 5, 6, 8, 12, 20), (8, 200), 1000
ERROR_RATIO, SMALL_ERROR, WIDEST_SD = 2.0, 0.3, 100.0
_INTERVALS = 200


class Case(NamedTuple):
    """Runs, other points with the truth there, and points on the faces of the runs' box."""

    family: str
    X: Array
    y: Array
    new: Array
    truth: Array
    edges: Array


def case(seed: int) -> Case:
    """Return the case of a seed. Outputs that never change are drawn again."""
    rng, family = np.random.default_rng([2026, seed]), list(FAMILIES)[seed % len(FAMILIES)]
    make, observe = FAMILIES[family]
    while True:
        d, n = int(rng.choice(INPUTS)), round(float(np.exp(rng.uniform(*np.log(RUNS)))))
        function, new = make(rng, d), rng.random((POINTS, d))
        X = qmc.LatinHypercube(d, rng=rng).random(n)
        y, truth = observe(function(X), rng), function(new)
        if np.ptp(y) > 1e-9 * np.abs(y).max() and truth.std() > 0:
            edges = np.clip(rng.uniform(-1, 2, (POINTS // 4, d)), X.min(axis=0), X.max(axis=0))
            return Case(family, X, y, new, truth, edges)


def scores(emulator: bgasp.Emulator, own: Case, latent: bool = False) -> dict[str, float]:
    """Return the errors, the 95% intervals' score and coverage, and the widest sd in the box."""
    prediction, truth = emulator.predict(np.vstack([own.new, own.edges]), latent), own.truth
    misses, unit = prediction.mean[: len(truth)] - truth, truth.std()
    (low, high), some = (
        emulator.predict(own.new[:_INTERVALS], latent).interval(),
        truth[:_INTERVALS],
    )
    beyond = np.maximum(low - some, 0) + np.maximum(some - high, 0)
    return {
        "error": np.sqrt(np.mean(misses**2)) / unit, "typical": np.median(np.abs(misses)) / unit,
        "score": np.mean(high - low + 40 * beyond) / unit, "coverage": np.mean(beyond == 0),
        "sd": prediction.sd[~prediction.outside].max(initial=0) / np.ptp(own.y),
    }  # fmt: skip


def plain_error(own: Case) -> float:
    """Return the error of ``GaSP()`` at its mode, with a nugget if any runs are repeated."""
    model = bgasp.GaSP(nugget="estimate" if pd.DataFrame(own.X).duplicated().any() else 0.0)
    mean = bgasp.fit(own.X, own.y, model, method="map", workers=1).predict(own.new).mean
    return float(np.sqrt(np.mean((mean - own.truth) ** 2)) / own.truth.std())


def measure(seed: int) -> dict[str, Any]:
    own = case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bgasp.EmulatorWarning)
        start, automatic = time.perf_counter(), bgasp.fit(own.X, own.y, seed=seed, workers=1)
        seconds, found = time.perf_counter() - start, scores(automatic, own)
        ratio = found["error"] / plain_error(own)
    sizes = {"seed": seed, "family": own.family, "runs": len(own.X), "inputs": own.X.shape[1]}
    return sizes | found | {"ratio": ratio, "seconds": seconds}


def with_wild(fits: pd.DataFrame) -> pd.DataFrame:
    """Add the error ratio that counts, and whether the fit is wild, as it is with any NaN."""
    fits = fits.assign(counted=fits["ratio"].where(~(fits["error"] < SMALL_ERROR), 0.0))
    return fits.assign(wild=~((fits["counted"] <= ERROR_RATIO) & (fits["sd"] <= WIDEST_SD)))


def geometric_mean(values: pd.Series) -> float:
    """Return it with a floor, so that a function that is reproduced exactly does not carry it."""
    return float(np.exp(np.log(values.clip(lower=1e-5)).mean()))


def report(fits: pd.DataFrame) -> int:
    """Print each family's worst figures and the worst fits, and return how many are wild."""
    fits = with_wild(fits)
    print(
        "| Family | Fits | Wild | Worst error ratio | Widest sd | Median error ratio | "
        "Typical error | Interval score | Coverage |"
    )
    print("|---" * 9 + "|")
    for family, own in [*fits.groupby("family", sort=False), ("all", fits)]:
        print(
            f"| {family} | {len(own)} | {own['wild'].sum()} | {own['counted'].max():.3g} | "
            f"{own['sd'].max():.3g} | {own['ratio'].median():.2f} | "
            f"{geometric_mean(own['typical']):.2g} | {geometric_mean(own['score']):.2g} | "
            f"{own['coverage'].mean():.3f} |"
        )
    for column in ("counted", "sd"):
        worst = fits.nlargest(8, column).drop(columns="counted")
        print("\n" + worst.to_string(index=False, float_format="{:.3g}".format))
    return int(fits["wild"].sum())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--fits", type=int, default=2000)
    parser.add_argument("--workers", type=int, default=-1, help="processes; -1 is one a core")
    parser.add_argument("--save", help="write every fit's figures to this CSV file")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.fits)
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        fits = pd.DataFrame(joblib.Parallel(arguments.workers)(map(joblib.delayed(measure), seeds)))
    if arguments.save:
        fits.to_csv(arguments.save, index=False)
    return int(report(fits) > len(fits) / 200)


if __name__ == "__main__":
    sys.exit(main())
