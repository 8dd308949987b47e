"""Scores and times of noisy emulators, beside hetgpy and one model with a nugget."""

import contextlib
import io
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bgasp
from benchmarks.noisy.functions import FUNCTIONS
from bgasp._base.types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
SHARES = (_NODES + 1) / 2
_NORMAL = stats.norm.ppf((np.arange(40) + 0.5) / 40)


def crps(quantiles: Array, y: Array) -> float:
    """Return the mean CRPS, from a row of quantiles for each of `SHARES`."""
    misses = y - quantiles
    return float(_WEIGHTS @ (misses * (SHARES[:, None] - (misses < 0))).mean(axis=1))


def _ours(X: Any, y: Any) -> tuple[bgasp.Emulator, float]:
    start = time.perf_counter()
    return bgasp.fit(X, y, workers=1), time.perf_counter() - start


def _hetgpy(X: Array, y: Array, new: Array) -> tuple[Array, float]:
    """Return hetgpy's quantiles of a new run, and the time of its fit."""
    from hetgpy import hetGP

    low, span, start, model = X.min(axis=0), np.ptp(X, axis=0), time.perf_counter(), hetGP()
    with contextlib.redirect_stdout(io.StringIO()):
        model.mle((X - low) / span, y, covtype="Matern5_2")
    seconds, found = time.perf_counter() - start, model.predict((new - low) / span)
    sd = np.sqrt(found["sd2"] + found["nugs"])
    return found["mean"] + sd * stats.norm.ppf(SHARES)[:, None], seconds


def varying(name: str, replicated: bool, seed: int, peer: bool = True) -> dict[str, Any]:
    """Return one design's figures. Coverage and CRPS are averaged over the noise exactly."""
    noisy = FUNCTIONS[name]
    (X, y), new = (
        noisy.design(replicated, seed),
        np.asarray(bgasp.designs.sobol(500, noisy.inputs, 0)),
    )
    (mean, sd), (emulator, seconds) = noisy.moments(*new.T), _ours(X, y)
    prediction = emulator.predict(new)
    covered = np.diff(stats.norm.cdf(prediction.interval(), mean, sd), axis=0)[0]
    low, high = emulator.predict(new, latent=True).interval()

    def score(quantiles: Array) -> float:
        return float(np.mean([crps(quantiles, mean + sd * z) for z in _NORMAL]))

    row = {
        "function": name,
        "replicates": replicated,
        "latent": np.mean((low < mean) & (mean < high)),
    }
    row |= dict(enumerate(covered[np.argsort(sd)].reshape(5, -1).mean(axis=1), 1))
    row |= {"CRPS": score(prediction.quantile(SHARES)), "seconds": seconds}
    if peer:
        quantiles, row["hetgpy seconds"] = _hetgpy(X, y, new)
        row["hetgpy CRPS"] = score(quantiles)
    return row


def assemble_to_order(folder: Path) -> pd.DataFrame:
    """Return the CRPS and the time on the runs of Binois, Gramacy and Ludkovski (2018)."""
    train, test = (
        pd.read_csv(folder / f"assemble_to_order_{part}.csv") for part in ("train", "test")
    )
    X, y, truth = train.iloc[:, :-1], train.iloc[:, -1], test.iloc[:, -1].to_numpy()
    new, sites = np.unique(test.iloc[:, :-1].to_numpy(float), axis=0, return_inverse=True)
    emulator, seconds = _ours(X, y)
    found = {"bgasp": (emulator.predict(new).quantile(SHARES), seconds)}
    found["hetgpy"] = _hetgpy(X.to_numpy(float), y.to_numpy(), new)
    rows = {name: (crps(own[:, sites], truth), took) for name, (own, took) in found.items()}
    return pd.DataFrame(rows, ["CRPS", "seconds"]).T


def tables(folder: Path) -> Iterator[tuple[str, Array]]:
    """Yield the test runs of some exact functions, with the output in the last column."""
    for path in sorted(folder.glob("*_test.csv")):
        yield path.name.removesuffix("_test.csv"), pd.read_csv(path).to_numpy(float)


def constant(name: str, table: Array, seed: int, runs: int = 300) -> dict[str, Any]:
    """Add noise of a tenth of the variance to some rows, and score the function at the others."""
    rng = np.random.default_rng(seed)
    train, test = np.split(table[rng.permutation(len(table))], [runs])
    y = train[:, -1] + np.sqrt(0.1 * table[:, -1].var()) * rng.standard_normal(runs)
    ours, single = (
        bgasp.fit(train[:, :-1], y, model, workers=1).predict(test[:, :-1], latent=True)
        for model in (None, bgasp.GaSP(nugget="estimate"))
    )
    (low, high), truth = ours.interval(), test[:, -1]
    ratio = crps(ours.quantile(SHARES), truth) / crps(single.quantile(SHARES), truth)
    return {"function": name, "ratio": ratio, "coverage": np.mean((low < truth) & (truth < high))}


def many_replicates() -> pd.Series:
    """Return the least of three times for 2 and for 500 runs at each of 200 sites."""
    noisy, rng, seconds = FUNCTIONS["outbreak"], np.random.default_rng(0), {}
    sites = np.asarray(bgasp.designs.maximin(200, noisy.inputs, 0, effort=0.01))
    for count in (2, 500):
        X = sites.repeat(count, axis=0)
        y = noisy.sample(X, rng)
        seconds[f"{len(X):,} runs"] = min(_ours(X, y)[1] for _ in range(3))
    return pd.Series(seconds)
