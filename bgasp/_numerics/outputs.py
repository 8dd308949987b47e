"""The runs' outputs as the likelihood takes them."""

from typing import NamedTuple, TypeAlias

import numpy as np

from bgasp._base.types import Array


class Outputs(NamedTuple):
    """The sufficient statistics of k outputs."""

    means: Array
    """``(k, n)``: each site's mean."""
    scatter: Array
    """``(k, r)``: the root of the sum of squares about it, at each site that has replicates."""


def unreplicated(means: Array) -> Outputs:
    """Return the statistics of one run at each site."""
    return Outputs(means, np.empty((len(means), 0)))


Pair: TypeAlias = tuple[Array, Array]
"""The same two parts, of a derivative or of a compiled function's result."""
