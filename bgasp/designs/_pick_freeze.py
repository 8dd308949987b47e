"""The points from which Sobol indices are estimated (Saltelli and others 2010)."""

from collections.abc import Iterator

import numpy as np

from bgasp._base.types import Array
from bgasp._data.box import Box
from bgasp.designs._hypercubes import sobol


def pick_freeze(box: Box, count: int, seed: int) -> Iterator[Array]:
    """Yield two independent samples A and B, and then A with each input in turn taken from B."""
    d = len(box)
    A, B = map(box.values, np.hsplit(np.asarray(sobol(count, 2 * d, seed)), 2))
    yield from (A, B)
    yield from (np.where(np.arange(d) == j, B, A) for j in range(d))
