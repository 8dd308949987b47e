"""Three runs an input with their gradients, beside none and beside SMT's GEKPLS."""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bgasp
from benchmarks import large_cases, second_set
from benchmarks.answers import problems
from benchmarks.second_set import box, cube
from bgasp import simulators
from bgasp.simulators import Simulator

_SECOND = {name: case for group in second_set.CASES.values() for name, (case, _) in group.items()}
CASES = {
    "borehole": simulators.borehole,
    "friedman": simulators.friedman,
    "curved": simulators.curved,
    "circuit": _SECOND["circuit"],
    "park": _SECOND["park"],
    "wing weight": _SECOND["wing weight"],
    "piston": Simulator(lambda *u: large_cases.piston(np.transpose(u)), cube(7)),
    "weld's shear": Simulator(
        lambda *x: problems.welded_beam(*x)[1], box(*problems.OPTIMA["beam"].bounds)
    ),
    "reaction": Simulator(
        lambda T, E, c, K: np.exp(-E / T) * c / (K + c),
        box((300, 600), (3000, 6000), (0.1, 5), (0.2, 2)),
    ),
    "fatigue": Simulator(
        lambda stress, crack, m: (stress * crack**0.5) ** -m / (m - 1),
        box((1, 5), (0.1, 2), (2.5, 4)),
    ),
}
WRONG = 0.05


def gradients_of(simulator: Simulator, X: np.ndarray) -> np.ndarray:
    """Return differences of the fourth order, which are exact to about ten digits."""
    spans = np.ptp([*simulator.bounds.values()], axis=1)
    steps = 1e-4 * spans
    ends = [[simulator(X + k * step) for step in np.diag(steps)] for k in (-2, -1, 1, 2)]
    return np.tensordot([1, -8, 8, -1], ends, 1).T / (12 * steps)


def gekpls(simulator: Simulator, X: np.ndarray, G: np.ndarray, new: np.ndarray) -> np.ndarray:
    from smt.design_space import DesignSpace
    from smt.surrogate_models import GEKPLS

    space, count = DesignSpace(np.array([*simulator.bounds.values()], float)), 2
    model = GEKPLS(
        design_space=space, n_comp=count, theta0=[1e-2] * count, extra_points=count,
        print_global=False,
    )  # fmt: skip
    model.set_training_values(X, simulator(X))
    for j in range(X.shape[1]):
        model.set_training_derivatives(X, G[:, [j]], j)
    model.train()
    return model.predict_values(new).ravel()


def measure(name: str, seed: int, peer: bool) -> dict[str, Any]:
    """Return errors over the output's sd. Wrong gradients are each out by 5%, at random."""
    simulator, rng = CASES[name], np.random.default_rng(seed)
    d = len(simulator.bounds)
    # Differences must stay inside the box.
    U = 0.001 + 0.998 * qmc.LatinHypercube(d, rng=seed).random(3 * d)
    X, new = (np.asarray(simulator.from_unit(each)) for each in (U, rng.random((1000, d))))
    G, truth, row = gradients_of(simulator, X), simulator(new), {}
    wrong = G * (1 + WRONG * rng.standard_normal(G.shape))
    for way, own in (("none", None), ("exact", G), ("wrong", wrong)):
        start = time.perf_counter()
        prediction = bgasp.fit(X, simulator(X), gradients=own, workers=1).predict(new)
        row[f"{way} s"] = time.perf_counter() - start
        low, high = prediction.interval()
        row[way] = np.sqrt(np.mean((prediction.mean - truth) ** 2)) / truth.std()
        row[f"{way} covers"] = np.mean((low <= truth) & (truth <= high))
    theirs = gekpls(simulator, X, G, new) if peer else np.nan
    return row | {"GEKPLS": np.sqrt(np.mean((theirs - truth) ** 2)) / truth.std()}


def report(found: pd.DataFrame) -> None:
    errors = np.log(found[["none", "exact", "wrong", "GEKPLS"]])
    covers = found[["exact covers", "wrong covers"]]
    table = np.exp(errors.groupby("case", sort=False).mean()).join(covers.groupby("case").mean())
    table.loc["all"] = [*np.exp(errors.mean()), *covers.mean()]
    print(table.to_string(float_format="{:.3g}".format))
    for way in ("exact", "wrong"):
        print(f"{way}: worst ratio to none {(found[way] / found['none']).max():.2f}")
