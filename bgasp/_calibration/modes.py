"""A history match over the prior, and the modes that lie uphill of its best points."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bgasp import designs
from bgasp._base.types import Array
from bgasp._calibration.density import CalibrationDensity
from bgasp._calibration.problem import Problem
from bgasp._inference.climbing import ROUGH, climb
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._predictive.protocol import Predictive

_CANDIDATES, _MOST_POINTS, _STARTS = 2048, 2**15, 12
_VALLEY, _NEGLIGIBLE, _MOST_MODES = 3.0, 6.0, 4
"""The first two are differences in log density and in log evidence."""


class Mode(NamedTuple):
    """A local maximum, with the symmetric root of its Laplace approximation's covariance."""

    free: Array
    value: float
    root: Array

    @property
    def log_evidence(self) -> float:
        """Laplace's log evidence ``log p(mode) + ½ log det Σ``, up to a constant."""
        return self.value + float(np.linalg.slogdet(self.root)[1])

    def distances(self, free: Array) -> Array:
        """Return the squared Mahalanobis distances of some points."""
        return (((free - self.free) @ np.linalg.inv(self.root)) ** 2).sum(axis=-1)


def history_match(problem: Problem, predictive: Predictive, seed: int) -> Array:
    """Return the normal scores of some far-apart points of the prior, the most plausible first."""
    u, size = len(problem.unknown), len(problem.priors.names)
    count = int(np.clip(_MOST_POINTS // len(problem.measured.points.X), 256, _CANDIDATES))
    U, free = np.asarray(designs.sobol(count, u, seed)), np.zeros((count, size))
    free[:, :u] = special.ndtri(np.clip(U, 1e-6, 1 - 1e-6))
    values = problem.priors(free)[0]
    (mean, sd), usual = problem.moments(values[:, :u], predictive), problem.split(values[0])
    squared_errors = (mean - problem.measured.values) ** 2
    # The nearest candidate may still be many sds of an exact observation from the truth.
    slack = np.quantile(squared_errors, 0.02, axis=0) + 1e-300
    variances = sd**2 + usual.noise**2 + usual.discrepancy**2 + slack
    implausibility = (squared_errors / variances + np.log(variances)).sum(axis=1)
    chosen: list[int] = []
    while len(chosen) < _STARTS and np.isfinite(implausibility).any():
        chosen.append(best := int(np.nanargmin(implausibility)))
        implausibility[np.abs(U - U[best]).max(axis=1) < 0.08] = np.inf
    return free[chosen]


def modes_from(density: CalibrationDensity, starts: Array) -> list[Mode]:
    """Return the local maxima that valleys part and that may hold some mass, the heaviest first."""
    maxima = sorted((climb(density, start, ROUGH) for start in starts), key=lambda s: -s.value)
    if not maxima or maxima[0].value == -np.inf:
        raise ValueError("the observations have no density at any input that was tried")
    modes: list[Mode] = []
    for free, value, _ in maxima:

        def is_apart(mode: Mode, free: Array = free, value: float = value) -> bool:
            between = np.linspace(free, mode.free, 11)[1:-1]
            is_far = bool(mode.distances(free) > 1)
            return is_far and min(map(density.value, between)) < value - _VALLEY

        if value > maxima[0].value - 5 * _NEGLIGIBLE and all(map(is_apart, modes)):
            modes.append(Mode(free, value, covariance_root(hessian(density, free), 1.0)[0]))
    modes.sort(key=lambda mode: -mode.log_evidence)
    least = modes[0].log_evidence - _NEGLIGIBLE
    return [mode for mode in modes[:_MOST_MODES] if mode.log_evidence > least]
