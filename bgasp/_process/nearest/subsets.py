"""The same process on some of its runs."""

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.factorisation import DenseArrays
from bgasp._numerics.warps import Heights

CHECKED = 2000
"""How many runs are left out in turn to check a process with neighbours."""


def shuffled(n: int) -> Indices:
    """Return the runs in a random order, which more runs at the end do not change."""
    return np.argsort(np.random.default_rng(6).random(n))


def checked_rows(n: int, backbone: int = 0) -> Indices:
    """Return the last of the `shuffled` runs. None of them is among the first ``backbone``."""
    return np.sort(shuffled(n)[max(n - CHECKED, backbone) :])


def restricted(arrays: DenseArrays, Y: Array, rows: Indices) -> tuple[DenseArrays, Array]:
    """Return the arrays and the outputs of some sites."""
    n, names = arrays.H.shape[1], ("U", "H", "noise", "counts", "pattern")
    whole = {name: getattr(arrays, name) for name in names}
    parts = {name: each.take(rows, -1) if each.shape[-1] else each for name, each in whole.items()}
    return arrays._replace(**parts), Y.take(np.r_[rows, n + rows] if Y.shape[1] > n else rows, 1)


def heights_at(heights: Heights, n: int, rows: Indices) -> Heights:
    """Return the heights of the runs at some of n sites."""
    sites = heights.sites
    if len(sites):
        places = np.full(n, -1)
        places[rows] = np.arange(len(rows))
        rows = np.flatnonzero(places[sites] >= 0)
        sites = places[sites[rows]]
    u, for_jacobian = heights.u.take(rows, 1), heights.for_jacobian.take(rows, 1)
    return heights._replace(u=u, for_jacobian=for_jacobian, sites=sites)
