"""The reference prior of Berger, De Oliveira and Sansó (2001) and its analytic gradient.

Write ``Q = Zᵀ Z`` for the precision with the trend projected out, ``m = n - q`` for its rank, and
``M_a = Z (dR~ / d log theta_a) Zᵀ``. With each ``M_a`` centred to trace zero, and ``Γ`` their
matrix of inner products, the log density of ``log theta`` is ``(log m + log det Γ) / 2``. With
``N = Γ⁻¹ M``, its differential is

    sum_a <Zᵀ N_a Z, d(dR~ / d log theta_a)>  -  <Zᵀ (sum_a N_a M_a) Z, dR~>.

A site's replicates add a - 1 dimensions, in each of which the nugget's M is ``nugget / λ`` and the
others are zero.

Any warps, direction, positions and noise terms are given: theta is only the ranges and the nugget,
and R~ is that of the inputs as the kernel then sees them.

This costs O(d n³ + d² n²). Unlike the likelihood it must hold one n × n matrix for each parameter.
"""

import math

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.axes import COUNT, POSITIONS, WARP, along_position
from bgasp._numerics.compilation import NO, YES, ZERO, inner, inner_allocating
from bgasp._numerics.correlation import ANOVA, distances, fill, single_factor, unpack
from bgasp._numerics.derivatives import along_warp, anova_shares, over_squared_gaps
from bgasp._numerics.factorisation import (
    INTERACTION,
    NUGGET,
    TRANSFORM,
    DenseArrays,
    kernel_of,
    noise_ratios,
    run_count,
    warped,
)
from bgasp._numerics.families import bend, slope
from bgasp._numerics.lapack import (
    add_multiple,
    add_outer_products,
    cholesky,
    dot,
    multiply,
    solve,
)


@inner
def _log_derivatives(arrays: DenseArrays, U: Array, scaled: Array, index: int, work: Array) -> None:
    """Fill ``work[:4]``: g = d log R / d log beta, its slopes in log beta and rho, and t."""
    kernel = kernel_of(arrays)
    family, shape, rho = kernel.family[index], kernel.shape[index], scaled[INTERACTION]
    g, by_beta, by_rho, t, c = work[0], work[1], work[2], work[3], work[4]
    rows = (ZERO, arrays.U.shape[1])
    distances(kernel, U, U, scaled, index, rows, YES, t)
    slope(family, shape, t, g)
    for j in range(t.size):
        by_beta[j] = bend(family, shape, t[j], g[j])
    if kernel.structure != ANOVA:
        fill(by_rho, 0.0)
        return
    single_factor(kernel, index, t, c, by_rho)
    for j in range(t.size):
        share, mixing = anova_shares(c[j], rho)
        by_beta[j] = share * (by_beta[j] + (1 - share) * g[j] * g[j])
        by_rho[j] = share * (1 / rho - mixing) * g[j]
        g[j] *= share


@inner
def _through_gaps(
    arrays: DenseArrays, seen: tuple[Array, Array], scaled: Array, index: int, work: Array,
    gradient: Array,
) -> None:  # fmt: skip
    """Add the derivatives of ``work[4] @ g`` in the warp or the positions that set g's gaps."""
    (U, moves), axis, rows = seen, arrays.axes[index], (ZERO, arrays.U.shape[1])
    if axis[WARP]:
        along_warp(work[1], U[index], moves[index], rows, work[0])
        gradient[axis[WARP]] += dot(work[4], work[0])
    if axis[COUNT]:
        over_squared_gaps(kernel_of(arrays), scaled, index, work[3], work[1])
    for which in range(axis[COUNT]):
        along_position(axis, scaled, which, work[1], U[index], rows, work[0])
        gradient[axis[POSITIONS] + which] += dot(work[4], work[0])


@inner
def _mirror(A: Array) -> None:
    for i in range(A.shape[0]):
        for j in range(i):
            A[i, j] = A[j, i]


@inner
def _sandwich(Z: Array, flip: bool, A: Array, work: Array, out: Array) -> None:
    """Set ``out`` to ``Z A Zᵀ``, or to ``Zᵀ A Z``."""
    multiply(Z, flip, A, NO, 0.0, work)
    multiply(work, NO, Z, not flip, 0.0, out)


@inner_allocating
def log_reference(
    arrays: DenseArrays,
    scaled: Array,
    ratios: Array,
    packed: Array,
    factor: Array,
    basis: Array,
    ranges: int,
    nugget: bool,
    gradient: Array,
    adjoint: Array,
) -> float:
    """Return the log density of the log inverse ranges (``ranges`` of them) and the log nugget.

    ``basis`` is the orthonormal basis of L⁻¹H. Unless ``adjoint`` is empty, it receives the
    triangle of the derivative in R~, and the derivatives that do not pass through R~ are added to
    ``gradient``, which is in log beta, nugget and interaction.
    """
    q, n = basis.shape
    count, m, sites = ranges + nugget, run_count(arrays) - q, arrays.replicated
    projector, Z, A, work = np.empty((n, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    pairs, diagonal = np.empty((5, packed.size)), np.empty(n)
    flat_projector, (U, _, moves) = projector.reshape(n * n), warped(arrays.U, scaled, arrays.axes)
    factors, terms = noise_ratios(arrays, scaled, 0.0, 1.0)[1], arrays.pattern.shape[0]

    fill(flat_projector, 0.0)
    for i in range(n):
        projector[i, i] = 1.0
    add_outer_products(projector, 1.0, -1.0, basis)
    _mirror(projector)
    fill(Z.reshape(n * n), 0.0)
    add_multiple(Z.reshape(n * n), 1.0, flat_projector)
    solve(factor, Z, YES)

    M, means, within = np.empty((count, n * n)), np.empty(count), np.empty((count, sites.size))
    for a in range(count):
        if a < ranges:
            _log_derivatives(arrays, U, scaled, a, pairs)
            for j in range(packed.size):
                pairs[0, j] *= packed[j]
        else:
            fill(pairs[0], 0.0)
        own, trace = 0.0 if a < ranges else scaled[NUGGET], 0.0
        for i in range(n):
            diagonal[i] = own * factors[i] / arrays.counts[i]
        for i in sites:
            trace += (arrays.counts[i] - 1) * own * factors[i] / ratios[i]
        unpack(pairs[0], diagonal, A)
        _mirror(A)
        _sandwich(Z, NO, A, work, M[a].reshape(n, n))
        means[a] = (dot(M[a], flat_projector) + trace) / m
        add_multiple(M[a], -means[a], flat_projector)
        for at, i in enumerate(sites):
            share = own * factors[i] / ratios[i]
            within[a, at] = math.sqrt(arrays.counts[i] - 1) * (share - means[a])

    gram = np.empty((count, count))
    multiply(M, NO, M, YES, 0.0, gram)
    if sites.size:
        multiply(within, NO, within, YES, 1.0, gram)
    if not cholesky(gram):
        return -np.inf
    value = 0.5 * math.log(m)
    for a in range(count):
        value += math.log(gram[a, a])
    if adjoint.size == 0:
        return value

    N, total, mixture = np.empty((n, n)), np.empty((n, n)), np.empty((1, count))
    through_pairs = np.empty(packed.size)
    fill(total.reshape(n * n), 0.0)
    fill(through_pairs, 0.0)
    fill(diagonal, 0.0)
    for a in range(count):
        fill(mixture[0], 0.0)
        mixture[0, a] = 1.0
        solve(gram, mixture, NO)
        solve(gram, mixture, YES)
        multiply(mixture, NO, M, NO, 0.0, N.reshape(1, n * n))
        multiply(N, NO, M[a].reshape(n, n), NO, 1.0, total)
        add_multiple(total.reshape(n * n), means[a], N.reshape(n * n))
        _sandwich(Z, YES, N, work, A)
        if a == ranges:
            gradient[NUGGET] += 1 / scaled[NUGGET]
            for at, i in enumerate(sites):
                size = arrays.counts[i] * math.sqrt(arrays.counts[i] - 1) / ratios[i]
                for b in range(count):
                    part = size * mixture[0, b] * within[b, at]
                    diagonal[i] -= part * scaled[NUGGET] * factors[i] / ratios[i]
                    A[i, i] += part
            for i in range(n):
                factors[i] *= scaled[NUGGET] * A[i, i] / arrays.counts[i]
            for term in range(terms):
                gradient[TRANSFORM - terms + term] += dot(factors, arrays.pattern[term])
            continue
        _log_derivatives(arrays, U, scaled, a, pairs)
        at = 0
        for i in range(n):
            for j in range(i + 1, n):
                entry = A[i, j] + A[j, i]
                through_pairs[at] += 0.5 * entry * pairs[0, at]
                pairs[4, at] = entry * packed[at]
                at += 1
        gradient[a] += dot(pairs[4], pairs[1])
        gradient[INTERACTION] += dot(pairs[4], pairs[2])
        _through_gaps(arrays, (U, moves), scaled, a, pairs, gradient)

    _sandwich(Z, YES, total, work, A)
    unpack(through_pairs, diagonal, adjoint)
    for i in range(n):
        for j in range(i, n):
            adjoint[i, j] -= 0.5 * (A[i, j] + A[j, i])
    return value
