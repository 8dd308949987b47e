"""The calibration's posterior, as a density of the quantities' normal scores."""

import copy

import numpy as np
from scipy.linalg import lapack

from bgasp._base.arrays import rms
from bgasp._base.types import Array
from bgasp._calibration.priors import REACH
from bgasp._calibration.problem import Problem, matern
from bgasp._inference.density import Density
from bgasp._predictive.protocol import Predictive

_STEP = 1e-5


class CalibrationDensity(Density):
    """The posterior under the problem's emulator, or under a `reduced` one."""

    def __init__(self, problem: Problem, predictive: Predictive) -> None:
        self.problem, self.predictive, size = problem, predictive, len(problem.priors.names)
        self.start, self.box = np.zeros(size), np.array([[-REACH], [REACH]]) * np.ones(size)
        self._jets = predictive.derivatives(False)
        self._shift, self._stretch = np.zeros(1), np.ones(1)
        # Repeated measurements need their point only once.
        distinct, self._rows = np.unique(problem.measured.points.X, axis=0, return_inverse=True)
        self._X, self._rows = distinct, self._rows.ravel()[problem.measured.rows]

    def matched_at(self, inputs: Array) -> "CalibrationDensity":
        """Return the same, moved and stretched to agree with the emulator around some inputs."""
        other = copy.copy(self)
        (mean, sd), (rough, rough_sd) = (
            self.problem.moments(inputs, e) for e in (None, self.predictive)
        )
        other._shift = (mean - rough).mean(axis=0)  # noqa: SLF001
        other._stretch = rms(sd) / np.maximum(rms(rough_sd), 1e-300)  # noqa: SLF001
        return other

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the log posterior and its gradient."""
        problem, (values, rates) = self.problem, self.problem.priors(free)
        parts = problem.split(values)
        X = self._X.copy()
        at = (self._rows, ..., problem.measured.columns)
        X[:, problem.unknown] = parts.inputs
        with np.errstate(all="ignore"):
            means, variances = (jet[at] for jet in self._jets(X))
            sd = self._stretch * np.sqrt(variances[:, 0])
            value, factor, white = problem.factorised(means[:, 0] + self._shift, sd, parts)
            if not np.isfinite(value):
                return -np.inf, np.zeros(len(free))
            inverse = lapack.dtrtri(factor, lower=True)[0]
            by_mean = white @ inverse
            # Twice the derivative in the covariance.
            G = by_mean[:, None] * by_mean - inverse.T @ inverse
            sd = problem.widened(sd)
            by_errors = (G * problem.correlation) @ sd * parts.error_factor
            by_variance = by_errors * parts.error_factor * self._stretch**2 / (2 * sd)
            by_inputs = by_mean @ means + by_variance @ variances
            by_noise = (G.diagonal() * parts.noise) @ problem.noise_sd.chosen
            gradient = [by_inputs[1 + problem.unknown], [by_errors @ sd], by_noise]
            if problem.gaps:
                (distances, tied), sizes = problem.gaps, parts.discrepancy
                K, longer = (matern(distances, parts.length * by) for by in (1, 1 + _STEP))
                by_length = sizes @ (G * tied * (longer - K)) @ sizes / (2 * _STEP * parts.length)
                gradient += [(G * tied * K) @ sizes @ problem.discrepancy_sd.chosen, [by_length]]
            total = np.concatenate(gradient) * rates - free
        if not np.isfinite(total).all():
            return -np.inf, np.zeros(len(free))
        return value - 0.5 * float(free @ free), total
