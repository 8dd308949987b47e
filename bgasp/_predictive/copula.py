"""The correlation between the outputs' errors at one point.

The emulator's own leave-one-out errors are the evidence. Each output's fit has bent towards its
runs in its own way, so those errors are less alike than the ones at new points. Two smoother
patterns make up for that, as far as the errors bear them out: what one shared model finds
surprising in the runs, and the outputs themselves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgasp._base.arrays import narrowed, rms, spaced
from bgasp._base.types import Array, Indices
from bgasp._data.repeats import varies
from bgasp._data.runs import Runs
from bgasp._inference.pilot import pilot_fit, plain_model
from bgasp._inference.result import Options
from bgasp._predictive.mixture import Mixture
from bgasp._predictive.protocol import Predictive
from bgasp._process.dense import factorised

_MOST_RUNS, _FOLDS = 200, 10
_SHRINKAGES = np.array([0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])
_WEIGHT, _FEW_RUNS, _PROBED = 0.7, 40, 128
"""A pattern's weight beside the errors' 1. Past so many runs a fit bends less, and it falls."""
_SLOPE, _CLOSEST = 0.25, 0.65
"""A pattern counts in full if the errors' correlations are this share of its own, and reach this
between the outputs that it finds most alike."""


class OutputCorrelation(NamedTuple):
    """A factor model of the correlation matrix: ``factor.T @ factor + diag(unique²)``."""

    factor: Array
    unique: Array

    def between(self, one: Indices, other: Indices) -> Array:
        """Return some of its rows and columns."""
        same = one[:, None] == other
        return self.factor[:, one].T @ self.factor[:, other] + same * self.unique[other] ** 2


def _normalised(rows: Array) -> Array:
    rows = rows / np.maximum(np.abs(rows).max(axis=0), 1e-300)
    return rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)


def _standardised_errors(runs: Runs, groups: Sequence[tuple[Indices, Mixture]]) -> Array:
    """Return the standardised leave-one-out errors, which are zero where there are none."""
    Z = np.zeros(runs.Y.shape)
    for outputs, mixture in groups:
        if not ((member := mixture.members[0]).is_exact or member.is_latent):
            mean, sd = mixture.reduced().leave_one_out().moments
            rows = np.flatnonzero(np.isin(runs.labels, (checked := member.checked_runs).labels))
            Z[rows[:, None], outputs] = (checked.Y - mean) / np.maximum(sd, 1e-300)
    Z = np.clip(np.nan_to_num(Z), -1e6, 1e6)
    # A run at which everything is hard would otherwise decide alone.
    return Z / np.sqrt(np.maximum(rms(Z, 1), 1e-300))[:, None]


def _patterns(predictive: Predictive, rows: Indices, options: Options) -> list[Array]:
    runs = predictive.runs.subset(rows)
    Y = runs.Y
    if np.isnan(Y).any():
        Y = np.where(np.isnan(Y), predictive.mean_and_sd(runs.X, spread=False)[0], Y)
    runs = runs.with_outputs(Y)
    pilot = pilot_fit(plain_model(runs), runs, options)
    conditioned = factorised(pilot.predictor().conditioned)
    return [np.tril(conditioned.factor()).T @ conditioned.alpha, (Y - Y.mean(axis=0)) * varies(Y)]


def _shrinkage(Z: Array) -> float:
    """Return the intensity λ of the shrinkage ``Σ = (1 - λ) S + λ I``, by cross-validation.

    The score is the angular Gaussian log likelihood of the held-out rows z, which is
    ``-log det Σ - k log zᵀΣ⁻¹z`` up to a factor.
    """
    k, scores = Z.shape[1], np.zeros(len(_SHRINKAGES))
    Z = narrowed(Z[Z.any(axis=1)])
    fold, intensity = np.arange(len(Z)) % _FOLDS, _SHRINKAGES[:, None]
    for held_out in np.unique(fold):
        fitted, new = Z[fold != held_out], Z[fold == held_out]
        _, singular, V = np.linalg.svd(fitted, full_matrices=False)
        variances = (1 - intensity) * k * singular**2 / (singular**2).sum() + intensity
        along = (new @ V.T) ** 2
        across = np.maximum((new**2).sum(axis=1) - along.sum(axis=1), 0.0)
        log_det = np.log(variances).sum(axis=1) + (k - len(singular)) * np.log(_SHRINKAGES)
        squares = 1 / variances @ along.T + across / intensity
        scores -= len(new) * log_det + k * np.log(squares).sum(axis=1)
    return float(_SHRINKAGES[np.argmax(scores)])


def _weight(Z: Array, P: Array) -> float:
    """Return how much a pattern counts, given the errors. Both have columns of length 1 or 0."""
    known = np.flatnonzero(P.any(axis=0))
    if len(known) < 2:
        return 0.0
    with_errors, with_itself = (((A @ P.T) ** 2).sum() - len(known) for A in (Z, P))
    some = spaced(known, _PROBED)
    correlations = P[:, some].T @ P
    correlations[np.arange(len(some)), some] = 0.0
    nearest = np.abs(correlations).argmax(axis=1)
    signs = np.sign(correlations[np.arange(len(some)), nearest])
    closest = np.mean(signs * (Z[:, some] * Z[:, nearest]).sum(axis=0))
    support = min(with_errors / max(with_itself, 1e-300) / _SLOPE, closest / _CLOSEST)
    return _WEIGHT * min(_FEW_RUNS / len(Z), 1.0) * float(np.clip(support, 0, 1)) ** 3


def output_correlation(
    predictive: Predictive, groups: Sequence[tuple[Indices, Mixture]], options: Options
) -> OutputCorrelation:
    """Estimate the correlation for a predictive distribution that is made of these groups."""
    if (k := len(predictive.runs.outputs)) == 1:
        return OutputCorrelation(np.zeros((0, k)), np.ones(k))
    Z, first = _standardised_errors(predictive.runs, groups), groups[0][1].members[0]
    is_sampled = first.checked_runs is not first.runs
    rows = spaced(np.flatnonzero(Z.any(axis=1) | (not is_sampled or not Z.any())), _MOST_RUNS)
    Z = _normalised(Z[rows])
    uncertain = Z.any(axis=0)
    if uncertain.sum() < 2 or Z.any(axis=1).sum() < 4:
        return OutputCorrelation(np.zeros((0, k)), np.ones(k))
    sources = [Z, *(_normalised(P) * uncertain for P in _patterns(predictive, rows, options))]
    weights = [1.0, *(_weight(Z, P) for P in sources[1:])]
    shares, shrinkage = np.array(weights) / sum(weights), _shrinkage(Z[:, uncertain])
    # The patterns supply some of what the errors alone lack.
    shrinkage *= shrinkage + shares[0] * (1 - shrinkage)
    factor = np.vstack(
        [np.sqrt((1 - shrinkage) * s) * P for s, P in zip(shares, sources, strict=True)]
    )
    factor = narrowed(factor.T).T if len(factor) > k else factor
    return OutputCorrelation(factor, np.sqrt(np.maximum(1 - (factor**2).sum(axis=0), 0.0)))
