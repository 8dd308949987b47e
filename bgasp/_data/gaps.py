"""How far a user's points will be from the runs, beside how far the runs are from each other.

A *gap* is the step from a random point of the runs' box to its nearest run. In a well-spread design
a run is about as far from the others. In sweeps, grids and piles it is far nearer.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgasp._base.arguments import listing
from bgasp._base.types import Array, Indices
from bgasp._data.kinds import Kinds
from bgasp._data.repeats import varies

_POINTS, _SAMPLE, _POOL = 512, 1500, 20_000
_FAINT = 0.35
"""An input whose rms gap is less than this share of the greatest has no weight in the folds."""
_NEARER, _NEAR_SHARE = 3.0, 0.3
"""Folds are single runs unless so many runs have a neighbour so many times nearer than a gap."""
_MATCH, _RADII, _LEAST_FOLDS = 0.6, (0.25, 0.5, 1.0, 2.0), 3
"""Folds grow until the median distance between them is this share of the median gap."""
_MOST_LEVELS = 24
"""An input with more levels may have some close together, which must be left out together."""
_MANY_RUNS, _PILED, _COMPANY = 100, 0.6, 3
_THIN, _WIDEST_MARGIN = 0.6, 0.1


def _tree(places: Array) -> Any:
    from scipy.spatial import KDTree

    return KDTree(places, 32, balanced_tree=False)


def _some(n: int, most: int) -> Indices:
    return np.arange(n) if n <= most else np.sort(np.random.default_rng(0).choice(n, most, False))


def _suit_logarithms(X: Array) -> NDArray[np.bool_]:
    """Say which columns leave far smaller gaps on a log scale. No pile changes that."""
    ordered = np.sort(X, axis=0)
    as_given, in_logs = (
        ((np.diff(each, axis=0) / (np.ptp(each, axis=0) + 1e-300)) ** 2).sum(axis=0)
        for each in (ordered, np.log(ordered.clip(1e-300)))
    )
    return np.asarray(in_logs < 0.6 * as_given)


def farthest_first(places: Array, radius: float, most: int, first: Indices) -> Indices:
    """Add to some rows the one that is farthest from them, until all are within a radius."""
    chosen, squares = [*first], _tree(places[first]).query(places)[0] ** 2
    while len(chosen) < most and squares[far := int(np.argmax(squares))] > radius**2:
        chosen.append(far)
        steps = places - places[far]
        squares = np.minimum(squares, np.einsum("ij,ij->i", steps, steps))
    return np.sort(chosen)


def _crossed_levels(U: Array) -> tuple[Indices, ...]:
    """Return each run's level of each input, the fewest first, if the runs lie on a grid."""
    if any(len(np.unique(u.round(9))) > len(u) / 2 for u in U[_some(len(U), _POOL)].T):
        return ()
    levels = sorted((np.unique(u.round(9), return_inverse=True)[1] for u in U.T), key=np.max)
    cells = len(np.unique(np.transpose(levels), axis=0))
    is_a_grid = len(levels) == 1 or 2 * (levels[-1].max() + 1) <= cells
    return tuple(levels) if is_a_grid and levels[-1].max() < _MOST_LEVELS else ()


def _matched(V: Array, points: Array, pool: Indices) -> Indices | None:
    """Return the smallest groups of rows that are as far apart as some points are from them all."""
    from scipy.spatial.distance import cdist

    tree, sample, groups = _tree(V), _some(len(V), _SAMPLE), None
    gaps, apart = np.sort(tree.query(points)[0]), np.sort(tree.query(V[sample], 2)[0][:, 1])
    as_near = np.arange(1, len(apart) + 1) / len(apart)
    if (as_near - gaps.searchsorted(_NEARER * apart) / len(gaps)).max() < _NEAR_SHARE:
        return None
    gap, distances = np.median(gaps), cdist(V[sample], V[sample])
    start = ((V[pool] - V.mean(axis=0)) ** 2).sum(axis=1).argmax(keepdims=True)
    for radius in _RADII:
        centres = pool[farthest_first(V[pool], radius * gap, _SAMPLE, start)]
        if len(centres) < _LEAST_FOLDS:
            break
        groups = np.unique(_tree(V[centres]).query(V)[1], return_inverse=True)[1]
        between = np.where(groups[sample, None] == groups[sample], np.inf, distances).min(axis=1)
        if np.median(between) >= _MATCH * gap:
            break
    return groups


class Folds(NamedTuple):
    """Groups of runs that are about as far from each other as a new point is from them."""

    partitions: tuple[Indices, ...]
    """Each run's group. A grid has one such row for each input that has gaps."""
    along: tuple[str, ...]
    """The inputs along which the runs leave no gaps."""
    across: tuple[str, ...]
    are_levels: bool = False
    """Whether each group is a level of an input. To leave out its ends would be to extrapolate."""

    @property
    def size(self) -> int:
        """How many groups the first partition has."""
        return int(self.partitions[0].max()) + 1

    @property
    def noun(self) -> str:
        """What one group is."""
        if self.are_levels:
            return f"level of {' or '.join(self.across[:4])}"
        return f"sweep of {listing(self.along, 3)}" if self.along else "cluster"

    def at(self, rows: Indices) -> "Folds":
        """Return those of some runs."""
        own = (np.unique(each[rows], return_inverse=True)[1] for each in self.partitions)
        return self._replace(partitions=tuple(own))

    @property
    def groups(self) -> list[list[Indices]]:
        """The runs of each group that is left out, for each partition."""
        inner = slice(1, -1) if self.are_levels else slice(None)
        return [
            np.split(np.argsort(each, kind="stable"), np.bincount(each).cumsum()[:-1])[inner]
            for each in self.partitions
        ]

    @property
    def shares(self) -> Array:
        """Each run's share of one left-out group, so that a group counts as one run."""
        shares = np.zeros(len(self.partitions[0]))
        for rows in (rows for groups in self.groups for rows in groups):
            shares[rows] += 1 / len(rows)
        return shares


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
            _suit_logarithms(X[_some(len(X), _POOL)][:, self._columns])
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
        return _tree(self._places)

    @cached_property
    def _values(self) -> list[Array]:
        return [np.unique(u.round(9)) for u in self._U[_some(len(self._U), _POOL)].T]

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
        directions, sample = np.zeros((d, len(free))), self._U[_some(len(self._U), _POOL)]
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
            np.median(self.tree.query(self._places[_some(len(self._U), _POINTS)], 2)[0][:, 1])
        )

    def isolated(self, radius: float) -> Indices:
        """Return the runs at the end of a gap that have hardly any others within a radius."""
        rows = np.unique(self.nearest[1])
        return rows[self.tree.query(self._places[rows], [_COMPANY + 1])[0][:, 0] > radius]

    def spread(self, radius: float, most: int, first: Indices) -> Indices:
        """Return some runs, and at most so many in all, that leave none farther than a radius."""
        pool = np.unique(np.r_[first, self.nearest[1], _some(len(self._U), _POOL)])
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
        if n < 2 * _LEAST_FOLDS or not weights.any():
            return None
        has_gaps = weights > _FAINT * weights.max()
        V, points = ((each[:, :d] * weights)[:, has_gaps] for each in (self._U, self.points))
        along, across = (tuple(names[each].tolist()) for each in (~has_gaps, has_gaps))
        if levels := _crossed_levels(self._U[:, has_gaps]):
            return Folds(levels, along, across, are_levels=True)
        groups = _matched(V, points, np.unique(np.r_[self.nearest[1], _some(n, _POOL)]))
        return None if groups is None else Folds((groups,), along, across)

    @property
    def crowding(self) -> float | None:
        """The distance within which runs add only detail, if many are so near to others."""
        if len(self._U) < _MANY_RUNS or not (folds := self.folds):
            return None
        # Sweeps are all as crowded. Beside a pile, runs that are well spread must stay.
        radius = self.typical * (1.0 if folds.along else _PILED)
        return radius if self.spacing < radius else None
