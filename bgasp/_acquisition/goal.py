"""What a goal is: a score for points, and an answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bgasp._acquisition.allowed import is_stochastic, success_discount
from bgasp._acquisition.space import TAIL, Space
from bgasp._base.arguments import listing
from bgasp._base.display import as_html, heading, labelled_line, summary_of
from bgasp._base.types import Array, Indices
from bgasp._data.box import box_of
from bgasp._data.columns import Columns, match_names
from bgasp._data.more_runs import with_more_runs
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord

FOR_A_REPLICATE = 1.05
"""A replicate also measures the noise and adds nothing to a fit's cost, so it wins a near tie."""
_NEAREST = 1e-4
"""In shares of the box. A run that is closer than this to another would say next to nothing."""


@dataclass(frozen=True, repr=False, eq=False)
class Answer:
    """What `Emulator.answer` returns. Each goal says what it is of, and what else it has.

    Attributes
    ----------
    value, low, high
        The answer and the ends of its interval. They are NaN if there is none yet.
    settled
        Whether more runs would change it too little to be worth making.
    """

    __module__ = "bgasp.goals"

    title: str
    value: float
    low: float
    high: float
    settled: bool
    details: dict[str, Any] = field(default_factory=dict)
    """What the goal adds. Each is also an attribute."""

    def __getattr__(self, name: str) -> Any:
        if name in (details := self.__dict__.get("details", {})):
            return details[name]
        raise AttributeError(f"this answer has no {name}; it adds {listing(details) or 'nothing'}")

    def __float__(self) -> float:
        return self.value

    def pieces(self) -> list[str]:
        """Return the lines that show it."""
        figures = f"{self.value:.6g} [{self.low:.6g}, {self.high:.6g}]"
        state = "settled" if self.settled else "not settled"
        lines: list[str] = [
            heading(f"{self.title}: {'none yet' if np.isnan(self.value) else figures}, {state}")
        ]
        for name, each in self.details.items():
            if getattr(each, "ndim", 0) == 1:
                each = ", ".join(
                    f"{k} {v:.6g}" if isinstance(v, float) else f"{k} {v}" for k, v in each.items()
                )
            if isinstance(each, str | float):
                lines.append(
                    labelled_line(name, f"{each:.3g}" if isinstance(each, float) else each)
                )
        return lines

    def __repr__(self) -> str:
        return str(summary_of(self.pieces()))

    def _repr_html_(self) -> str:
        return as_html(self.pieces())


def believing(record: FitRecord, X: Array) -> FitRecord:
    """Add runs that came out as predicted (Ginsbourger, Le Riche and Carraro 2010)."""
    record.require_observed("a batch, or a pending run,")
    noise = 0.0 if record.runs.observed.has_known_noise else None
    runs, points, guesses = record.runs, Columns(X, None, None, False), at_points(record, X).mean
    try:
        return record.given(with_more_runs(runs, points, guesses, noise))
    except ValueError:
        # An average can have a sign that a member on a log scale cannot take.
        guesses = guesses.clip(np.nanmin(runs.Y, axis=0), np.nanmax(runs.Y, axis=0))
        return record.given(with_more_runs(runs, points, guesses, noise))


class Scorer:
    """The log of what a run at each point is worth to a goal, given a record of its outputs."""

    def __init__(
        self, goal: "Goal", record: FitRecord, space: Space, rng: np.random.Generator
    ) -> None:
        self.goal, self.record, self.space, self.rng = goal, record, space, rng
        self.pool = space.pool
        """The only points that can be scored, if there are such."""

    def log_worth(self, X: Array) -> Array:
        """Return it for points at which a run works and is new."""
        raise NotImplementedError

    def hints(self) -> Array:
        """Return points near which the best may lie."""
        return self.record.runs.X[:0]

    def leads(self, starts: Array) -> Iterator[Array]:
        """Yield points that a local search of the goal's own finds from some good ones."""
        return iter(())

    def doubts(self) -> list[str]:
        """Return any warnings."""
        return []

    def after(self, X: Array) -> "Scorer":
        """Return the scorer for the next run of a batch."""
        return self.goal.scorer(believing(self.record, X), self.space, self.rng)

    @cached_property
    def _distances(self) -> Any:
        runs, box = self.record.runs, self.space.box
        box = (
            box_of(self.space.record.runs, None)
            if box.marginals or (box.low == box.high).any()
            else box
        )
        X = np.vstack([runs.X, runs.failed])
        tree = KDTree(box.placed(np.where(box.logged, np.maximum(X, 1e-300), X)))
        return lambda points, p: tree.query(box.placed(points), p=p)[0]

    @cached_property
    def repeats(self) -> bool:
        """Whether a second run at a site would tell more."""
        return is_stochastic(self.space.record)

    def is_all_but_a_run(self, X: Array) -> np.ndarray:
        """Say which points are so near a run that an exact simulator would tell nothing new."""
        return np.asarray(self._distances(X, np.inf) < _NEAREST)

    def __call__(self, X: Array) -> Array:
        """Allow for failure. A point that is all but an exact run is worth nothing."""
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(self.log_worth(X), nan=-1e100).clip(-1e100)
            if self.space.record.failures:
                logs += np.log(success_discount(self.space.record, X).clip(1e-300))
        if self.repeats:
            return logs + np.log(FOR_A_REPLICATE) * (self._distances(X, np.inf) == 0)
        return np.where(self.is_all_but_a_run(X), -np.inf, logs)


class Spread(Scorer):
    """The distance from the runs, for outputs that have shown nothing to follow."""

    warnings: Sequence[str] = ()

    def doubts(self) -> list[str]:
        """Return those of the scorer that it stands in for."""
        return [*self.warnings]

    def log_worth(self, X: Array) -> Array:
        """Return its logarithm."""
        return np.log(self._distances(X, 2))


class Goal:
    """What runs are made for."""

    outputs: Sequence[str | None] | None = None
    """The names of those that it is about. None is all, and a None among them the only one."""
    bounds: Any = None
    tail = TAIL
    """With `bounds`, where it looks unless it is told."""

    def scorer(self, record: FitRecord, space: Space, rng: np.random.Generator) -> Scorer:
        """Return what scores points, given the record of its `outputs`."""
        raise NotImplementedError

    def answer(
        self, record: FitRecord, space: Space, level: float, rng: np.random.Generator
    ) -> Answer:
        """Return the answer, given the same."""
        raise NotImplementedError

    def places(self, outputs: Sequence[str]) -> Indices:
        """Return where its outputs are among some."""
        if self.outputs is None:
            return np.arange(len(outputs))
        if None in self.outputs and len(outputs) > 1:
            raise ValueError(f"this goal is about one output; choose among {listing(outputs)}")
        names = [outputs[0] if name is None else name for name in self.outputs]
        try:
            return np.array([match_names("", [name], outputs)[0] for name in names])
        except ValueError:
            lacking = listing(repr(name) for name in names if name not in outputs)
            raise ValueError(
                f"the goal names {lacking}, but the outputs are {listing(outputs, 20)}"
            ) from None


def is_constant(record: FitRecord) -> np.ndarray:
    """Say which outputs were the same in every run."""
    return np.asarray(np.nanmin(record.runs.Y, axis=0) == np.nanmax(record.runs.Y, axis=0))
