"""Set an emulator's predictions beside its own runs, or beside others."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bgasp._base.arguments import EmulatorWarning, counted, probability
from bgasp._base.workers import blas_threads
from bgasp._data.columns import describe_gaps
from bgasp._data.repeats import first_equal_row
from bgasp._fitted.prediction import Prediction, outputs_like, predict
from bgasp._fitted.record import FitRecord
from bgasp._uses.validation.marginals import Deleted, Marginals
from bgasp._uses.validation.output import OutputCheck
from bgasp._uses.validation.result import Checks, Validation


def leave_one_out(record: FitRecord, level: float) -> Validation:
    """Do the work of `Emulator.loo`."""
    runs, level, checks = record.runs, probability("level", level), []
    with blas_threads(len(runs.X)):
        for j, y in enumerate(runs.Y.T):
            own = record.output(j)
            (mixture,) = own.mixtures
            exact = mixture.fits[0].gp.exact.all()
            predicted: Marginals = predict(own, runs.X) if exact else Deleted(mixture)
            checks.append(OutputCheck(mixture, predicted, None, y, level))
    return Validation(Checks(tuple(checks), runs.outputs, pd.Index(runs.labels), runs.flat))


def held_out(record: FitRecord, X: Any, y: Any, level: float) -> Validation:
    """Do the work of `Emulator.validate`."""
    runs, level, points = record.runs, probability("level", level), record.points(X, 4)
    m = len(points.values)
    if not m:
        raise ValueError("there are no runs to validate on")
    Y = outputs_like(y, runs, points.labels, m).copy()
    if not np.isfinite(Y).all():
        raise ValueError(f"y has {describe_gaps(Y, runs.outputs, points.labels, 'run')}")
    table = np.block([[runs.X, runs.Y], [points.values, Y]])
    if seen := int((first_equal_row(table)[len(runs.X) :] < len(runs.X)).sum()):
        message = (
            f"the emulator was fitted to {counted(seen, 'run')} of these, which flatters it; "
            "use runs that it has not seen, or leave-one-out"
        )
        warnings.warn(message, EmulatorWarning, stacklevel=3)
    checks = []
    for j in range(Y.shape[1]):
        own = record.output(j)
        predicted = Prediction(own, points._replace(labels=None))
        checks.append(OutputCheck(own.mixtures[0], predicted, points.values.copy(), Y[:, j], level))
    labels = pd.RangeIndex(m) if points.labels is None else points.labels
    return Validation(Checks(tuple(checks), runs.outputs, labels, runs.flat))
