"""An emulator with more runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bgasp._data.columns import select_columns
from bgasp._data.known_scales import checked
from bgasp._data.run_checks import check_noise, check_runs
from bgasp._data.runs import Runs
from bgasp._fitted.prediction import outputs_like
from bgasp._fitted.record import FitRecord
from bgasp._uses.conditioning import conditioned_on
from bgasp._uses.fitting import fit_runs

_KEPT = ("named_inputs", "named_outputs", "flat", "logged", "output_bounds", "left_out")


def _joined(old: Runs, X: Any, y: Any, noise: Any, drop_failed: bool) -> Runs:
    points = select_columns("X", X, old.inputs, old.named_inputs)
    m, k = len(points.values), len(old.outputs)
    if m == 1 and k + len(old.left_out) > 1 and np.ndim(y) == 1:
        y = y.to_frame().T.set_axis(points.labels or [0]) if isinstance(y, pd.Series) else [y]
    Y = np.vstack([old.Y, outputs_like(y, old, points.labels, m)])
    if noise is None and old.noise is not None:
        raise ValueError(
            "the earlier runs have known noise, so give the new runs' noise, if only 0"
        )
    if noise is not None:
        earlier = np.zeros_like(old.Y) if old.noise is None else old.noise
        noise = np.vstack([earlier, check_noise(noise, points.labels, old.outputs, m)])

    labels = pd.Index([*old.labels, *(() if points.labels is None else points.labels)])
    if len(labels) != len(Y) or not labels.is_unique:
        start = old.labels.max() + 1 if old.labels.dtype != object else len(old.X)
        labels = pd.Index([*old.labels, *range(start, start + m)])
    frame = pd.DataFrame(np.vstack([old.X, points.values]), labels, old.inputs)
    outputs, forgiven = pd.DataFrame(Y, labels, old.outputs), len(Y if drop_failed else old.X)
    runs = check_runs(frame, outputs, noise, may_fail=forgiven)
    failed = np.vstack([old.failed, runs.failed])
    return checked(replace(runs, failed=failed, **{name: getattr(old, name) for name in _KEPT}))


def update(
    record: FitRecord, X: Any, y: Any, noise: Any, refit: bool, drop_failed: bool = False
) -> FitRecord:
    """Do the work of `Emulator.update`, without its warnings."""
    record.require_observed("adding runs")
    runs, request = _joined(record.runs, X, y, noise, drop_failed), record.request
    if refit:
        fits = (fit for each in record.mixtures for fit in each.fits)
        earlier = tuple(fit for fit in fits if not fit.gp.exact.all())
        warm = replace(request, options=replace(request.options, earlier=earlier))
        return replace(fit_runs(warm, runs), request=request)
    note = "The parameters were estimated before the last runs were added."
    return conditioned_on(record, replace(runs, notes=(*runs.notes, note)))
