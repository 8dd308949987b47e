"""The log posterior and its mode."""

from functools import partial

import numpy as np
from scipy.linalg import lapack

import bgasp
from benchmarks import peers
from benchmarks.speed.timing import HELD_OUT, borehole, race, rmse, timed_row
from bgasp._data.run_checks import check_runs
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess


def _factorise_and_invert(R: np.ndarray) -> np.ndarray:
    return lapack.dpotri(lapack.dpotrf(R, lower=1, clean=0)[0], lower=1, overwrite_c=1)[0]


def density_of(X: np.ndarray, y: np.ndarray) -> CompiledDensity:
    return CompiledDensity(GaussianProcess(bgasp.GaSP(), check_runs(X, y)), False)


def gradient() -> None:
    for n, target, times in ((80, 2, 50), (500, 1.4, 2), (2000, 1.15, 1)):
        X, y = borehole(n)
        density, theta, move = density_of(X, y), np.zeros(8), np.full(8, 1e-5)
        R = np.asfortranarray(np.corrcoef(X) + np.eye(n))
        calls = partial(density, theta), partial(_factorise_and_invert, R)
        seconds, ((_, slopes), _) = race(*calls, rounds=15, times=times)
        difference = (density.value(theta + move) - density.value(theta - move)) / 2e-5
        accuracy = f"gradient within {abs(difference / slopes.sum() - 1):.0e} of a difference"
        timed_row(f"Value and gradient, {n} runs", "LAPACK", seconds, f"≤ {target}", accuracy)


def _against_libkriging(n: int, objective: str, target: float, designs: int, rounds: int) -> None:
    seconds, errors = [], []
    for seed in range(designs):
        X, y = borehole(n, seed)
        calls = partial(peers.single, X, y), partial(peers.libkriging, X, y, objective)
        own, predictors = race(*calls, rounds=rounds)
        seconds.append(own)
        errors.append([rmse(predict(HELD_OUT)[0]) for predict in predictors])
    accuracy = "RMSE {:.3g} against {:.3g}".format(*np.mean(errors, axis=0))
    peer = f"libKriging {objective}"
    timed_row(f"Mode, {n} runs", peer, np.mean(seconds, axis=0), f"≤ {target}", accuracy)


def mode() -> None:
    _against_libkriging(80, "LMP", 0.5, designs=10, rounds=5)
    _against_libkriging(200, "LMP", 0.25, designs=5, rounds=3)
    _against_libkriging(500, "LMP", 0.25, designs=3, rounds=2)


def large() -> None:
    _against_libkriging(1000, "LL", 1, designs=3, rounds=2)
    _against_libkriging(2000, "LL", 1, designs=2, rounds=1)


def reference() -> None:
    seconds, errors = [], []
    for seed in range(10):
        models = bgasp.GaSP(prior="reference"), bgasp.GaSP()
        fits = (partial(bgasp.fit, *borehole(80, seed), each, method="map") for each in models)
        own, emulators = race(*fits, rounds=3)
        seconds.append(own)
        errors.append([rmse(each.predict(HELD_OUT).mean) for each in emulators])
    accuracy = "RMSE {:.3g} against {:.3g}".format(*np.mean(errors, axis=0))
    measure = "Reference prior's mode, 80 runs"
    timed_row(measure, "jointly robust", np.mean(seconds, axis=0), "≤ 8", accuracy)
