"""Where a goal may look: a box or a list of candidates, in which some inputs may be held."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bgasp import designs
from bgasp._acquisition.allowed import is_stochastic, on_ties
from bgasp._base.arguments import listing, number
from bgasp._base.types import Array, Indices
from bgasp._data.box import Box, box_of
from bgasp._data.columns import by_position
from bgasp._data.kinds import codes
from bgasp._data.known_scales import require_positive
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord

TAIL = 1e-3
"""How far into an endless distribution a run may lie, unless a goal is about its tails."""
_MOST_SITES = 512


@dataclass(frozen=True, eq=False)
class Space:
    """The allowed points. A search moves in a unit cube, with tails in normal scores."""

    record: FitRecord
    box: Box
    pool: Array | None = None
    tail: float = TAIL
    held: Mapping[int, float] = field(default_factory=dict)
    is_narrowed: bool = False
    """Whether the user has said where to look, so that a run elsewhere is no answer."""
    batch: int = 1
    """How many runs are wanted."""

    @cached_property
    def _endless(self) -> Indices:
        return np.setdiff1d(np.array(self.box.endless, int), self.box.discrete)

    @cached_property
    def continuous(self) -> Indices:
        """The inputs along which a gradient can lead."""
        is_tied = bool(self.record.runs.explored.shape.ties) or self.pool is not None
        moving = np.flatnonzero((self.box.high > self.box.low) & (not is_tied))
        return np.setdiff1d(moving, self.box.discrete)

    def drawn(self, U: Array) -> Array:
        """Return the points at some probabilities, on any ties and short of the far tails."""
        U = np.array(U)
        U[:, self._endless] = np.clip(U[:, self._endless], self.tail, 1 - self.tail)
        X = self.box.values(on_ties(self.record, self.box, U))
        return self.record.runs.kinds.wrapped(X, self.box.names)

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """Return points that stand for all: so many at most."""
        if self.pool is None:
            return self.drawn(
                np.asarray(designs.sobol(count, len(self.box), int(rng.integers(2**63))))
            )
        return self.pool[rng.permutation(len(self.pool))[:count]]

    def values(self, U: Array) -> Array:
        """Return the points at some places in the search's cube."""
        U = np.clip(U, 0, 1)
        U[:, self._endless] = ndtr((1 - 2 * U[:, self._endless]) * ndtri(self.tail))
        return self.drawn(U)

    def scaled(self, X: Array) -> Array:
        """Undo `values`, for the nearest points of the box."""
        U = self.box.scaled(np.clip(X, self.box.low, self.box.high))
        U[:, self._endless] = (1 - ndtri(U[:, self._endless].clip(0, 1)) / ndtri(self.tail)) / 2
        return U.clip(0, 1)

    def holds(self, X: Array) -> np.ndarray:
        """Say which points lie in the box."""
        slack = 1e-9 * (self.box.high - self.box.low)
        inside = ((self.box.low - slack <= X) & (self.box.high + slack >= X)).all(axis=1)
        nearest = self.box.values(self.box.scaled(np.clip(X, self.box.low, self.box.high)))
        return inside & (nearest == X)[:, self.box.discrete].all(axis=1)

    def sites(self, rng: np.random.Generator) -> Array:
        """Return some of the sites that may be run again, if that would tell more."""
        X = self.record.runs.X[: None if is_stochastic(self.record) else 0]
        X = X[self.holds(X)]
        return X if len(X) <= _MOST_SITES else X[rng.choice(len(X), _MOST_SITES, replace=False)]

    def written(self, X: Array) -> Any:
        """Return points as `Emulator.suggest` does."""
        return replace(self.record.runs, kinds=self.box.kinds).written(X)

    def frame(self, X: Array) -> pd.DataFrame:
        """Return points as a table."""
        return self.box.kinds.frame(X, self.record.runs.inputs)


def _held_values(runs: Runs, fixed: Any) -> dict[int, float]:
    if not isinstance(fixed, Mapping | pd.Series):
        raise ValueError(f"fixed must be a dict of values by input name; got {fixed!r}")
    values, point = {}, runs.X[:1].copy()
    for j, given in by_position(fixed, runs.inputs).items():
        if levels := runs.kinds.levels.get(name := runs.inputs[j]):
            point[0, j] = codes("fixed", name, [given], levels)[0]
        else:
            point[0, j] = (
                given if isinstance(given, bool) else number(f"the fixed value of {name}", given)
            )
        values[j] = float(runs.kinds.wrapped(point, runs.inputs)[0, j])
    require_positive("fixed", point, runs)
    return values


def hold(box: Box, values: Mapping[int, float]) -> None:
    """Shrink a box to some values of some inputs."""
    for j, value in values.items():
        box.low[j], box.high[j], box.logged[j] = value, value, False
        box.marginals.pop(j, None)
    box.discrete, box.endless = (
        [j for j in each if j not in values] for each in (box.discrete, box.endless)
    )


def space_of(
    record: FitRecord, bounds: Any, log: Any, candidates: Any, fixed: Any, tail: float
) -> tuple[Space, Indices]:
    """Check the arguments that say where to look. Also return the rows of any candidates."""
    runs, pool, rows = record.runs, None, np.arange(0)
    box, held = box_of(runs, bounds, log), {} if fixed is None else _held_values(runs, fixed)
    hold(box, held)
    if candidates is not None:
        pool = runs.read("candidates", candidates).values
        require_positive("candidates", pool, runs)
        rows = np.flatnonzero(np.isclose(pool[:, [*held]], [*held.values()], 1e-9, 0).all(axis=1))
        if held and not len(rows):
            raise ValueError(f"no candidate has the fixed {listing(runs.inputs[j] for j in held)}")
        pool = pool[rows]
    return Space(record, box, pool, tail, held, bool(held) or bounds is not None), rows
