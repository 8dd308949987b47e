"""The correlation between the outputs' errors at one point.

The emulator's own leave-one-out errors are the evidence. Each output's fit has bent towards its
runs in its own way, so those errors are less alike than the ones at new points. Two smoother
patterns make up for that, as far as the errors bear them out: what one shared model finds
surprising in the runs, and the outputs themselves.
"""

import weakref
from typing import NamedTuple

import numpy as np

from bgasp._averaging.pilot import pilot_fit, plain_model, spaced
from bgasp._averaging.principal import narrowed
from bgasp._base.types import Array, Indices
from bgasp._base.workers import blas_threads
from bgasp._data.repeats import varies
from bgasp._fitted.mixture import left_out_moments
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._process.dense import factorised
from bgasp._process.probes import rms

_MOST_RUNS, _FOLDS = 200, 10
_SHRINKAGES = np.array([0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])
_WEIGHT, _FEW_RUNS, _PROBED = 0.7, 40, 128
"""A pattern's weight beside the errors' 1. Past so many runs a fit bends less, and it falls."""
_SLOPE, _CLOSEST = 0.25, 0.65
"""A pattern counts in full if the errors' correlations are this share of its own, and reach this
between the outputs that it finds most alike."""


class OutputCorrelation(NamedTuple):
    """The matrix ``factor.T @ factor + diag(own²)``."""

    factor: Array
    own: Array

    def between(self, one: Indices, other: Indices) -> Array:
        """Return some of its rows and columns."""
        same = one[:, None] == other
        return self.factor[:, one].T @ self.factor[:, other] + same * self.own[other] ** 2


def _normalised(rows: Array) -> Array:
    rows = rows / np.maximum(np.abs(rows).max(axis=0), 1e-300)
    return rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-300)


def _own_errors(record: FitRecord) -> Array:
    """Return the standardised leave-one-out errors, which are zero where there are none."""
    runs, Z = record.runs, np.zeros(record.runs.Y.shape)
    for mixture in record.mixtures:
        if not ((gp := mixture.fits[0].gp).exact.all() or gp.is_latent):
            mean, sd = left_out_moments(mixture.at_centres().left_out())
            rows = np.flatnonzero(np.isin(runs.labels, (checked := gp.checked_runs).labels))
            Z[rows[:, None], mixture.outputs] = (checked.Y - mean) / np.maximum(sd, 1e-300)
    Z = np.clip(np.nan_to_num(Z), -1e6, 1e6)
    # A run at which everything is hard would otherwise decide alone.
    return Z / np.sqrt(np.maximum(rms(Z, 1), 1e-300))[:, None]


def _patterns(record: FitRecord, rows: Indices) -> list[Array]:
    runs = record.runs.subset(rows)
    Y = runs.Y
    if np.isnan(Y).any():
        Y = np.where(np.isnan(Y), at_points(record, runs.X).mean, Y)
    runs = runs.with_outputs(Y)
    pilot = pilot_fit(plain_model(runs), runs, record.request.options)
    conditioned = factorised(pilot.predictor().conditioned)
    return [np.tril(conditioned.factor()).T @ conditioned.alpha, (Y - Y.mean(axis=0)) * varies(Y)]


def _shrinkage(Z: Array) -> float:
    """Return the share of independent errors that makes held-out runs' directions likeliest."""
    k, scores = Z.shape[1], np.zeros(len(_SHRINKAGES))
    Z = narrowed(Z[Z.any(axis=1)])
    fold, share = np.arange(len(Z)) % _FOLDS, _SHRINKAGES[:, None]
    for each in np.unique(fold):
        fitted, new = Z[fold != each], Z[fold == each]
        _, sizes, V = np.linalg.svd(fitted, full_matrices=False)
        variances = (1 - share) * k * sizes**2 / (sizes**2).sum() + share
        along = (new @ V.T) ** 2
        across = np.maximum((new**2).sum(axis=1) - along.sum(axis=1), 0.0)
        log_det = np.log(variances).sum(axis=1) + (k - len(sizes)) * np.log(_SHRINKAGES)
        scores -= len(new) * log_det + k * np.log(1 / variances @ along.T + across / share).sum(1)
    return float(_SHRINKAGES[np.argmax(scores)])


def _weight(Z: Array, P: Array) -> float:
    """Return how much a pattern counts, given the errors. Both have columns of length 1 or 0."""
    known = np.flatnonzero(P.any(axis=0))
    if len(known) < 2:
        return 0.0
    with_errors, with_itself = (((each @ P.T) ** 2).sum() - len(known) for each in (Z, P))
    some = spaced(known, _PROBED)
    likeness = P[:, some].T @ P
    likeness[np.arange(len(some)), some] = 0.0
    nearest = np.abs(likeness).argmax(axis=1)
    signs = np.sign(likeness[np.arange(len(some)), nearest])
    closest = np.mean(signs * (Z[:, some] * Z[:, nearest]).sum(axis=0))
    support = min(with_errors / max(with_itself, 1e-300) / _SLOPE, closest / _CLOSEST)
    return _WEIGHT * min(_FEW_RUNS / len(Z), 1.0) * float(np.clip(support, 0, 1)) ** 3


def _estimate(record: FitRecord) -> OutputCorrelation:
    if (k := len(record.runs.outputs)) == 1:
        return OutputCorrelation(np.zeros((0, k)), np.ones(k))
    Z = _own_errors(record)
    is_sampled = not record.mixtures[0].fits[0].gp.checks_every_run
    rows = spaced(np.flatnonzero(Z.any(axis=1) | (not is_sampled or not Z.any())), _MOST_RUNS)
    Z = _normalised(Z[rows])
    uncertain = Z.any(axis=0)
    if uncertain.sum() < 2 or Z.any(axis=1).sum() < 4:
        return OutputCorrelation(np.zeros((0, k)), np.ones(k))
    sources = [Z, *(_normalised(each) * uncertain for each in _patterns(record, rows))]
    weights = [1.0, *(_weight(Z, each) for each in sources[1:])]
    shares, own = np.array(weights) / sum(weights), _shrinkage(Z[:, uncertain])
    # The patterns supply some of what the errors alone lack.
    own *= own + shares[0] * (1 - own)
    factor = np.vstack([np.sqrt((1 - own) * s) * P for s, P in zip(shares, sources, strict=True)])
    factor = narrowed(factor.T).T if len(factor) > k else factor
    return OutputCorrelation(factor, np.sqrt(np.maximum(1 - (factor**2).sum(axis=0), 0.0)))


_KNOWN: "weakref.WeakKeyDictionary[FitRecord, OutputCorrelation]" = weakref.WeakKeyDictionary()


def output_correlation(record: FitRecord) -> OutputCorrelation:
    """Return the correlation, which is worked out once for each record."""
    if record not in _KNOWN:
        with blas_threads(len(record.runs.X)):
            _KNOWN[record] = _estimate(record)
    return _KNOWN[record]
