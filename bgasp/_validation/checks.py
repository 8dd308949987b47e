"""Set an emulator's predictions beside its own runs, or beside others."""

import functools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bgasp._base.arguments import counted, probability, warn, whole
from bgasp._base.limits import FEW_OUTPUTS
from bgasp._base.types import Table
from bgasp._base.workers import blas_threads, track
from bgasp._data.columns import describe_gaps
from bgasp._data.failure_codes import failure_codes, warning_of
from bgasp._data.new_outputs import outputs_like, row_labels
from bgasp._data.observations import RunLabels
from bgasp._data.repeats import twins
from bgasp._data.run_checks import check_noise
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord
from bgasp._predictive.marginals import Marginals
from bgasp._validation.folds import (
    Refits,
    by_levels,
    squared_error,
    without_a_closed_form,
)
from bgasp._validation.freedom import folds_needed
from bgasp._validation.groups import groups_of_sites
from bgasp._validation.output import OutputCheck
from bgasp._validation.result import Checks, Validation
from bgasp._validation.unseen import HeldOut, Unseen

USUAL_FOLDS = 10
"""The default, which for fewer runs stands for a fold for each."""


def _validation(
    record: FitRecord, checks: Sequence[OutputCheck], labels: "pd.Index | RunLabels"
) -> Validation:
    return Validation(
        Checks(tuple(checks), record.runs.outputs, pd.Index(labels), record.runs.flat)
    )


def _check(
    record: FitRecord, marginals: Marginals, runs: Runs, level: float, how: str
) -> OutputCheck:
    """Check the runs that have a prediction."""
    unseen = Unseen.of(marginals, runs)
    if not (known := ~np.isnan(unseen.moments()[0])).any():
        raise ValueError(
            "every fold holds all the runs of its levels, so none can be predicted; use groups "
            "that each level has several of"
        )
    if lacking := int((~known).sum()):
        how += f" (and not {counted(lacking, 'run')} whose level no other fold has)"
    gaps = record.runs.shape.gaps
    if gaps.crowding and gaps.folds and not gaps.folds.along:
        # A pile counts for its place, and not for its number of runs.
        first = unseen.sites[known][:1]
        known &= np.isin(unseen.sites, runs.shape.gaps.spread(gaps.typical, len(known), first))
    if known.sum() + lacking < (count := len(record.runs.observed.values)):
        how = f"of {count:,}, {how}"
    unseen = Unseen(marginals, unseen.sites[known], unseen.y[known])
    return OutputCheck(record, unseen, runs.observed.labels[known], level, how)


def _left_out(
    record: FitRecord, level: float, refit: bool | None, together: Callable[[int], Refits] | None
) -> OutputCheck:
    """Leave out of one output's fit what it takes for the check not to flatter."""
    mixture, member, runs = record.mixture, record.heaviest, record.runs
    is_sampled = len(member.checked_runs.X) < len(runs.X) and not refit
    runs = member.checked_runs if is_sampled else runs
    folds = member.folds
    noun = folds.noun if folds else "site" if runs.observed.replicates else None
    how = f"left out a {noun} at a time" if noun else "left out in turn"
    is_a_grid = bool(folds and folds.are_levels)
    if member.has_neighbours and not (member.is_exact or refit) and (folds := record.runs.folds):
        how = f"left out a {folds.noun} at a time"
        return _check(record, without_a_closed_form(mixture, runs), runs, level, how)
    if member.is_exact or is_sampled:
        marginals = mixture.marginals(runs.X) if member.is_exact else mixture.left_out()
    elif count := folds_needed(record, marginals := mixture.left_out(), refit):
        refits = together(count) if together else Refits(record, count)
        marginals, how = refits.marginals(runs), refits.how
    if not (member.is_exact or is_sampled or is_a_grid) and (levels := by_levels(mixture)):
        # Whichever way of leaving runs out shows more is the one to believe.
        other = marginals.overlaid(levels[1])
        if squared_error(other, runs) > squared_error(marginals, runs):
            marginals, how = other, f"left out a level of {levels[0]} at a time"
    return _check(record, marginals, runs, level, how)


def _of_fitted_runs(record: FitRecord, checks: Sequence[OutputCheck]) -> Validation:
    labels = pd.Index(record.runs.observed.labels)
    checked = np.any([labels.isin(check.labels) for check in checks], axis=0)
    return _validation(record, checks, labels[checked])


def leave_one_out(
    record: FitRecord, level: float, refit: bool | None, progress: bool | None = None
) -> Validation:
    """Do the work of `Emulator.loo`."""
    record.require_observed("leave-one-out")
    level, outputs = probability("level", level), range(len(record.runs.outputs))
    # Many outputs were fitted together, and that is quicker to repeat than a search for each.
    is_many = len(outputs) > FEW_OUTPUTS and record.request.models is None and not record.failures
    together = functools.cache(partial(Refits, record)) if is_many else None
    with blas_threads(len(record.runs.X)):
        tracked = track(outputs, len(outputs), "Outputs", progress if len(outputs) > 1 else False)
        checks = [_left_out(record.output(j), level, refit, together) for j in tracked]
    return _of_fitted_runs(record, checks)


def cross_validate(
    record: FitRecord, count: int, level: float, seed: int | None, groups: Any
) -> Validation:
    """Do the work of `Emulator.cross_validate`."""
    runs, level = record.runs, probability("level", level)
    if whole("folds", count, 2) > len(runs.X) and count != USUAL_FOLDS:
        raise ValueError(f"folds must be at most the number of runs, {len(runs.X)}; got {count}")
    refits = Refits(record, count, seed, None if groups is None else groups_of_sites(runs, groups))
    singles = map(record.output, range(len(runs.outputs)))
    checks = [_check(s, refits.marginals(s.runs), s.runs, level, refits.how) for s in singles]
    return _of_fitted_runs(record, checks)


def held_out(
    record: FitRecord, X: Table, y: Table, level: float, noise: Table | None
) -> Validation:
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
    warn(*warning_of(codes, "leave those runs out"), stacklevel=3)
    fitted = np.hstack([runs.X[runs.observed.sites], runs.observed.values])
    n = len(fitted)
    seen = int((twins(np.hstack([new, Y]), fitted) >= 0).sum())
    # A noisy simulator whose outputs are counts repeats some of them by chance.
    if seen > (0.9 * min(m, n) if runs.observed.replicates and not (Y % 1).any() else 0):
        warn(
            f"the emulator was fitted to {counted(seen, 'run')} of these, which flatters it; "
            "use runs that it has not seen, or leave-one-out",
            stacklevel=3,
        )
    labels, checks = pd.RangeIndex(m) if index is None else index, []
    for j in range(Y.shape[1]):
        single = record.output(j)
        held = HeldOut(new, None if variances is None else variances[:, [j]])
        marginals = single.predictive.marginals(new, held.is_latent(runs), held.noise)
        unseen = Unseen(marginals, np.arange(m), Y[:, j])
        checks.append(OutputCheck(single, unseen, labels, level, "held out", held))
    return _validation(record, checks, labels)
