"""The studies whose checkpoints are in tests/data/checkpoints. Add to them, and change none.

Running this file records what the importable bgasp writes, and replaces nothing.
"""

import functools
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from bgasp import GaSP, designs, kernels, nuggets, priors, simulators, studies, trends
from bgasp.studies import Candidate, FromProcess, FromSimulator, FromTable

FOLDER = Path(__file__).parent.parent / "data" / "checkpoints"
PYTHON = "py{}{}".format(*sys.version_info)
REPLICATES, SEED = 2, 5
SLOPE = 0.5


def wave(X, frequency=3.0):
    return np.sin(frequency * X["x"]) + SLOPE * np.log(X["k"])


def plane(X):
    return np.c_[np.ones(len(X)), X]


def gamma_prior(X):
    import pymc

    return pymc.Gamma("length", 3, 4, shape=X.shape[1])


class Solver:
    def __init__(self, tolerance):
        self.tolerance, self.calls = tolerance, 0

    def run(self, X):
        self.calls += 1
        return X[:, 0] ** 2 + self.tolerance


def table():
    a, b = np.arange(16) / 16, np.arange(16) * 7 % 16 / 16
    return pd.DataFrame({"a": a, "b": b}), np.c_[1 + a * a * b, 2 + a - b * b * b]


def through(simulator):
    return lambda X: 2 * simulator(X)


MODE = {"mode": (GaSP(), "map")}
BY_NAME = GaSP(
    kernel={"x": kernels.Matern(1.5), "k": kernels.Rational()},
    prior=priors.LogUniform({"x": (0.01, 10), "k": (1, 1e4)}),
    nugget=nuggets.Estimate((1e-8, 1)),
    max_range={"x": 5, "k": 5e3},
)
STUDIES = {
    "process": (
        {
            "mle": (GaSP(kernel="gaussian", trend="zero", prior="log_uniform"), "mle"),
            "list": Candidate([GaSP(), GaSP(kernel="matern32")], intervals="normal", draws=20),
        },
        FromProcess(GaSP(ranges=[0.4, 0.9], nugget=0.01), 10, 2, variance=2, design="sobol"),
    ),
    "table": (
        {
            "automatic": None,
            "shared": Candidate(GaSP(shared=True, transform="log"), "map", starts=2, draws=None),
        },
        FromTable(*table(), 12),
    ),
    "built_in": (
        {"fixed": GaSP(ranges=0.3, trend=trends.Polynomial(2, products=False), nugget=1e-6)},
        FromSimulator(simulators.bumps, 12, points=10),
    ),
    "function": (
        {"by name": (BY_NAME, "map")},
        FromSimulator(wave, 10, {"x": (0, 1), "k": (1, 100)}, log="k", points=10),
    ),
}
"""Whole checkpoints of these are kept."""

SETTINGS = [
    GaSP(kernel=kernels.PowerExponential([1.5, 2]), structure="anova", trend=trends.Stepwise(3)),
    GaSP(kernel=["exponential", "matern72"], prior=priors.JointlyRobust(1, 2, {"a": 1, "b": 2})),
    GaSP(structure="isotropic", prior=priors.Reference("range"), max_range="conditioning"),
    GaSP(prior=priors.Flat([(0.1, 1), (0.2, 2)]), nugget=nuggets.Fixed(0.1, interpolate=True)),
    GaSP(prior=priors.JointlyRobust(scale="mean_distance"), nugget=nuggets.LowerBound(20, True, 3)),
    GaSP(nugget=nuggets.LowerBound(accuracy=-4), ranges={"a": 1, "b": 2}),
]
PROCESS = GaSP(ranges=0.5)
OTHERS = {
    "settings": ({f"{i}": (each, "map") for i, each in enumerate(SETTINGS)}, FromTable(*table())),
    "options": (
        {"a": Candidate((GaSP(),), "metropolis", tune=5, draws=np.int64(9), chains=2)},
        FromTable(table()[0].to_numpy(), table()[1][:, 0], design="maximin"),
    ),
    "model functions": (
        {"a": (GaSP(trend=plane, prior=gamma_prior), "map")},
        FromTable(*table()),
    ),
    "count": (MODE, FromSimulator(functools.partial(simulators.perm, beta=2.0), 6, 3)),
    "pairs": (MODE, FromSimulator(Solver(0.1).run, 6, [(0, 1), (1, 9), (2, 3)], log=[2, "x2"])),
    "numbered": (MODE, FromSimulator(lambda X: X[0] * X[1], 6, {0: (1, 2), 1: (1, 5)}, log=0)),
    "closure": (MODE, FromSimulator(through(simulators.currin), 6, simulators.currin.bounds)),
    "own": (MODE, FromSimulator(simulators.Simulator(lambda w: w**3, {"w": (1, 2)}), 6)),
    "partial": (MODE, FromProcess(PROCESS, 6, 2, design=functools.partial(designs.sobol, log=()))),
}
"""These are kept without their fits."""
for name in ("maximin", "audze_eglais", "max_projection", "latin_hypercube", "sobol"):
    OTHERS[f"designs.{name}"] = MODE, FromProcess(PROCESS, 3, 1, design=getattr(designs, name))
for name in simulators.__all__:
    if name != "Simulator":
        OTHERS[f"simulators.{name}"] = MODE, FromSimulator(getattr(simulators, name), 6, points=2)


def run(study, path, replicates=REPLICATES):
    return studies.coverage(*study, replicates, seed=SEED, workers=1, checkpoint=path)


def record():
    def written(study, replicates):
        with tempfile.TemporaryDirectory() as folder:
            run(study, Path(folder) / "study", replicates)
            return (Path(folder) / "study").read_text()

    def header(study):
        return [
            each for each in map(json.loads, written(study, 1).split("\n")) if "fit" not in each
        ]

    headers = {name: header(each) for name, each in OTHERS.items()}
    files = {f"{name}.jsonl": written(each, REPLICATES) for name, each in STUDIES.items()}
    files["headers.json"] = json.dumps(headers) + "\n"
    for name, text in files.items():
        path = FOLDER / f"v{headers['count'][0]['version']}-{PYTHON}-{name}"
        if not path.exists():
            path.write_text(text)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record()
