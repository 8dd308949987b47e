"""What each mechanism of the automatic emulator buys: ``python -m benchmarks.ablation``.

A row switches one off, on the kind of runs that it is meant for. It gives the error, the typical
error and the 95% interval score as ratios to the whole emulator's, so that over 1 means that the
mechanism pays. So does a positive loss in the mean log density of the truth. Coverage and wild
fits, as `benchmarks.stress` defines them, are without it.
"""

import argparse
import contextlib
import copy
import itertools
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import joblib
import numpy as np
import pandas as pd
from scipy.stats import qmc

import bgasp
from benchmarks import crowded, families, stress
from benchmarks.stress import Case, geometric_mean
from bgasp._api.fit import fit_silently
from bgasp._averaging import automatic, group, grouping, outlook, principal, sample, spread, tuning
from bgasp._base.arrays import spaced
from bgasp._data.gaps import Gaps
from bgasp._process.gp import GaussianProcess
from bgasp._process.predictor import SpreadCorrection

INF = math.inf


def _runs(seed: int, make: Any, inputs: tuple[int, ...], each: int) -> tuple[Any, ...]:
    rng = np.random.default_rng([2027, seed])
    d = int(rng.choice(inputs))
    X, new = qmc.LatinHypercube(d, rng=rng).random(each * d), rng.random((400, d))
    return rng, make(rng, d), X, new


def laws(seed: int) -> Case:
    """Power laws and growth, to which a little else is added."""
    rng, law, X, new = _runs(seed, (families.power_law, families.growth)[seed % 2], (3, 5, 6), 8)
    other, size = families.smooth(rng, X.shape[1]), rng.choice([0.0, 0.02, 0.1])
    y, truth = (law(at) * np.exp(size * other(at)) for at in (X, new))
    return Case("laws", X, y, new, truth, new[:0])


def groups(seed: int) -> Case:
    """Power laws, times a function of one dimensionless group of the inputs."""
    rng, law, X, new = _runs(seed, families.power_law, (4, 6), 7)
    number = families.power_law(rng, X.shape[1])
    middle = np.median(number(X))
    y, truth = (law(at) * (1 + number(at) / middle) ** 0.7 for at in (X, new))
    return Case("groups", X, y, new, truth, new[:0])


def sparse(seed: int) -> Case:
    """Eight runs of a wavy curve."""
    _, function, X, new = _runs(seed, families.smooth, (1,), 8)
    return Case("sparse", X, function(3 * X), new, function(3 * new), new[:0])


def peaked(seed: int) -> Case:
    """Positive outputs whose logarithm plunges between the peaks."""
    make = families.shell, families.ridge, families.stripes, families.plateau
    _, function, X, new = _runs(seed, make[seed % 4], (2, 3, 4), 12)
    return Case("peaked", X, function(X), new, function(new), new[:0])


def idle(seed: int) -> Case:
    """Three inputs that matter among many."""
    _, function, X, new = _runs(seed, lambda rng, d: families.smooth(rng, 3), (15, 25), 2)
    return Case("idle", X, function(X[:, :3]), new, function(new[:, :3]), new[:0])


def rounded(seed: int) -> Case:
    """Smooth outputs that were written with two decimals."""
    _, function, X, new = _runs(seed, families.smooth, (1, 2), 20)
    return Case("rounded", X, function(X).round(2), new, function(new), new[:0])


def noisy(seed: int) -> Case:
    """Noise that is even, varying or log-normal. The truth is the mean of many runs."""
    rng, function, X, new = _runs(seed, families.smooth, (1,), 100)
    if seed % 3 == 2:
        y = np.exp(function(X) + rng.normal(-(0.7**2) / 2, 0.7, len(X)))
        return Case("noisy", X, y, new, np.exp(function(new)), new[:0])
    y = rng.normal(function(X), 0.3 * np.exp(seed % 3 * 3 * (X[:, 0] - 0.5)))
    return Case("noisy", X, y, new, function(new), new[:0])


def flat(seed: int) -> Case:
    """Dense runs of an exact simulator that is flat in places."""
    _, function, X, new = _runs(seed, (families.zeros, families.peaks)[seed % 2], (2,), 45)
    return Case("flat", X, function(X), new, function(new), new[:0])


def curves(seed: int) -> Case:
    """Sixteen points of a curve."""
    rng, height, X, new = _runs(seed, families.smooth, (3,), 7)
    rate, t = families.smooth(rng, 3), np.linspace(0.1, 2, 16)
    y, truth = (height(at)[:, None] * np.cos(np.outer(2 + rate(at) / 3, t)) for at in (X, new))
    return Case("curves", X, y, new, truth, new[:0])


def grids(seed: int) -> Case:
    """Full factorial designs, with three to seven levels of each input."""
    rng, functions = np.random.default_rng([2027, seed]), [*crowded.FUNCTIONS.values()]
    levels = (np.linspace(0, 1, count) for count in rng.integers(3, 8, 3))
    X, new = np.array([*itertools.product(*levels)]), rng.random((400, 3))
    f = functions[seed % len(functions)]
    return Case("grids", X, f(*X.T), new, f(*new.T), new[:0])


def _crowded(kinds: list[str], seed: int) -> Case:
    function = list(crowded.FUNCTIONS.values())[seed % len(crowded.FUNCTIONS)]
    make = crowded.KINDS[kinds[seed % len(kinds)]]
    X, y, _, new, truth = make(lambda U: function(*U.T), np.random.default_rng([2027, seed]))
    return Case("crowded", X, y, new, truth, new[:0])


CASES: dict[str, tuple[Callable[[int], Case], int]] = {
    "awkward": (stress.case, 64),
    **{each.__name__: (each, 40) for each in (sparse, peaked, grids)},
    **{each.__name__: (each, 12) for each in (laws, groups, rounded, noisy, flat)},
    **{each.__name__: (each, 4) for each in (idle, curves)},
    "crowded": (partial(_crowded, ["short sweeps", "an optimiser's pile"]), 10),
    "thin": (partial(_crowded, ["a thin level"]), 20),
}


class Switch(NamedTuple):
    """The attributes whose change turns a mechanism off, and the runs on which to judge it."""

    runs: str
    owner: Any
    changes: dict[str, Any]
    in_the_search: bool = False


def _tuned(runs: str, in_the_search: bool = False, **changes: Any) -> Switch:
    return Switch(runs, tuning, changes, in_the_search)


def _skipped(runs: str, step: str) -> Switch:
    return Switch(runs, automatic._Search, {step: lambda self: None}, True)  # noqa: SLF001


SWITCHES = {
    "The prior's scale": _tuned("sparse", True, PRIOR=bgasp.priors.JointlyRobust()),
    "Learned scales": _skipped("laws", "try_learned_scales"),
    "A direction": _skipped("laws", "try_a_direction"),
    "Choosing inputs": _skipped("idle", "try_few_inputs"),
    "Varying noise": _tuned("noisy", True, VARYING_NOISE_GAIN=INF),
    "Its guard": _tuned("flat", True, NOISE_CONTRAST=INF, VARYING_NOISE_ERROR=INF),
    "No bent scale under noise": _tuned("noisy", True, MEDIAN_BIAS=1e9),
    "Presuming no noise": _tuned("sparse", NUGGET_GAIN=-INF),
    "Rounding as noise": _tuned("rounded", ROUNDING_MATCH=0.0),
    "Credibility": _tuned("awkward", True, UNEXPLAINED=INF),
    "The guard at the runs": _tuned("awkward", HANDICAP=INF),
    "The guard across the box": _tuned("peaked", RISK=INF),
    "Straightening a scale": Switch("awkward", outlook.Outlook, {"headroom": INF}),
    "Evidence": _tuned("awkward", STACKING_SHARE=1.0),
    "The floor on a warp's sd": _tuned("groups", True, WARP_FLOOR=0.0),
    "Stacking": _tuned("awkward", STACKING_SHARE=0.0),
    "Its penalty": _tuned("awkward", SHORTFALL=0.0, SHORTFALL_ACROSS_SCALES=0.0),
    "Posterior draws": Switch("awkward", group.Averager, {"_sampled": lambda self, e, w: e}),
    "Herding": Switch(
        "awkward",
        sample.Sample,
        {"herded": lambda self, count, _: spaced(np.arange(len(self.probes)), count)},
    ),
    "Condensing": _tuned("awkward", COMPONENTS=INF),
    "The spread factor": _tuned("awkward", SPREAD_SD=1e-3),
    "Its allowance": _tuned("awkward", OPTIMISM=0.0),
    "Heavy tails": Switch("awkward", spread, {"TAIL_DF": 1e3}),
    "Sparing the noise": Switch("noisy", spread, {"NOISY": INF}),
    "Thinning": Switch("crowded", Gaps, {"crowding": None}, True),
    "A finer part": _tuned("crowded", True, LOST_DETAIL=INF),
    "The ceiling from folds": _tuned("grids", FOLD_CEILING=INF),
    "Folds that match the gaps": Switch("crowded", GaussianProcess, {"folds": None}, True),
    "The levels' spreads": Switch("thin", SpreadCorrection, {"at": lambda _, X: np.ones(len(X))}),
    "A thin level's floor": _tuned("thin", THIN_FLOOR=0.0),
    "Groups of outputs": Switch(
        "curves", grouping, {"groups": lambda r, *_: grouping.singly(len(r.outputs))}, True
    ),
    "Principal components": Switch("curves", principal, {"_LEAST_OUTPUTS": INF}, True),
}


def _remembered(function: Callable[..., Any], key: Callable[..., Any]) -> Callable[..., Any]:
    known: dict[Any, Any] = {}

    def call(*arguments: Any, **more: Any) -> Any:
        if (name := key(*arguments, **more)) not in known:
            known[name] = function(*arguments, **more)
        return copy.copy(known[name])

    return call


def measure(runs: str, seed: int) -> list[dict[str, Any]]:
    """Return one case's figures, whole and under each switch. Most share a search and chains."""
    own, rows = CASES[runs][0](seed), []
    search = _remembered(
        automatic.search, lambda r, options, *rest, **more: (r.outputs, len(r.X), rest, *more)
    )
    chain = _remembered(
        sample.Sample.of_a_chain, lambda d, _, e, s: (d.gp.model, d.gp.runs.outputs, d.gp.Y.size, e)
    )
    if not np.ptp(own.y):
        return rows
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain = stress.plain_error(own)
        for name, switch in {"": _tuned(runs), **SWITCHES}.items():
            if switch.runs != runs:
                continue
            with contextlib.ExitStack() as stack:
                for attribute, value in switch.changes.items():
                    stack.enter_context(patch.object(switch.owner, attribute, value))
                if not switch.in_the_search:
                    stack.enter_context(patch.object(automatic, "search", search))
                    stack.enter_context(patch.object(sample.Sample, "of_a_chain", chain))
                emulator = fit_silently(own.X, own.y, None, examine=False, workers=1)
                found = stress.scores(emulator, own, latent=runs == "noisy")
                logs = emulator.predict(own.new[:200], runs == "noisy").logpdf(own.truth[:200])
                found["log_score"] = logs.clip(
                    -tuning.LOG_DENSITY_CAP, tuning.LOG_DENSITY_CAP
                ).mean()
            rows.append(found | {"runs": runs, "off": name, "ratio": found["error"] / plain})
    return rows


def report(fits: pd.DataFrame) -> None:
    """Print the table."""
    print("| Off | Runs | Error | Typical | Interval score | Log score lost | Coverage | Wild |")
    print("|---" * 8 + "|")
    parts = dict(iter(stress.with_wild(fits).groupby(["runs", "off"])))
    for name, switch in SWITCHES.items():
        if (switch.runs, name) in parts:
            off, whole = parts[switch.runs, name], parts[switch.runs, ""]
            columns = "error", "typical", "score"
            ratios = (geometric_mean(off[each]) / geometric_mean(whole[each]) for each in columns)
            print(
                f"| {name} | {len(off)} {switch.runs} | {' | '.join(f'{r:.2f}' for r in ratios)} | "
                f"{whole['log_score'].mean() - off['log_score'].mean():.2f} | "
                f"{off['coverage'].mean():.3f} ({whole['coverage'].mean():.3f}) | "
                f"{off['wild'].sum()} ({whole['wild'].sum()}) |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=float, default=1, help="what multiplies each set's size")
    parser.add_argument("--first", type=int, default=5000, help="the first seed")
    parser.add_argument("--workers", type=int, default=-1, help="processes; -1 is one a core")
    parser.add_argument("--runs", nargs="+", choices=CASES, default=CASES, help="only these kinds")
    arguments = parser.parse_args()
    tasks = [
        joblib.delayed(measure)(runs, arguments.first + i)
        for runs in arguments.runs
        for i in range(math.ceil(CASES[runs][1] * arguments.times))
    ]
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        found = joblib.Parallel(arguments.workers)(tasks)
    report(pd.DataFrame([row for rows in found for row in rows]))


if __name__ == "__main__":
    main()
