"""Error and coverage beside SMT, libKriging and scikit-learn: ``python -m benchmarks.accuracy``.

Ratios are geometric means, to ``GaSP()`` at its mode, which is RobustGaSP's default model.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from benchmarks import public_runs, second_set
from benchmarks.peers import EMULATORS, Array, quiet
from bgasp import simulators

BASELINE, DESIGNS = "bgasp, GaSP() at its mode", 5
RUNS = {
    "higdon": 15, "sine_wave": 15, "branin": 20, "currin": 30, "bumps": 30, "goldstein_price": 50,
    "asymptotes": 40, "curved": 30, "ishigami": 60, "neddermeyer": 25, "friedman": 40,
    "bar_and_spring": 50, "borehole": 40, "curved8": 80,
}  # fmt: skip
Case = tuple[str, str, Array, Array, Array, Array]


def from_simulators() -> Iterator[Case]:
    own = {name: (getattr(simulators, name), n) for name, n in RUNS.items()}
    for kind, cases in {"the papers' simulators": own, **second_set.CASES}.items():
        for name, (simulator, n) in cases.items():
            d = len(simulator.bounds)
            new = qmc.Sobol(d, rng=2026).random(512)
            for seed in range(DESIGNS):
                X = qmc.LatinHypercube(d, rng=1000 + seed).random(n)
                y, truth = (simulator(simulator.from_unit(each)) for each in (X, new))
                yield kind, name, X, y, new, truth


def from_processes() -> Iterator[Case]:
    shapes = {
        "Matérn 3/2": lambda h: (1 + 3**0.5 * h) * np.exp(-(3**0.5) * h),
        "Matérn 5/2": lambda h: (1 + 5**0.5 * h + 5 * h**2 / 3) * np.exp(-(5**0.5) * h),
        "Gaussian": lambda h: np.exp(-(h**2)),
    }
    for i, (name, shape) in enumerate(shapes.items()):
        for d, n in ((2, 20), (6, 50)):
            for seed in range(4 * DESIGNS):
                rng = np.random.default_rng([2026, i, d, seed])
                X = np.vstack([qmc.LatinHypercube(d, rng=rng).random(n), rng.random((200, d))])
                R = shape(np.abs(X[:, None] - X) / (rng.uniform(0.2, 0.6, d) * d**0.75)).prod(
                    axis=-1
                )
                y = np.linalg.cholesky(R + 1e-12 * np.eye(len(X))) @ rng.standard_normal(len(X))
                yield "Gaussian processes", f"{name} in {d}", X[:n], y[:n], X[n:], y[n:]


def from_public_runs() -> Iterator[Case]:
    for name in public_runs.SIMULATORS:
        runs, new = np.load(public_runs.FOLDER / f"{name}.npz"), slice(-public_runs.HELD_OUT, None)
        for rows in np.arange(len(runs["U"]))[: new.start].reshape(public_runs.DESIGNS, -1):
            for j, y in enumerate(runs["Y"].T):
                yield name, f"output {j}", runs["U"][rows], y[rows], runs["U"][new], y[new]


def measure(cases: list[Case]) -> Iterator[dict[str, object]]:
    for kind, case, X, y, new, truth in cases:
        for name, emulator in EMULATORS.items():
            mean, low, high = emulator(X, y)(new)
            miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
            yield {
                "kind": kind,
                "case": case,
                "emulator": name,
                "error": np.log(np.mean((mean - truth) ** 2)) / 2,
                "score": np.log(np.mean(high - low + 40 * miss)),
                "coverage": np.mean(miss == 0),
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--public", action="store_true", help="use benchmarks.public_runs")
    is_public = parser.parse_args().public
    quiet()
    with threadpool_limits(1):
        own = [*from_public_runs()] if is_public else [*from_simulators(), *from_processes()]
        cases = pd.DataFrame(measure(own)).groupby(["kind", "case", "emulator"], sort=False).mean()
    logs = ["error", "score"]
    cases[logs] = cases[logs] - cases.xs(BASELINE, level="emulator")[logs]
    print("| Functions | Emulator | Error | Worst | Interval score | Coverage | Lowest |")
    print("|---" * 7 + "|")
    for (kind, name), own in cases.groupby(["kind", "emulator"], sort=False):
        error, score = np.exp(own[logs].mean())
        print(
            f"| {kind} | {name} | {error:.2f} | {np.exp(own['error'].max()):.2f} | {score:.2f} | "
            f"{own['coverage'].mean():.3f} | {own['coverage'].min():.2f} |"
        )


if __name__ == "__main__":
    main()
