"""Derivatives of the predictor in the point at which it predicts."""

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.compilation import NO, YES, ZERO, compiled, inner_allocating
from bgasp._numerics.correlation import (
    ANOVA,
    ISOTROPIC,
    Correlation,
    correlations,
    distance_unit,
    distances,
    single_factor,
)
from bgasp._numerics.derivatives import anova_shares
from bgasp._numerics.factorisation import INTERACTION, direction_of, warped
from bgasp._numerics.families import slope
from bgasp._numerics.lapack import add_multiple, dot, rescale, solve


@inner_allocating
def _correlation_slopes(
    kernel: Correlation, X: Array, U: Array, scaled: Array, out: Array
) -> Array:
    """Return the ``(m, n)`` correlations r with the runs, and fill ``out`` with ``dr / dx``.

    At a kink, which a rough kernel has at each run's own level, the slope is taken as zero.
    """
    (d, n), m, rho = U.shape, X.shape[1], scaled[INTERACTION]
    r, work = correlations(kernel, X, U, scaled, rho, NO), np.empty((4, m * n))
    t, g, c, s = work[0], work[1], work[2], work[3]
    for axis in range(d):
        index = ZERO if kernel.structure == ISOTROPIC else axis
        if index == axis:
            distances(kernel, X, U, scaled, index, (ZERO, m), NO, t)
            slope(kernel.family[index], kernel.shape[index], t, g)
            if kernel.structure == ANOVA:
                single_factor(kernel, index, t, c, s)
                for j in range(m * n):
                    g[j] *= anova_shares(c[j], rho)[0]
            factor = scaled[index] * distance_unit(kernel, index)
            for j in range(m * n):
                g[j] *= r[j] / max((t[j] / factor) ** 2, 1e-300)
        for i in range(m):
            row = g[i * n :]
            for j in range(n):
                out[i, axis, j] = row[j] * (X[axis, i] - U[axis, j])
    return r.reshape(m, n)


@compiled
def slopes(
    kernel: Correlation,
    U: Array,
    X: Array,
    draws: Array,
    alpha: Array,
    factors: Array,
    basis: Array,
    trend: Array,
) -> tuple[Array, Array, Array]:
    """Return the parts of c predictors that pass through r, at the ``(d, m)`` scaled points X.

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
    (d, m), (count, k, n), q = X.shape, alpha.shape, basis.shape[1]
    means, spreads = np.empty((count, m, 1 + d, k)), np.empty((count, m, 1 + d))
    unexplained, by_x = np.empty((count, m, q)), np.empty((m, max(d, kernel.family.size), n))
    for c in range(count):
        seen, stretches, _ = warped(X, draws[c], kernel.family.size)
        runs = warped(U, draws[c], kernel.family.size)[0]
        r = _correlation_slopes(kernel, seen, runs, draws[c], by_x)
        direction = direction_of(draws[c], kernel.family.size, d)
        for i in range(m):
            for axis in range(direction.size):
                add_multiple(by_x[i, axis], direction[axis], by_x[i, d])
            for axis in range(stretches.shape[0]):
                rescale(by_x[i, axis], stretches[axis, i])
        for i in range(m):
            for j in range(k):
                means[c, i, 0, j] = dot(r[i], alpha[c, j])
                for axis in range(d):
                    means[c, i, 1 + axis, j] = dot(by_x[i, axis], alpha[c, j])
        if not factors.size:
            continue
        solve(factors[c], r, NO)
        for i in range(m):
            s = unexplained[c, i]
            for term in range(q):
                s[term] = trend[c, i, term] - dot(basis[c, term], r[i])
            spreads[c, i, 0] = 1 - dot(r[i], r[i]) + dot(s, s)
            for term in range(q):
                add_multiple(r[i], s[term], basis[c, term])
        solve(factors[c], r, YES)
        for i in range(m):
            for axis in range(d):
                spreads[c, i, 1 + axis] = -2 * dot(by_x[i, axis], r[i])
    return means, spreads, unexplained
