"""A history match over the prior, and the modes that lie uphill of its best points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bgasp import designs
from bgasp._base.types import Array
from bgasp._calibration.priors import Prior
from bgasp._calibration.problem import Problem
from bgasp._inference.climbing import ROUGH, climb
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import Density

_CANDIDATES, _MOST_POINTS, _STARTS, _GROUPED_STARTS = 2048, 2**15, 12, 2
_VALLEY, _NEGLIGIBLE, _MOST_MODES = 3.0, 6.0, 4
"""The first two are differences in log density and in log evidence."""
_FLATTEST = 0.25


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


def _implausibilities(problem: Problem, candidates: Array) -> Array:
    """Return each group's squared standardised errors plus log variances, for each candidate."""
    (mean, variance), measured = problem.moments(candidates[:, None]), problem.measured
    squared_errors = (mean - measured.values) ** 2
    # The nearest candidate may still be many sds of an exact observation from the truth.
    slack = np.quantile(squared_errors, 0.02, axis=0) + 1e-300
    variances = variance + np.diagonal(problem.added(problem.medians)) + slack
    groups = problem.group_of_points
    members = groups[measured.rows, None] == np.arange(groups.max() + 1)
    return (np.nan_to_num(squared_errors / variances + np.log(variances), nan=1e300) @ members).T


def history_match(problem: Problem, seed: int) -> Array:
    """Return far-apart points of the prior, the best first, as ``(starts, groups, unknowns)``."""
    count = int(np.clip(_MOST_POINTS // len(problem.measured.points.X), 256, _CANDIDATES))
    U = np.asarray(designs.sobol(count, len(problem.unknown), seed))
    scores = special.ndtri(np.clip(U, 1e-6, 1 - 1e-6)).T
    candidates = np.transpose(
        [problem.priors[k].at(z) for k, z in zip(problem.names, scores, strict=True)]
    )
    for name, own in problem.populations.items():
        inside, i = (
            own.back(np.interp([1e-3, 1 - 1e-3], [0, 1], [own.low, own.high])),
            problem.names.index(name),
        )
        candidates[:, i] = candidates[:, i].clip(*inside)
    chosen = []
    for sums in _implausibilities(problem, candidates):
        best = [int(np.argmin(sums))]
        for _ in range(1, _GROUPED_STARTS if problem.groups else _STARTS):
            sums[np.abs(U - U[best[-1]]).max(axis=1) < 0.08] = np.inf
            best.append(int(np.argmin(sums)) if np.isfinite(sums).any() else best[0])
        chosen.append(best)
    starts = candidates[np.transpose(chosen)]
    common = [name not in problem.populations for name in problem.names]
    return np.where(common, np.median(starts, axis=1, keepdims=True), starts)


def around_circles(problem: Problem, starts: Array) -> tuple[Problem, Array]:
    """Move a prior that is even over a whole circle, to put its seam opposite the best match."""
    priors, starts = dict(problem.priors), starts.copy()
    for i, name in enumerate(problem.names):
        period = problem.record.runs.kinds.periods.get(name, (0.0, np.inf))[1]
        family, low, high = priors[name].family or ("", 0.0, 0.0)
        if family == "Uniform" and high - low >= period * (1 - 1e-9):
            # A match just short of the circle's end is told as one just before its start.
            origin = low - period / 36
            low = origin + (starts[0, 0, i] - origin) % period - period / 2
            priors[name] = Prior.of(name, stats.uniform(low, period))
            starts[..., i] = low + ((starts[..., i] - low) % period).clip(1e-6 * period)
    return replace(problem, priors=priors), starts


def modes_from(density: Density, starts: Array) -> list[Mode]:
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
            modes.append(Mode(free, value, covariance_root(hessian(density, free), _FLATTEST)[0]))
    modes.sort(key=lambda mode: -mode.log_evidence)
    least = modes[0].log_evidence - _NEGLIGIBLE
    return [mode for mode in modes[:_MOST_MODES] if mode.log_evidence > least]
