"""The reference prior of Berger, De Oliveira and Sansó (2001) and its analytic gradient.

Write ``Q = Zᵀ Z`` for the precision with the trend projected out, ``m = n - q`` for its rank, and
``M_a = Z (dR~ / d log theta_a) Zᵀ``. With each ``M_a`` centred to trace zero, and ``Γ`` their
matrix of inner products, the log density of ``log theta`` is ``(log m + log det Γ) / 2``. With
``N = Γ⁻¹ M``, its differential is

    sum_a <Zᵀ N_a Z, d(dR~ / d log theta_a)>  -  <Zᵀ (sum_a N_a M_a) Z, dR~>.

A site's replicates add a - 1 dimensions, in each of which the nugget's M is ``nugget / λ`` and the
others are zero.

This costs O(d n³ + d² n²). Unlike the likelihood it must hold one n × n matrix for each parameter.
"""

import math

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.compilation import NO, YES, ZERO, inner, inner_allocating
from bgasp._numerics.correlation import ANOVA, distances, fill, single_factor, unpack
from bgasp._numerics.derivatives import anova_shares
from bgasp._numerics.factorisation import (
    INTERACTION,
    NUGGET,
    DenseArrays,
    kernel_of,
    run_count,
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
def _log_derivatives(arrays: DenseArrays, scaled: Array, index: int, work: Array) -> None:
    """Fill ``work[:3]`` with g = d log R / d log beta, and g's derivatives in log beta and rho."""
    kernel = kernel_of(arrays)
    family, shape, rho = kernel.family[index], kernel.shape[index], scaled[INTERACTION]
    g, by_beta, by_rho, t, c = work[0], work[1], work[2], work[3], work[4]
    rows = (ZERO, arrays.U.shape[1])
    distances(kernel, arrays.U, arrays.U, scaled, index, rows, YES, t)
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
    flat_projector = projector.reshape(n * n)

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
            _log_derivatives(arrays, scaled, a, pairs)
            for j in range(packed.size):
                pairs[0, j] *= packed[j]
        else:
            fill(pairs[0], 0.0)
        own, trace = 0.0 if a < ranges else scaled[NUGGET], 0.0
        for i in range(n):
            diagonal[i] = own / arrays.counts[i]
        for i in sites:
            trace += (arrays.counts[i] - 1) * own / ratios[i]
        unpack(pairs[0], diagonal, A)
        _mirror(A)
        _sandwich(Z, NO, A, work, M[a].reshape(n, n))
        means[a] = (dot(M[a], flat_projector) + trace) / m
        add_multiple(M[a], -means[a], flat_projector)
        for at, i in enumerate(sites):
            within[a, at] = math.sqrt(arrays.counts[i] - 1) * (own / ratios[i] - means[a])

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
        if a == ranges:
            gradient[NUGGET] += 1 / scaled[NUGGET]
            for at, i in enumerate(sites):
                size = arrays.counts[i] * math.sqrt(arrays.counts[i] - 1) * scaled[NUGGET]
                for b in range(count):
                    diagonal[i] -= size * mixture[0, b] * within[b, at] / ratios[i] ** 2
            continue
        _sandwich(Z, YES, N, work, A)
        _log_derivatives(arrays, scaled, a, pairs)
        at = 0
        for i in range(n):
            for j in range(i + 1, n):
                entry = A[i, j] + A[j, i]
                through_pairs[at] += 0.5 * entry * pairs[0, at]
                pairs[3, at] = entry * packed[at]
                at += 1
        gradient[a] += dot(pairs[3], pairs[1])
        gradient[INTERACTION] += dot(pairs[3], pairs[2])

    _sandwich(Z, YES, total, work, A)
    unpack(through_pairs, diagonal, adjoint)
    for i in range(n):
        for j in range(i, n):
            adjoint[i, j] -= 0.5 * (A[i, j] + A[j, i])
    return value
