"""The one batch loop for every goal, and the way to a goal's answer."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bgasp._acquisition.allowed import are_new, is_stochastic
from bgasp._acquisition.goal import Answer, Goal, believing
from bgasp._acquisition.optimiser import best_point
from bgasp._acquisition.optimum import Maximise, Minimise
from bgasp._acquisition.space import Space, space_of
from bgasp._acquisition.variance import Variance
from bgasp._base.arguments import choice, counted, flag, listing, probability, whole
from bgasp._base.types import Array, Design, Indices
from bgasp._base.workers import blas_threads
from bgasp._data.known_scales import require_positive
from bgasp._data.repeats import twins
from bgasp._data.tables import as_table, for_the_user, is_pandas
from bgasp._fitted.record import FitRecord
from bgasp.designs._hypercubes import generator

_MOST_RUNS = 1000


class NoPointsLeftError(ValueError):
    """Fewer allowed points are new than were asked for."""

    count = 0


class Suggested(NamedTuple):
    """Some points, as numbers and as the user gets them, with any warnings."""

    points: Array
    written: Design
    doubts: list[str]


def _require_enough(count: int, n: int) -> None:
    if count < n:
        error = NoPointsLeftError(
            f"{counted(n, 'new run')} cannot be suggested: the allowed points that have not been "
            f"run number {count:,}. Widen the bounds or add candidates; if an integer column can "
            "take any value, fit it as floats"
        )
        error.count = count
        raise error


def require_goal(goal: Any) -> Goal:
    """Refuse anything but a goal."""
    if not isinstance(goal, Goal):
        raise TypeError(f"goal must be one of bgasp.goals, such as Minimise(); got {goal!r}")
    return goal


def _goal_of(record: FitRecord, criterion: Any, maximise: bool) -> Goal:
    if not isinstance(criterion, Goal):
        choice("criterion", criterion, ("variance", "improvement"), " or one of bgasp.goals")
    if criterion == "improvement":
        if len(outputs := record.runs.outputs) > 1:
            raise ValueError(f"improvement is of one output; choose among {listing(outputs)}")
        return Maximise() if maximise else Minimise()
    if maximise:
        raise ValueError('maximise belongs to criterion="improvement"')
    return Variance() if criterion == "variance" else criterion


def _prepared(
    record: FitRecord, goal: Goal, bounds: Any, log: Any, candidates: Any, fixed: Any
) -> tuple[FitRecord, Space, Indices]:
    """Return the record of a goal's outputs, where it looks, and the rows of any candidates."""
    if bounds is not None and not len(bounds):
        bounds = None
    if candidates is not None and bounds is not None:
        raise ValueError("candidates take the place of bounds; leave out those beyond them")
    own = record if goal.outputs is None else record.select(goal.places(record.runs.outputs))
    return own, *space_of(
        record, goal.bounds if bounds is None else bounds, log, candidates, fixed, goal.tail
    )


def suggested(
    record: FitRecord, n: int, criterion: Any, *, bounds: Any, log: Any, seed: int | None,
    candidates: Any, fixed: Any, pending: Any = None, maximise: bool = False,
) -> Suggested:  # fmt: skip
    """Do the work of `Emulator.suggest`."""
    n, goal, rng = (
        whole("n", n, 1),
        _goal_of(record, criterion, flag("maximise", maximise)),
        generator(seed),
    )
    if n > _MOST_RUNS:
        raise ValueError(f"{counted(n, 'run')} are past the limit of 1,000; use designs.extend")
    candidates = None if candidates is None else as_table("candidates", candidates)
    own, space, rows = _prepared(record, goal, bounds, log, candidates, fixed)
    if space.pool is not None:
        _require_enough(n if len(rows) and is_stochastic(record) else len(rows), n)
    with blas_threads(len(record.runs.X)):
        if (
            pending is not None
            and len(pending)
            and len(X := record.runs.read("pending", pending).values)
        ):
            require_positive("pending", X, record.runs)
            X = X[are_new(own, X) | is_stochastic(record)]
            own = believing(own, X) if len(X) else own
        scorer = goal.scorer(own, replace(space, batch=n), rng)
        chosen: list[Array] = []
        doubts = scorer.doubts()
        while len(chosen) < n:
            x, score = best_point(scorer := scorer.after(chosen[-1]) if chosen else scorer)
            _require_enough(n if score > -np.inf else len(chosen), n)
            chosen.append(x)
    X = np.vstack(chosen)
    if space.pool is not None and is_pandas(candidates) and candidates.ndim == 2:
        places = twins(X, space.pool)
        return Suggested(X, for_the_user(candidates.iloc[rows[places]]), doubts)
    return Suggested(X, space.written(X), doubts)


def answer(
    record: FitRecord, goal: Any, level: float, *, bounds: Any, log: Any, seed: int | None,
    candidates: Any, fixed: Any,
) -> Answer:  # fmt: skip
    """Do the work of `Emulator.answer`."""
    own, space, _ = _prepared(record, require_goal(goal), bounds, log, candidates, fixed)
    if space.pool is not None and not len(space.pool):
        raise ValueError("candidates has no rows")
    with blas_threads(len(record.runs.X)):
        return goal.answer(own, space, probability("level", level), generator(seed))
