"""Predictions of each run from an emulator that did not have it, nor the rest of its fold."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._base.workers import Pool
from bgasp._data.runs import Runs
from bgasp._fitted.prediction import Prediction, at_points
from bgasp._fitted.record import FitRecord, FitRequest
from bgasp._inference.methods import threads_for
from bgasp._uses.conditioning import conditioned_on
from bgasp._uses.fitting import fit_runs, require_models
from bgasp._uses.validation.marginals import Marginals

_MOST_CLUSTER_FOLDS = 20


class Stitched:
    """One output's `Marginals` at the runs, from parts that each cover some of them."""

    def __init__(self, parts: Sequence[tuple[Indices, Marginals]], runs: int) -> None:
        self._parts, self._runs = parts, runs
        self.sd = self._gather(lambda part, rows: part.sd)
        self.mean = self._gather(lambda part, rows: part.mean)

    def _gather(self, function: Callable[[Marginals, Indices], Array]) -> Array:
        """Fill in the parts in turn, so that a later one takes the place of an earlier one."""
        values = [function(part, rows) for rows, part in self._parts]
        whole = np.empty((*values[0].shape[:-1], self._runs))
        for (rows, _), own in zip(self._parts, values, strict=True):
            whole[..., rows] = own
        return whole

    def quantile(self, p: Any) -> Array:
        """Return a row of quantiles for each probability."""
        return self._gather(lambda part, rows: part.quantile(p))

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most y."""
        return self._gather(lambda part, rows: part.cdf(y[rows]))

    def logpdf(self, y: Array) -> Array:
        """Return the log density."""
        return self._gather(lambda part, rows: part.logpdf(y[rows]))


def random_folds(runs: Runs, count: int, seed: int | None) -> list[Indices]:
    """Deal the sites, or their clusters if they lie in such, into so many folds."""
    units = np.arange(len(runs.X)) if runs.shape.clusters is None else runs.shape.clusters
    fold = np.random.default_rng(seed).permutation(units.max() + 1)[units] % count
    return [np.flatnonzero(fold == each) for each in np.unique(fold)]


def predicted_at(record: FitRecord, runs: Runs, sites: Indices) -> tuple[Indices, Prediction]:
    """Return the runs at some sites, and a record's prediction of each."""
    own = np.flatnonzero(np.isin(runs.observed.sites, sites))
    return own, at_points(record, runs.X[runs.observed.sites[own]])


def _without(runs: Runs, rows: Indices) -> Runs:
    return runs.subset(np.setdiff1d(np.arange(len(runs.X)), rows))


def _refitted(request: FitRequest, count: int, can_split: bool, runs: Runs) -> FitRecord:
    try:
        return fit_runs(request, runs, examine=False)
    except ValueError as error:
        remedy = "use more folds" if can_split else "or use loo(), which fits nothing again"
        raise ValueError(f"without one of {count} folds, {error}; {remedy}") from None


def refitted(record: FitRecord, folds: Sequence[Indices]) -> list[FitRecord]:
    """Make the record's own fit again without each fold, from scratch."""
    request, options = record.request, record.request.options
    require_models(request)
    quiet = replace(request, options=replace(options, progress=False, workers=1))
    workers = threads_for(request.models or (), request.method, options)
    rests = [replace(_without(record.runs, rows), frame=None) for rows in folds]
    pool = Pool(workers, len(record.runs.X), progress=options.progress)
    return pool.map(partial(_refitted, quiet, len(folds), max(map(len, folds)) > 1), rests, "Folds")


def _held_fixed(record: FitRecord, rows: Indices) -> tuple[Indices, Prediction] | None:
    """Predict some runs from the rest at the same parameters, unless the rest are too few."""
    rest = _without(record.runs, rows)
    if len(rest.constant_inputs) > len(record.runs.constant_inputs):
        return None
    try:
        return predicted_at(conditioned_on(record, rest), record.runs, rows)
    except ValueError:
        return None


def by_clusters(record: FitRecord) -> list[tuple[Indices, Prediction]]:
    """Predict whole clusters of one output's runs, if there are clusters."""
    if record.runs.shape.clusters is None:
        return []
    folds = random_folds(record.runs, _MOST_CLUSTER_FOLDS, 0)
    return [part for rows in folds if (part := _held_fixed(record, rows))]


def by_levels(record: FitRecord) -> tuple[str, list[tuple[Indices, Prediction]]]:
    """Predict each inner level of the input for which that goes worst, and name the input.

    The end levels stay, since to predict them would be to extrapolate.
    """
    runs, worst = record.runs, (-1.0, "", list[tuple[Indices, Prediction]]())
    for j, level in runs.shape.sparse_levels.items():
        folds = (np.flatnonzero(level == each) for each in range(1, level.max()))
        if parts := [part for rows in folds if (part := _held_fixed(record, rows))]:
            squares = sum(
                ((own.mean - runs.observed.values[rows, 0]) ** 2).sum() for rows, own in parts
            )
            worst = max(worst, (float(squares), runs.inputs[j], parts), key=lambda each: each[0])
    return worst[1:]
