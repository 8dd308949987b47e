"""Which runs are near each other, once every input is divided by its range."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.nearness import tree_of
from bgasp._base.types import Array, Indices
from bgasp._numerics.axes import CIRCLE, FORM, LINE
from bgasp._numerics.correlation import ISOTROPIC
from bgasp._numerics.factorisation import DenseArrays, warped
from bgasp._numerics.local import level_gaps

_EXACT_ORDER, _POOL, _CLEARANCE = 2000, 4, 0.8
_LEVEL_COORDINATES, _CELLS = 8, 2**21
_BRIEF = 1e-6
"""No input counts for less than this share of the strongest, so that different runs stay apart."""


def _level_places(axis: Indices, scaled: Array) -> Array:
    """Return a row for each level, as far apart as the levels are; roughly so for many."""
    squares = level_gaps(axis, scaled, np.arange(axis[FORM], dtype=float)) ** 2
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1)[:, None] - squares) / 2)
    places, count = vectors * np.sqrt(values.clip(0)), _LEVEL_COORDINATES
    if len(places) <= count:
        return places
    return places @ np.random.default_rng(0).standard_normal((len(places), count)) / count**0.5


def maximin_order(places: Array, workers: int = 1) -> Indices:
    """Return an order in which each row is the furthest from those before it.

    Past 2000 rows that holds nearly: each round takes the furthest of a random pool, less any that
    stand close to one which is further still.
    """
    waiting = np.random.default_rng(0).permutation(len(places))
    pool = places[waiting[: _POOL * _EXACT_ORDER]]
    first = [int(np.argmin(((pool - places.mean(axis=0)) ** 2).sum(axis=1)))]
    gaps = np.full(len(pool), np.inf)
    while len(first) < min(len(pool), _EXACT_ORDER):
        steps = pool - pool[first[-1]]
        gaps = np.minimum(gaps, np.einsum("ij,ij->i", steps, steps))
        gaps[first[-1]] = -1.0
        first.append(int(np.argmax(gaps)))
    order, waiting = waiting[first], np.delete(waiting, first)
    while len(waiting):
        pool = places[waiting[: _POOL * len(order)]]
        gaps = tree_of(places[order]).query(pool, workers=workers)[0]
        top = np.argsort(-gaps, kind="stable")[: len(order) // 2]
        apart, others = tree_of(pool[top]).query(pool[top], 6, workers=workers)
        is_crowded = (others < np.arange(len(top))[:, None]) & (
            apart < _CLEARANCE * gaps[top, None]
        )
        top = top[~is_crowded.any(axis=1)]
        order, waiting = np.r_[order, waiting[top]], np.delete(waiting, top)
    return order


def earlier_neighbours(places: Array, count: int, workers: int = 1) -> Iterator[Indices]:
    """Yield, for the rows past the first ``count``, the ``count`` nearest of those before each."""
    start = count
    while start < len(places):
        end = min(start + start // 4 + 1, len(places))
        tree, step = tree_of(places[:end]), max(_CELLS // count, 1)
        for first in range(start, end, step):
            rows = np.arange(first, min(first + step, end))
            found, lacking, asked = np.empty((len(rows), count), int), rows, count
            while len(lacking):
                asked = min(3 * asked // 2 + 2, end)
                near = tree.query(places[lacking], asked, workers=workers)[1]
                is_earlier = near < lacking[:, None]
                enough = is_earlier.sum(axis=1) >= count
                kept = is_earlier & (is_earlier.cumsum(axis=1) <= count) & enough[:, None]
                found[lacking[enough] - first] = near[kept].reshape(-1, count)
                lacking = lacking[~enough]
            yield found
        start = end


class Neighbourhoods:
    """The runs' nearness at one setting of the parameters, which then serves for any other.

    A likelihood whose sets moved with the parameters would have steps, and no gradient.
    """

    def __init__(self, arrays: DenseArrays, scaled: Array) -> None:
        self._arrays, self.scaled = arrays, scaled
        self._sets: dict[int, tuple[Indices, Indices]] = {}
        self._levels = {
            j: _level_places(axis, scaled) for j, axis in enumerate(arrays.axes) if axis[FORM] > 0
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Neighbourhoods, (self._arrays, self.scaled)

    def placed(self, U: Array) -> Array:
        """Return a row for each scaled point, in which Euclidean distance is counted in ranges."""
        axes, scaled = self._arrays.axes, self.scaled
        if self._arrays.structure == ISOTROPIC:
            return np.ascontiguousarray(U.T * scaled[0])
        betas, parts = scaled[: len(axes)], []
        betas = np.maximum(betas, _BRIEF * betas.max())
        seen = warped(np.ascontiguousarray(U), scaled, axes)[0]
        for j, (u, form) in enumerate(zip(seen, axes[:, FORM], strict=True)):
            if form == CIRCLE:
                parts.append(betas[j] / 2 * np.c_[np.cos(2 * u), np.sin(2 * u)])
            else:
                own = (
                    u[:, None] if form == LINE else self._levels[j][u.astype(int).clip(0, form - 1)]
                )
                parts.append(betas[j] * own)
        return np.hstack(parts)

    @cached_property
    def tree(self) -> Any:
        """The search tree of all the runs."""
        return tree_of(self.placed(self._arrays.U))

    def nearest(self, places: Array, count: int, workers: int = 1) -> Indices:
        """Return each place's nearest runs, the nearest first. A wild place gets any."""
        places = np.nan_to_num(places).clip(-1e100, 1e100)
        return self.tree.query(places, count, workers=workers)[1].reshape(len(places), count)

    def sets(self, count: int, workers: int = 1) -> tuple[Indices, Indices]:
        """Return the first runs in maximin order as one set, and a set for each later run."""
        if count not in self._sets:
            n = self._arrays.U.shape[1]
            what = f"{counted(count, 'neighbour')} for each of {counted(n, 'run')}"
            limits.check_memory(what, (n - count) * (count + 1.0), "take fewer neighbours")
            order = maximin_order(places := self.placed(self._arrays.U), workers)
            later, at = np.empty((n - count, count + 1), np.int64), 0
            later[:, -1] = order[count:]
            for found in earlier_neighbours(places[order], count, workers):
                later[at : (at := at + len(found)), :-1] = order[found]
            self._sets[count] = order[None, : count + 1].copy(), later[1:]
        return self._sets[count]
