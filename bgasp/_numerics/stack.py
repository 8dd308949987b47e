"""One pass over many predictors, for their means and sds and the derivatives of those in the point.

A *jet* has an axis before its last that holds a value, and then any derivatives.
"""

import math
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.axes import CIRCLE, FORM, LINE, WEIGHT
from bgasp._numerics.compilation import NO, YES, ZERO, compiled, inner, inner_allocating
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
from bgasp._numerics.lapack import add_multiple, dot, solve

_TILE = 2**13
"""How many correlations one predictor works on at a time, which then stay in the cache."""
STRUCTURE, RANGES, PARAMETERS, INPUTS, OUTPUTS = range(5)


@inner_allocating
def _correlation_slopes(
    kernel: Correlation, X: Array, U: Array, scaled: Array, r: Array, out: Array
) -> None:
    """Fill ``out`` with ``dr / dx``, for the correlations r with the runs.

    At a kink, which a rough kernel has at each run's own level, the slope is taken as zero. So is
    that in a category.
    """
    (d, n), m, rho = U.shape, X.shape[1], scaled[INTERACTION]
    work = np.empty((4, m * n))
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


class Stack(NamedTuple):
    """c predictors on n runs each, with the same q trend terms. A *cell* is one output of one.

    Each array down to `runs` has a row for each predictor, which may be longer than is needed.
    """

    sizes: Indices
    """The kernel's structure, and its numbers of ranges, parameters, inputs and outputs."""
    columns: Indices
    """The inputs that it uses, each of which it sees as ``(x - origin) / unit``."""
    origins: Array
    units: Array
    families: Indices
    shapes: Array
    axes: Indices
    draws: Array
    runs: Array
    """The runs as the kernel sees them, after any warps and with any direction."""
    factors: Array
    """``(c, n, n)``, or empty if no standard deviation will be asked for."""
    basis: Array
    unmix: Array
    jitters: Array
    least: float
    alpha: Array
    """``(cells, n)``. It and the rest are in the outputs' units."""
    trend: Array
    offset: Array
    sigma: Array


@inner_allocating
def _kernel_at(stack: Stack, c: int) -> tuple[Correlation, Array]:
    """Return one predictor's kernel and scaled parameters."""
    sizes, ranges = stack.sizes[c], stack.sizes[c, RANGES]
    families, shapes = stack.families[c][:ranges], stack.shapes[c][:ranges]
    kernel = Correlation(families, shapes, stack.axes[c][:ranges], sizes[STRUCTURE])
    return kernel, stack.draws[c][: sizes[PARAMETERS]]


@inner_allocating
def _scaled_inputs(stack: Stack, c: int, X: Array) -> Array:
    U = np.empty((stack.sizes[c, INPUTS], X.shape[0]))
    for j in range(U.shape[0]):
        for i in range(U.shape[1]):
            U[j, i] = (X[i, stack.columns[c, j]] - stack.origins[c, j]) / stack.units[c, j]
    return U


@inner
def _run_at(runs: Array, seen: Array, i: int) -> int:
    """Return the run that a point is, or -1."""
    hits, first = 0, runs[0]
    for j in range(first.size):
        hits += first[j] == seen[0, i]
    for j in range(first.size if hits else 0):
        axis = 0
        while axis < seen.shape[0] and runs[axis, j] == seen[axis, i]:
            axis += 1
        if axis == seen.shape[0]:
            return j
    return -1


@inner_allocating
def _by_inputs(stack: Stack, c: int, seen: Array, stretches: Array, r: Array, out: Array) -> None:
    """Fill the ``(m, inputs, n)`` derivatives of r in all the inputs, by the chain rule."""
    (rows, m), (kernel, scaled) = seen.shape, _kernel_at(stack, c)
    d, axes, own = stack.sizes[c, INPUTS], kernel.axes, np.empty((m, rows, out.shape[2]))
    _correlation_slopes(kernel, seen, stack.runs[c][:rows], scaled, r, own)
    fill(out.reshape(out.size), 0.0)
    for i in range(m):
        for axis in range(d):
            row = out[i, stack.columns[c, axis]]
            rate = (stretches[axis, i] if stretches.size else 1.0) / stack.units[c, axis]
            add_multiple(row, rate, own[i, axis])
            if rows > d and axes[axis, WEIGHT] and axes[axis, FORM] == LINE:
                add_multiple(row, rate * scaled[axes[axis, WEIGHT]], own[i, d])


@inner_allocating
def _roots(
    stack: Stack, c: int, added: float, r: Array, by_x: Array | None, h: Array, out: Array
) -> None:
    """Fill the jets of the root of a predictor's spread, overwriting ``r``."""
    (m, size, q), basis, unmix = h.shape, stack.basis[c], stack.unmix[c]
    solve(stack.factors[c], r, NO)
    s = np.empty(q)
    for i in range(m):
        for term in range(q):
            s[term] = dot(unmix[term], h[i, 0]) - dot(basis[term], r[i])
        out[i, 0] = math.sqrt(max(1 - dot(r[i], r[i]) + dot(s, s), stack.least) + added)
        if by_x is not None:
            fill(out[i, 1:], 0.0)
            for term in range(q):
                add_multiple(r[i], s[term], basis[term])
                for axis in range(1, size):
                    out[i, axis] += s[term] * dot(unmix[term], h[i, axis])
    if by_x is not None:
        solve(stack.factors[c], r, YES)
        for i in range(m):
            for axis in range(1, size):
                out[i, axis] = (out[i, axis] - dot(by_x[i, axis - 1], r[i])) / out[i, 0]


@compiled
def predict(stack: Stack, X: Array, h: Array, noises: Array, by_x: Array | None) -> Array:
    """Return the jets of each cell's mean and then of its sd, ``(2, m, size, cells)``.

    X is ``(m, d)``, and the jets h of the trend's basis are ``(m, size, q)``. ``noises`` has what
    each predictor adds to its spread; if it is empty the sds are left unset. For derivatives,
    ``by_x`` is ``(tile, d, n)`` workspace. None spares compiling them.
    """
    (m, size, _), (cells, n), first = h.shape, stack.alpha.shape, 0
    step = max(_TILE // n, 16)
    if by_x is not None:
        step = by_x.shape[0]
    out, roots = np.empty((2, m, size, cells)), np.empty((min(step, m), size))
    for c in range(len(stack.sizes)):
        kernel, scaled = _kernel_at(stack, c)
        last = first + stack.sizes[c, OUTPUTS]
        for start in range(0, m, step):
            count = min(step, m - start)
            U = _scaled_inputs(stack, c, X[start : start + count])
            seen, stretches, _ = warped(U, scaled, kernel.axes)
            runs = stack.runs[c][: seen.shape[0]]
            flat = correlations(kernel, seen, runs, scaled, scaled[INTERACTION], NO)
            r, terms = flat.reshape(count, n), h[start : start + count]
            means, sds = out[0, start : start + count], out[1, start : start + count]
            if by_x is not None:
                _by_inputs(stack, c, seen, stretches, flat, by_x[:count])
            for i in range(count):
                # The jitter belongs to a run's correlation with itself.
                run = _run_at(runs, seen, i) if stack.jitters[c] else -1
                for j in range(first, last):
                    mean = dot(r[i], stack.alpha[j]) + dot(terms[i, 0], stack.trend[j])
                    mean += stack.jitters[c] * stack.alpha[j, run] * (run >= 0)
                    means[i, 0, j] = mean + stack.offset[j]
                    if by_x is not None:
                        for axis in range(1, size):
                            own = dot(by_x[i, axis - 1], stack.alpha[j])
                            means[i, axis, j] = own + dot(terms[i, axis], stack.trend[j])
            if noises.size:
                _roots(stack, c, stack.jitters[c] + noises[c], r, by_x, terms, roots)
                for i in range(count):
                    for axis in range(size):
                        for j in range(first, last):
                            sds[i, axis, j] = roots[i, axis] * stack.sigma[j]
        first = last
    return out
