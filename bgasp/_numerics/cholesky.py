"""A gradient in a Cholesky factor, carried back to the matrix (Murray 2016)."""

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.compilation import YES, compiled
from bgasp._numerics.lapack import solve


@compiled
def through_cholesky(factor: Array, a: Array, b: Array, diagonal: Array) -> Array:
    """Return the symmetric gradient in LLᵀ, where that in L is ``L⁻ᵀ (a bᵀ + diag(diagonal))``.

    It is ``½ L⁻ᵀ S L⁻¹``, where the symmetric S has the lower triangle of that bracket.
    """
    n = a.size
    S = np.empty((n, n))
    for i in range(n):
        for j in range(i):
            S[i, j] = S[j, i] = a[i] * b[j] / 2
        S[i, i] = (a[i] * b[i] + diagonal[i]) / 2
    solve(factor, S, YES)
    for i in range(n):
        for j in range(i):
            S[i, j], S[j, i] = S[j, i], S[i, j]
    solve(factor, S, YES)
    return S
