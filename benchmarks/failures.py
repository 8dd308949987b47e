"""The chance of failure, beside scikit-learn's classifier: ``python -m benchmarks.failures``.

Figures are held-out log losses, as ratios to that of the fitted runs' rate of failure.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessClassifier, kernels
from sklearn.metrics import log_loss
from threadpoolctl import threadpool_limits

import bgasp

Array = np.ndarray
REGIONS: dict[str, Callable[[Array, np.random.Generator], Array]] = {
    "a half-space": lambda X, rng: X[:, 0] + 0.7 * X[:, 1] > 1.1,
    "a corner": lambda X, rng: (X[:, 0] > 0.65) & (X[:, 1] < 0.35),
    "a thin band": lambda X, rng: abs(X[:, 0] - 0.3 * X[:, 1] - 0.4) < 0.06,
    "10% at random": lambda X, rng: rng.random(len(X)) < 0.1,
}
Case = tuple[str, Array, Array, Array, Array]


def made_up(first: int) -> Iterator[Case]:
    sizes = (40, 2), (80, 4), (120, 8)
    for (name, fails), (n, d), seed in itertools.product(REGIONS.items(), sizes, range(4)):
        rng = np.random.default_rng([2028, d, first + seed])
        X, new = qmc.LatinHypercube(d, rng=rng).random(n), rng.random((2000, d))
        if (failed := fails(X, rng)).any():
            yield name, X, failed, new, fails(new, rng)


def land_model(folder: Path) -> Case:
    train, test = (
        pd.read_csv(folder / f"land_model_failures_{part}.csv").to_numpy(float)
        for part in ("train", "test")
    )
    low, span = train[:, :-1].min(axis=0), np.ptp(train[:, :-1], axis=0)
    X, new = ((each[:, :-1] - low) / span for each in (train, test))
    return "a land model", X, train[:, -1] == 0, new, test[:, -1] == 0


def measure(name: str, X: Array, failed: Array, new: Array, truth: Array) -> dict[str, object]:
    y = np.where(failed, np.nan, np.sin(X.sum(axis=1)))
    ours = bgasp.fit(X, y, bgasp.GaSP(ranges=1), drop_failed=True).predict(new).failure_probability
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(X.shape[1]))
    theirs = GaussianProcessClassifier(kernel).fit(X, failed).predict_proba(new)[:, 1]
    base = log_loss(truth, np.full(len(new), failed.mean()))
    return {
        "runs": name,
        "ours": log_loss(truth, ours) / base,
        "theirs": log_loss(truth, theirs) / base,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--runs", type=Path, help="a folder with land_model_failures_train.csv")
    flags = parser.parse_args()
    cases = [*made_up(flags.first), *([land_model(flags.runs)] if flags.runs else [])]
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        fits = pd.DataFrame(itertools.starmap(measure, cases))
    print(
        "| Runs fail in | Cases | bgasp | Its worst | scikit-learn | Its worst |\n"
        + "|---" * 6
        + "|"
    )
    for name, own in [*fits.groupby("runs", sort=False), ("all", fits)]:
        figures = (f"{f(own[side]):.3f}" for side in ("ours", "theirs") for f in (np.mean, np.max))
        print(f"| {name} | {len(own)} | {' | '.join(figures)} |")


if __name__ == "__main__":
    main()
