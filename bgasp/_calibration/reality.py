"""The prediction of what was observed, free of noise, at any values of the known inputs."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.arrays import spaced
from bgasp._base.matern import matern
from bgasp._base.types import Array, Table
from bgasp._calibration.errors import Entries
from bgasp._calibration.measurements import Points, known_points
from bgasp._calibration.problem import ERROR, LENGTH, Problem, mean_of, sd_of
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
    """A normal for each of some draws, given the observations. X's unknown inputs name a group."""

    def __init__(self, posterior: Posterior, discrepancy: bool, inputs: Array) -> None:
        """Take every draw's unknown inputs, as ``(draws, groups or 1, unknowns)``."""
        self._problem, self._discrepancy = posterior.problem, discrepancy
        some = spaced(np.arange(len(inputs)), _DRAWS)
        self._draws, self._inputs = {k: v[some] for k, v in posterior.pooled.items()}, inputs[some]
        self.medians = np.median(inputs, axis=0)
        self._known = dict[bytes, Array]()

    @property
    def runs(self) -> Runs:
        """The simulator's."""
        return self._problem.record.runs

    @property
    def results_per_point(self) -> int:
        """One for each draw and output."""
        return len(self._inputs) * len(self.runs.outputs)

    def _given_the_observations(self, new: Points, inputs: Array) -> Array:
        """Return the ``(2, draws, m, k)`` means and standard deviations."""
        problem, measured, errors = self._problem, self._problem.measured, self._problem.errors
        m, k = len(new.X), len(self.runs.outputs)
        rows, outputs = np.arange(m).repeat(k), np.tile(np.arange(k), m)
        both = np.vstack([measured.points.X, new.X])
        # The discrepancy is a process over the known inputs, so the others must add no distance.
        both[:, new.unknown], wanted = (
            both[0, new.unknown],
            (len(measured.points.X) + rows, outputs),
        )
        gaps = problem.discrepancy and problem.discrepancy.gaps(both, wanted, measured.entries)
        X = new.at(inputs)
        means, sds = problem.record.predictive.mean_and_sd(X, errors.latent).reshape(
            2, len(inputs), -1
        )
        at_observations = problem.moments(problem.inputs_in(self._draws))
        for c, (points, mean, own) in enumerate(
            zip(X.reshape(len(inputs), m, -1), *at_observations, strict=True)
        ):
            values = {name: each[c] for name, each in self._draws.items()}
            entries, variance = problem.entries(values), sds[c] ** 2
            here = values[ERROR] * errors.smooth_sds(outputs, variance, 0.0)
            there = values[ERROR] * errors.smooth_sds(entries.outputs, own, problem.usual_variance)
            cross = errors.correlation(Entries([*points.T], rows, outputs), entries) * np.outer(
                here, there
            )
            variance = here**2 + errors.noise_shares[outputs] * variance
            if gaps and self._discrepancy:
                sizes = problem.discrepancy_sd.given(values)
                new_sizes = _discrepancy_by_output(problem, sizes)[outputs]
                cross += np.outer(new_sizes, sizes) * gaps[1] * matern(gaps[0], values[LENGTH])
                variance += new_sizes**2
            factor = cholesky(problem.covariance(values, own), lower=True)
            white = solve_triangular(factor, np.c_[measured.values - mean, cross.T], lower=True)
            means[c] += white[:, 0] @ white[:, 1:]
            explained = (white[:, 1:] ** 2).sum(axis=0)
            sds[c] = np.sqrt(np.maximum(variance - explained, 1e-12 * variance))
        return np.reshape([means, sds], (2, -1, m, k))

    def _inputs_at(self, X: Array) -> Array:
        """Return the draws of the group whose median inputs each point has."""
        gaps = np.abs(X[:, None, self._problem.unknown] - self.medians).sum(axis=2)
        return self._inputs[:, gaps.argmin(axis=1)]

    def components(self, X: Array, latent: bool) -> Components:
        """Return the normals. They are kept, as each result of a prediction asks for the same."""
        if (key := X.tobytes()) not in self._known:
            pieces = np.array_split(np.arange(len(X)), 1 + len(X) // _POINTS_AT_ONCE)
            found = [
                self._given_the_observations(
                    Points(X[at], None, self._problem.unknown), self._inputs_at(X[at])
                )
                for at in pieces
            ]
            normals = np.concatenate(found, axis=2)
            self._known[key] = np.moveaxis(normals, 1, 3)
        mean, sd = self._known[key]
        return Components.plain(mean, sd, np.inf, self.runs.output_bounds)


def _inputs_of(posterior: Posterior, group: Any) -> Array:
    """Return the draws of the unknown inputs of one group, which may be new."""
    problem, inputs, draws = posterior.problem, posterior.inputs, posterior.pooled
    if problem.groups is None:
        raise ValueError("group needs a calibration with groups")
    is_new = isinstance(group, str) and group == "new" and group not in problem.groups.labels
    if not (is_new or group is None):
        return inputs[:, [problem.groups.place_of(group)]]
    new, rng = inputs[:, :1].copy(), np.random.default_rng([posterior.seed, 4])
    for name, population in problem.populations.items():
        own = population.draw(draws[mean_of(name)], draws[sd_of(name)], rng)
        new[:, 0, problem.names.index(name)] = own
    return new


def predict(posterior: Posterior, at: Table | None, discrepancy: bool, group: Any) -> Prediction:
    """Do the work of `Calibration.predict`."""
    problem = posterior.problem
    record, points = problem.record, problem.measured.points
    is_as_observed = group is None and (at is None or not problem.groups)
    inputs = posterior.inputs if is_as_observed else _inputs_of(posterior, group)
    if at is not None:
        points = known_points(record.runs, problem.unknown, at)
    elif inputs.shape[1] == 1 and not np.ptp(points.X, axis=0).any():
        points = replace(points, X=points.X[:1], labels=None)
    if not len(points.X):
        raise ValueError("at has no rows")
    m, k = len(points.X), len(record.runs.outputs)
    cells = 4.0 * k * (m * _DRAWS + min(m, _POINTS_AT_ONCE) * len(problem.measured.values))
    limits.check_memory(f"a prediction at {counted(m, 'point')}", cells, "use fewer at a time")
    reality = Reality(posterior, discrepancy, inputs)
    medians = reality.medians[problem.group_of_points] if inputs.shape[1] > 1 else reality.medians
    X = Columns(points.at(medians[None]), None, points.labels, False)
    return Prediction(record, X, predictive=reality)
