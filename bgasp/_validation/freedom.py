"""Whether a fit has so many parameters that leave-one-out at their estimates is optimistic."""

import math

import numpy as np

from bgasp._fitted.record import FitRecord
from bgasp._predictive.marginals import Marginals

_FOLDS, _FOLDS_WITH_MANY_RUNS, _MANY_RUNS = 10, 5, 100
_LEAST_COMPLEXITY = 0.2
"""With fewer fitted numbers than this for each run, leaving one out hardly moves them."""
_TOLERANCE = 0.01
"""The share of the outputs' variance by which the check may be optimistic."""


def folds_needed(record: FitRecord, closed_form: Marginals, refit: bool | None) -> int:
    """Return how many refits one output's verdict should rest on; 0 for none."""
    members, y = record.mixture.members, record.runs.Y[:, 0]
    count = min(len(y), _FOLDS if len(y) <= _MANY_RUNS else _FOLDS_WITH_MANY_RUNS)
    if refit is not None:
        return count * refit
    # Chains have explored their parameters, and a prior function may not be at hand.
    if not record.request.is_quick_to_repeat:
        return 0
    terms = max(member.trend_size for member in members)
    complexity = sum(member.weight * member.complexity for member in members) / len(y)
    if complexity < _LEAST_COMPLEXITY or len(y) - math.ceil(len(y) / count) < terms + 3:
        return 0
    # Errors that are too small by this factor are usual for so many parameters to a run.
    unexplained = np.mean((closed_form.moments()[0, :, 0] - y) ** 2) / y.var()
    # Parameters can hardly bend towards noise that replicates have measured.
    observed = record.runs.observed
    unexplained -= np.mean(observed.pure_error / observed.counts) / y.var()
    return count if unexplained * math.expm1(min(8 * complexity, 20)) > _TOLERANCE else 0


def may_flatter(record: FitRecord) -> bool:
    """Say whether one output's leave-one-out would by default fit again."""
    member = record.heaviest
    if member.is_exact or len(member.checked_runs.X) < len(record.runs.X):
        return False
    return bool(folds_needed(record, record.mixture.left_out(), None))
