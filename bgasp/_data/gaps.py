"""How far a user's points will be from the runs, beside how far the runs are from each other.

A *gap* is the step from a random point of the runs' box to its nearest run. In a well-spread design
a run is about as far from the others. In sweeps, grids and piles it is far nearer.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base.nearness import farthest_first, some_rows, tree_of
from bgasp._base.types import Array, Indices
from bgasp._data.folds import LEAST_FOLDS, Folds, crossed_levels, matched_groups
from bgasp._data.kinds import Kinds
from bgasp._data.repeats import varies

_POINTS, _POOL = 512, 20_000
_FAINT = 0.35
"""An input whose rms gap is less than this share of the greatest has no weight in the folds."""
_MANY_RUNS, _PILED, _COMPANY = 100, 0.6, 3
"""Fewer runs are never thinned. A pile is, to this share of a gap, and has over so many runs."""
_GRIDDED = 2.0
"""A grid is thinned to its widest gaps, which are about twice its median one."""
_THIN, _WIDEST_MARGIN = 0.6, 0.1
"""A ridge's width beside the least that chance gives, and a cap on the step past the box."""


def _suit_logarithms(X: Array) -> NDArray[np.bool_]:
    """Say which columns leave far smaller gaps on a log scale. No pile changes that."""
    ordered = np.sort(X, axis=0)
    as_given, in_logs = (
        ((np.diff(each, axis=0) / (np.ptp(each, axis=0) + 1e-300)) ** 2).sum(axis=0)
        for each in (ordered, np.log(ordered.clip(1e-300)))
    )
    return np.asarray(in_logs < 0.6 * as_given)


class Gaps:
    """The geometry of some runs in their unit box."""

    def __init__(
        self, X: Array, names: Sequence[str], kinds: Kinds, logged: Sequence[str] = ()
    ) -> None:
        self._X, self._kinds, is_level = X, kinds, np.isin(names, list(kinds.levels))
        self._columns, self._names = np.flatnonzero(varies(X) & ~is_level), np.array(names)
        self._categories = np.flatnonzero(is_level)
        self._logged = np.isin(self._names[self._columns], list(logged))
        self._logged |= (
            _suit_logarithms(X[some_rows(len(X), _POOL)][:, self._columns])
            & (X.min(0) > 0)[self._columns]
        )
        self._low, self._span = 0.0, 1.0
        values = self.unit(X)
        self._low, self._span = values.min(axis=0), np.ptp(values, axis=0)
        self._U = (values - self._low) / self._span

    def unit(self, X: Array) -> Array:
        """Return the varying numbers on the unit cube, through their logs if those suit them."""
        values = X[:, self._columns]
        values[:, self._logged] = np.log(np.maximum(values[:, self._logged], 1e-300))
        return (values - self._low) / self._span

    def placed(self, X: Array) -> Array:
        """Return points between which distance makes sense. Levels are all 1 apart."""
        names = self._names[self._categories].tolist()
        levels = X[:, self._categories]
        parts = [self._kinds.placed(levels, levels, names)] if names else []
        return np.hstack([self.unit(X), *parts])

    @cached_property
    def _places(self) -> Array:
        return self.placed(self._X) if len(self._categories) else self._U

    @cached_property
    def tree(self) -> Any:
        """The search tree of the runs, as they are `placed`."""
        return tree_of(self._places)

    @cached_property
    def _values(self) -> list[Array]:
        return [np.unique(u.round(9)) for u in self._U[some_rows(len(self._U), _POOL)].T]

    @cached_property
    def _is_discrete(self) -> NDArray[np.bool_]:
        """Which inputs have no value between those of the runs, or only two values in them."""
        spans = np.ptp(self._X[:, self._columns], axis=0)
        whole = np.isin(self._names[self._columns], list(self._kinds.whole))
        counts = np.array([len(each) for each in self._values], int)
        return (whole & (spans < counts)) | (counts == 2)

    @cached_property
    def _ridge(self) -> tuple[Array, Array, Array]:
        """The directions in which the runs are far thinner than their box, and their ends there.

        By chance, n points in d inputs are thinner by 1 - √(d / n) at most (Marchenko and Pastur).
        Their range in any direction is otherwise about √(0.43 log n).
        """
        free, d = np.flatnonzero(~self._is_discrete), self._U.shape[1]
        n = min((len(self._values[j]) for j in free), default=0)
        if not 1 < len(free) < n:
            return np.empty((d, 0)), np.empty(0), np.empty(0)
        directions, sample = np.zeros((d, len(free))), self._U[some_rows(len(self._U), _POOL)]
        directions[free] = np.linalg.eigh(np.cov(sample[:, free].T))[1]
        along = self._U @ directions
        by_chance = (1 - np.sqrt(len(free) / n)) * min(np.sqrt(0.43 * np.log(n)), 1.3)
        thin = np.ptp(along, axis=0) < _THIN * by_chance
        return directions[:, thin], along.min(axis=0)[thin], along.max(axis=0)[thin]

    @property
    def has_a_ridge(self) -> bool:
        """Whether the runs' inputs are so correlated as to leave much of the box empty."""
        return len(self._ridge[1]) > 0

    def off_the_ridge(self, X: Array) -> NDArray[np.bool_]:
        """Say which points lie beside a ridge of correlated inputs, by a quarter of its width."""
        directions, low, high = self._ridge
        along, margin = self.unit(X) @ directions, np.maximum((high - low) / 4, 0.02)
        return np.asarray(((along < low - margin) | (along > high + margin)).any(axis=1))

    @cached_property
    def _margins(self) -> Array:
        widest = np.array([np.diff(each).max(initial=0.0) for each in self._values])
        return np.minimum(widest, _WIDEST_MARGIN) * ~self._is_discrete

    def within_reach(self, X: Array) -> NDArray[np.bool_]:
        """Say in which inputs some points pass the runs by no more than their widest step."""
        within = np.zeros(X.shape, bool)
        within[:, self._columns] = np.abs(self.unit(X) - 0.5) <= 0.5 + self._margins + 1e-9
        return within

    @cached_property
    def points(self) -> Array:
        """Placed points that fill the box or the ridge, at levels that runs have."""
        rng, d = np.random.default_rng(0), self._U.shape[1]
        U = (rng.random((_POINTS, d)).argsort(axis=0) + 0.5) / _POINTS
        directions, low, high = self._ridge
        U += (rng.uniform(low, high, (_POINTS, len(low))) - U @ directions) @ directions.T
        # Sorted, so that the order of the runs does not matter.
        points = np.sort(self._places, axis=0)[rng.integers(len(self._U), size=_POINTS)]
        points[:, :d] = np.where(
            self._is_discrete, rng.permuted(points[:, :d], axis=0), U.clip(0, 1)
        )
        levels = np.unique(self._places[:, d:], axis=0)
        points[:, d:] = levels[rng.integers(len(levels), size=_POINTS)]
        return points

    @cached_property
    def nearest(self) -> tuple[Array, Indices]:
        """The length of each of those points' gaps, and the run at its end."""
        return self.tree.query(self.points)

    @property
    def typical(self) -> float:
        """The median gap."""
        return float(np.median(self.nearest[0]))

    @cached_property
    def spacing(self) -> float:
        """The median distance from a run to the nearest other."""
        return float(
            np.median(self.tree.query(self._places[some_rows(len(self._U), _POINTS)], 2)[0][:, 1])
        )

    def isolated(self, radius: float) -> Indices:
        """Return the runs at the end of a gap that have hardly any others within a radius."""
        rows = np.unique(self.nearest[1])
        return rows[self.tree.query(self._places[rows], [_COMPANY + 1])[0][:, 0] > radius]

    def spread(self, radius: float, most: int, first: Indices) -> Indices:
        """Return some runs, and at most so many in all, that leave none farther than a radius."""
        pool = np.unique(np.r_[first, self.nearest[1], some_rows(len(self._U), _POOL)])
        return pool[farthest_first(self._places[pool], radius, most, pool.searchsorted(first))]

    @cached_property
    def folds(self) -> Folds | None:
        """Folds by nearest-neighbour distance matching (Milà and others 2022), unless single runs.

        Each input is weighted by its gaps. Otherwise a fold would be a hole in one sweep, which the
        rest of that sweep fills.
        """
        (n, d), names = self._U.shape, self._names[self._columns]
        steps = self.points[:, :d] - self._U[self.nearest[1]]
        weights = np.sqrt(np.mean(steps**2, axis=0)) * ~self._is_discrete
        if n < 2 * LEAST_FOLDS or not weights.any():
            return None
        has_gaps = weights > _FAINT * weights.max()
        V, points = ((each[:, :d] * weights)[:, has_gaps] for each in (self._U, self.points))
        along, across = (tuple(names[each].tolist()) for each in (~has_gaps, has_gaps))
        if levels := crossed_levels(self._U[:, has_gaps]):
            return Folds(levels, along, across, are_levels=True)
        groups = matched_groups(V, points, np.unique(np.r_[self.nearest[1], some_rows(n, _POOL)]))
        return None if groups is None else Folds((groups,), along, across)

    @property
    def crowding(self) -> float | None:
        """The distance within which runs add only detail, if many are so near to others."""
        if len(self._U) < _MANY_RUNS or not (folds := self.folds):
            return None
        # Sweeps are all as crowded. Beside a pile, runs that are well spread must stay.
        radius = self.typical * (_GRIDDED if folds.are_levels else 1.0 if folds.along else _PILED)
        return radius if self.spacing < radius else None
