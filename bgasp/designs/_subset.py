"""A well-separated subset of given points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from bgasp._base import limits
from bgasp._base.arguments import counted, positive, whole
from bgasp._base.types import Array, Table
from bgasp._data.columns import describe_gaps, numbered_inputs
from bgasp._data.repeats import varies
from bgasp._data.run_checks import read_inputs
from bgasp._data.tables import as_table
from bgasp.designs._hypercubes import generator


def _squares(U: Array, rows: Any) -> Array:
    return cdist(U[rows], U, "sqeuclidean")


def _farthest_first(U: Array, n: int, first: int) -> list[int]:
    chosen, nearest = [first], np.full(len(U), np.inf)
    while len(chosen) < n:
        nearest = np.minimum(nearest, _squares(U, chosen[-1:])[0])
        nearest[chosen[-1]] = -1.0
        chosen.append(int(np.argmax(nearest)))
    return chosen


def _exchange(U: Array, chosen: list[int], steps: int, rng: np.random.Generator) -> list[int]:
    """Move crowded runs to where they crowd the least, raising the bar at each record."""
    squares, best, record = _squares(U, chosen), chosen, -1.0
    crowding = np.zeros(len(U))
    for _ in range(steps):
        among = squares[:, chosen]
        np.fill_diagonal(among, np.inf)
        if among.min() > record * (1 + 1e-9):
            best, record = list(chosen), float(among.min())
            crowding = (squares <= record * (1 + 1e-9)).sum(axis=0, dtype=float)
        bar = record * (1 + 1e-9)
        i = rng.choice(np.flatnonzero(among.min(axis=1) <= bar))
        crowding -= squares[i] <= bar
        # The noise breaks ties, and now and then takes a worse place to get out of a trap.
        cost = crowding + rng.random(len(U)) * (1.0 if rng.random() < 0.95 else 3.0)
        cost[chosen] = np.inf
        chosen[i] = int(np.argmin(cost))
        squares[i] = _squares(U, [chosen[i]])[0]
        crowding += squares[i] <= bar
    return best


def maximin_subset(
    candidates: Table, n: int, seed: int | None = None, *, effort: float = 1.0
) -> NDArray[np.int64]:
    """Return the sorted positions of n candidates that are far apart.

    Each input is scaled by its span among the candidates, and a category's levels are 1 apart.
    ``seed`` and ``effort`` are those of `maximin`.

    Examples
    --------
    >>> bgasp.designs.maximin_subset(np.arange(11), 3, seed=1)
    array([ 0,  5, 10])
    """
    columns, kinds = read_inputs("candidates", as_table("candidates", candidates))
    X, n, rng = columns.values, whole("n", n, 1), generator(seed)
    names = columns.names or numbered_inputs(X.shape[1])
    if not np.isfinite(X).all():
        raise ValueError(f"candidates has {describe_gaps(X, names, columns.labels, 'row')}")
    if n > len(X):
        raise ValueError(f"cannot choose {n:,} of {counted(len(X), 'candidate')}")
    limits.check_memory("this subset", 1.2 * n * len(X), "use fewer candidates")
    U = (X - X.min(axis=0)) / np.where(varies(X), np.ptp(X, axis=0), 1.0)
    U = kinds.placed(U, X, names) if kinds.levels else U
    chosen = _farthest_first(U, n, int(rng.integers(len(U))))
    steps = int(positive("effort", effort) * min(200 * n, 2e8 / (U.size + n * n))) + 1
    return np.sort(_exchange(U, chosen, steps, rng) if 1 < n < len(U) else chosen)
