"""Data for tests, and slow textbook formulas that share no code with the package."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special
from scipy.stats import qmc

import bgasp
from bgasp._pymc.versions import inference_data

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
PAPERS = json.loads((DATA / "papers.json").read_text())
ROBUSTGASP = json.loads((DATA / "robustgasp.json").read_text())
ignore_concerns = pytest.mark.filterwarnings("ignore::bgasp.EmulatorWarning")


def real_runs(name):
    """Read runs that belong to their authors and are not distributed with the project."""
    path = ROOT.parent / "shared" / "suite" / "real" / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{path.name} is not here")
    return pd.read_csv(path)


def modules_after(code):
    """Return the names of the modules that some code loads in a fresh Python."""
    script = f"{code}; import sys; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def cube(n, d, seed=0):
    return qmc.LatinHypercube(d, rng=seed).random(n)


def runs_of(simulator, n, seed=0):
    X = simulator.from_unit(cube(n, len(simulator.bounds), seed))
    return X, simulator(X)


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bgasp.EmulatorWarning)
        return bgasp.fit(*arguments, **options)


def mode(X, y, **settings):
    return quiet_fit(X, y, bgasp.GaSP(**settings), method="map")


def rmse(emulator, X, y):
    return np.sqrt(np.mean((emulator.predict(X).mean - np.asarray(y)) ** 2))


def coverage(emulator, X, y, level=0.95):
    low, high = emulator.predict(X).interval(level)
    return np.mean((low <= np.asarray(y)) & (np.asarray(y) <= high))


def matern(nu):
    def correlation(h):
        t = np.sqrt(2 * nu) * np.maximum(h, 1e-30)
        return np.where(h == 0, 1.0, 2 ** (1 - nu) / special.gamma(nu) * t**nu * special.kv(nu, t))

    return correlation


KERNELS = {
    "exponential": lambda h: np.exp(-h),
    "matern32": matern(1.5),
    "matern52": matern(2.5),
    "matern72": matern(3.5),
    "gaussian": lambda h: np.exp(-(h**2)),
    "power_exponential": lambda h: np.exp(-(h**1.9)),
    "rational": lambda h: 1 / (1 + h**2),
    bgasp.kernels.Matern(0.8): matern(0.8),
    bgasp.kernels.Matern(4.2): matern(4.2),
}


def correlation(A, B, ranges, kernel="matern52", structure="product", rho=1.0):
    h = np.abs(np.asarray(A)[:, None] - np.asarray(B)[None]) / ranges
    if structure == "isotropic":
        return KERNELS[kernel](np.linalg.norm(h, axis=-1))
    return np.prod(1 - rho + rho * KERNELS[kernel](h), axis=-1)


def projected_precision(R, H):
    K = np.linalg.inv(R)
    return K - K @ H @ np.linalg.solve(H.T @ K @ H, H.T @ K)


def log_integrated(R, H, y):
    n, q = H.shape
    determinants = np.linalg.slogdet(R)[1] + np.linalg.slogdet(H.T @ np.linalg.solve(R, H))[1]
    return -0.5 * (determinants + (n - q) * np.log(y @ projected_precision(R, H) @ y))


def log_reference(make_R, theta, H):
    """Return half the log determinant of the Fisher information in theta, by differences."""
    Q = projected_precision(make_R(theta), H)
    steps = 1e-5 * np.eye(len(theta))
    W = [(make_R(theta + step) - make_R(theta - step)) / 2e-5 @ Q for step in steps]
    W = [make_R(theta) @ Q, *W]
    return 0.5 * np.linalg.slogdet([[np.trace(a @ b) for a in W] for b in W])[1]


def kriging(R, r, H, h, y):
    """Return the mean, the spread without a nugget and the variance, from the bordered system."""
    n, q = H.shape
    right = np.vstack([r.T, h.T])
    weights = np.linalg.solve(np.block([[R, H], [H.T, np.zeros((q, q))]]), right)
    variance = y @ projected_precision(R, H) @ y / (n - q)
    return weights[:n].T @ y, 1 - (weights * right).sum(axis=0), variance


def differences(function, x, step=1e-5):
    moves = step * np.eye(len(x))
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in moves])


def warp(u, a, knee=4.0):
    """Return the learned scale and its slope. It is straight below 0 and above the knee."""
    if a < 0:
        w, slope = warp(1 - u, -a, knee)
        return 1 - w, slope
    inside = np.clip(u, 0, knee)
    slope = np.expm1(a) / (a * (1 + np.expm1(a) * inside))
    return np.log1p(np.expm1(a) * inside) / a + slope * (u - inside), slope


def estimate(emulator, name):
    """Return a parameter of a fit by its mode."""
    return emulator.idata.posterior[name].values[0, 0]


def power_law(n, seed=0):
    """Return runs of a positive output that is simple in the log of k, and ignores ``idle``."""
    U = cube(n, 3, seed)
    X = pd.DataFrame({"k": 10 ** (3 * U[:, 0] - 2), "idle": U[:, 1], "T": 280 + 80 * U[:, 2]})
    return X, (X["k"] ** 0.4 * (2 + np.sin(X["T"] / 15)) + 0.3 * np.sin(np.log(X["k"])) ** 2)


def saturating(n, seed=0):
    """Return runs of a yield, some of which are exactly 0 or 1."""
    X = cube(n, 2, seed)
    return X, np.clip(0.5 + 0.9 * np.sin(3 * X[:, 0] + X[:, 1] ** 2 - 1.8), 0, 1)


def draws_as_idata(**draws):
    """Return arrays by chain and draw as a sampler would."""
    variables = {
        name: (("chain", "draw", *(f"{name}{i}" for i in range(np.ndim(each) - 2))), each)
        for name, each in draws.items()
    }
    posterior = xr.Dataset(variables)
    numbers = {dim: range(posterior.sizes[dim]) for dim in ("chain", "draw")}
    return inference_data({"posterior": posterior.assign_coords(numbers)})
