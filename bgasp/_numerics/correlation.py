"""Correlations between points in several inputs, and their derivatives.

The correlations *within* one set of points are *packed*: the pairs ``(i, j > i)`` row after row.
Pairs are worked in blocks that stay in the processor's cache, one input at a time, so no array has
both an input axis and two run axes.
"""

import math
from typing import NamedTuple

import numpy as np

from bgasp._numerics.compilation import YES, ZERO, Array, Indices, compiled, inner
from bgasp._numerics.families import MATERN, accumulate, decay, slope
from bgasp._numerics.lapack import dot

PRODUCT, ISOTROPIC, ANOVA = 0, 1, 2
_BLOCK = 768


class Correlation(NamedTuple):
    """A family and a shape for each range, and the structure that combines them."""

    family: Indices
    shape: Array
    structure: int


@inner
def fill(a: Array, value: float) -> None:
    """Set every entry of a vector."""
    for i in range(a.size):
        a[i] = value


@inner
def _next_block(first: int, m: int, n: int, within: bool) -> tuple[int, int]:
    """Return the row after a block's last, and the number of pairs in the block."""
    last, count = first, 0
    while last < m and count < _BLOCK:
        count += n - 1 - last if within else n
        last += 1
    return last, count


@inner
def distances(
    kernel: Correlation,
    A: Array,
    B: Array,
    beta: Array,
    index: int,
    rows: tuple[int, int],
    within: bool,
    t: Array,
) -> None:
    """Fill ``t`` with the distances that range ``index`` scales, from some rows of A to B."""
    factor = beta[index]
    if kernel.family[index] == MATERN:
        factor *= math.sqrt(2 * kernel.shape[index])
    isotropic = kernel.structure == ISOTROPIC
    if isotropic:
        fill(t, 0.0)
    # Unsigned indices spare the check for a negative one, which would stop vectorisation.
    n, at = np.uint64(B.shape[1]), np.uint64(0)
    for i in range(rows[0], rows[1]):
        start = np.uint64(i + 1 if within else 0)
        if isotropic:
            for axis in range(A.shape[0]):
                for j in range(n - start):
                    t[at + j] += (A[axis, i] - B[axis, start + j]) ** 2
        else:
            a = A[index, i]
            for j in range(n - start):
                t[at + j] = abs(a - B[index, start + j]) * factor
        at += n - start
    if isotropic:
        for j in range(t.size):
            t[j] = math.sqrt(t[j]) * factor


@inner
def single_factor(kernel: Correlation, index: int, t: Array, c: Array, s: Array) -> None:
    """Fill ``c`` with one input's own correlations, using ``s`` as workspace."""
    fill(c, 1.0)
    fill(s, 0.0)
    accumulate(kernel.family[index], kernel.shape[index], t, c, s)
    decay(c, s)


@compiled
def correlations(
    kernel: Correlation, A: Array, B: Array, beta: Array, rho: float, within: bool
) -> Array:
    """Return the correlations of A's points with B's, row after row; packed if ``within``."""
    m, n = A.shape[1], B.shape[1]
    out = np.empty(n * (n - 1) // 2 if within else m * n)
    work = np.empty((3, _BLOCK + n))
    first, at = ZERO, ZERO
    while first < m:
        last, count = _next_block(first, m, n, within)
        r, t, s, c = out[at : at + count], work[0, :count], work[1, :count], work[2, :count]
        fill(r, 1.0)
        fill(s, 0.0)
        for index in range(kernel.family.size):
            distances(kernel, A, B, beta, index, (first, last), within, t)
            if kernel.structure == ANOVA:
                single_factor(kernel, index, t, c, s)
                for j in range(count):
                    r[j] *= (1 - rho) + rho * c[j]
            else:
                accumulate(kernel.family[index], kernel.shape[index], t, r, s)
        if kernel.structure != ANOVA:
            decay(r, s)
        first, at = last, at + count
    return out


@inner
def anova_shares(c: float, rho: float) -> tuple[float, float]:
    """Return ``d log f / d log c`` and ``d log f / d rho`` for ``f = 1 - rho + rho c``."""
    reciprocal = 1 / max((1 - rho) + rho * c, 1e-300)
    return rho * c * reciprocal, (c - 1) * reciprocal


@compiled
def contract(
    kernel: Correlation, U: Array, beta: Array, rho: float, weights: Array
) -> tuple[Array, float]:
    """Return the derivatives of ``sum(weights * log(packed))`` in ``log beta`` and in ``rho``."""
    n = U.shape[1]
    by_log_beta, by_rho = np.empty(kernel.family.size), 0.0
    fill(by_log_beta, 0.0)
    work = np.empty((4, _BLOCK + n))
    first, at = ZERO, ZERO
    while first < n:
        last, count = _next_block(first, n, n, YES)
        t, g, c, s = work[0, :count], work[1, :count], work[2, :count], work[3, :count]
        w = weights[at : at + count]
        for index in range(kernel.family.size):
            distances(kernel, U, U, beta, index, (first, last), YES, t)
            slope(kernel.family[index], kernel.shape[index], t, g)
            if kernel.structure == ANOVA:
                single_factor(kernel, index, t, c, s)
                for j in range(count):
                    share, s[j] = anova_shares(c[j], rho)
                    g[j] *= share
                by_rho += dot(w, s)
            by_log_beta[index] += dot(w, g)
        first, at = last, at + count
    return by_log_beta, by_rho


@compiled
def unpack(packed: Array, diagonal: Array, A: Array) -> None:
    """Write packed pairs and a diagonal into the triangle ``A``."""
    n, at = np.uint64(diagonal.size), np.uint64(0)
    for i in range(diagonal.size):
        A[i, i] = diagonal[i]
        start = np.uint64(i + 1)
        for j in range(n - start):
            A[i, start + j] = packed[at + j]
        at += n - start


@compiled
def weigh(packed: Array, G: Array) -> None:
    """Multiply packed pairs by ``2 G``: the weights with which `contract` gives ``<G, dR>``."""
    n, at = np.uint64(G.shape[0]), np.uint64(0)
    for i in range(G.shape[0]):
        start = np.uint64(i + 1)
        for j in range(n - start):
            packed[at + j] *= 2 * G[i, start + j]
        at += n - start


def correlation_matrix(kernel: Correlation, A: Array, B: Array, beta: Array, rho: float) -> Array:
    """Return the ``(m, n)`` correlations of A's points with B's."""
    return correlations(kernel, A, B, beta, rho, False).reshape(A.shape[1], B.shape[1])
