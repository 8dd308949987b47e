"""A non-centred process ``f = σ L z``, and its gradient."""

import math

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.cholesky import through_cholesky
from bgasp._numerics.compilation import compiled
from bgasp._numerics.correlation import fill
from bgasp._numerics.factorisation import VARIANCE, DenseArrays, factorise
from bgasp._numerics.lapack import add_multiple, dot
from bgasp._numerics.likelihood import out_of_logs, pull_back


@compiled
def colour(arrays: DenseArrays, scaled: Array, white: Array) -> tuple[Array, Array]:
    """Return f, which is NaN if there is no factor L, and then L and the packed correlations."""
    n = white.size
    worked, packed, factor, _, _, _, _ = factorise(arrays, np.empty((0, n)), scaled)
    values, kept = np.empty(n), np.empty(n * n + packed.size)
    fill(values, 0.0 if worked else np.nan)
    fill(kept, 0.0)
    add_multiple(kept[n * n :], 1.0, packed)
    for j in range(n):
        add_multiple(values[j:], math.sqrt(scaled[VARIANCE]) * white[j], factor[j, j:])
        add_multiple(kept[j * n + j : (j + 1) * n], 1.0, factor[j, j:])
    return values, kept


@compiled
def colour_back(
    arrays: DenseArrays, scaled: Array, white: Array, kept: Array, by_values: Array
) -> tuple[Array, Array]:
    """Turn a gradient in f into those in z and in the scaled parameters, overwriting ``kept``."""
    n = white.size
    factor, by_white, gradient = kept[: n * n].reshape(n, n), np.empty(n), np.empty(scaled.size)
    nothing = np.empty(n)
    fill(gradient, 0.0)
    fill(nothing, 0.0)
    for j in range(n):
        by_white[j] = math.sqrt(scaled[VARIANCE]) * dot(factor[j, j:], by_values[j:])
    G = through_cholesky(factor, by_white, white, nothing)
    pull_back(arrays, scaled, kept[n * n :], 0.0, np.empty((2, 0)), G, gradient)
    gradient[VARIANCE] = dot(by_white, white) / 2
    out_of_logs(arrays.family.size, scaled, gradient)
    return by_white, gradient
