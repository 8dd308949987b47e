"""The prediction of what was observed, free of noise, at any values of the known inputs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bgasp._averaging.pilot import spaced
from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.types import Array
from bgasp._data.columns import Columns
from bgasp._fitted.mixture import Components, Mixture
from bgasp._fitted.prediction import Prediction, at_points
from bgasp._process import transforms
from bgasp._process.output_scale import OutputScale
from bgasp._uses.calibrating.observations import Points, known_points
from bgasp._uses.calibrating.problem import Problem, matern
from bgasp._uses.calibrating.sampling import Posterior

_DRAWS, _POINTS_AT_ONCE = 200, 200


def _discrepancy_by_output(problem: Problem, sd: Array) -> Array:
    """Give each output its observations' size, or if it has none its neighbours'."""
    columns, k = problem.seen.columns, len(problem.record.runs.outputs)
    seen = np.unique(columns)
    means = np.bincount(columns, sd, k)[seen] / np.bincount(columns, minlength=k)[seen]
    return np.interp(np.arange(k), seen, means)


class _Reality:
    """A normal for each of some draws, given the observations. It predicts as a `Mixture` does."""

    def __init__(self, posterior: Posterior, points: Points, discrepancy: bool) -> None:
        self._problem, self._points, self._discrepancy = posterior.problem, points, discrepancy
        chains, runs = posterior.chains, posterior.problem.record.runs
        some = spaced(np.arange(chains.free[..., 0].size), _DRAWS)
        free, self._mean, self._sd = (
            each.reshape(-1, each.shape[2])[some] for each in (chains.free, chains.mean, chains.sd)
        )
        self._values, self.outputs = self._problem.priors(free)[0], np.arange(len(runs.outputs))
        self._scale = transforms.output_scale(None, runs)
        self.results_per_point = len(self._values) * len(self.outputs)

    def _given_the_observations(self, new: Points) -> Array:
        """Return the ``(2, draws, m, k)`` means and standard deviations."""
        problem, seen, m, k = self._problem, self._problem.seen, len(new.X), len(self.outputs)
        both = replace(new, X=np.vstack([seen.points.X, new.X]))
        wanted = len(seen.points.X) + np.arange(m).repeat(k), np.tile(self.outputs, m)
        every = np.r_[seen.rows, wanted[0]], np.r_[seen.columns, wanted[1]]
        among, across = np.split(problem.correlations(both, every, seen.entries), [len(seen.rows)])
        gaps = problem.discrepancy and problem.discrepancy.gaps(both.X, wanted, seen.entries)
        prediction = at_points(problem.record, new.at(self._values[:, : len(new.unknown)]))
        sds, means = np.reshape([prediction.sd, prediction.mean], (2, len(self._values), -1))
        for c, parts in enumerate(map(problem.split, self._values)):
            errors, observed = parts.factor * sds[c], parts.factor * problem.widened(self._sd[c])
            cross, variance = across * np.outer(errors, observed), errors**2
            if gaps and self._discrepancy:
                own = _discrepancy_by_output(problem, parts.discrepancy)[wanted[1]]
                cross += np.outer(own, parts.discrepancy) * gaps[1] * matern(gaps[0], parts.length)
                variance += own**2
            factor = cholesky(problem.covariance(self._sd[c], parts, among), lower=True)
            white = solve_triangular(
                factor, np.c_[seen.values - self._mean[c], cross.T], lower=True
            )
            means[c] += white[:, 0] @ white[:, 1:]
            sds[c] = np.sqrt(
                np.maximum(variance - (white[:, 1:] ** 2).sum(axis=0), 1e-12 * variance)
            )
        return np.reshape([means, sds], (2, -1, m, k))

    @cached_property
    def _normals(self) -> Array:
        X = self._points.X
        pieces = np.array_split(X, 1 + len(X) // _POINTS_AT_ONCE)
        each = [self._given_the_observations(replace(self._points, X=own)) for own in pieces]
        return np.concatenate(each, axis=2)

    def moments(self, X: Array, latent: bool, spread: bool) -> tuple[Array, Array]:
        """Return the ``(m, k)`` means and standard deviations, which are empty unless asked for."""
        means, sds = self._scale.moments(self._normals[0], self._normals[1], np.inf)
        sd = np.sqrt((sds**2).mean(axis=0) + means.var(axis=0))
        return means.mean(axis=0), sd if spread else sd[:0]

    def components(self, X: Array, latent: bool) -> Iterator[tuple[slice, Components]]:
        """Yield all the points with their components."""
        count = len(self._values)
        location, scale = np.ascontiguousarray(self._normals.reshape(2, count, -1).swapaxes(1, 2))
        weights, scales = np.full(count, 1 / count), OutputScale.side_by_side([self._scale] * count)
        yield slice(None), Components(location, scale, weights, np.full(count, np.inf), scales)


def predict(posterior: Posterior, at: Any, discrepancy: bool) -> Prediction:
    """Do the work of `Calibration.predict`."""
    problem = posterior.problem
    record, points, u = problem.record, problem.seen.points, len(problem.unknown)
    if at is not None:
        points = known_points(record.runs, problem.unknown, at)
    elif not np.ptp(points.X, axis=0).any():
        points = replace(points, X=points.X[:1], labels=None)
    if not len(points.X):
        raise ValueError("at has no rows")
    m, k = len(points.X), len(record.runs.outputs)
    cells = 4.0 * k * (m * _DRAWS + min(m, _POINTS_AT_ONCE) * len(problem.seen.values))
    limits.check_memory(f"a prediction at {counted(m, 'point')}", cells, "use fewer at a time")
    reality = cast(Mixture, _Reality(posterior, points, discrepancy))
    medians = problem.priors(np.median(posterior.chains.free, axis=(0, 1)))[0]
    X = Columns(points.at(medians[None, :u]), None, points.labels, False)
    return Prediction(replace(record, mixtures=(reality,)), X)
