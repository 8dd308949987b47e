"""The runs that a process was not fitted to, because they crowd together.

Their residuals are kriged over a short range. So a prediction passes through every run, and far
from a pile it counts as a few.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bgasp._base.arrays import chunks
from bgasp._base.types import Array, Indices
from bgasp._data.gaps import Gaps
from bgasp._data.runs import Runs

_NEIGHBOURS, _JITTER = 16, 1e-10


class Nearby(NamedTuple):
    """How the residuals of some runs give those at m points."""

    rows: Indices
    sets: Indices
    """Each point's neighbours, as places among those rows."""
    weights: Array
    unexplained: Array
    """The share of a residual's variance that its neighbours leave."""

    def kriged(self, residuals: Array) -> Array:
        """Return ``(m, k)`` values. None passes its neighbours', however steep those are."""
        own = residuals[self.sets]
        reach = np.abs(own).max(axis=1)
        return np.clip(np.einsum("ms,msk->mk", self.weights, own), -reach, reach)

    def stretch(self, at_points: Array, at_rows: Array) -> Array:
        """Return the share of each predictive scale that the neighbours' residuals leave."""
        shared = np.vecdot(self.weights, at_rows[self.sets]) / np.maximum(at_points, 1e-300)
        left = np.maximum(1 - np.minimum(np.abs(shared), 1.0) ** 2, self.unexplained)
        return np.sqrt(np.where(self.unexplained > 0, left, 0.0))


@dataclass(frozen=True, eq=False)
class Detail:
    """All the runs, and how far a residual reaches in their unit box."""

    runs: Runs
    radius: float
    gaps: Gaps
    _last: list[Any] = field(default_factory=list, repr=False)
    """The latest points with their answer, which every member asks for in turn."""

    @classmethod
    def of(cls, runs: Runs, radius: float) -> "Detail":
        """Return that of some runs."""
        return cls(runs, radius, runs.shape.gaps)

    def select(self, outputs: Indices) -> "Detail":
        """Return that of some outputs."""
        return replace(self, runs=self.runs.select(outputs))

    def _correlation(self, distances: Array) -> Array:
        """Matérn 3/2, since a smoother kernel would carry a pile's curvature far outside it."""
        t = np.sqrt(3) * distances / self.radius
        return (1 + t) * np.exp(-t)

    def nearby(self, X: Array, centres: Array | None = None, skipped: int = 0) -> Nearby:
        """Krige from the nearest runs of some points or of their centres, but for the first few."""
        for last, found in self._last[:] if centres is None and not skipped else ():
            if np.array_equal(last, X):
                return found
        places, tree = np.nan_to_num(self.gaps.placed(X)).clip(-1e50, 1e50), self.gaps.tree
        ranks = [*range(1 + skipped, 1 + min(_NEIGHBOURS, tree.n))]
        sets = tree.query(places if centres is None else self.gaps.placed(centres), ranks)[1]
        weights, unexplained = np.empty(sets.shape), np.empty(len(X))
        for chunk in chunks(len(X), _NEIGHBOURS**2 * tree.m):
            own = tree.data[sets[chunk]]
            distances = np.linalg.norm(own - places[chunk, None], axis=2)
            R = self._correlation(np.linalg.norm(own[:, None] - own[:, :, None], axis=3))
            r = self._correlation(distances)
            solved = np.linalg.solve(R + _JITTER * np.eye(len(ranks)), r[..., None])[..., 0]
            is_a_run = distances[:, 0] == 0
            weights[chunk] = np.where(is_a_run[:, None], np.eye(len(ranks))[0], solved)
            unexplained[chunk] = np.maximum(1 - np.vecdot(solved, r), _JITTER) * ~is_a_run
        rows, back = np.unique(sets, return_inverse=True)
        found = Nearby(rows, back.reshape(sets.shape), weights, unexplained)
        if centres is None and not skipped:
            self._last[:] = [(X.copy(), found)]
        return found
