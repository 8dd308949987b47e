"""Groups of similar outputs, for when there are too many for each to have its own search."""

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._process.model import Transform
from bgasp._process.transforms import is_possible, output_scale

MOST_SEPARATE_OUTPUTS = 100
_LEAST_GROUPS, _SAMPLE = 16, 16
_ALIKE = 0.002
"""Outputs whose correlation over the runs is within this of 1 need no groups of their own."""


def kinds(runs: Runs) -> list[Indices]:
    """Split many outputs by the transforms that they allow, so that none holds another back."""
    codes = is_possible("log", runs) + 2 * is_possible("logit", runs)
    if len(codes) <= MOST_SEPARATE_OUTPUTS:
        return [np.arange(len(codes))]
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]


def _shapes(runs: Runs) -> Array:
    """Return a unit vector for each output, on a log scale if they all allow one."""
    transform: Transform = "log" if is_possible("log", runs).all() else None
    Z = output_scale(transform, runs).forward(runs.Y)
    Z = Z - Z.mean(axis=0)
    Z /= np.abs(Z).max(axis=0)
    return Z / np.linalg.norm(Z, axis=0)


def groups(runs: Runs, total: int) -> list[Indices]:
    """Return groups of one kind of outputs, out of so many in all.

    The number of groups falls gradually once the outputs are many. Each new group forms around
    the output that is least like the centres so far.
    """
    k = len(runs.outputs)
    most = max(k * MOST_SEPARATE_OUTPUTS**3 // total**3, _LEAST_GROUPS)
    if total <= MOST_SEPARATE_OUTPUTS or runs.noise is not None:
        return list(np.arange(k)[:, None])
    shapes, group, likeness = _shapes(runs), np.zeros(k, int), np.full(k, -np.inf)
    for number in range(most):
        if likeness.min() > 1 - _ALIKE:
            break
        correlations = shapes[:, np.argmin(likeness)] @ shapes
        group[correlations > likeness] = number
        likeness = np.maximum(likeness, correlations)
    return [np.flatnonzero(group == number) for number in np.unique(group)]


def sample(group: Indices) -> Indices:
    """Return the outputs from which a group's parameters are estimated."""
    return group[np.unique(np.linspace(0, len(group) - 1, _SAMPLE).round().astype(int))]
