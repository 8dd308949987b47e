"""Predictions from the nearest runs.

With weights λ on a point's neighbours N and a *base* prediction g, the mean and the spread are

    g(x) + λᵀ(y_N - g(N)),    1 - rᵀλ + sᵀ (HᵀR~⁻¹H)⁻¹ s,    s = h - H_N λ.

The base is the estimated trend, or else a *backbone*: the exact predictor from a random subset of
the runs. That takes from the error what the subset can tell of it, so the spread is then a bound.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.linalg import solve_triangular

from bgasp._base.types import Array, Indices
from bgasp._numerics import local
from bgasp._numerics.factorisation import NUGGET
from bgasp._numerics.outputs import Outputs
from bgasp._process.conditioned import EPSILON, DenseConditioned, working_jitter
from bgasp._process.nearest.search import earlier_neighbours, maximin_order
from bgasp._process.nearest.subsets import checked_rows, restricted, shuffled
from bgasp._process.nearest.vecchia import Vecchia, sets_in_a_task

_PAIRS = 2**18
_JOINT_RUNS, _JOINT_POINTS = 100, 60
"""How many runs and how many other points each point's error is conditioned on."""


class _Trend:
    """The base that is the trend, estimated from Vecchia's likelihood of all the runs."""

    def __init__(self, vecchia: Vecchia, Y: Outputs) -> None:
        while not (found := vecchia.whitened(Y)):
            if (jitter := vecchia.arrays.jitter) > 1e-4:
                raise np.linalg.LinAlgError("the correlation matrix is not positive definite")
            jitter = max(10 * jitter, working_jitter(vecchia.count))
            vecchia = replace(vecchia, arrays=vecchia.arrays._replace(jitter=jitter))
        self.unmix, self.coefficients, self._H = found.unmix, found.coefficients, vecchia.arrays.H
        within = Y.scatter**2 / vecchia.ratios[vecchia.arrays.replicated]
        self.squares = found.squares + within.sum(axis=1)
        self._residuals = (Y.means - self.coefficients @ self._H).T.copy()

    def at(self, U: Array, h: Array) -> Array:
        return (self.coefficients @ h).T

    def residuals(self, sets: Indices) -> Array:
        return self._residuals[sets]


class _Backbone:
    """The base that is the exact predictor from the first of the `shuffled` runs."""

    def __init__(self, vecchia: Vecchia, Y: Outputs, size: int) -> None:
        self._arrays, self._Y, (q, n) = vecchia.arrays, Y.means, vecchia.arrays.H.shape
        rows, counts = shuffled(n)[:size], self._arrays.counts
        arrays, own = restricted(self._arrays, Y, rows)
        self._exact = exact = DenseConditioned(arrays, own, vecchia.scaled, keep=False)
        self.unmix, self.coefficients = exact.unmix, exact.coefficients
        self._alpha = exact.alpha.T.copy()
        self.squares = exact.squares * (counts.sum() - q) / (counts[rows].sum() - q)
        # A run of the subset has shown its own noise, which is then no part of its residual.
        self._residuals, self._known = np.zeros((n, len(Y.means))), np.zeros(n, bool)
        self._noise = np.zeros((n, len(Y.means)))
        self._noise[rows] = ((exact.ratios - exact.jitter) / counts[rows])[:, None] * exact.alpha

    def at(self, U: Array, h: Array) -> Array:
        exact, step = self._exact, max(_PAIRS // len(self._exact.alpha), 1)
        tiles = (slice(start, start + step) for start in range(0, U.shape[1], step))
        # A matrix product would round each point's sum according to the points beside it.
        sums = [np.vecdot(exact.correlate(U[:, t].copy())[:, None], self._alpha) for t in tiles]
        return np.vstack(sums) + (self.coefficients @ h).T

    def residuals(self, sets: Indices) -> Array:
        """Return the residuals of some runs, each of which is worked out when it is first met."""
        if len(rows := np.unique(sets[~self._known[sets]])):
            means = self.at(self._arrays.U[:, rows], self._arrays.H[:, rows])
            self._residuals[rows] = self._Y[:, rows].T - means - self._noise[rows]
            self._known[rows] = True
        return self._residuals[sets]


class NeighbourConditioned:
    """A `Conditioned` whose every prediction has a small factorisation of its own."""

    level, share, within = 1.0, 1.0, None

    def __init__(self, vecchia: Vecchia, Y: Outputs, backbone: int) -> None:
        self.vecchia, self.outputs, self.Y, self.count = vecchia, Y, Y.means, vecchia.count
        self.nugget, self.jitter = float(vecchia.scaled[NUGGET]), vecchia.arrays.jitter
        self.ratios, n = vecchia.ratios, vecchia.arrays.H.shape[1]
        self.scatter = (Y.scatter**2 / self.ratios[vecchia.arrays.replicated]).T
        self._base = _Backbone(vecchia, Y, backbone) if backbone else _Trend(vecchia, Y)
        self.unmix, self.coefficients = self._base.unmix, self._base.coefficients
        self.squares, self.checked = self._base.squares, checked_rows(n, backbone)
        self._left_out: dict[int, tuple[Array, Array, Array]] = {}

    def using(self, count: int, share: float) -> "NeighbourConditioned":
        """Return the same estimates, with so many neighbours and a share of their correction."""
        other = copy.copy(self)
        other.count, other.share = count, share
        return other

    def _nearest(self, U: Array, count: int) -> Indices:
        neighbourhoods = self.vecchia.neighbourhoods
        return neighbourhoods.nearest(neighbourhoods.placed(U), count)

    def _given(self, sets: Indices, U: Array, h: Array) -> tuple[Array, Array]:
        """Return the corrections to the base, and the spreads without the jitter."""
        sets, vecchia = np.sort(sets, axis=1), self.vecchia
        weights, spreads = local.kriging_weights(vecchia.runs, sets, vecchia.seen(U))
        corrections = (weights[:, None] @ self._base.residuals(sets))[:, 0]
        S = self.unmix @ (h - np.einsum("qps,ps->qp", vecchia.arrays.H[:, sets], weights))
        return corrections, np.maximum(spreads + np.einsum("ij,ij->j", S, S), 4 * EPSILON)

    def _in_tasks(
        self, count: int, work: Callable[[slice], object], label: str, workers: int, each: int = 1
    ) -> None:
        step = each * sets_in_a_task(self.count, len(self.Y) + len(self.unmix))
        tiles = [slice(start, start + step) for start in range(0, count, step)]
        # The threads would each make these.
        _ = self.vecchia.runs, self.vecchia.neighbourhoods.tree
        self.vecchia.threads._replace(workers=workers).map(work, tiles, label)

    def predict(
        self,
        U: Array,
        h: Array,
        spread: bool = True,
        workers: int = 1,
        near: Array | None = None,
        kept: dict[int, Array] | None = None,
    ) -> tuple[Array, Array]:
        """Return ``(m, k)`` means and the spreads, which cost no more."""
        means, spreads = np.empty((U.shape[1], len(self.Y))), np.empty(U.shape[1])

        def work(tile: slice) -> None:
            if near is None:
                sets = self._nearest(U[:, tile], self.count)
            else:
                centres, back = np.unique(near[:, tile], axis=1, return_inverse=True)
                sets = self._nearest(centres, self.count)[back.ravel()]
            corrections, spreads[tile] = self._given(sets, U[:, tile], h[:, tile])
            means[tile] = self._base.at(U[:, tile], h[:, tile]) + self.share * corrections

        self._in_tasks(len(means), work, "Points", workers, 1 if near is None else 4)
        return means, spreads + self.jitter

    def at_runs(self, runs: Indices, means: Array) -> Array:
        """Return the means at some runs, which only noise may keep from their outputs."""
        return np.where(
            (self.ratios[runs] <= max(self.jitter, 1e-100))[:, None], self.Y.T[runs], means
        )

    def others_nearest(self, rows: Indices, count: int) -> Indices:
        """Return the nearest other runs of some runs."""
        found = self._nearest(self.vecchia.arrays.U[:, rows], count + 1)
        others = np.argsort(found == rows[:, None], axis=1, kind="stable")[:, :-1]
        return np.take_along_axis(found, others, axis=1)

    def _precisions(self, rows: Indices, spreads: Array) -> Array:
        return 1 / (spreads + (self.vecchia.runs.diagonal[rows] - 1).clip(self.jitter))[:, None]

    def held_out(self) -> tuple[Array, Array, Array]:
        """Return the checked runs' errors under the base, with corrections and precisions."""
        if self.count not in self._left_out:
            arrays, rows = self.vecchia.arrays, self.checked
            errors, corrections = np.empty((2, len(rows), len(self.Y)))
            spreads = np.empty(len(rows))

            def work(tile: slice) -> None:
                own, sets = rows[tile], self.others_nearest(rows[tile], self.count)
                corrections[tile], spreads[tile] = self._given(
                    sets, arrays.U[:, own], arrays.H[:, own]
                )
                errors[tile] = self._base.residuals(own)

            self._in_tasks(len(rows), work, "Leaving out", self.vecchia.threads.workers)
            self._left_out[self.count] = errors, corrections, self._precisions(rows, spreads)
        return self._left_out[self.count]

    def leave_out(self) -> tuple[Array, Array]:
        """Return the errors and precisions of the checked runs, each predicted from the others."""
        errors, corrections, precisions = self.held_out()
        return errors - self.share * corrections, precisions

    def screened(self, rows: Indices, barred: int = -1) -> tuple[Array, Array]:
        """Do `leave_out` for any runs, from their neighbours alone and never from one run.

        There is no base here, since one wrong run in it would spoil every error.
        """
        runs, errors, spreads = self.vecchia.runs, self.Y.T[rows], np.empty(len(rows))

        def work(tile: slice) -> None:
            sets = self.others_nearest(rows[tile], self.count + (barred >= 0))
            if barred >= 0:
                sets = np.take_along_axis(sets, (sets == barred).argsort(kind="stable"), 1)[:, :-1]
            weights, own = local.kriging_weights(runs, sets.copy(), runs.points[rows[tile]])
            errors[tile] -= (weights[:, None] @ self.Y.T[sets])[:, 0]
            spreads[tile] = own.clip(4 * EPSILON)

        self._in_tasks(len(rows), work, "Screening", self.vecchia.threads.workers)
        return errors, self._precisions(rows, spreads)

    def overlaps(self) -> Array:
        """Return the inner products of the outputs' standardised errors at the checked runs."""
        errors, precision = self.leave_out()
        return errors.T @ (errors * precision)

    def reach(self, U: Array) -> float:
        """Return how many ranges from some points lie the runs that their predictions average."""
        vecchia, sets = self.vecchia, self._nearest(U, self.count)
        weights = local.kriging_weights(vecchia.runs, sets, vecchia.seen(U))[0]
        averaged = np.clip(1 / ((weights**2).sum(axis=1) + 1e-300), 1, self.count).astype(int)
        furthest = vecchia.arrays.U[:, sets[np.arange(len(sets)), averaged - 1]]
        steps = vecchia.neighbourhoods.placed(furthest) - vecchia.neighbourhoods.placed(U)
        return max(float(np.median(np.linalg.norm(steps, axis=1))), 1e-12)

    def _error_factor(self, U: Array) -> Array:
        """Return a triangular root of the errors' covariance, at points in maximin order.

        Each point is conditioned on its nearest runs and on the nearest points before it, as in
        Katzfuss, Guinness, Gong and Zilber (2020).
        """
        vecchia, m = self.vecchia, U.shape[1]
        rows, sets = np.unique(self._nearest(U, min(self.count, _JOINT_RUNS)), return_inverse=True)
        sets, runs, points = sets.reshape(m, -1), vecchia.runs, vecchia.seen(U)
        diagonal = np.r_[runs.diagonal[rows], np.full(m, 1 + self.jitter)]
        both = runs._replace(points=np.vstack([runs.points[rows], points]), diagonal=diagonal)
        count, B, sds = min(_JOINT_POINTS, m), np.eye(m), np.empty(m)
        tables = [np.arange(i)[None] for i in range(count)]
        tables += earlier_neighbours(vecchia.neighbourhoods.placed(U), count)
        at = 0
        for earlier in tables:
            own = np.arange(at, at := at + len(earlier))
            members = np.hstack([sets[own], len(rows) + earlier])
            weights, spreads = local.kriging_weights(both, members, points[own])
            B[own[:, None], earlier] = -weights[:, sets.shape[1] :]
            sds[own] = np.sqrt(np.maximum(spreads, 4 * EPSILON) + self.jitter)
        return solve_triangular(B, np.diag(sds), lower=True, unit_diagonal=True, check_finite=False)

    def joint_spread(self, U: Array, h: Array) -> Array:
        """Return the errors' correlations, times the roots of the spreads that `predict` gives."""
        order = maximin_order(np.nan_to_num(self.vecchia.neighbourhoods.placed(U)))
        root = self._error_factor(U[:, order])[np.argsort(order)]
        spreads = self.predict(U, h, workers=self.vecchia.threads.workers)[1]
        root *= (np.sqrt(spreads) / np.linalg.norm(root, axis=1))[:, None]
        return root @ root.T

    def coloured(self, white: Array) -> Array:
        """Turn rows of independent normal values into ones with the runs' correlations."""
        return self.vecchia.coloured(white)


def by_sets(conditioned: object) -> NeighbourConditioned:
    """Return a conditioned process that is known to have neighbours."""
    return cast(NeighbourConditioned, conditioned)
