"""Saves emulators with every part of the current file format in tests/data/saved.

Run it under each PyMC version when a format is released. It replaces nothing. Keep each fit well
conditioned, so that another processor's rounding does not move its predictions.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bgasp
from bgasp import GaSP
from bgasp._storage.migration import FORMAT_VERSION
from tests.support import cube, quiet_fit

FOLDER = Path(__file__).parent.parent / "data" / "saved"


def mixed():
    X = pd.DataFrame(cube(36, 2) * [50, 24] + [0.1, 0], columns=["k", "hour"])
    X = X.assign(wood=["oak", "ash", "pine"] * 12, count=np.arange(36) % 4)
    y = np.log1p(X["k"]) * (2 + np.cos(X["hour"] * np.pi / 12)) * (1 + (X["wood"] == "pine"))
    settings = {"log": "k", "periodic": {"hour": 24}, "output_bounds": (0, None)}
    emulator = quiet_fit(X, y.mask(X["k"] > 46), drop_failed=True, draws=20, **settings)
    return emulator, X.assign(k=X["k"] * 0.8 + 1).head(4).to_dict("list")


def noisy():
    x = np.linspace(0, 1, 12).repeat(6)
    y = np.sin(5 * x) + (0.05 + 0.5 * x) * np.random.default_rng(0).standard_normal(len(x))
    return quiet_fit(x, y, GaSP(nugget="varying"), draws=20), [0.13, 0.77]


def curves():
    X, t = cube(14, 2), np.linspace(0.5, 3, 14)
    Y = 2 + np.exp(-X[:, :1] * t) * np.cos((1 + 2 * np.abs(X[:, 1:] - 0.4)) * t)
    return quiet_fit(X, Y, method="map"), cube(2, 2, 1).tolist()


def learned():
    X, model = cube(20, 2), GaSP(warp="estimate", transform="estimate", direction="estimate")
    y = np.exp(np.sin(4 * X.sum(axis=1)))
    emulator = quiet_fit(X[:16], y[:16], model, draws=20).update(X[16:], y[16:], refit=False)
    return emulator, cube(3, 2, 1).tolist()


def neighbours():
    X = cube(150, 2)
    y = 1 + np.abs(np.sin(6 * X[:, 1] + 4 * X[:, 0]))
    model = GaSP(kernel="matern32", neighbours=10)
    return quiet_fit(X, y, model, method="map"), cube(3, 2, 1).tolist()


def backbone():
    X = np.random.default_rng(0).random(4600)
    y = np.sin(9 * X) + 0.1 * np.random.default_rng(1).standard_normal(len(X))
    return quiet_fit(X, y, method="map"), [0.13, 0.77]


def own_model():
    x = np.linspace(0, 1, 8)
    with pm.Model() as model:
        ranges, y = pm.LogNormal("ranges", -1, 0.4), np.sin(7 * x)
        bgasp.distributions.Marginal("y", x, ranges=ranges, observed=y)
        idata = pm.sample(20, tune=200, chains=1, random_seed=0, progressbar=False)
    return bgasp.from_pymc(model, idata), [0.1, 0.6]


def gradients():
    X = cube(7, 2)
    y = np.abs(np.sin(5 * X[:, 0]) + X[:, 1]) ** 1.5
    G = np.c_[5 * np.cos(5 * X[:, 0]), np.ones(7)]
    G *= 1.5 * (np.sign(np.sin(5 * X[:, 0]) + X[:, 1]) * y ** (1 / 3))[:, None]
    return quiet_fit(X, y, GaSP(kernel="matern32"), gradients=G, draws=20), cube(3, 2, 1).tolist()


def fidelity():
    X = np.vstack([cube(16, 2), cube(8, 2, 2)])
    level = np.repeat([0, 1], [16, 8])
    y = np.abs(np.sin(5 * X[:, 0]) - X[:, 1]) + level * np.abs(X[:, 0] - 0.5) / 2
    emulator = quiet_fit(np.c_[X, level], y, fidelity={2: [0, 1]}, method="map")
    return emulator, np.c_[cube(4, 2, 1), [0, 1, 1, 1]].tolist()


def sweeps():
    X = np.c_[np.repeat(cube(8, 1), 30), np.tile(np.linspace(0, 1, 30), 8)]
    y = np.abs(np.sin(4 * X[:, 0] + 3 * X[:, 1]))
    return quiet_fit(X, y, method="map"), cube(3, 2, 1).tolist()


def campaign(path, simulator, budget):
    goal, options = bgasp.goals.Minimise(), {"model": GaSP(), "method": "map"}
    return bgasp.campaign(simulator, {"size": (0, 3)}, goal, budget, checkpoint=path, **options)


def cost(X):
    return np.abs(X["size"] - 1.3)


CASES = {
    "5": [mixed, noisy, backbone, own_model, gradients, sweeps],
    "6": [curves, learned, neighbours, mixed, fidelity],
}

if __name__ == "__main__":
    major = pm.__version__.partition(".")[0]
    if not (path := FOLDER / f"v{FORMAT_VERSION}-campaign.jsonl").exists():
        campaign(path, cost, 7)
    for case in CASES[major]:
        path = FOLDER / f"v{FORMAT_VERSION}-pymc{major}-{case.__name__}.nc"
        if not path.exists():
            emulator, points = case()
            emulator.save(path)
            found = emulator.predict(points)
            expected = {
                "mean": found.mean.tolist(),
                "interval": np.array(found.interval()).tolist(),
            }
            path.with_suffix(".json").write_text(json.dumps({"points": points, **expected}) + "\n")
