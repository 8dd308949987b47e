"""Whether warnings and verdicts can be believed: ``python -m benchmarks.verdicts``.

One run of each smooth function is moved by 1 to 3 standard deviations, with ten runs an input. The
verdict's Q² is set beside that of held-out points, on the cases of `accuracy` and of `stress`.
"""

import argparse
import re
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.stats import qmc

import bgasp
from benchmarks import accuracy, second_set, stress
from benchmarks.families import Array
from bgasp import simulators
from bgasp._api.emulator import record_of
from bgasp._fitting.suspects import suspects

SMOOTH = [
    *(getattr(simulators, name) for name in ("borehole", "friedman", "curved", "bar_and_spring")),
    *(simulator for simulator, _ in second_set.CASES["smooth"].values()),
    second_set.CASES["many weak inputs"]["wing weight"][0],
]


def _fit(X: Array, y: Array) -> tuple[bgasp.Emulator, str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        emulator = bgasp.fit(X, y, workers=1)
    return emulator, " ".join(str(e.message) for e in caught if e.category is bgasp.EmulatorWarning)


def corrupted(seed: int) -> dict[str, Any]:
    """Say whether the run that was moved is named, and whether any other is."""
    rng, simulator = np.random.default_rng([2027, seed]), SMOOTH[seed % len(SMOOTH)]
    d = len(simulator.bounds)
    X = qmc.LatinHypercube(d, rng=rng).random(10 * d)
    y, run = np.array(simulator(simulator.from_unit(X))), int(rng.integers(len(X)))
    y[run] += rng.choice([-1, 1]) * rng.uniform(1, 3) * y.std()
    named = set(map(int, re.findall(r"run (\d+) is", _fit(X, y)[1])))
    return {"named": run in named, "others named": bool(named - {run})}


def judged(X: Array, y: Array, new: Array, truth: Array) -> dict[str, Any]:
    """Return one clean fit's verdict and its true Q², and the time that its checks took."""
    start = time.perf_counter()
    emulator, warned = _fit(X, y)
    fitted = time.perf_counter()
    suspects(record_of(emulator))
    checks = time.perf_counter() - fitted
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bgasp.EmulatorWarning)
        verdict, true_q2 = emulator.loo(), emulator.validate(new, truth).q2
    return {
        "warned": bool(warned), "checks": checks / max(fitted - start - checks, 1e-3),
        "q2": verdict.q2, "true_q2": true_q2, "praised": "Very accurate" in verdict.verdict,
    }  # fmt: skip


def row(name: str, fits: pd.DataFrame) -> str:
    """Return a line of the table. Every Q² below zero says the same, so it counts as zero."""
    gap, poor = fits["q2"].clip(0) - fits["true_q2"].clip(0), fits[fits["true_q2"] < 0.9]
    return (
        f"| {name} | {len(fits)} | {fits['warned'].mean():.1%} | {fits['checks'].median():.2f} | "
        f"{(gap.abs() <= 0.1).mean():.0%} | {(gap > 0.1).mean():.0%} | "
        f"{poor['praised'].sum()} of {len(poor)} |"
    )


def _table(function: Callable[..., Any], cases: Iterable[Any], workers: int) -> pd.DataFrame:
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        return pd.DataFrame(joblib.Parallel(workers)(joblib.delayed(function)(*c) for c in cases))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=90, help="of each random kind")
    parser.add_argument("--workers", type=int, default=-1, help="processes; -1 is one a core")
    arguments = parser.parse_args()
    seeds, workers = range(arguments.fits), arguments.workers
    for name, share in _table(corrupted, zip(seeds), workers).mean().items():
        print(f"Corrupt runs, {name}: {share:.1%}", flush=True)
    print("\n| Cases | Fits | Warned | Checks' time | Q² within 0.1 | Too kind | Praised if poor |")
    print("|---" * 7 + "|")
    cases = (each[2:] for each in accuracy.from_simulators())
    print(row("Simulators", _table(judged, cases, workers)), flush=True)
    print(row("Stress families", _table(judged, (stress.case(s)[1:5] for s in seeds), workers)))


if __name__ == "__main__":
    main()
