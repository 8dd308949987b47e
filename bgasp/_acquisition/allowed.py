"""Where a suggested run may lie: on any tie that the runs obey, and away from failed runs."""

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array
from bgasp._data.box import Box
from bgasp._data.repeats import first_equal_row
from bgasp._fitted.record import FitRecord

_PROJECTIONS = 200
_RISKY, _ALMOST_NOTHING = 0.25, 1e-250


def _projected(X: Array, A: Array, b: Array, box: Box, span: Array) -> Array:
    """Alternate projections on ``X A.T = b`` and on the box, in units of each input's span."""
    back = np.linalg.pinv(A * span).T * span
    for _ in range(_PROJECTIONS):
        X = np.clip(X - (X @ A.T - b) @ back, box.low, box.high)
    return X


def on_ties(record: FitRecord, box: Box, U: Array) -> Array:
    """Move points of the unit cube onto the runs' ties. Whole numbers stay whole."""
    shape = record.runs.explored.shape
    if not (ties := shape.ties):
        return U
    span = box.high - box.low
    A, b = np.array([tie.weights for tie in ties]), np.array([tie.constant for tie in ties])
    X = _projected(box.values(U), A, b, box, span)
    if box.discrete:
        span[box.discrete] = 0.0
        X[:, box.discrete] = box.nearest(X)[:, box.discrete]
        X = _projected(X, A, b, box, span)
    keeps = (np.abs(X @ A.T - b) <= 1e-4 * np.array([tie.slack for tie in ties])).all(axis=1)
    if not keeps.any():
        raise ValueError(
            f"every run has {shape.tie_words()}, and no point within these bounds "
            "does; widen the bounds, or give the points that are allowed as candidates"
        )
    return box.scaled(np.resize(X[keeps], X.shape))


def is_stochastic(record: FitRecord) -> bool:
    """Say whether a second run at the same inputs would tell more.

    A nugget alone may stand for detail that an exact simulator would only repeat.
    """
    runs = record.runs
    if runs.observed.are_noisy:
        return True
    return runs.can_show_noise and any(group.heaviest.is_mostly_noise for group in record.groups)


def are_new(record: FitRecord, X: Array) -> NDArray[np.bool_]:
    """Say which points are not runs, nor the same as an earlier point."""
    known = np.vstack([record.runs.X, record.runs.failed])
    return first_equal_row(np.vstack([known, X]))[len(known) :] == len(known) + np.arange(len(X))


def success_discount(record: FitRecord, X: Array) -> Array:
    """Return the factor on a run's gain for its chance p of failing: ``(1 - p)²``.

    A likely failure brings almost nothing, so that it is chosen only if no other point is left.
    """
    if record.failures is None:
        return np.ones(len(X))
    works = 1 - record.failures.probability(X)
    return works**2 * np.where(works > 1 - _RISKY, 1.0, _ALMOST_NOTHING)
