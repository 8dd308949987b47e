"""Failure probabilities after 40 runs, for bgasp and for AK-MCS."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import bgasp
from benchmarks.answers.problems import FAILURES, Failure

CASES, BUDGET, START = FAILURES, 40, 12


def _pool(failure: Failure, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return points from normal scores that are twice as wide, and their weights."""
    z = (2 * ndtri(qmc.Sobol(len(failure.inputs), rng=rng).random(count))).clip(-8, 8)
    X = np.transpose([each.ppf(ndtr(own)) for each, own in zip(failure.inputs, z.T, strict=True)])
    return X, np.exp(-3 / 8 * (z**2).sum(axis=1)) * 2 ** z.shape[1] / count


@functools.cache
def truth_of(name: str) -> float:
    X, weights = _pool(failure := FAILURES[name], 2**23, np.random.default_rng(0))
    with np.errstate(invalid="ignore"):
        return float(weights @ (failure(X) > failure.threshold))


def ours(failure: Failure, X: pd.DataFrame, seed: int) -> tuple[float, float, float]:
    goal = bgasp.goals.Exceedance(None, failure.threshold)
    answer = bgasp.campaign(
        failure, failure.inputs, goal, BUDGET, start=X, seed=seed, workers=1
    ).answer
    return answer.value, answer.low, answer.high


def ak_mcs(failure: Failure, X: pd.DataFrame, seed: int) -> tuple[float, float, float]:
    """Add the point of least U = |mean - threshold| / sd (Echard and others 2011).

    The pool is widened and weighted, since a plain one could not hold these tails.
    """
    pool, weights = _pool(failure, 2**18, np.random.default_rng(seed))
    pool, weights, runs = pool[keep := weights > 1e-16], weights[keep], X.to_numpy()
    while True:
        model = bgasp.fit(
            runs, failure(runs), bgasp.GaSP(kernel="gaussian"), method="mle", workers=1
        )
        sd, mean = (prediction := model.predict(pool)).sd, prediction.mean - failure.threshold
        if len(runs) == BUDGET:
            return tuple(weights @ (mean + k * sd > 0) for k in (0, -1.96, 1.96))
        scores = np.where((pool[:, None, 0] == runs[:, 0]).any(axis=1), np.inf, np.abs(mean) / sd)
        runs = np.vstack([runs, pool[np.argmin(scores)]])


SIDES = {"bgasp": ours, "AK-MCS": ak_mcs}


def measure(side: str, name: str, seed: int) -> dict[str, Any]:
    """Return the relative error, and whether the interval holds the truth."""
    failure, truth = FAILURES[name], truth_of(name)
    X = bgasp.designs.maximin(
        START, {f"x{j + 1}": each for j, each in enumerate(failure.inputs)}, seed
    )
    value, low, high = SIDES[side](failure, X, seed)
    return {"error": abs(value / truth - 1), "holds": low <= truth <= high}


def report(found: Any) -> None:
    print(found.agg({"error": ["median", "max"], "holds": "mean"}).round(3))
