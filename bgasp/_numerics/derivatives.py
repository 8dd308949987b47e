"""Derivatives of the packed correlations in their parameters, applied without being stored."""

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.axes import (
    COUNT,
    POSITIONS,
    WARP,
    WEIGHT,
    along_position,
    direction_axis,
    weighed,
    weight_count,
)
from bgasp._numerics.compilation import YES, ZERO, compiled, inner, inner_allocating, inner_sum
from bgasp._numerics.correlation import (
    ANOVA,
    BLOCK,
    Correlation,
    distance_unit,
    distances,
    fill,
    four_distances,
    four_factors,
    four_inputs,
    inputs_at_once,
    next_block,
    single_factor,
)
from bgasp._numerics.families import bend, polynomial, polynomial_slope, slope, twist
from bgasp._numerics.lapack import add_multiple, dot


@inner
def anova_shares(c: float, rho: float) -> tuple[float, float]:
    """Return ``d log f / d log c`` and ``d log f / d rho`` for ``f = 1 - rho + rho c``."""
    reciprocal = 1 / max((1 - rho) + rho * c, 1e-300)
    return rho * c * reciprocal, (c - 1) * reciprocal


@inner_allocating
def _log_slopes(
    kernel: Correlation,
    U: Array,
    beta: Array,
    rho: float,
    index: int,
    rows: tuple[int, int],
    count: int,
    work: Array,
) -> tuple[Array, Array]:
    """Return ``d log R / d log beta`` for a block's pairs, and this input's part of that in rho."""
    t, g, c, s = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
    distances(kernel, U, U, beta, index, rows, YES, t)
    slope(kernel.family[index], kernel.shape[index], t, g)
    if kernel.structure == ANOVA:
        single_factor(kernel, index, t, c, s)
        for j in range(count):
            share, s[j] = anova_shares(c[j], rho)
            g[j] *= share
    return g, s


@inner
def along_warp(g: Array, u: Array, moves: Array, rows: tuple[int, int], out: Array) -> None:
    """Turn a block's ``d log R / d log beta`` into the derivative in that input's warp."""
    n, at = np.uint64(u.size), np.uint64(0)
    for i in range(rows[0], rows[1]):
        start, here, move = np.uint64(i + 1), u[i], moves[i]
        for j in range(n - start):
            gap = here - u[start + j]
            out[at + j] = g[at + j] * (move - moves[start + j]) / (gap if gap != 0 else 1.0)
        at += n - start


@inner
def over_squared_gaps(kernel: Correlation, beta: Array, index: int, t: Array, g: Array) -> None:
    """Turn ``d log R / d log beta`` into the derivative in half of each squared gap."""
    factor = beta[index] * distance_unit(kernel, index)
    for j in range(g.size):
        g[j] /= max((t[j] / factor) ** 2, 1e-300)


@inner_sum
def _add_pulls(w: Array, g: Array, u: Array, rows: tuple[int, int], pulls: Array) -> None:
    """Add a block's part of the derivative of `contract`'s sum in each point's value of u."""
    n, at = np.uint64(u.size), np.uint64(0)
    for i in range(rows[0], rows[1]):
        start, here, total = np.uint64(i + 1), u[i], 0.0
        for j in range(n - start):
            gap = here - u[start + j]
            pull = w[at + j] * g[at + j] / (gap if gap != 0 else 1.0)
            total += pull
            pulls[start + j] -= pull
        pulls[i] += total
        at += n - start


@inner
def _add_product(g: Array, r: Array, rows: tuple[int, int], v: Array, out: Array) -> None:
    """Add ``A @ v``, where the symmetric A has ``g * r`` at a block's pairs. Overwrite g."""
    for j in range(g.size):
        g[j] *= r[j]
    at = 0
    for i in range(rows[0], rows[1]):
        row = g[at : at + v.size - 1 - i]
        out[i] += dot(row, v[i + 1 :])
        add_multiple(out[i + 1 :], v[i], row)
        at += row.size


@inner_allocating
def derivatives_times(
    kernel: Correlation,
    U: Array,
    beta: Array,
    rho: float,
    packed: Array,
    moves: Array,
    v: Array,
    by_kernel: Array,
    by_rho: Array,
) -> None:
    """Add ``dR @ v`` to a row for each of the kernel's parameters, and to a vector for ``rho``.

    ``moves`` has the derivatives of U in its warps, if there are any.
    """
    n, axes = U.shape[1], kernel.axes
    work, term = np.empty((6, BLOCK + n)), np.empty(n)
    first, at = ZERO, ZERO
    while first < n:
        last, count = next_block(first, n, n, YES)
        for index in range(kernel.family.size):
            g, s = _log_slopes(kernel, U, beta, rho, index, (first, last), count, work)
            along, h, rows = work[4, :count], work[5, :count], (first, last)
            for j in range(index if index == direction_axis(axes) else 0):
                for which in range(weight_count(axes[j])):
                    weighed(axes[j], which, U[j], term)
                    along_warp(g, U[index], term, rows, along)
                    _add_product(along, packed[at:], rows, v, by_kernel[axes[j, WEIGHT] + which])
                if axes[j, WARP]:
                    fill(term, 0.0)
                    add_multiple(term, beta[axes[j, WEIGHT]], moves[j])
                    along_warp(g, U[index], term, rows, along)
                    _add_product(along, packed[at:], rows, v, by_kernel[axes[j, WARP]])
            if axes[index, WARP]:
                along_warp(g, U[index], moves[index], rows, along)
                _add_product(along, packed[at:], rows, v, by_kernel[axes[index, WARP]])
            if axes[index, COUNT]:
                fill(h, 0.0)
                add_multiple(h, 1.0, g)
                over_squared_gaps(kernel, beta, index, work[0], h)
            for j in range(axes[index, COUNT]):
                along_position(axes[index], beta, j, h, U[index], rows, along)
                _add_product(along, packed[at:], rows, v, by_kernel[axes[index, POSITIONS] + j])
            _add_product(g, packed[at:], rows, v, by_kernel[index])
            if kernel.structure == ANOVA:
                _add_product(s, packed[at:], (first, last), v, by_rho)
        first, at = last, at + count


@inner_sum
def _contract_four(
    kernel: Correlation,
    U: Array,
    beta: Array,
    index: int,
    rows: tuple[int, int],
    w: Array,
    out: Array,
) -> None:
    """Add a block's part of `contract` for four inputs, in one pass that stores nothing."""
    a, factors = polynomial(kernel.shape[index]), four_factors(kernel, beta, index)
    s0 = s1 = s2 = s3 = 0.0
    n, at = np.uint64(U.shape[1]), np.uint64(0)
    for i in range(rows[0], rows[1]):
        start = np.uint64(i + 1)
        u = four_inputs(U, index, i)
        for j in range(n - start):
            t0, t1, t2, t3 = four_distances(u, four_inputs(U, index, start + j), factors)
            s0 += w[at + j] * polynomial_slope(a, t0)
            s1 += w[at + j] * polynomial_slope(a, t1)
            s2 += w[at + j] * polynomial_slope(a, t2)
            s3 += w[at + j] * polynomial_slope(a, t3)
        at += n - start
    for offset, total in enumerate((s0, s1, s2, s3)):
        out[index + offset] += total


@compiled
def contract(
    kernel: Correlation,
    U: Array,
    beta: Array,
    rho: float,
    moves: Array,
    weights: Array,
) -> tuple[Array, float]:
    """Return the derivatives of ``sum(weights * log(packed))`` in the kernel's parameters.

    They are in log beta and in whatever the axes name, laid out as ``beta`` is, and then in rho.
    """
    n, axes = U.shape[1], kernel.axes
    by_kernel, by_rho, direction = np.empty(beta.size), 0.0, direction_axis(axes)
    pulls = np.empty(n)
    fill(pulls, 0.0)
    fill(by_kernel, 0.0)
    work = np.empty((4, BLOCK + n))
    first, at = ZERO, ZERO
    while first < n:
        last, count = next_block(first, n, n, YES)
        w, index = weights[at : at + count], ZERO
        while index < kernel.family.size:
            width = 1 if moves.size + direction else inputs_at_once(kernel, index)
            if width == 4:
                _contract_four(kernel, U, beta, index, (first, last), w, by_kernel)
            else:
                g, s = _log_slopes(kernel, U, beta, rho, index, (first, last), count, work)
                if kernel.structure == ANOVA:
                    by_rho += dot(w, s)
                by_kernel[index] += dot(w, g)
                if 0 < direction == index:
                    _add_pulls(w, g, U[index], (first, last), pulls)
                if axes[index, WARP]:
                    along_warp(g, U[index], moves[index], (first, last), s)
                    by_kernel[axes[index, WARP]] += dot(w, s)
                if axes[index, COUNT]:
                    over_squared_gaps(kernel, beta, index, work[0], g)
                for j in range(axes[index, COUNT]):
                    along_position(axes[index], beta, j, g, U[index], (first, last), s)
                    by_kernel[axes[index, POSITIONS] + j] += dot(w, s)
            index += width
        first, at = last, at + count
    for j in range(direction):
        for which in range(weight_count(axes[j])):
            weighed(axes[j], which, U[j], work[0])
            by_kernel[axes[j, WEIGHT] + which] = dot(pulls, work[0, :n])
        if axes[j, WARP]:
            by_kernel[axes[j, WARP]] += beta[axes[j, WEIGHT]] * dot(pulls, moves[j])
    return by_kernel, by_rho


@compiled
def weigh(packed: Array, G: Array) -> None:
    """Multiply packed pairs by ``2 G``: the weights with which `contract` gives ``<G, dR>``."""
    n, at = np.uint64(G.shape[0]), np.uint64(0)
    for i in range(G.shape[0]):
        start = np.uint64(i + 1)
        for j in range(n - start):
            packed[at + j] *= 2 * G[i, start + j]
        at += n - start


@compiled
def log_derivatives(kernel: Correlation, gaps: Array, beta: Array, rho: float, rows: int) -> Array:
    """Return derivatives of the log of each range's factor, at a row of gaps for each range.

    They are the first three in the log of the gap, and then those of the first two in ``rho``. With
    ``rows=1`` there is only the first.
    """
    out, work = np.empty((rows, *gaps.shape)), np.empty((3, gaps.shape[1]))
    t, c, s, share, rate = work[0], work[1], work[2], 1.0, 0.0
    for index in range(gaps.shape[0]):
        family, shape = kernel.family[index], kernel.shape[index]
        fill(t, 0.0)
        add_multiple(t, beta[index] * distance_unit(kernel, index), gaps[index])
        slope(family, shape, t, out[0, index])
        if kernel.structure == ANOVA:
            single_factor(kernel, index, t, c, s)
        for j in range(t.size):
            if kernel.structure == ANOVA:
                share, of_log = anova_shares(c[j], rho)
                rate = share * (1 / rho - of_log)
            g = out[0, index, j]
            out[0, index, j] = share * g
            if rows > 1:
                bent, mixed = bend(family, shape, t[j], g), share * (1 - share)
                out[1, index, j] = share * bent + mixed * g * g
                out[2, index, j] = share * twist(family, shape, t[j], g, bent)
                out[2, index, j] += mixed * g * (3 * bent + (1 - 2 * share) * g * g)
                out[3, index, j] = rate * g
                out[4, index, j] = rate * (bent + (1 - 2 * share) * g * g)
    return out
