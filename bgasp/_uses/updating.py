"""An emulator with more runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bgasp._base.arguments import listing
from bgasp._data.columns import Columns, chosen_columns
from bgasp._data.known_scales import checked
from bgasp._data.new_outputs import outputs_like, row_labels
from bgasp._data.run_checks import check_noise, check_runs, notes_of_what_is_gone
from bgasp._data.runs import Runs
from bgasp._data.tables import is_pandas
from bgasp._fitted.record import FitRecord
from bgasp._process.refusal import UnsuitableModelError
from bgasp._uses.conditioning import conditioned_on
from bgasp._uses.fitting import fit_runs

_KEPT = (
    "named_inputs",
    "named_outputs",
    "flat",
    "logged",
    "output_bounds",
    "left_out",
    "taken_from",
)


def _with_new_levels(old: Runs, X: Any) -> Runs:
    """Return the same runs, knowing of any other levels that some points have."""
    if not old.categories or isinstance(X, Columns):
        return old
    table = chosen_columns("X", X, old.inputs, old.named_inputs)
    cells = (table.to_numpy(object) if is_pandas(table) else table).reshape(len(table), -1)
    kinds = old.kinds.with_levels_of({old.inputs[j]: cells[:, j] for j in old.categories})
    return replace(old, kinds=kinds)


def _joined(old: Runs, X: Any, y: Any, noise: Any, drop_failed: bool) -> Runs:
    points, old = old.read("X", X), old.one_by_one()
    m, k = len(points.values), len(old.outputs)
    if m == 1 and k + len(old.left_out) > 1 and np.ndim(y) == 1:
        y = y.to_dict() if isinstance(y, pd.Series) else [y]
    Y = np.vstack([old.Y, outputs_like(y, old, points.labels, m)])
    points = points._replace(labels=row_labels(points.labels, y))
    if noise is None and old.observed.has_known_noise:
        raise ValueError(
            "the earlier runs have known noise, so give the new runs' noise, if only 0"
        )
    if noise is not None:
        earlier = old.observed.variances
        noise = np.vstack([earlier, check_noise(noise, points.labels, old.outputs, m)])

    labels = pd.Index([*old.labels, *(() if points.labels is None else points.labels)])
    if len(labels) != len(Y) or not labels.is_unique:
        start = len(old.X) + len(old.failed)
        start = start if old.labels.dtype == object else max(start, old.labels.max() + 1)
        labels = pd.Index([*old.labels, *range(start, start + m)])
    frame = pd.DataFrame(np.vstack([old.X, points.values]), labels, old.inputs)
    outputs, forgiven = pd.DataFrame(Y, labels, old.outputs), len(Y if drop_failed else old.X)
    runs = check_runs(frame, outputs, noise, may_fail=forgiven)
    failed, kept = (
        np.vstack([old.failed, runs.failed]),
        {name: getattr(old, name) for name in _KEPT},
    )
    kept["notes"] = (*notes_of_what_is_gone(old), *runs.notes)
    return checked(
        replace(runs, failed=failed, kinds=old.kinds.still_true_of(runs.X, runs.inputs), **kept)
    )


def update(
    record: FitRecord, X: Any, y: Any, noise: Any, refit: bool, drop_failed: bool = False
) -> FitRecord:
    """Do the work of `Emulator.update`, without its warnings."""
    record.require_observed("adding runs")
    old = _with_new_levels(record.runs, X)
    known = record.runs.kinds.levels
    if not refit and (grown := [name for name in known if known[name] != old.kinds.levels[name]]):
        raise ValueError(
            f"{listing(grown)} has a new level, of which the parameters say nothing; use refit=True"
        )
    runs = _joined(old, X, y, noise, drop_failed)
    try:
        return _refitted(record, runs) if refit else _conditioned(record, runs)
    except UnsuitableModelError as error:
        if record.request.models is None and not refit:
            raise ValueError(f"{error.symptom}; use refit=True, which chooses anew") from None
        raise ValueError(
            f"{error}. That takes a new call of bgasp.fit with all the runs, since even "
            "refit=True keeps the model"
        ) from None


def _refitted(record: FitRecord, runs: Runs) -> FitRecord:
    fits, request = (fit for each in record.mixtures for fit in each.fits), record.request
    earlier = tuple(fit for fit in fits if not fit.gp.exact.all())
    warm = replace(request, options=replace(request.options, earlier=earlier))
    return replace(fit_runs(warm, runs), request=request)


def _conditioned(record: FitRecord, runs: Runs) -> FitRecord:
    note = "The parameters were estimated before the last runs were added."
    return conditioned_on(record, replace(runs, notes=(*runs.notes, note)))
