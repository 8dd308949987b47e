"""Set an emulator's predictions beside its own runs, or beside others."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bgasp._arguments import EmulatorWarning, counted, probability
from bgasp._columns import describe_gaps
from bgasp._emulator import Emulator
from bgasp._prediction import Prediction, outputs_like
from bgasp._repeats import first_equal_row
from bgasp._validation.marginals import Deleted, Marginals
from bgasp._validation.output import OutputCheck
from bgasp._validation.result import Validation
from bgasp._workers import blas_threads


def leave_one_out(emulator: Emulator, level: float) -> Validation:
    """Do the work of `Emulator.loo`."""
    runs, level, checks = emulator._runs, probability("level", level), []
    with blas_threads(len(runs.X)):
        for j, y in enumerate(runs.Y.T):
            own = emulator[j]
            (mixture,) = own._mixtures
            exact = mixture.fits[0].problem.exact.all()
            predicted: Marginals = own.predict(runs.X) if exact else Deleted(mixture)
            checks.append(OutputCheck(mixture, predicted, None, y, level))
    return Validation(checks, runs.outputs, pd.Index(runs.labels), runs.flat)


def held_out(emulator: Emulator, X: Any, y: Any, level: float) -> Validation:
    """Do the work of `Emulator.validate`."""
    runs, level, points = emulator._runs, probability("level", level), emulator._points(X)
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
        own = emulator[j]
        predicted = Prediction(own._runs, own._mixtures, points._replace(labels=None), False)
        checks.append(OutputCheck(own._mixtures[0], predicted, predicted._X, Y[:, j], level))
    labels = pd.RangeIndex(m) if points.labels is None else points.labels
    return Validation(checks, runs.outputs, labels, runs.flat)
