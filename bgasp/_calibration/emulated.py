"""Measurements that are an emulator plus its error and noise, as a PyMC variable."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bgasp._base.types import Array
from bgasp._calibration.errors import Entries, Errors, Operand
from bgasp._predictive.symbolic import Moments
from bgasp._pymc.normal import ChainedNormal

_MARGIN, _SOFTNESS = 0.1, 0.02
"""A wall stands so many spans outside the runs' box, and costs ½ at so many more."""


def reach_of(errors: Errors, spans: float = _MARGIN) -> Array:
    """Return the ``(2, d)`` ends of the runs' box, widened on each input's own scale."""
    box = errors.box
    ends = np.array([box.low, box.high])
    ends = np.log(ends, out=ends, where=box.logged)
    ends += np.outer([-spans, spans], ends[1] - ends[0])
    return np.exp(ends, out=ends, where=box.logged)


def _confinement(errors: Errors, entries: Entries, variances: Operand) -> tuple[Any, Any]:
    """Return the log of a factor that is a wall around the runs, and precisions that lead inside.

    Between the runs' box and the wall the emulator's variance grows, so a bad fit would have a mode
    there. Each residual therefore also counts under its usual variance, in full at the wall.
    """
    ends, runs, n = reach_of(errors, 0.0), errors.runs, len(entries.rows)
    widths, wall, shares = reach_of(errors) - ends, pt.zeros(()), pt.zeros(n)
    for j, x in enumerate(entries.inputs):
        is_free = runs.inputs[j] in runs.kinds.periods or j in runs.constant_inputs
        if not (isinstance(x, np.ndarray) or is_free):
            past = pt.maximum(pt.maximum(*((x - ends[i, j]) / widths[i, j] for i in (0, 1))), 0)
            wall -= pt.sqr(pt.maximum(past - 1, 0) * (_MARGIN / _SOFTNESS)).sum() / 2
            shares += pt.sqr(past[entries.rows] if x.ndim else past)
    return wall, shares / variances


def _moments(errors: Errors, entries: Entries) -> tuple[TensorVariable, TensorVariable]:
    """Return the emulator's means and variances, for which a point that repeats is asked once."""
    inputs, rows = entries.inputs, entries.rows
    moving = [j for j, x in enumerate(inputs) if not isinstance(x, np.ndarray)]
    lengths = (pt.as_tensor_variable(x).type.shape[0] for x in inputs if x.ndim)
    known = np.zeros((max([rows.max() + 1, *filter(None, lengths)]), len(inputs)))
    for j in set(range(len(inputs))) - set(moving):
        known[:, j] = inputs[j]
    if not any(inputs[j].ndim for j in moving):
        known, back = np.unique(known, axis=0, return_inverse=True)
        rows = back.ravel()[rows]
    X = pt.as_tensor_variable(known)
    for j in moving:
        X += inputs[j][..., None] * np.eye(len(inputs))[j]
    jets, k = errors.predictive.derivatives(errors.latent), len(errors.runs.outputs)
    mean, variance, _, _ = Moments(jets, len(inputs), k)(pt.specify_shape(X, known.shape))
    if np.array_equal(cells := rows * k + entries.outputs, np.arange(len(known) * k)):
        return mean.ravel(), variance.ravel()
    return mean.ravel()[cells], variance.ravel()[cells]


def emulated(
    name: str | None,
    errors: Errors,
    entries: Entries,
    added: Operand,
    *,
    layout: tuple[int, ...],
    factor: Operand | float = 1.0,
    usual: Array | None = None,
    confine: bool = False,
    **options: Any,
) -> TensorVariable:
    """Add the variable, whose covariance is the emulator's errors' plus a matrix."""
    usual, box = errors.usual[entries.outputs] if usual is None else usual, errors.box
    walls = _confinement(errors, entries, added.diagonal() + usual + 1e-300) if confine else ()
    # A sampler may try a value that has no logarithm, from which the wall then leads it back.
    inputs = [
        pt.maximum(x, 1e-3 * low) if confine and is_logged and not isinstance(x, np.ndarray) else x
        for x, low, is_logged in zip(entries.inputs, box.low, box.logged, strict=True)
    ]
    mean, variance = _moments(errors, entries := entries._replace(inputs=inputs))
    V = errors.covariance(entries, pt.maximum(variance, 0.0), usual, factor) + added
    return ChainedNormal(layout).make(name, "Emulated", mean, V, *walls, **options)
