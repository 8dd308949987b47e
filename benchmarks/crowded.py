"""Sweeps, grids, piles, thin levels and correlated inputs: ``python -m benchmarks.crowded``.

Each fit is judged at random points of the whole box, beside a fit to a well-spread part of its
runs. Only public names are used, so ``--save`` under an earlier release gives a file for
``--beside``.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy import optimize, spatial, stats
from scipy.stats import qmc

import bgasp

Array = np.ndarray
Function = Callable[[Array], Array]
FUNCTIONS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "oscillator": lambda a, b, c: np.exp(-(1 + 4 * a) * c) * np.cos((4 + 10 * b) * c),
    "kinked": lambda a, b, c: (
        np.sin(5 * a) * np.cos(3 * b) + np.exp(-8 * (c - 0.4) ** 2) + 0.3 * abs(a - c) ** 1.5
    ),
    "growth": lambda a, b, c: (1 + 2 * b) / (1 + np.exp(-(4 + 8 * a) * (c - 0.3 - 0.3 * b))),
    "front": lambda a, b, c: np.tanh(6 * (c - 0.2 - 0.5 * a * b)) + np.sqrt(0.05 + a * c),
    "peaks": lambda a, b, c: (
        np.exp(-6 * ((a - 0.3) ** 2 + (b - 0.6) ** 2 + (c - 0.5) ** 2))
        + 0.5 * np.sin(4 * a + 3 * c) * b
    ),
}


class Case(NamedTuple):
    """Runs, a well-spread part of them, and points at which to judge both."""

    X: Any
    y: Array
    part: Array
    new: Any
    truth: Array


def _hypercube(n: int, d: int, rng: np.random.Generator) -> Array:
    return qmc.LatinHypercube(d, rng=rng).random(n)


def _in_the_box(X: Array, f: Function, rng: np.random.Generator, first: int = 0) -> Case:
    """Take the first runs as the part, or else farthest points down to the median gap."""
    new, part = rng.random((1000, 3)), list(range(first or 1))
    gap = np.median(spatial.KDTree(X).query(new)[0])
    distances = np.linalg.norm(X - X[0], axis=1)
    while not first and (distances.max() > gap or len(part) < 20):
        part.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(X - X[part[-1]], axis=1))
    return Case(X, f(X), np.array(part), new, f(new))


def sweeps(steps: int) -> Callable[[Function, np.random.Generator], Case]:
    def make(f: Function, rng: np.random.Generator) -> Case:
        settings, times = _hypercube(int(rng.integers(12, 21)), 2, rng), np.linspace(0, 1, steps)
        return _in_the_box(np.c_[settings.repeat(steps, 0), np.tile(times, len(settings))], f, rng)

    return make


def grid(f: Function, rng: np.random.Generator) -> Case:
    sizes = rng.permutation([(4, 11, 11), (5, 20, 20), (6, 8, 30)][rng.integers(3)])
    return _in_the_box(
        np.array([*itertools.product(*(np.linspace(0, 1, n) for n in sizes))]), f, rng
    )


def chain(f: Function, rng: np.random.Generator) -> Case:
    X, centre, state = _hypercube(60, 3, rng), rng.uniform(0.2, 0.8, 3), np.zeros(3)
    steps = [state := 0.9 * state + 0.01 * z for z in rng.standard_normal((2500, 3))]
    return _in_the_box(np.vstack([X, centre + steps]), f, rng, len(X))


def optimiser(f: Function, rng: np.random.Generator) -> Case:
    trace, centre = [*_hypercube(60, 3, rng)], rng.uniform(0.2, 0.8, 3)

    def objective(x: Array) -> float:
        trace.append(x.copy())
        return float(np.sum((x - centre) ** 2) + 0.02 * f(x[None])[0])

    options = {"popsize": 5, "maxiter": 30, "tol": 0, "polish": False}
    optimize.differential_evolution(objective, [(0, 1)] * 3, rng=rng, **options)
    return _in_the_box(np.array(trace), f, rng, 75)


def thin_level(f: Function, rng: np.random.Generator) -> Case:
    """Fifty runs of an old design, and a few of a new one, at which alone it is judged."""
    few, change = int(rng.integers(5, 9)), rng.choice([0.1, 0.3, 0.8])
    U = np.vstack([_hypercube(50, 2, rng), _hypercube(few, 2, rng), rng.random((1000, 2))])
    (a, b), is_new = U.T, np.arange(len(U)) >= 50
    old = f(np.c_[a, np.full(len(U), 0.5), b])
    y = np.where(is_new, 1.3 * old + change * old.std() * np.sin(4 * a * b + 3 * b), old)
    X = pd.DataFrame({"a": a, "b": b, "design": np.where(is_new, "new", "old")})
    return Case(X[: 50 + few], y[: 50 + few], 50 + np.arange(few), X[50 + few :], y[50 + few :])


def correlated(f: Function, rng: np.random.Generator) -> Case:
    normals, r = stats.norm.ppf(_hypercube(60, 3, rng)), rng.choice([0.8, 0.9, 0.97])
    normals[:, 1] = r * normals[:, 0] + np.sqrt(1 - r**2) * normals[:, 1]
    return _in_the_box(stats.norm.cdf(normals), f, rng)


KINDS = {
    "short sweeps": sweeps(25),
    "long sweeps": sweeps(300),
    "grids": grid,
    "a chain's pile": chain,
    "an optimiser's pile": optimiser,
    "a thin level": thin_level,
    "correlated inputs": correlated,
}


def measure(kind: str, name: str, seed: int, alone: bool) -> dict[str, Any]:
    """Return one case's figures. Errors are in sds of the output."""
    rng = np.random.default_rng([2028, list(KINDS).index(kind), list(FUNCTIONS).index(name), seed])
    X, y, part, new, truth = KINDS[kind](lambda U: FUNCTIONS[name](*U.T), rng)
    with warnings.catch_warnings(action="ignore"):
        prediction = (emulator := bgasp.fit(X, y, workers=1)).predict(new)
        (low, high), error = prediction.interval(), np.sqrt(np.mean((prediction.mean - truth) ** 2))
        misses = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
        found = {
            "kind": kind, "function": name, "seed": seed, "error": error / truth.std(),
            "score": np.mean(high - low + 40 * misses) / truth.std(),
            "coverage": np.mean(misses == 0), "outside": prediction.outside.mean(),
        }  # fmt: skip
        if alone:
            return found
        check, is_table = emulator.loo(), isinstance(X, pd.DataFrame)
        runs = check.to_frame().loc[part] if is_table else check.to_frame()
        spread = bgasp.fit(X.iloc[part] if is_table else X[part], y[part], workers=1)
        reported = np.sqrt(np.mean((runs["actual"] - runs["mean"]) ** 2))
        inside = (prediction.mean - truth)[~prediction.outside]
        return found | {
            "to the part": error / np.sqrt(np.mean((spread.predict(new).mean - truth) ** 2)),
            "reported": reported / error,
            "reported inside": reported / np.sqrt(np.mean(inside**2)),
            "trusted": any(words in check.verdict for words in ("can be trusted", "are safe")),
        }


def report(fits: pd.DataFrame, earlier: pd.DataFrame | None) -> None:
    """Print the table."""
    names = "Coverage | Under 0.75 (trusted) | Error over the part's | Worst | Too kind (inside)"
    print(f"| Runs | Cases | {names} | Too harsh | Outside | Error, score over the earlier |")
    print("|---" * 10 + "|")
    for kind, own in fits.groupby("kind", sort=False):
        poor, ratios, beside = own["coverage"] < 0.75, own["to the part"], ""
        if earlier is not None:
            pairs = own.merge(earlier, on=["kind", "function", "seed"])
            logs = (np.log(pairs[f"{name}_x"] / pairs[f"{name}_y"]) for name in ("error", "score"))
            beside = ", ".join(f"{np.exp(each.mean()):.2f}" for each in logs)
        print(
            f"| {kind} | {len(own)} | {own['coverage'].mean():.3f} | {poor.sum()} "
            f"({(poor & own['trusted']).sum()}) | {np.exp(np.log(ratios).mean()):.2f} | "
            f"{ratios.max():.2f} | {(own['reported'] < 0.5).sum()} "
            f"({(own['reported inside'] < 0.5).sum()}) | "
            f"{(own['reported'] > 10).sum()} | {own['outside'].mean():.1%} | {beside} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--workers", type=int, default=-1, help="processes; -1 is one a core")
    parser.add_argument("--save", help="write every fit's figures to this CSV file")
    parser.add_argument("--alone", action="store_true", help="only fit all the runs, and save")
    parser.add_argument("--beside", type=pd.read_csv, help="a file that was saved earlier")
    flags = parser.parse_args()
    cases = itertools.product(flags.kinds, FUNCTIONS, range(flags.first, flags.first + flags.seeds))
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        tasks = (joblib.delayed(measure)(*case, flags.alone) for case in cases)
        fits = pd.DataFrame(joblib.Parallel(flags.workers)(tasks))
    if flags.save:
        fits.to_csv(flags.save, index=False)
    if not flags.alone:
        report(fits, flags.beside)


if __name__ == "__main__":
    main()
