"""Derivatives of the predictor in the point at which it predicts."""

import math
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.axes import CIRCLE, FORM, LINE, WEIGHT, direction_axis
from bgasp._numerics.compilation import NO, YES, ZERO, compiled, inner_allocating
from bgasp._numerics.correlation import (
    ANOVA,
    ISOTROPIC,
    Correlation,
    correlations,
    distances,
    fill,
    single_factor,
)
from bgasp._numerics.derivatives import anova_shares, over_squared_gaps
from bgasp._numerics.factorisation import INTERACTION, warped
from bgasp._numerics.families import slope
from bgasp._numerics.lapack import add_multiple, dot, rescale, solve


@inner_allocating
def _correlation_slopes(
    kernel: Correlation, X: Array, U: Array, scaled: Array, out: Array
) -> Array:
    """Return the ``(m, n)`` correlations r with the runs, and fill ``out`` with ``dr / dx``.

    At a kink, which a rough kernel has at each run's own level, the slope is taken as zero. So is
    that in a category.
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
            for j in range(m * n):
                g[j] *= r[j]
            over_squared_gaps(kernel, scaled, index, t, g)
        form = kernel.axes[index, FORM]
        for i in range(m):
            row, x = g[i * n :], X[axis, i]
            for j in range(n if form == LINE else 0):
                out[i, axis, j] = row[j] * (x - U[axis, j])
            for j in range(0 if form == LINE else n):
                out[i, axis, j] = (form == CIRCLE) * row[j] * math.sin(2 * (x - U[axis, j])) / 2
    return r.reshape(m, n)


class Stack(NamedTuple):
    """c predictors on the same n runs, with q trend terms. A *cell* is one output of one."""

    U: Array
    sizes: Indices
    """``(c, 4)``: the kernel's structure, its ranges, all the parameters, and the outputs."""
    families: Indices
    shapes: Array
    axes: Indices
    draws: Array
    """Like the three above, it has a row for each predictor, which may be longer than is needed."""
    factors: Array
    """``(c, n, n)``, or empty to leave the standard deviations out."""
    basis: Array
    unmix: Array
    added: Array
    """What each predictor adds to its spread."""
    least: float
    alpha: Array
    """``(cells, n)``. It and the rest are in the outputs' units."""
    trend: Array
    sigma: Array


@inner_allocating
def _spread_jets(stack: Stack, c: int, r: Array, by_x: Array, h: Array, out: Array) -> None:
    """Fill the ``(m, 1 + d)`` jets of the root of a predictor's spread, overwriting ``r``."""
    (m, size, q), basis, unmix = h.shape, stack.basis[c], stack.unmix[c]
    solve(stack.factors[c], r, NO)
    s = np.empty(q)
    for i in range(m):
        for term in range(q):
            s[term] = dot(unmix[term], h[i, 0]) - dot(basis[term], r[i])
        spread = max(1 - dot(r[i], r[i]) + dot(s, s), stack.least)
        fill(out[i], 0.0)
        out[i, 0] = math.sqrt(spread + stack.added[c])
        for term in range(q):
            add_multiple(r[i], s[term], basis[term])
            for axis in range(1, size):
                out[i, axis] += s[term] * dot(unmix[term], h[i, axis])
    solve(stack.factors[c], r, YES)
    for i in range(m):
        for axis in range(1, size):
            out[i, axis] = (out[i, axis] - dot(by_x[i, axis - 1], r[i])) / out[i, 0]


@compiled
def slopes(stack: Stack, X: Array, h: Array) -> tuple[Array, Array]:
    """Return each cell's mean and standard deviation, with their derivatives in the scaled inputs.

    X is ``(d, m)``, the trend's basis h is ``(m, 1 + d, q)``, and each result
    ``(m, 1 + d, cells)``.
    """
    (d, m), (cells, n), first = X.shape, stack.alpha.shape, 0
    means, sds = np.empty((m, 1 + d, cells)), np.empty((m, 1 + d, cells))
    by_x, roots = np.empty((m, 1 + d, n)), np.empty((m, 1 + d))
    fill(roots.reshape(m * (1 + d)), 0.0)
    for c in range(len(stack.sizes)):
        ranges, scaled = stack.sizes[c, 1], stack.draws[c][: stack.sizes[c, 2]]
        axes, last = stack.axes[c][:ranges], first + stack.sizes[c, 3]
        kernel = Correlation(
            stack.families[c][:ranges], stack.shapes[c][:ranges], axes, stack.sizes[c, 0]
        )
        seen, stretches, _ = warped(X, scaled, axes)
        r = _correlation_slopes(kernel, seen, warped(stack.U, scaled, axes)[0], scaled, by_x)
        for i in range(m):
            for axis in range(direction_axis(axes)):
                if axes[axis, WEIGHT] and axes[axis, FORM] == LINE:
                    add_multiple(by_x[i, axis], scaled[axes[axis, WEIGHT]], by_x[i, d])
            for axis in range(stretches.shape[0]):
                rescale(by_x[i, axis], stretches[axis, i])
            for j in range(first, last):
                for axis in range(1 + d):
                    row = by_x[i, axis - 1] if axis else r[i]
                    means[i, axis, j] = dot(row, stack.alpha[j]) + dot(h[i, axis], stack.trend[j])
        if stack.factors.size:
            _spread_jets(stack, c, r, by_x, h, roots)
        for i in range(m):
            for axis in range(1 + d):
                for j in range(first, last):
                    sds[i, axis, j] = roots[i, axis] * stack.sigma[j]
        first = last
    return means, sds
