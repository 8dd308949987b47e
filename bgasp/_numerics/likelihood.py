"""The log likelihood and the reference prior, from one factorisation, with their gradient.

For each output, with ``S² = yᵀ Q y`` and ``m = n - q``:

    integrated    -½ log det R~ - ½ log det HᵀR~⁻¹H - ½ m log S²
    profile       -½ log det R~ - ½ n log S²

With replicates n counts all the runs, S² gains ``Σ scatter² / λ``, and log det R~ gains
``Σ (a - 1) log λ + log a``. That is the likelihood of the runs one by one, exactly.

With known noise the variance σ² is a parameter, and ``m log S²`` becomes ``m log σ² + S² / σ²``.
Every term's derivative in R~ is gathered in one triangle G, and one pass over the pairs turns
``<G, dR~>`` into the gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.axes import direction_axis
from bgasp._numerics.compilation import NO, YES, ZERO, compiled, inlined, inner, inner_allocating
from bgasp._numerics.correlation import fill
from bgasp._numerics.derivatives import contract, weigh
from bgasp._numerics.factorisation import (
    INTERACTION,
    NUGGET,
    TRANSFORM,
    VARIANCE,
    DenseArrays,
    factorise,
    factorise_covariance,
    kernel_of,
    noise_ratios,
    run_count,
    warped,
)
from bgasp._numerics.lapack import add_multiple, add_outer_products, dot, invert, rescale, solve
from bgasp._numerics.outputs import Outputs, Pair
from bgasp._numerics.reference import log_reference

_LARGEST_BEND = 300.0


class Terms(NamedTuple):
    """Which likelihood to use, and which parameters have the reference prior."""

    profile: bool = False
    reference: tuple[bool, bool] | None = None
    """Whether the ranges have it, and whether the nugget has. None spares its compilation."""


@inner
def is_valid(scaled: Array, ranges: int) -> bool:
    """Say whether the parameters are within their domains."""
    for i in range(scaled.size):
        signed = ranges <= i <= scaled.size + TRANSFORM
        if not (abs(scaled[i]) < _LARGEST_BEND if signed else 0 <= scaled[i] < np.inf):
            return False
    return bool(scaled[INTERACTION] <= 1 and scaled[VARIANCE] > 0)


@inner_allocating
def diagonal_of(A: Array) -> Array:
    """Return a copy of a matrix's diagonal."""
    diagonal = np.empty(A.shape[0])
    for i in range(diagonal.size):
        diagonal[i] = A[i, i]
    return diagonal


@inner_allocating
def pull_back_diagonal(
    arrays: DenseArrays, scaled: Array, bound: float, diagonal: Array, gradient: Array
) -> float:
    """Add the part of `pull_back` that passes through λ; return the derivative in the nugget."""
    total, terms, factors = 0.0, arrays.pattern.shape[0], noise_ratios(arrays, scaled, 0.0, 1.0)[1]
    for i in range(diagonal.size):
        by_ratio = diagonal[i] / arrays.counts[i]
        factors[i] *= by_ratio
        total += factors[i]
        gradient[VARIANCE] -= by_ratio * arrays.noise[i] / scaled[VARIANCE]
    for term in range(terms):
        gradient[TRANSFORM - terms + term] += scaled[NUGGET] * dot(factors, arrays.pattern[term])
    gradient[NUGGET] += total * (1 - bound)
    return total


_contract = inlined(contract)


@compiled
def pull_back(
    arrays: DenseArrays,
    scaled: Array,
    packed: Array,
    bound: float,
    bound_rows: Array,
    G: Array,
    gradient: Array,
) -> None:
    """Add ``<G, dR~>`` to a gradient in the scaled parameters, with logs of beta and variance.

    The triangle ``G`` and ``packed`` are overwritten. A derivative in a site's λ alone is passed
    on G's diagonal, times the site's count.
    """
    trace = pull_back_diagonal(arrays, scaled, bound, diagonal_of(G), gradient)
    if bound > 0:
        by_bound = trace * (1 - scaled[NUGGET])
        add_outer_products(G, 1.0, by_bound, bound_rows[:1])
        add_outer_products(G, 1.0, -by_bound, bound_rows[1:])
    weigh(packed, G)
    U, _, moves = warped(arrays.U, scaled, arrays.axes)
    by_kernel, by_rho = _contract(kernel_of(arrays), U, scaled, scaled[INTERACTION], moves, packed)
    add_multiple(gradient, 1.0, by_kernel)
    gradient[INTERACTION] += by_rho


@compiled
def out_of_logs(ranges: int, scaled: Array, gradient: Array) -> None:
    """Turn a gradient from `log_density` into one in the scaled parameters themselves."""
    for i in range(scaled.size):
        logged = i < ranges or i == scaled.size + VARIANCE
        if logged and scaled[i] > 0:
            gradient[i] /= scaled[i]


@inner
def _determinants(arrays: DenseArrays, ratios: Array, pivots: Array, T: Array, terms: int) -> float:
    value = 0.0
    for i in range(pivots.size):
        value -= math.log(pivots[i])
    for i in range(terms):
        value -= math.log(T[i, i])
    for i in arrays.replicated:
        count = arrays.counts[i]
        value -= 0.5 * ((count - 1) * math.log(ratios[i]) + math.log(count))
    return value


@inner
def total_squares(arrays: DenseArrays, residuals: Array, scatter: Array, ratios: Array) -> float:
    """Return S², from one output's whitened residuals and its scatter."""
    squares = dot(residuals, residuals)
    for at, i in enumerate(arrays.replicated):
        squares += scatter[at] ** 2 / ratios[i]
    return squares


@inner
def _misfit(arrays: DenseArrays, scaled: Array, squares: float, m: float) -> float:
    if arrays.has_variance:
        return -0.5 * (m * math.log(scaled[VARIANCE]) + squares / scaled[VARIANCE])
    return -0.5 * m * math.log(squares)


@inner_allocating
def _zeros_like(values: Array) -> Array:
    zeros = np.empty(values.shape)
    fill(zeros.reshape(values.size), 0.0)
    return zeros


@inner_allocating
def _zeros(scaled: Array, Y: Outputs) -> tuple[Array, Pair]:
    gradient = np.empty(scaled.size)
    fill(gradient, 0.0)
    return gradient, (_zeros_like(Y.means), _zeros_like(Y.scatter))


@inner_allocating
def log_likelihood(
    arrays: DenseArrays,
    scaled: Array,
    Y: Outputs,
    ratios: Array,
    pivots: Array,
    rows: Array,
    T: Array,
    profile: bool,
    gradient: Array,
) -> tuple[float, Array]:
    """Return the sum over the outputs, and each one's precision. Add the slope in the variance."""
    q, precisions = arrays.H.shape[0], np.empty(Y.means.shape[0])
    m = run_count(arrays) - (0 if profile else q)
    value = precisions.size * _determinants(arrays, ratios, pivots, T, 0 if profile else q)
    for j in range(precisions.size):
        squares = total_squares(arrays, rows[q + j], Y.scatter[j], ratios)
        value += _misfit(arrays, scaled, squares, m)
        precisions[j] = 1 / scaled[VARIANCE] if arrays.has_variance else m / squares
        if arrays.has_variance:
            gradient[VARIANCE] += 0.5 * (squares * precisions[j] - m)
    return value, precisions


@inner_allocating
def _to_adjoint(
    factor: Array, rows: Array, precisions: Array, profile: bool, by_outputs: Pair
) -> None:
    """Overwrite the factor with the likelihood's G, and add its gradient in the outputs."""
    k = precisions.size
    q = rows.shape[0] - k
    solve(factor, rows, YES)
    for i in range(q):
        rescale(rows[i], 0.0 if profile else math.sqrt(k))
    for j in range(k):
        add_multiple(by_outputs[0][j], -precisions[j], rows[q + j])
        rescale(rows[q + j], math.sqrt(precisions[j]))
    invert(factor)
    add_outer_products(factor, -0.5 * k, 0.5, rows)


@inner
def add_scatter(
    arrays: DenseArrays, Y: Outputs, ratios: Array, precisions: Array, diagonal: Array,
    by_outputs: Pair,
) -> None:  # fmt: skip
    """Add the scatter's part of the derivatives in the outputs, and in each λ to G's diagonal."""
    for j in range(precisions.size):
        for at, i in enumerate(arrays.replicated):
            count, by_scatter = arrays.counts[i], -precisions[j] * Y.scatter[j, at] / ratios[i]
            by_outputs[1][j, at] = by_scatter
            diagonal[i] -= 0.5 * count * (count - 1 + by_scatter * Y.scatter[j, at]) / ratios[i]


@compiled
def each_log_likelihood(
    arrays: DenseArrays, scaled: Array, Y: Outputs, ratios: Array, pivots: Array, rows: Array,
    T: Array,
) -> Array:  # fmt: skip
    """Return the integrated log likelihood of each row of Y, from its whitened residuals."""
    q, logs = arrays.H.shape[0], np.empty(Y.means.shape[0])
    shared, m = _determinants(arrays, ratios, pivots, T, q), run_count(arrays) - q
    for j in range(logs.size):
        logs[j] = shared + _misfit(
            arrays, scaled, total_squares(arrays, rows[q + j], Y.scatter[j], ratios), m
        )
    return logs


def log_likelihoods(arrays: DenseArrays, Y: Outputs, scaled: Array) -> Array:
    """Return the integrated log likelihood of each row of Y, from one factorisation."""
    worked, _, factor, rows, T, bound, _ = factorise(arrays, Y.means, scaled)
    if not worked:
        return np.full(len(Y.means), -np.inf)
    ratios = noise_ratios(arrays, scaled, bound, 1.0)[0]
    return each_log_likelihood(arrays, scaled, Y, ratios, factor.diagonal().copy(), rows, T)


@inner_allocating
def _reference(
    which: tuple[bool, bool] | None, arrays: DenseArrays, scaled: Array,
    factors: tuple[Array, Array, Array, Array], differentiate: bool, gradient: Array,
) -> tuple[float, Array]:  # fmt: skip
    """Return any reference prior, and its part of G if the gradient is wanted."""
    if which is None:
        return 0.0, np.empty((0, 0))
    ratios, packed, factor, basis = factors
    size, ranges = factor.shape[0] if differentiate else 0, arrays.family.size if which[0] else 0
    if ranges and direction_axis(arrays.axes):
        ranges -= 1
    adjoint = np.empty((size, size))
    value = log_reference(
        arrays, scaled, ratios, packed, factor, basis, ranges, which[1], gradient, adjoint
    )
    return value, adjoint


@compiled
def log_density(
    arrays: DenseArrays, Y: Outputs, scaled: Array, terms: Terms, differentiate: bool
) -> tuple[float, Array, Pair]:
    """Return the log likelihood of the rows of Y, of which there may be none, plus the prior.

    Returns
    -------
    value
        Minus infinity where the parameters are invalid or the factorisation fails.
    gradient
        In the scaled parameters, but in the logs of beta and the variance.
    by_outputs
        The gradient in Y.
    """
    (q, n), k = arrays.H.shape, Y.means.shape[0]
    gradient, by_outputs = _zeros(scaled, Y)
    if not is_valid(scaled, arrays.family.size):
        return -np.inf, gradient, by_outputs
    if k == 0 and terms.reference is None:
        return 0.0, gradient, by_outputs
    worked, packed, factor, rows, T, bound, bound_rows = factorise(arrays, Y.means, scaled)
    if not worked:
        return -np.inf, gradient, by_outputs

    ratios = noise_ratios(arrays, scaled, bound, 1.0)[0]
    value, precisions = log_likelihood(
        arrays, scaled, Y, ratios, diagonal_of(factor), rows, T, terms.profile, gradient
    )
    factors = ratios, packed, factor, rows[:q]
    prior, adjoint = _reference(terms.reference, arrays, scaled, factors, differentiate, gradient)
    value += prior
    if not np.isfinite(value):
        fill(gradient, 0.0)
        return -np.inf, gradient, by_outputs
    if not differentiate:
        return value, gradient, by_outputs

    _to_adjoint(factor, rows, precisions, terms.profile, by_outputs)
    if arrays.replicated.size:
        diagonal = diagonal_of(factor)
        add_scatter(arrays, Y, ratios, precisions, diagonal, by_outputs)
        for i in range(n):
            factor[i, i] = diagonal[i]
    for i in range(adjoint.shape[0]):
        add_multiple(factor[i, i:], 1.0, adjoint[i, i:])
    pull_back(arrays, scaled, packed, bound, bound_rows, factor, gradient)
    return value, gradient, by_outputs


@compiled
def log_density_of_covariance(
    arrays: DenseArrays, K: Array, Y: Outputs, scaled: Array
) -> tuple[float, Array, Pair, Array]:
    """Do `log_density` with a given matrix for R. The gradient in that matrix comes last."""
    gradient, by_outputs = _zeros(scaled, Y)
    worked, G, rows, T, ratios = factorise_covariance(arrays, K, Y.means, scaled)
    value, n = -np.inf, K.shape[0]
    if worked and is_valid(scaled, ZERO):
        value, precisions = log_likelihood(
            arrays, scaled, Y, ratios[0], diagonal_of(G), rows, T, NO, gradient
        )
    if not np.isfinite(value):
        gradient, by_outputs = _zeros(scaled, Y)
        return -np.inf, gradient, by_outputs, _zeros_like(K)
    _to_adjoint(G, rows, precisions, NO, by_outputs)
    diagonal = diagonal_of(G)
    add_scatter(arrays, Y, ratios[0], precisions, diagonal, by_outputs)
    by_level = arrays.jitter * pull_back_diagonal(arrays, scaled, 0.0, diagonal, gradient)
    for i in range(n):
        G[i, i] += by_level / n
        for j in range(i):
            G[i, j] = G[j, i]
    return value, gradient, by_outputs, G
