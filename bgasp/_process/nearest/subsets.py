"""The same process on some of its runs."""

import numpy as np

from bgasp._base.types import Indices
from bgasp._numerics.factorisation import DenseArrays
from bgasp._numerics.outputs import Outputs
from bgasp._numerics.warps import Heights

CHECKED = 2000
"""How many runs are left out in turn to check a process with neighbours."""


def shuffled(n: int) -> Indices:
    """Return the runs in a random order, which more runs at the end do not change."""
    return np.argsort(np.random.default_rng(6).random(n))


def checked_rows(n: int, backbone: int = 0) -> Indices:
    """Return the last of the `shuffled` runs. None of them is among the first ``backbone``."""
    return np.sort(shuffled(n)[max(n - CHECKED, backbone) :])


def restricted(arrays: DenseArrays, Y: Outputs, rows: Indices) -> tuple[DenseArrays, Outputs]:
    """Return the arrays and the outputs of some sites."""
    names = "U", "H", "noise", "counts", "pattern"
    parts = {name: getattr(arrays, name).take(rows, -1) for name in names}
    replicated = np.flatnonzero(parts["counts"] > 1)
    scatter = Y.scatter.take(arrays.replicated.searchsorted(rows[replicated]), 1)
    return arrays._replace(**parts, replicated=replicated), Outputs(Y.means.take(rows, 1), scatter)


def heights_at(heights: Heights, n: int, rows: Indices) -> Heights:
    """Return the heights of the runs at some of n sites."""
    places = np.full(n, -1)
    places[rows] = np.arange(len(rows))
    runs = np.flatnonzero(places[heights.sites] >= 0)
    u, for_jacobian = heights.u.take(runs, 1), heights.for_jacobian.take(runs, 1)
    return heights._replace(u=u, for_jacobian=for_jacobian, sites=places[heights.sites[runs]])
