"""An emulator with more runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bgasp._base.arguments import listing
from bgasp._base.workers import blas_threads
from bgasp._data.columns import select_columns
from bgasp._data.known_scales import checked
from bgasp._data.runs import Runs, check_noise, check_runs
from bgasp._fitted.prediction import outputs_like
from bgasp._fitted.record import FitRecord
from bgasp._inference.result import Fit
from bgasp._inference.search import needs_jitter, with_working_jitter
from bgasp._process.model import scales_follow_runs
from bgasp._uses.fitting import fit_runs


def _joined(old: Runs, X: Any, y: Any, noise: Any) -> Runs:
    points = select_columns("X", X, old.inputs, old.named_inputs)
    m, k = len(points.values), len(old.outputs)
    if m == 1 and k > 1 and np.ndim(y) == 1:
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
    runs = check_runs(frame, pd.DataFrame(Y, labels, old.outputs), noise)
    kept = ("named_inputs", "named_outputs", "flat", "logged", "output_bounds")
    return checked(replace(runs, **{name: getattr(old, name) for name in kept}))


def _kept(fit: Fit, runs: Runs) -> Fit:
    """Condition a fit's parameters on other runs."""
    old = fit.gp
    if woken := [
        runs.inputs[j] for j in np.setdiff1d(old.runs.constant_inputs, runs.constant_inputs)
    ]:
        raise ValueError(f"{listing(woken)} varies now and has no range to keep; use refit=True")
    if (old.runs.noise is None) != (runs.noise is None):
        raise ValueError("known noise needs a fitted variance, and there is none; use refit=True")
    gp = old.on(runs)
    if woken := [runs.outputs[j] for j in np.flatnonzero(old.exact & ~gp.exact)]:
        raise ValueError(f"{listing(woken)} was exact and has no ranges to keep; use refit=True")
    jittered, margin = (
        with_working_jitter(gp, fit.method),
        10.0 if fit.draws is None else 300.0,
    )
    if not old.exact.all() and (
        old.jitter or needs_jitter(jittered, gp.parameters.to_scaled(fit.estimate), margin)
    ):
        gp = jittered
    return replace(fit, gp=gp)


def update(record: FitRecord, X: Any, y: Any, noise: Any, refit: bool) -> FitRecord:
    """Do the work of `Emulator.update`, without its warnings."""
    runs, request, mixtures = _joined(record.runs, X, y, noise), record.request, record.mixtures
    if refit:
        earlier = tuple(fit for each in mixtures for fit in each.fits if not fit.gp.exact.all())
        warm = replace(request, options=replace(request.options, earlier=earlier))
        return replace(fit_runs(warm, runs), request=request)
    if any(scales_follow_runs(fit.gp.model) for each in mixtures for fit in each.fits):
        runs = replace(runs, fitted=record.runs.fitted or len(record.runs.X))
    with blas_threads(len(runs.X)):
        kept = [
            replace(each, fits=tuple(_kept(fit, runs.select(each.outputs)) for fit in each.fits))
            for each in mixtures
        ]
    note = "The parameters were estimated before the last runs were added."
    return FitRecord.of(replace(runs, notes=(*runs.notes, note)), kept, request)
