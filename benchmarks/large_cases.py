"""One fit to very many runs, in a process of its own. It prints its figures as JSON."""

import json
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from bgasp import simulators

KIN40K = Path(os.environ.get("KIN40K", Path(__file__).parents[2] / "shared" / "suite" / "special"))
"""The folder with kin40k_train.csv and kin40k_test.csv, which are not distributed here."""


def robot_arm(U: np.ndarray) -> np.ndarray:
    """Return the reach of four segments (An and Owen 2001)."""
    angles, lengths = np.cumsum(2 * np.pi * U[:, :4], axis=1), U[:, 4:]
    return np.abs((lengths * np.exp(1j * angles)).sum(axis=1))


def piston(U: np.ndarray) -> np.ndarray:
    """Return the time of a cycle in seconds (Kenett and Zacks 1998)."""
    low = np.array([30, 0.005, 0.002, 1000, 90_000, 290, 340])
    high = np.array([60, 0.02, 0.01, 5000, 110_000, 296, 360])
    mass, area, volume, spring, pressure, outside, inside = (low + U * (high - low)).T
    force, gas = pressure * area + 19.62 * mass - spring * volume / area, pressure * volume
    gas *= outside / inside
    filled = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / filled**2))


def borehole(U: np.ndarray) -> np.ndarray:
    return simulators.borehole(simulators.borehole.from_unit(U))


FUNCTIONS = {"Robot arm": (robot_arm, 8), "Borehole": (borehole, 8), "Piston": (piston, 7)}


def runs(name: str, n: int) -> tuple[np.ndarray, ...]:
    """Return n runs, and then others to test on."""
    if name == "kin40k":
        files = (KIN40K / f"kin40k_{part}.csv" for part in ("train", "test"))
        train, test = (np.loadtxt(each, delimiter=",", skiprows=1) for each in files)
        return train[:n, :-1], train[:n, -1], test[:, :-1], test[:, -1]
    (function, d), rng = FUNCTIONS[name], np.random.default_rng(2027)
    new, X = rng.random((4000, d)), rng.random((n, d))
    return X, function(X), new, function(new)


def _peak_memory() -> int:
    with open("/proc/self/status") as lines:
        return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def _shares(emulator: Any, new: np.ndarray) -> dict[str, float]:
    """Return the share of one thread's prediction that makes and factorises the small matrices."""
    from scipy.linalg import lapack
    from threadpoolctl import threadpool_limits

    from bgasp._api.emulator import record_of
    from bgasp._numerics import local
    from bgasp._process.predictor import Sites

    (draw,), spent, weights = record_of(emulator).heaviest.draws, [], local.kriging_weights

    def timed(*arguments: Any) -> Any:
        start, result = time.perf_counter(), weights(*arguments)
        spent.append(time.perf_counter() - start)
        return result

    predictor = draw.predictor
    local.kriging_weights, start = timed, time.perf_counter()
    predictor.predict(Sites.of(predictor.gp, new), False)
    whole, count = time.perf_counter() - start, emulator.members[0].neighbours
    matrices = [np.eye(count, order="F") + 0.5 for _ in range(100)]
    with threadpool_limits(1):
        start = time.perf_counter()
        for each in matrices:
            lapack.dpotrf(each, lower=True, clean=False, overwrite_a=True)
        cholesky = (time.perf_counter() - start) / len(matrices)
    return {"small": sum(spent) / whole, "cholesky": cholesky * len(new) / whole}


def ours(X: np.ndarray, y: np.ndarray, new: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    import bgasp

    start = time.perf_counter()
    emulator = bgasp.fit(X, y)
    fitted, prediction = time.perf_counter(), emulator.predict(new)
    mean, _ = prediction.mean, prediction.sd
    each, (low, high) = (time.perf_counter() - fitted) / len(new), prediction.interval()
    return {
        "seconds": fitted - start,
        "each": each,
        "rmse": np.sqrt(np.mean((mean - truth) ** 2)),
        "coverage": np.mean((low <= truth) & (truth <= high)),
        "memory": _peak_memory(),
        "neighbours": emulator.members[0].neighbours,
    } | (_shares(emulator, new[:1000]) if emulator.members[0].neighbours else {})


def gpboost(X: np.ndarray, y: np.ndarray, new: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Fit its Vecchia model, with a Matérn 5/2 range for each input and its default neighbours."""
    from gpboost import GPModel

    start = time.perf_counter()
    model = GPModel(gp_coords=X, cov_function="matern_ard", cov_fct_shape=2.5, gp_approx="vecchia")
    model.fit((y - y.mean()) / y.std())
    seconds, mean = time.perf_counter() - start, model.predict(gp_coords_pred=new)["mu"]
    return {"seconds": seconds, "rmse": np.sqrt(np.mean((mean * y.std() + y.mean() - truth) ** 2))}


def main(library: str, name: str, n: int) -> None:
    json.dump({"bgasp": ours, "gpboost": gpboost}[library](*runs(name, n)), sys.stdout)
