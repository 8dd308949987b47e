"""NUTS beside PyMC's own Gaussian process."""

import time
from functools import partial
from typing import Any
from unittest.mock import patch

import arviz
import numpy as np
import nutpie
import pymc as pm
from arviz_stats.base import array_stats
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

import bgasp
from benchmarks.speed.timing import HELD_OUT, borehole, duration, race, rmse, row, timed_row
from bgasp._inference.pymc_density import PyMCDensity

SETTINGS = {"draws": 1000, "tune": 500, "chains": 2}
JITTER = 1e-6


def _marginal(X: np.ndarray, y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        ranges = pm.LogNormal("ranges", 1.0, 2.0, shape=X.shape[1])
        covariance = pm.LogNormal("sd", 0.0, 2.0) ** 2 * pm.gp.cov.Matern52(X.shape[1], ls=ranges)
        gp = pm.gp.Marginal(cov_func=covariance)
        gp.marginal_likelihood("y", X, (y - y.mean()) / y.std(), sigma=0.0, jitter=JITTER)
    return model


def _marginal_mean(X: np.ndarray, y: np.ndarray, posterior: Any) -> np.ndarray:
    means = []
    for i in range(0, SETTINGS["draws"], 20):
        ranges, sd = (posterior[name].to_numpy()[0, i] for name in ("ranges", "sd"))
        t = 5**0.5 * cdist(np.vstack([X, HELD_OUT]) / ranges, X / ranges)
        K, k = np.split(sd**2 * (1 + t + t * t / 3) * np.exp(-t), [len(X)])
        means.append(k @ cho_solve(cho_factor(K + JITTER * np.eye(len(X))), y - y.mean()))
    return y.mean() + np.mean(means, axis=0)


def _ess(idata: Any, name: str = "ranges") -> float:
    return float(arviz.ess(idata, var_names=[name])[name].min())


def _covariance(X: np.ndarray) -> Any:
    d = X.shape[1]
    return pm.gp.cov.Matern52(d, ls=pm.LogNormal("ls", 1.0, 2.0, shape=d))


def kernel_function() -> None:
    """Time whole calls with the same covariance and prior, since each side compiles a graph."""
    X, y = borehole(80)
    model = bgasp.GaSP(kernel=_covariance)

    def sample() -> Any:
        compiled = nutpie.compile_pymc_model(_marginal(X, y))
        return nutpie.sample(compiled, cores=2, seed=0, progress_bar=False, **SETTINGS)

    ours = partial(bgasp.fit, X, y, model, method="nuts", workers=2, **SETTINGS)
    (one, other), (emulator, trace) = race(ours, sample, rounds=2)
    rates = _ess(emulator.idata, "ls") / one, _ess(trace) / other
    errors = rmse(emulator.predict(HELD_OUT).mean), rmse(_marginal_mean(X, y, trace.posterior))
    row(
        "Kernel function, NUTS, effective draws a second, 80 runs", f"{rates[0]:.0f}",
        f"`pm.gp.Marginal` {rates[1]:.0f}", f"{rates[0] / rates[1]:.1f}", "> 1",
        "RMSE {:.3g} against {:.3g}".format(*errors),
    )  # fmt: skip
    (one, other), _ = race(
        partial(bgasp.fit, X, y, model, method="map"),
        lambda: pm.find_MAP(model=_marginal(X, y), progressbar=False),
        rounds=3,
    )
    row(
        "Kernel function, mode, 80 runs", duration(one), f"`pm.gp.Marginal` {duration(other)}",
        f"{one / other:.2f}", "< 1", "",
    )  # fmt: skip


def prior_function() -> None:
    """Time a mode on new runs, beside one that builds its whole PyMC model's graph."""
    model = bgasp.GaSP(prior=lambda X: pm.Gamma("r", 3, 4 / np.ptp(X, axis=0)))
    rng = np.random.default_rng(0)

    def mode() -> None:
        X = rng.random((20, 2))
        bgasp.fit(X, np.sin(5 * X[:, 0]) + X[:, 1] ** 2, model, method="map")

    def by_the_whole_model() -> None:
        with patch("bgasp._inference.mode.posterior", PyMCDensity):
            mode()

    seconds = race(mode, by_the_whole_model, rounds=5, times=4)[0]
    timed_row("Prior function, mode, 20 runs", "a graph for each fit", seconds, "≤ 0.1")


def nuts() -> None:
    X, y = borehole(80)
    ours = partial(bgasp.fit, X, y, bgasp.GaSP(), method="nuts", **SETTINGS)
    calls = partial(ours, workers=1), partial(ours, workers=2)
    (one, two), (serial, emulator) = race(*calls, rounds=15)
    same = serial.idata.posterior["ranges"].equals(emulator.idata.posterior["ranges"])
    compiled = nutpie.compile_pymc_model(_marginal(X, y))
    theirs = partial(nutpie.sample, compiled, cores=2, seed=0, progress_bar=False, **SETTINGS)
    (seconds,), (trace,) = race(theirs, rounds=1)
    rates = _ess(emulator.idata) / two, _ess(trace) / seconds
    errors = rmse(emulator.predict(HELD_OUT).mean), rmse(_marginal_mean(X, y, trace.posterior))
    row(
        "NUTS, effective draws a second, 80 runs", f"{rates[0]:.0f}",
        f"`pm.gp.Marginal` {rates[1]:.0f}", f"{rates[0] / rates[1]:.1f}", "≥ 15",
        "RMSE {:.3g} against {:.3g}".format(*errors),
    )  # fmt: skip
    row(
        "Speed-up of two chains on two cores", duration(two), f"one core {duration(one)}",
        f"{one / two:.2f}", "≥ 1.6", "the same draws" if same else "other draws",
    )  # fmt: skip


def _latent_draws(X: np.ndarray, y: np.ndarray, ours: bool) -> tuple[float, np.ndarray]:
    """Return the least effective draws a second, and the parameters' posterior means and sds."""
    with pm.Model() as model:
        ranges, sd = pm.LogNormal("ranges", -0.7, 0.5, shape=X.shape[1]), pm.Gamma("sd", 2, 1)
        if ours:
            f = bgasp.distributions.Latent("f", X, kernel="gaussian", ranges=ranges, variance=sd**2)
        else:
            covariance = sd**2 * pm.gp.cov.ExpQuad(X.shape[1], ls=ranges / 2**0.5)
            f = pm.gp.Latent(cov_func=covariance).prior("f", X)
        pm.Bernoulli("passed", logit_p=f, observed=y)
    compiled, start = nutpie.compile_pymc_model(model), time.perf_counter()
    posterior = nutpie.sample(
        compiled, draws=300, tune=200, chains=2, seed=0, progress_bar=False
    ).posterior
    seconds = time.perf_counter() - start
    draws = np.concatenate(
        [posterior[k].to_numpy().reshape(2, 300, -1) for k in ("ranges", "sd", "f")], 2
    )
    least = array_stats.ess(np.moveaxis(draws, 2, 0)).min()
    return least / seconds, np.array([draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))])


def latent() -> None:
    for n in (50, 200):
        X = (rng := np.random.default_rng(n)).random((n, 2))
        y = rng.logistic(3 * np.sin(5 * X[:, 0]) + 4 * X[:, 1] - 2) > 0
        (ours, own), (theirs, other) = (_latent_draws(X, y, each) for each in (True, False))
        gap = f"means within {np.max(np.abs(own[0] - other[0]) / other[1]):.2f} sd"
        measure = f"`Latent`, effective draws a second, {n} pass-or-fail runs"
        row(
            measure,
            f"{ours:.0f}",
            f"`pm.gp.Latent` {theirs:.1f}",
            f"{ours / theirs:.1f}",
            "> 1",
            gap,
        )
