"""Sobol indices and propagation under inputs that are not uniform, beside exact answers."""

import time
import tracemalloc
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bgasp

_LOAD, _WIDTH = stats.lognorm(0.5), stats.norm(10, 1)
_INPUTS = {"load": _LOAD, "width": _WIDTH, "angle": (0, 1)}


def _sum(X: pd.DataFrame) -> Any:
    return X["load"] + 0.6 * X["width"] + 2.5 * X["angle"]


def _product(X: pd.DataFrame) -> Any:
    return X["load"] * (X["width"] - 8) * (1 + X["angle"])


def _exact_indices() -> dict[Any, tuple[np.ndarray, np.ndarray]]:
    variances = np.array([_LOAD.var(), 1.0, 1 / 12])
    shares = variances * np.array([1, 0.6, 2.5]) ** 2
    ratios = variances / np.array([_LOAD.mean(), 2.0, 1.5]) ** 2
    whole = np.prod(1 + ratios)
    return {
        _sum: (shares / shares.sum(),) * 2,
        _product: (ratios / (whole - 1), ratios / (1 + ratios) * whole / (whole - 1)),
    }


def sobol_gaps(seed: int) -> dict[str, float]:
    """Return the largest error in any index of each function, from 40 runs."""
    X, gaps = bgasp.designs.maximin(40, _INPUTS, seed, effort=0.1), {}
    for function, exact in _exact_indices().items():
        found = bgasp.sensitivity.sobol(bgasp.fit(X, function(X)), _INPUTS, seed)
        gaps[function.__name__[1:]] = np.abs(found[["first", "total"]].T - np.array(exact)).max(
            None
        )
    return gaps


def _sway(X: pd.DataFrame) -> Any:
    return np.sqrt(X["load"]) * (2 + np.sin(4 * X["angle"])) + np.log(X["width"]) * X["load"] / 3


def _resonance(X: pd.DataFrame) -> Any:
    ratio = (0.6 + 0.3 * X["angle"]) * X["width"] / 10
    return X["load"] / np.hypot(1 - ratio**2, 0.5 * ratio)


PROPAGATED = {"sway": (_sway, 20), "resonance": (_resonance, 30)}


def truths(name: str) -> tuple[float, float]:
    """Return a function's mean and the value that it passes with probability 1%."""
    y = PROPAGATED[name][0](bgasp.designs.sobol(2**21, _INPUTS, 0))
    return float(y.mean()), float(y.quantile(0.99))


def covers(name: str, mean: float, threshold: float, seed: int) -> dict[str, Any]:
    """Say whether one design's 90% intervals hold the truths, and how long they are."""
    function, runs = PROPAGATED[name]
    X = bgasp.designs.maximin(runs, _INPUTS, seed, effort=0.02)
    result = bgasp.sensitivity.propagate(bgasp.fit(X, function(X)), _INPUTS, seed, level=0.9)
    row: dict[str, Any] = {"function": name}
    pairs = {"mean": (result.mean, mean), "1% tail": (result.exceedance(threshold), 0.01)}
    for figure, ((_, low, high), truth) in pairs.items():
        row |= {f"{figure} covered": low <= truth <= high, f"{figure} length": (high - low) / truth}
    return row


def a_million_points() -> pd.Series:
    """Return the seconds and the memory that a sample of a million points takes."""
    X, sample = (bgasp.designs.sobol(n, _INPUTS, 0) for n in (32, 10**6))
    emulator = bgasp.fit(X, _resonance(X))
    bgasp.sensitivity.propagate(emulator, sample[:100])
    tracemalloc.start()
    start = time.perf_counter()
    bgasp.sensitivity.propagate(emulator, sample)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return pd.Series({"seconds": seconds, "MB": peak / 1e6})
