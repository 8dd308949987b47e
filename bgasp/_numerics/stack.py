"""One pass over many predictors, for their means and sds and the derivatives of those in the point.

A *jet* has an axis before its last that holds a value, and then any derivatives.
"""

import math
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.axes import CIRCLE, FORM, LINE, WEIGHT
from bgasp._numerics.compilation import NO, YES, ZERO, compiled, inner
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
_FEW_ROWS = 2
STRUCTURE, RANGES, PARAMETERS, INPUTS, OUTPUTS = range(5)


@inner
def _correlation_slopes(
    kernel: Correlation, X: Array, U: Array, scaled: Array, r: Array, work: Array, out: Array
) -> None:
    """Fill ``out`` with ``dr / dx``, for the correlations r with the runs.

    At a kink, which a rough kernel has at each run's own level, the slope is taken as zero. So is
    that in a category.
    """
    (d, n), m, rho = U.shape, X.shape[1], scaled[INTERACTION]
    t, g, c, s = work[0, : m * n], work[1, : m * n], work[2, : m * n], work[3, : m * n]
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


@inner
def _scale_inputs(stack: Stack, c: int, X: Array, U: Array) -> None:
    for j in range(U.shape[0]):
        for i in range(U.shape[1]):
            U[j, i] = (X[i, stack.columns[c, j]] - stack.origins[c, j]) / stack.units[c, j]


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


@inner
def _by_inputs(stack: Stack, c: int, stretches: Array, own: Array, out: Array) -> None:
    """Turn the derivatives of r along a kernel's axes into those in all the inputs."""
    d, axes, scaled = stack.sizes[c, INPUTS], stack.axes[c], stack.draws[c]
    for i in range(out.shape[0]):
        for column in range(out.shape[1]):
            fill(out[i, column], 0.0)
        for axis in range(d):
            row = out[i, stack.columns[c, axis]]
            rate = (stretches[axis, i] if stretches.size else 1.0) / stack.units[c, axis]
            add_multiple(row, rate, own[i, axis])
            if stack.sizes[c, RANGES] > d and axes[axis, WEIGHT] and axes[axis, FORM] == LINE:
                add_multiple(row, rate * scaled[axes[axis, WEIGHT]], own[i, d])


@inner
def _substitute(factor: Array, rows: Array, transposed: bool) -> None:
    """Do `solve`. For a few rows, BLAS takes longer to set out than to do the work."""
    if rows.shape[0] > _FEW_ROWS:
        solve(factor, rows, transposed)
        return
    n = rows.shape[1]
    for i in range(rows.shape[0]):
        b = rows[i]
        for step in range(n):
            j = n - 1 - step if transposed else step
            if transposed:
                b[j] -= dot(b[j + 1 :], factor[j, j + 1 :])
            b[j] /= factor[j, j]
            if not transposed:
                add_multiple(b[j + 1 :], -b[j], factor[j, j + 1 :])


@inner
def _means(
    stack: Stack, c: int, first: int, seen: Array, r: Array, by_x: Array | None, h: Array,
    out: Array,
) -> None:  # fmt: skip
    """Fill the jets of the means of a predictor's cells."""
    for i in range(r.shape[0]):
        # The jitter belongs to a run's correlation with itself.
        run = _run_at(stack.runs[c], seen, i) if stack.jitters[c] else -1
        for j in range(first, first + stack.sizes[c, OUTPUTS]):
            mean = dot(r[i], stack.alpha[j]) + dot(h[i, 0], stack.trend[j])
            mean += stack.jitters[c] * stack.alpha[j, run] * (run >= 0)
            out[i, 0, j] = mean + stack.offset[j]
            if by_x is not None:
                for axis in range(1, h.shape[1]):
                    own = dot(by_x[i, axis - 1], stack.alpha[j])
                    out[i, axis, j] = own + dot(h[i, axis], stack.trend[j])


@inner
def _sds(
    stack: Stack, c: int, first: int, added: float, r: Array, by_x: Array | None, h: Array,
    s: Array, out: Array,
) -> None:  # fmt: skip
    """Fill those of their sds, overwriting ``r``. Those of the spread's root stand in the first."""
    (m, size, q), basis, unmix = h.shape, stack.basis[c], stack.unmix[c]
    _substitute(stack.factors[c], r, NO)
    for i in range(m):
        for term in range(q):
            s[term] = dot(unmix[term], h[i, 0]) - dot(basis[term], r[i])
        out[i, 0, first] = math.sqrt(max(1 - dot(r[i], r[i]) + dot(s, s), stack.least) + added)
        if by_x is not None:
            for axis in range(1, size):
                out[i, axis, first] = 0.0
            for term in range(q):
                add_multiple(r[i], s[term], basis[term])
                for axis in range(1, size):
                    out[i, axis, first] += s[term] * dot(unmix[term], h[i, axis])
    if by_x is not None:
        _substitute(stack.factors[c], r, YES)
        for i in range(m):
            for axis in range(1, size):
                out[i, axis, first] -= dot(by_x[i, axis - 1], r[i])
                out[i, axis, first] /= out[i, 0, first]
    for i in range(m):
        for axis in range(size):
            root = out[i, axis, first]
            for j in range(first, first + stack.sizes[c, OUTPUTS]):
                out[i, axis, j] = root * stack.sigma[j]


@compiled
def predict(stack: Stack, X: Array, h: Array, noises: Array, by_x: Array | None) -> Array:
    """Return the jets of each cell's mean and then of its sd, ``(2, m, size, cells)``.

    X is ``(m, d)``, and the jets h of the trend's basis are ``(m, size, q)``. ``noises`` has what
    each predictor adds to its spread; if it is empty the sds are left unset. For derivatives,
    ``by_x`` is ``(tile, d, n)`` workspace. None spares compiling them.
    """
    (m, size, q), (cells, n), first = h.shape, stack.alpha.shape, ZERO
    step, s = max(_TILE // n, 16), np.empty(q)
    if by_x is not None:
        step = by_x.shape[0]
        work, along = np.empty((4, step * n)), np.empty((step, stack.runs.shape[1], n))
    out = np.empty((2, m, size, cells))
    for c in range(len(stack.sizes)):
        ranges, scaled = stack.sizes[c, RANGES], stack.draws[c][: stack.sizes[c, PARAMETERS]]
        families, shapes = stack.families[c][:ranges], stack.shapes[c][:ranges]
        kernel = Correlation(families, shapes, stack.axes[c][:ranges], stack.sizes[c, STRUCTURE])
        for start in range(0, m, step):
            end = min(start + step, m)
            U = np.empty((stack.sizes[c, INPUTS], end - start))
            _scale_inputs(stack, c, X[start:end], U)
            seen, stretches, _ = warped(U, scaled, kernel.axes)
            runs = stack.runs[c][: seen.shape[0]]
            flat = correlations(kernel, seen, runs, scaled, scaled[INTERACTION], NO)
            r, terms = flat.reshape(end - start, n), h[start:end]
            if by_x is not None:
                _correlation_slopes(kernel, seen, runs, scaled, flat, work, along)
                _by_inputs(stack, c, stretches, along, by_x[: end - start])
            _means(stack, c, first, seen, r, by_x, terms, out[0, start:end])
            if noises.size:
                added = stack.jitters[c] + noises[c]
                _sds(stack, c, first, added, r, by_x, terms, s, out[1, start:end])
        first += stack.sizes[c, OUTPUTS]
    return out


@compiled
def mix(cells: Indices, weights: Array, jets: Array) -> Array:
    """Return the jets of each output's mean and variance, from those of its cells' means and sds.

    This is the law of total variance. Gaps from the first cell keep their digits far from zero.
    """
    m, size = jets.shape[1:3]
    out = np.empty((2, m, size, cells.shape[1]))
    for i in range(m):
        for j in range(cells.shape[1]):
            for axis in range(size):
                shift, second, first = 0.0, 0.0, cells[0, j]
                for rank in range(cells.shape[0]):
                    shift += weights[rank, j] * (
                        jets[0, i, axis, cells[rank, j]] - jets[0, i, axis, first]
                    )
                out[0, i, axis, j] = jets[0, i, axis, first] + shift
                for rank in range(cells.shape[0]):
                    own = cells[rank, j]
                    gaps = (jets[0, i, 0, own] - out[0, i, 0, j]) * (
                        jets[0, i, axis, own] - out[0, i, axis, j]
                    )
                    second += weights[rank, j] * (gaps + jets[1, i, 0, own] * jets[1, i, axis, own])
                out[1, i, axis, j] = second * (2 if axis else 1)
    return out
