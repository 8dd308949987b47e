"""What a user's code really computes, on a few points: which its bytecode does not show."""

import contextlib
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from bgasp._api.automatic import Automatic
from bgasp._api.fit import request_of
from bgasp._base.arrays import spaced
from bgasp._base.types import Array
from bgasp._base.version import __version__
from bgasp._base.workers import blas_threads
from bgasp._data.known_scales import with_known_scales
from bgasp._data.run_checks import check_inputs, check_runs
from bgasp._data.tables import as_table, is_pandas
from bgasp._inference.posterior import posterior
from bgasp._process.absent import MembersPrior
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model
from bgasp.studies._candidates import Candidate, Tested, fitted, quietly
from bgasp.studies._forecasts import forecast_of
from bgasp.studies._study import failure

Measure: TypeAlias = Callable[[int], list[Array]]
"""From the number of an attempt to some tables of numbers."""
Probe: TypeAlias = dict[str, Any]

EXACT, OF_A_FIT = 1e-8, 1e-5
"""Shares of a column's size by which two machines may differ: a search magnifies rounding."""
_ATTEMPTS, _REPEATS, _SDS, _MOST_NUMBERS = 4, 7, 15.0, 4000


def probe_rng(attempt: int) -> np.random.Generator:
    """Return a stream that no replicate has."""
    return np.random.default_rng(np.random.SeedSequence(attempt, spawn_key=(1,)))


def few_runs(X: Any, y: Any, attempt: int) -> tuple[Any, Any]:
    """Return some of the inputs, and made-up outputs of y's form that are the same every time."""
    n = min(len(X) - 1, (2 * np.shape(X)[-1] + 6) * 2**attempt)
    X, y = X[:n].copy(), as_table("y", y)[:n].astype(float)
    values = check_inputs(X)[0]
    unit = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
    phases = 3 * unit @ np.cos(np.arange(unit.shape[1])) + unit[:, -1] ** 2
    made = 0.5 + 0.3 * np.sin(phases[:, None] + np.arange(y.size // n))
    (y.iloc if is_pandas(y) else y)[:] = made.reshape(y.shape)
    return X, y


def has_functions(model: Model) -> bool:
    """Say whether any of a model's settings is a user's function."""
    return any(map(callable, (model.prior, model.kernel, model.trend)))


def densities(model: Model, X: Any, y: Any, log: Any = ()) -> list[Array]:
    """Return a model's log posterior, its gradient and its parameters, at a few values."""
    runs = with_known_scales(check_runs(X, y), log, None)
    gp = GaussianProcess(replace(model, neighbours=None), runs).with_jitter(1e-3)
    if not gp.parameters.count:
        return [gp.log_likelihoods(gp.parameters.base)]
    density = posterior(gp, True)
    # A start may be a random draw.
    points = probe_rng(0).normal(density.start.round(), 1.0, (8, len(density.start)))
    return [np.array([np.hstack([*density(free), density.scaled(free)]) for free in points])]


def of_a_candidate(candidate: Tested, small_runs: Callable[[int], Any]) -> Measure:
    """Return the measure of a candidate: its models' densities, or else its predictions."""

    def predictions(attempt: int) -> list[Array]:
        X, y, new = small_runs(attempt)
        forecast = forecast_of(candidate, fitted(candidate, X, y, attempt), y, new)
        ends = forecast.quantiles(np.array([-2.0, 2.0]))
        return [forecast.mean, *([] if ends is None else ends)]

    if not isinstance(candidate, Candidate):
        return predictions
    models = list(request_of(candidate.model, candidate.method).models or ())
    if isinstance(candidate.model, Automatic) and callable(prior := candidate.model.prior):
        models = [Model(prior=MembersPrior(prior, True), nugget="estimate")]
    log, models = candidate.options.get("log", ()), list(filter(has_functions, models))

    def of_models(attempt: int) -> list[Array]:
        X, y, _ = small_runs(attempt) if models else (None,) * 3
        return [table for model in models for table in densities(model, X, y, log)]

    return of_models


@contextlib.contextmanager
def _seeded_globally() -> Iterator[None]:
    """Make code that draws from a global generator repeat itself, and leave that as it was."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


def _tried(measure: Measure, attempt: int) -> list[Array] | str:
    """Return the tables, cut to a size that a checkpoint can hold, or why there are none."""
    try:
        with _seeded_globally(), blas_threads(), quietly(None), np.errstate(all="ignore"):
            tables = [np.reshape(each, (len(each), -1)) for each in measure(attempt)]
    except Exception as error:
        return failure(error)
    narrow = (each[:, spaced(np.arange(each.shape[1]), 50)] for each in tables)
    return [t[spaced(np.arange(len(t)), _MOST_NUMBERS // t.shape[1])] for t in narrow]


def take(measure: Measure) -> Probe | None:
    """Return the first attempt that works, or None if none does or there is nothing to probe."""
    for attempt in range(_ATTEMPTS):
        if not isinstance(tables := _tried(measure, attempt), str):
            return {"attempt": attempt, "tables": tables, "bgasp": __version__} if tables else None
    return None


def _sizes(table: Array) -> Array:
    """Return each column's range, and a little of its magnitude."""
    finite = np.where(np.isfinite(table), table, np.nan)
    high, low = np.fmax.reduce(finite), np.fmin.reduce(finite)
    return np.nan_to_num(high - low + 1e-4 * np.fmax(abs(high), abs(low))) + 1e-300


def _gaps(first: Array, second: Array, sizes: Array) -> Array:
    """Return differences as shares of the columns' sizes. Only equal non-numbers agree."""
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(first - second) / sizes, nan=1.0).clip(max=1e100)
    return np.where((first == second) | (np.isnan(first) & np.isnan(second)), 0.0, gaps)


def _agrees(old: Array, repeats: Sequence[Array], tolerance: float) -> bool:
    """Say whether a table is one of some repeats, or as near them as they are to each other."""
    sizes = _sizes(old)
    if any(_gaps(old, each, sizes).max() <= tolerance for each in repeats):
        return True
    if len(repeats) < _REPEATS - 2:
        return False
    own, *usual = (
        np.mean([_gaps(one, other, sizes).mean() for other in repeats if other is not one])
        for one in (old, *repeats)
    )
    return bool(own <= np.mean(usual) + _SDS * np.std(usual, ddof=1))


def objection(probe: Probe, measure: Measure, tolerance: float) -> str | None:
    """Say how some code's results are not those of its probe, if they are not.

    Code that draws its own random numbers is run several times, and passes within its scatter.
    """
    old, repeats = [np.array(each, np.float64) for each in probe["tables"]], list[list[Array]]()
    reason = "computes other values than it did"
    for _ in range(_REPEATS):
        if isinstance(new := _tried(measure, probe["attempt"]), str):
            reason = f"now fails on the points at which it was checked ({new})"
        elif [each.shape for each in new] == [each.shape for each in old]:
            repeats.append(new)
            tables = zip(old, *repeats, strict=True)
            if all(_agrees(table, others, tolerance) for table, *others in tables):
                return None
    return reason
