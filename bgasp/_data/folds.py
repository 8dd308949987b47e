"""Groups of runs to leave out together, so that a check is as hard as a new point."""

from typing import NamedTuple

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.nearness import farthest_first, some_rows, tree_of
from bgasp._base.types import Array, Indices

_SAMPLE = 1500
_NEARER, _NEAR_SHARE = 3.0, 0.3
"""Folds are single runs unless so many runs have a neighbour so many times nearer than a gap."""
_MATCH, _RADII, LEAST_FOLDS = 0.6, (0.25, 0.5, 1.0, 2.0), 3
"""Folds grow until the median distance between them is this share of the median gap."""
_MOST_LEVELS = 24
"""An input with more levels may have some close together, which must be left out together."""


def crossed_levels(U: Array) -> tuple[Indices, ...]:
    """Return each run's level of each input, the fewest first, if the runs lie on a grid."""
    if any(len(np.unique(u.round(9))) > len(u) / 2 for u in U[some_rows(len(U), _SAMPLE)].T):
        return ()
    levels = sorted((np.unique(u.round(9), return_inverse=True)[1] for u in U.T), key=np.max)
    cells = len(np.unique(np.transpose(levels), axis=0))
    is_a_grid = len(levels) == 1 or 2 * (levels[-1].max() + 1) <= cells
    return tuple(levels) if is_a_grid and levels[-1].max() < _MOST_LEVELS else ()


def matched_groups(V: Array, points: Array, pool: Indices) -> Indices | None:
    """Return the smallest groups of rows that are as far apart as some points are from them all."""
    from scipy.spatial.distance import cdist

    tree, sample, groups = tree_of(V), some_rows(len(V), _SAMPLE), None
    gaps, apart = np.sort(tree.query(points)[0]), np.sort(tree.query(V[sample], 2)[0][:, 1])
    as_near = np.arange(1, len(apart) + 1) / len(apart)
    if (as_near - gaps.searchsorted(_NEARER * apart) / len(gaps)).max() < _NEAR_SHARE:
        return None
    gap, distances = np.median(gaps), cdist(V[sample], V[sample])
    start = ((V[pool] - V.mean(axis=0)) ** 2).sum(axis=1).argmax(keepdims=True)
    for radius in _RADII:
        centres = pool[farthest_first(V[pool], radius * gap, _SAMPLE, start)]
        if len(centres) < LEAST_FOLDS:
            break
        groups = np.unique(tree_of(V[centres]).query(V)[1], return_inverse=True)[1]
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
