"""Vecchia's likelihood: each run given its nearest among those before it, on several threads."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import solve_triangular

from bgasp._base.types import Array, Indices
from bgasp._base.workers import blas_threads, map_in_threads
from bgasp._numerics import local
from bgasp._numerics.factorisation import DenseArrays, kernel_of, noise_ratios, warped
from bgasp._numerics.outputs import Outputs, Pair
from bgasp._process.nearest.search import Neighbourhoods

T = TypeVar("T")
R = TypeVar("R")

_TASK_COST, _TASK_CELLS, _TASKS_AT_ONCE = 3e9, 2**19, 64
"""A task takes a few hundredths of a second, so that an interrupt is soon answered."""


class Threads(NamedTuple):
    """How many threads share the small factorisations, and whether they show their progress."""

    workers: int = 1
    progress: bool | None = None

    def map(self, function: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
        """Apply a function to each item. The results do not depend on the number of threads."""
        with blas_threads():
            return map_in_threads(function, items, self.workers, label, self.progress and None)


def sets_in_a_task(size: int, width: int = 1) -> int:
    """Return how many sets make a task, if each run of each has so many numbers."""
    return max(int(min(_TASK_COST / (size**2 * (size + 400)), _TASK_CELLS / (size * width))), 1)


class Whitened(NamedTuple):
    """The likelihood of some outputs, and the estimates that come with it."""

    value: float
    each: Array
    precisions: Array
    gradient: Array
    """The part that needs no second pass over the sets."""
    squares: Array
    """Those of the sites' means."""
    unmix: Array
    coefficients: Array


@dataclass(eq=False)
class Vecchia:
    """The approximation with ``count`` neighbours, at some scaled parameters."""

    arrays: DenseArrays
    neighbourhoods: Neighbourhoods
    count: int
    scaled: Array
    threads: Threads

    @cached_property
    def ratios(self) -> Array:
        """Each site's λ."""
        return noise_ratios(self.arrays, self.scaled, 0.0, 1.0)[0]

    def seen(self, U: Array) -> Array:
        """Return a row for each scaled point, as the kernel sees it."""
        return warped(np.ascontiguousarray(U), self.scaled, self.arrays.axes)[0].T.copy()

    @cached_property
    def runs(self) -> local.SeenRuns:
        """What the compiled code needs of the runs."""
        points = np.vstack([self.seen(U) for U in _pieces(self.arrays.U)])
        diagonal = 1 + self.ratios / self.arrays.counts
        return local.SeenRuns(kernel_of(self.arrays), self.scaled, points, diagonal)

    def _tasks(self, width: int) -> list[tuple[Indices, int]]:
        """Return tables of sets, each with how many runs of a set are given."""
        first, later = self.neighbourhoods.sets(self.count, self.threads.workers)
        step = sets_in_a_task(self.count + 1, width)
        return [
            (first, 0),
            *((later[i : i + step], self.count) for i in range(0, len(later), step)),
        ]

    def _map(self, function: Callable[..., R], tasks: Sequence[Any], label: str) -> list[R]:
        runs = self.runs
        # The first set is too small a task to be worth starting threads for.
        threads = self.threads if len(tasks) > 2 else Threads(1, False)
        return threads.map(lambda task: function(runs, *task), tasks, label)

    def whitened(self, Y: Outputs, profile: bool = False) -> Whitened | None:
        """Return the likelihood of the rows of Y; None if a set cannot be factorised."""
        arrays, (q, n) = self.arrays, self.arrays.H.shape
        values = np.vstack([arrays.H, Y.means]).T.copy()
        white = np.empty((values.shape[1] + 1, n))
        tasks = [(*task, values, white) for task in self._tasks(1)]
        if not all(self._map(local.whiten, tasks, "Likelihood")):
            return None
        value, each, precisions, T, gradient = local.of_whitened(
            arrays, self.scaled, Y, self.ratios, white, profile
        )
        if not np.isfinite(T).all():
            return None
        unmix = solve_triangular(T[:q], np.eye(q), lower=True) if q else np.empty((0, 0))
        squares = np.einsum("ij,ij->i", white[q:-1], white[q:-1])
        return Whitened(value, each, precisions, gradient, squares, unmix, T[q:] @ unmix)

    def log_density(
        self, Y: Outputs, profile: bool, differentiate: bool
    ) -> tuple[float, Array, Pair]:
        """Do what the dense `log_density` does, without the reference prior."""
        arrays, scaled, k, n = self.arrays, self.scaled, len(Y.means), self.arrays.H.shape[1]
        by_outputs, is_valid = (
            (np.zeros_like(Y.means), np.zeros_like(Y.scatter)),
            local.are_valid(arrays, scaled),
        )
        if not (is_valid and k and (found := self.whitened(Y, profile))):
            return 0.0 if is_valid and not k else -np.inf, np.zeros(len(scaled)), by_outputs
        gradient = found.gradient
        if not np.isfinite(found.value):
            return -np.inf, np.zeros(len(scaled)), by_outputs
        if not differentiate:
            return found.value, gradient, by_outputs
        roots, trend = np.sqrt(found.precisions)[:, None], np.sqrt(k) * found.unmix @ arrays.H
        residuals = roots * (Y.means - found.coefficients @ arrays.H)
        values = np.vstack([residuals, trend[: 0 if profile else None]]).T.copy()
        moves = np.hstack([warped(U, scaled, arrays.axes)[2] for U in _pieces(arrays.U)]).T.copy()
        totals, tasks = np.zeros((values.shape[1] + 1, n)), self._tasks(values.shape[1] + 1)
        for start in range(0, len(tasks), _TASKS_AT_ONCE):
            some = [(*task, values, float(k), moves) for task in tasks[start:][:_TASKS_AT_ONCE]]
            for task, (own, each) in zip(
                some, self._map(local.adjoint, some, "Slope"), strict=True
            ):
                gradient += own
                local.add_by_run(task[0], each, totals)
        by_outputs[0][:] = -roots * totals[:k]
        local.add_noise_gradient(
            arrays, scaled, Y, self.ratios, found.precisions, totals[-1], gradient, by_outputs
        )
        return found.value, gradient, by_outputs

    def coloured(self, white: Array) -> Array:
        """Turn rows of independent normal values into ones with the runs' correlations."""
        values = white.T.copy()
        with blas_threads():
            for sets, given in self._tasks(1):
                local.colour(self.runs, sets, given, values)
        return values.T


def _pieces(U: Array) -> Iterator[Array]:
    """Split points, because a warp makes several arrays of their size."""
    step = max(_TASK_CELLS // len(U), 1)
    return (U[:, i : i + step].copy() for i in range(0, U.shape[1], step))
