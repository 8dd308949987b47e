"""The prediction of what was observed, free of noise, at any values of the known inputs."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.arrays import spaced
from bgasp._base.types import Array, Table
from bgasp._calibration.measurements import Points, known_points
from bgasp._calibration.problem import Problem, matern
from bgasp._calibration.sampling import Posterior
from bgasp._data.columns import Columns
from bgasp._data.runs import Runs
from bgasp._fitted.prediction import Prediction
from bgasp._predictive.marginals import Components
from bgasp._predictive.protocol import Predictive

_DRAWS, _POINTS_AT_ONCE = 200, 200


def _discrepancy_by_output(problem: Problem, sd: Array) -> Array:
    """Give each output its observations' size, or if it has none its neighbours'."""
    columns, k = problem.measured.columns, len(problem.record.runs.outputs)
    observed = np.unique(columns)
    means = np.bincount(columns, sd, k)[observed] / np.bincount(columns, minlength=k)[observed]
    return np.interp(np.arange(k), observed, means)


class Reality(Predictive):
    """A normal for each of some draws, given the observations. It ignores X's unknown inputs."""

    def __init__(self, posterior: Posterior, discrepancy: bool) -> None:
        self._problem, self._discrepancy, chains = posterior.problem, discrepancy, posterior.chains
        some = spaced(np.arange(chains.free[..., 0].size), _DRAWS)
        free, self._mean, self._sd = (draws[some] for draws in chains.pooled())
        self._values, self._known = self._problem.priors(free)[0], dict[bytes, Array]()

    @property
    def runs(self) -> Runs:
        """The simulator's."""
        return self._problem.record.runs

    @property
    def results_per_point(self) -> int:
        """One for each draw and output."""
        return len(self._values) * len(self.runs.outputs)

    def _given_the_observations(self, new: Points) -> Array:
        """Return the ``(2, draws, m, k)`` means and standard deviations."""
        problem, measured = self._problem, self._problem.measured
        m, k = len(new.X), len(self.runs.outputs)
        both = replace(new, X=np.vstack([measured.points.X, new.X]))
        # The discrepancy is a process over the known inputs, so the others must add no distance.
        both.X[:, new.unknown] = both.X[0, new.unknown]
        wanted = len(measured.points.X) + np.arange(m).repeat(k), np.tile(np.arange(k), m)
        every = np.r_[measured.rows, wanted[0]], np.r_[measured.columns, wanted[1]]
        correlations = problem.correlations(both, every, measured.entries)
        among, across = np.split(correlations, [len(measured.rows)])
        gaps = problem.discrepancy and problem.discrepancy.gaps(both.X, wanted, measured.entries)
        X = new.at(self._values[:, : len(new.unknown)])
        means, sds = problem.record.predictive.mean_and_sd(X).reshape(2, len(self._values), -1)
        for c, parts in enumerate(map(problem.split, self._values)):
            errors = parts.error_factor * sds[c]
            observed = parts.error_factor * problem.widened(self._sd[c])
            cross, variance = across * np.outer(errors, observed), errors**2
            if gaps and self._discrepancy:
                sizes = _discrepancy_by_output(problem, parts.discrepancy)[wanted[1]]
                K = gaps[1] * matern(gaps[0], parts.length)
                cross += np.outer(sizes, parts.discrepancy) * K
                variance += sizes**2
            factor = cholesky(problem.covariance(self._sd[c], parts, among), lower=True)
            residuals = measured.values - self._mean[c]
            white = solve_triangular(factor, np.c_[residuals, cross.T], lower=True)
            means[c] += white[:, 0] @ white[:, 1:]
            explained = (white[:, 1:] ** 2).sum(axis=0)
            sds[c] = np.sqrt(np.maximum(variance - explained, 1e-12 * variance))
        return np.reshape([means, sds], (2, -1, m, k))

    def components(self, X: Array, latent: bool) -> Components:
        """Return the normals. They are kept, as each result of a prediction asks for the same."""
        if (key := X.tobytes()) not in self._known:
            pieces = np.array_split(X, 1 + len(X) // _POINTS_AT_ONCE)
            points = (Points(piece, None, self._problem.unknown) for piece in pieces)
            normals = np.concatenate([*map(self._given_the_observations, points)], axis=2)
            self._known[key] = np.moveaxis(normals, 1, 3)
        mean, sd = self._known[key]
        return Components.plain(mean, sd, np.inf, self.runs.output_bounds)


def predict(posterior: Posterior, at: Table | None, discrepancy: bool) -> Prediction:
    """Do the work of `Calibration.predict`."""
    problem = posterior.problem
    record, points, u = problem.record, problem.measured.points, len(problem.unknown)
    if at is not None:
        points = known_points(record.runs, problem.unknown, at)
    elif not np.ptp(points.X, axis=0).any():
        points = replace(points, X=points.X[:1], labels=None)
    if not len(points.X):
        raise ValueError("at has no rows")
    m, k = len(points.X), len(record.runs.outputs)
    cells = 4.0 * k * (m * _DRAWS + min(m, _POINTS_AT_ONCE) * len(problem.measured.values))
    limits.check_memory(f"a prediction at {counted(m, 'point')}", cells, "use fewer at a time")
    medians = problem.priors(np.median(posterior.chains.free, axis=(0, 1)))[0]
    X = Columns(points.at(medians[None, :u]), None, points.labels, False)
    return Prediction(record, X, predictive=Reality(posterior, discrepancy))
