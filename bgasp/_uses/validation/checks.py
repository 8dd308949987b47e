"""Set an emulator's predictions beside its own runs, or beside others."""

import functools
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bgasp._averaging.grouping import FEW_OUTPUTS
from bgasp._base.arguments import EmulatorWarning, counted, probability, whole
from bgasp._base.types import Indices
from bgasp._base.workers import blas_threads, track
from bgasp._data.columns import describe_gaps
from bgasp._data.failure_codes import failure_codes, warning_of
from bgasp._data.new_outputs import outputs_like, row_labels
from bgasp._data.repeats import first_equal_row
from bgasp._data.run_checks import check_noise
from bgasp._data.runs import Runs
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._uses.validation import folds
from bgasp._uses.validation.freedom import folds_needed
from bgasp._uses.validation.marginals import Deleted, HeldOut, Marginals
from bgasp._uses.validation.output import OutputCheck
from bgasp._uses.validation.result import Checks, Validation

USUAL_FOLDS = 10
"""The default, which for fewer runs stands for a fold for each."""
Parts = Sequence[tuple[Indices, Marginals]]


def _validation(record: FitRecord, checks: Sequence[OutputCheck], labels: Any) -> Validation:
    return Validation(
        Checks(tuple(checks), record.runs.outputs, pd.Index(labels), record.runs.flat)
    )


def _in_folds(count: int) -> str:
    return f"left out in {counted(count, 'fold')}, with a new fit for each"


class _Refits:
    """A record's own fit, made again without each of some folds."""

    def __init__(self, record: FitRecord, count: int, seed: int | None = 0) -> None:
        self._runs, self.rows = record.runs, folds.random_folds(record.runs, count, seed)
        self._records = folds.refitted(record, self.rows)

    def parts(self, own: FitRecord) -> Parts:
        """Return the predictions of one of its outputs."""
        j = self._runs.outputs.index(own.runs.outputs[0])
        kept = np.flatnonzero(np.isin(self._runs.labels, own.runs.labels))
        places = (np.flatnonzero(np.isin(kept, each)) for each in self.rows)
        return [
            folds.predicted_at(refit.output(j), own.runs, each)
            for each, refit in zip(places, self._records, strict=True)
        ]


def _of_a_sample(own: FitRecord, sample: Runs, level: float) -> OutputCheck:
    """Leave out some of very many runs, which is enough and takes seconds."""
    runs, (mixture,) = sample.one_by_one(), own.mixtures
    predicted = at_points(own, runs.X) if mixture.fits[0].gp.exact.all() else Deleted(mixture)
    how = f"of {len(own.runs.observed.values):,}, left out in turn"
    return OutputCheck(own, predicted, runs.Y[:, 0], runs.labels, level, how)


def _left_out(
    own: FitRecord, level: float, refit: bool | None, together: Callable[[int], _Refits] | None
) -> OutputCheck:
    """Leave out of one output's fit what it takes for the check not to flatter."""
    runs, (mixture,) = own.runs.one_by_one(), own.mixtures
    if not (gp := mixture.fits[0].gp).checks_every_run and not refit:
        return _of_a_sample(own, gp.checked_runs, level)
    how = "left out a site at a time" if own.runs.observed.replicates else "left out in turn"
    if mixture.fits[0].gp.exact.all():
        return OutputCheck(own, at_points(own, runs.X), runs.Y[:, 0], runs.labels, level, how)
    parts: Parts = [(np.arange(len(runs.X)), Deleted(mixture))]
    if count := folds_needed(own, parts[0][1], refit):
        parts = (together(count) if together else _Refits(own, count)).parts(own)
        how = _in_folds(len(parts))
    elif clusters := folds.by_clusters(own):
        parts, how = [*parts, *clusters], "left out a cluster at a time"
    name, levels = folds.by_levels(own)
    predicted = folds.Stitched(parts, len(runs.X))
    if levels:
        # Whichever way of leaving runs out shows more is the one to believe.
        other = folds.Stitched([*parts, *levels], len(runs.X))
        if np.linalg.norm(other.mean - runs.Y[:, 0]) > np.linalg.norm(
            predicted.mean - runs.Y[:, 0]
        ):
            predicted, how = other, f"left out a level of {name} at a time"
    return OutputCheck(own, predicted, runs.Y[:, 0], runs.labels, level, how)


def leave_one_out(record: FitRecord, level: float, refit: bool | None) -> Validation:
    """Do the work of `Emulator.loo`."""
    record.require_observed("leave-one-out")
    level, outputs = probability("level", level), range(len(record.runs.outputs))
    # Many outputs were fitted together, and that is quicker to repeat than a search for each.
    is_many = len(outputs) > FEW_OUTPUTS and record.request.models is None and not record.failures
    together = functools.cache(partial(_Refits, record)) if is_many else None
    with blas_threads(len(record.runs.X)):
        tracked = track(outputs, len(outputs), "Outputs", None if len(outputs) > 1 else False)
        checks = [_left_out(record.output(j), level, refit, together) for j in tracked]
    labels = pd.Index(record.runs.one_by_one().labels)
    checked = np.any([labels.isin(check.labels) for check in checks], axis=0)
    return _validation(record, checks, labels[checked])


def cross_validate(record: FitRecord, count: int, level: float, seed: int | None) -> Validation:
    """Do the work of `Emulator.cross_validate`."""
    runs, level = record.runs, probability("level", level)
    if whole("folds", count, 2) > len(runs.X) and count != USUAL_FOLDS:
        raise ValueError(f"folds must be at most the number of runs, {len(runs.X)}; got {count}")
    refits, checks = _Refits(record, count, seed), []
    how = _in_folds(len(refits.rows))
    for j in range(len(runs.outputs)):
        each = (own := record.output(j)).runs.one_by_one()
        predicted = folds.Stitched(refits.parts(own), len(each.X))
        checks.append(OutputCheck(own, predicted, each.Y[:, 0], each.labels, level, how))
    return _validation(record, checks, runs.one_by_one().labels)


def held_out(record: FitRecord, X: Any, y: Any, level: float, noise: Any = None) -> Validation:
    """Do the work of `Emulator.validate`."""
    runs, level, points = record.runs, probability("level", level), record.points(X, 4)
    new, m = points.values.copy(), len(points.values)
    if not m:
        raise ValueError("there are no runs to validate on")
    Y, index = outputs_like(y, runs, points.labels, m).copy(), row_labels(points.labels, y)
    variances = None if noise is None else check_noise(noise, index, runs.outputs, m).copy()
    for argument, values in (("y", Y), ("noise", variances)):
        if values is not None and not np.isfinite(values).all():
            raise ValueError(f"{argument} has {describe_gaps(values, runs.outputs, index, 'run')}")
    codes = failure_codes(Y, runs.outputs, runs.output_bounds)
    for message in warning_of(codes, "leave those runs out"):
        warnings.warn(message, EmulatorWarning, stacklevel=3)
    table, n = (
        np.block([[runs.X[runs.observed.sites], runs.observed.values], [new, Y]]),
        len(runs.observed.sites),
    )
    seen = int((first_equal_row(table)[n:] < n).sum())
    # A noisy simulator whose outputs are counts repeats some of them by chance.
    if seen > (0.9 * min(m, n) if runs.observed.replicates and not (Y % 1).any() else 0):
        message = (
            f"the emulator was fitted to {counted(seen, 'run')} of these, which flatters it; "
            "use runs that it has not seen, or leave-one-out"
        )
        warnings.warn(message, EmulatorWarning, stacklevel=3)
    labels, checks = pd.RangeIndex(m) if index is None else index, []
    for j in range(Y.shape[1]):
        own = record.output(j)
        held = HeldOut(new, None if variances is None else variances[:, j])
        checks.append(
            OutputCheck(own, held.predicted(own), Y[:, j], labels, level, "held out", held)
        )
    return _validation(record, checks, labels)
