"""Where a suggested run may lie: on any tie that the runs obey, and away from failed runs."""

import numpy as np

from bgasp._base.types import Array
from bgasp._data.box import Box
from bgasp._fitted.record import FitRecord

_PROJECTIONS = 200
_RISKY = 0.25
LEAST_GAIN, _ALMOST_NOTHING = 1e-150, 1e-250
"""Any gain at a risky point counts for less than the least gain at a safe one."""


def on_ties(record: FitRecord, box: Box, U: Array) -> Array:
    """Move points of the unit cube onto the runs' ties, by projecting on them and on the box."""
    if not (ties := record.runs.shape.ties):
        return U
    span = box.high - box.low
    A, b = np.array([tie.weights for tie in ties]), np.array([tie.constant for tie in ties])
    X, back = box.values(U), np.linalg.pinv(A * span).T * span
    for _ in range(_PROJECTIONS):
        X = np.clip(X - (X @ A.T - b) @ back, box.low, box.high)
    keeps = (np.abs(X @ A.T - b) <= 1e-4 * np.array([tie.slack for tie in ties])).all(axis=1)
    if not keeps.any():
        raise ValueError(
            f"every run has {record.runs.shape.tie_words()}, and no point within these bounds "
            "does; widen the bounds"
        )
    return box.scaled(np.resize(X[keeps], X.shape))


def promise(record: FitRecord, X: Array) -> Array:
    """Return the share of its worth that a run at each point can be expected to bring.

    A likely failure brings almost nothing, so that it is chosen only if no other point is left.
    """
    if record.failures is None:
        return np.ones(len(X))
    works = 1 - record.failures.chance(X)
    return works**2 * np.where(works > 1 - _RISKY, 1.0, _ALMOST_NOTHING)
