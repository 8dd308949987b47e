"""Derivatives of the predictor in the point at which it predicts."""

import numpy as np

from bgasp._numerics.compilation import NO, YES, ZERO, Array, compiled, inner_allocating
from bgasp._numerics.correlation import (
    ANOVA,
    ISOTROPIC,
    Correlation,
    correlations,
    distances,
    single_factor,
)
from bgasp._numerics.derivatives import anova_shares
from bgasp._numerics.factorisation import INTERACTION
from bgasp._numerics.families import slope
from bgasp._numerics.lapack import add_multiple, dot, solve


@inner_allocating
def _correlation_slopes(kernel: Correlation, x: Array, U: Array, point: Array, out: Array) -> Array:
    """Return one point's correlations r with the runs, and fill ``out`` with ``dr / dx``.

    At a kink, which a rough kernel has at each run's own level, the slope is taken as zero.
    """
    (d, n), rho = U.shape, point[INTERACTION]
    r, work = correlations(kernel, x, U, point, rho, NO), np.empty((4, n))
    t, g, c, squares = work[0], work[1], work[2], work[3]
    isotropic = kernel.structure == ISOTROPIC
    for axis in range(d):
        if axis == 0 or not isotropic:
            distances(kernel, x, U, point, axis, (ZERO, ZERO + 1), NO, t)
            slope(kernel.family[axis], kernel.shape[axis], t, g)
            if kernel.structure == ANOVA:
                single_factor(kernel, axis, t, c, squares)
                for j in range(n):
                    g[j] *= anova_shares(c[j], rho)[0]
            for j in range(n):
                squares[j] = 0.0
            for other in range(axis, d if isotropic else axis + 1):
                for j in range(n):
                    squares[j] += (x[other, 0] - U[other, j]) ** 2
        for j in range(n):
            out[axis, j] = r[j] * g[j] * (x[axis, 0] - U[axis, j]) / max(squares[j], 1e-300)
    return r


@compiled
def slopes(
    kernel: Correlation,
    U: Array,
    X: Array,
    points: Array,
    alpha: Array,
    factors: Array,
    basis: Array,
    trend: Array,
) -> tuple[Array, Array, Array]:
    """Return the parts of c predictors that pass through r, at the ``(m, d)`` scaled points X.

    ``alpha`` is ``(c, k, n)``, ``factors`` ``(c, n, n)``, ``basis`` ``(c, q, n)``, and ``trend``
    ``(c, m, q)`` is ``unmix @ h``. Without ``factors`` the spread is left out.

    Returns
    -------
    means
        ``(c, m, 1 + d, k)``: ``rᵀα`` and its derivatives.
    spreads
        ``(c, m, 1 + d)``: the spread, and its derivatives at a fixed trend basis.
    unexplained
        ``(c, m, q)``: the vector whose squared length the trend adds to the spread.
    """
    (m, d), (count, k, n), q = X.shape, alpha.shape, basis.shape[1]
    means, spreads = np.empty((count, m, 1 + d, k)), np.empty((count, m, 1 + d))
    unexplained, by_x = np.empty((count, m, q)), np.empty((d, n))
    for c in range(count):
        for i in range(m):
            r = _correlation_slopes(kernel, X[i].reshape(d, 1), U, points[c], by_x)
            for j in range(k):
                means[c, i, 0, j] = dot(r, alpha[c, j])
                for axis in range(d):
                    means[c, i, 1 + axis, j] = dot(by_x[axis], alpha[c, j])
            if not factors.size:
                continue
            solve(factors[c], r.reshape(1, n), NO)
            s = unexplained[c, i]
            for term in range(q):
                s[term] = trend[c, i, term] - dot(basis[c, term], r)
            spreads[c, i, 0] = 1 - dot(r, r) + dot(s, s)
            for term in range(q):
                add_multiple(r, s[term], basis[c, term])
            solve(factors[c], r.reshape(1, n), YES)
            for axis in range(d):
                spreads[c, i, 1 + axis] = -2 * dot(by_x[axis], r)
    return means, spreads, unexplained
