"""The factorised process at one setting of its parameters.

The *scaled* parameters are ``[beta..., warps..., direction..., positions..., noise terms...,
transform, nugget, interaction, variance]``. A *direction* is a combination of the warped inputs
that the kernel takes as one more input, with one more beta. The kernel's axes say whose the warps,
weights and positions are, and the places of the last four are named below. The matrix factorised is

    R~ = R + diag(λ / a) = L Lᵀ,    λ = nugget × exp(terms @ pattern) + jitter + noise / variance,

where a site has a runs, each with the noise ratio λ.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from bgasp._base.types import Array, Indices
from bgasp._numerics.axes import WARP, WEIGHT, direction_axis, weighed, weight_count
from bgasp._numerics.compilation import NO, YES, compiled, inner, inner_allocating
from bgasp._numerics.correlation import Correlation, correlations, fill, unpack
from bgasp._numerics.lapack import add_multiple, cholesky, dot, eigendecompose, rescale, solve
from bgasp._numerics.warps import INPUT_KNEE, warp

TRANSFORM, NUGGET, INTERACTION, VARIANCE = -4, -3, -2, -1
_LEAST_RATIO = 1e-100


class DenseArrays(NamedTuple):
    """Everything about a Gaussian process and its runs but the outputs and the parameters."""

    U: Array
    """Scaled inputs, ``(d, n)``."""
    H: Array
    """Trend basis, ``(q, n)``."""
    family: Indices
    shape: Array
    axes: Indices
    structure: int
    noise: Array
    """Known variances, ``(n,)``."""
    has_variance: bool
    """Whether the variance is a parameter, and not integrated out."""
    jitter: float
    threshold: float
    """The log condition number above which a lower bound raises the nugget; 0 for no bound."""
    counts: Array
    """Each site's number of runs."""
    replicated: Indices
    """The sites that have several."""
    pattern: Array
    """The ``(terms, n)`` basis of the nugget's logarithm. A constant nugget has no terms."""


@inner
def run_count(arrays: DenseArrays) -> float:
    """Return the number of runs at all the sites."""
    total = float(arrays.counts.size)
    for i in arrays.replicated:
        total += arrays.counts[i] - 1
    return total


@compiled
def noise_ratios(arrays: DenseArrays, scaled: Array, bound: float, level: float) -> Array:
    """Return each site's λ, and then its factor on the nugget. The jitter is times ``level``."""
    terms, out = arrays.pattern.shape[0], np.empty((2, arrays.H.shape[1]))
    fill(out[1], 0.0 if terms else 1.0)
    for term in range(terms):
        add_multiple(out[1], scaled[TRANSFORM - terms + term], arrays.pattern[term])
    for i in range(out.shape[1]):
        if terms:
            out[1, i] = math.exp(out[1, i])
        out[0, i] = (bound + (1 - bound) * scaled[NUGGET]) * out[1, i] + arrays.jitter * level
        out[0, i] = max(out[0, i] + arrays.noise[i] / scaled[VARIANCE], _LEAST_RATIO)
    return out


@register_jitable
def kernel_of(arrays: DenseArrays) -> Correlation:
    """Return the part of the arrays that describes the kernel."""
    return Correlation(arrays.family, arrays.shape, arrays.axes, arrays.structure)


@compiled
def warped(U: Array, scaled: Array, axes: Indices) -> tuple[Array, Array, Array]:
    """Return points as the kernel sees them, and the warps' derivatives in them and in themselves.

    Without warps the derivatives are empty.
    """
    (d, m), bends, rows = U.shape, np.empty(axes.shape[0]), 0
    for j in range(bends.size):
        bends[j], rows = (scaled[axes[j, WARP]], d) if axes[j, WARP] else (0.0, rows)
    parts = warp(U[:rows], bends, INPUT_KNEE)
    for j in range(rows):
        for i in range(0 if axes[j, WARP] else m):
            parts[0, j, i], parts[1, j, i] = U[j, i], 1.0
    seen = parts[0] if rows else U
    if not direction_axis(axes):
        return seen, parts[1], parts[2]
    longer, term = np.empty((d + 1, m)), np.empty(m)
    fill(longer.reshape((d + 1) * m), 0.0)
    for j in range(d):
        add_multiple(longer[j], 1.0, seen[j])
        for which in range(weight_count(axes[j])):
            weighed(axes[j], which, seen[j], term)
            add_multiple(longer[d], scaled[axes[j, WEIGHT] + which], term)
    return longer, parts[1], parts[2]


@inner_allocating
def _lower_bound(packed: Array, n: int, threshold: float) -> tuple[float, Array]:
    """Return δ_lb of Ranjan et al. (2011), and rows a, b with ``dδ = aᵀ dR a - bᵀ dR b``."""
    A, diagonal, rows = np.empty((n, n)), np.empty(n), np.empty((2, n))
    fill(rows[0], 0.0)
    fill(rows[1], 0.0)
    limit = math.exp(threshold)
    # No eigenvalue exceeds n, so one factorisation clears most matrices without the eigenvalues.
    fill(diagonal, 1 - n / limit)
    unpack(packed, diagonal, A)
    if cholesky(A):
        return 0.0, rows
    fill(diagonal, 1.0)
    unpack(packed, diagonal, A)
    values = eigendecompose(A)
    bound = (values[n - 1] - limit * values[0]) / (limit - 1)
    if bound <= 0:
        return 0.0, rows
    add_multiple(rows[0], math.sqrt(1 / (limit - 1)), A[n - 1])
    add_multiple(rows[1], math.sqrt(limit / (limit - 1)), A[0])
    return bound, rows


@inner_allocating
def orthogonalise(rows: Array, q: int) -> Array:
    """Make the first q rows orthonormal and the rest orthogonal to them; return the coefficients.

    This is a QR factorisation by Gram-Schmidt, done twice so that it loses no digits.
    """
    T = np.empty((rows.shape[0], q))
    for i in range(rows.shape[0]):
        fill(T[i], 0.0)
        for _ in range(2):
            for j in range(min(i, q)):
                overlap = dot(rows[j], rows[i])
                T[i, j] += overlap
                add_multiple(rows[i], -overlap, rows[j])
        if i < q:
            T[i, i] = math.sqrt(dot(rows[i], rows[i]))
            rescale(rows[i], 1 / T[i, i])
    return T


@inner_allocating
def _whiten(arrays: DenseArrays, Y: Array, ratios: Array, A: Array) -> tuple[bool, Array, Array]:
    """Add the noise to a triangle, factorise it in place, and whiten the trend and the means."""
    q, n = arrays.H.shape
    for i in range(n):
        A[i, i] += ratios[i] / arrays.counts[i]
    if not cholesky(A):
        return False, A, A
    rows = np.empty((q + Y.shape[0], n))
    for i in range(rows.shape[0]):
        source = arrays.H[i] if i < q else Y[i - q]
        for j in range(n):
            rows[i, j] = source[j]
    solve(A, rows, NO)
    return True, rows, orthogonalise(rows, q)


@compiled
def factorise_covariance(
    arrays: DenseArrays, K: Array, Y: Array, scaled: Array
) -> tuple[bool, Array, Array, Array, Array]:
    """Do `factorise` with a given matrix for R, and return the `noise_ratios` last.

    The jitter is relative to that matrix's mean diagonal.
    """
    n, level = K.shape[0], 0.0
    factor = np.empty((n, n))
    for i in range(n):
        level += K[i, i] / n
        for j in range(n):
            factor[i, j] = K[i, j]
    ratios = noise_ratios(arrays, scaled, 0.0, level)
    worked, rows, T = _whiten(arrays, Y, ratios[0], factor)
    return worked, factor, rows, T, ratios


@compiled
def factorise(
    arrays: DenseArrays, Y: Array, scaled: Array
) -> tuple[bool, Array, Array, Array, Array, float, Array]:
    """Factorise R~ and whiten the trend and the outputs.

    Returns
    -------
    worked
        False if R~ is not numerically positive definite; the rest is then meaningless.
    packed
        The correlations R.
    factor
        The triangle Lᵀ.
    rows, T
        ``rows[:q]`` is an orthonormal basis of L⁻¹H and ``rows[q:]`` are the whitened residuals,
        whose squared lengths are the means' S².
        ``T @ rows[:q]`` is what was taken from each row of L⁻¹[H Y].
    bound, bound_rows
        The lower bound δ_lb and its derivative. The nugget in force is δ_lb + (1 - δ_lb) nugget.
    """
    n = arrays.H.shape[1]
    kernel, U = kernel_of(arrays), warped(arrays.U, scaled, arrays.axes)[0]
    packed = correlations(kernel, U, U, scaled, scaled[INTERACTION], YES)
    bound, bound_rows = 0.0, np.empty((2, 0))
    if arrays.threshold > 0:
        bound, bound_rows = _lower_bound(packed, n, arrays.threshold)

    diagonal, factor = np.empty(n), np.empty((n, n))
    fill(diagonal, 1.0)
    unpack(packed, diagonal, factor)
    worked, rows, T = _whiten(arrays, Y, noise_ratios(arrays, scaled, bound, 1.0)[0], factor)
    return worked, packed, factor, rows, T, bound, bound_rows
