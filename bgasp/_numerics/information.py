"""The average of the observed and the expected information: a cheap stand-in for the Hessian.

With ``α = Q y`` and ``v_a = (dR~ / d theta_a) α`` it is ``v_aᵀ Q v_b / 2σ²``, less what the
variance explains if that is integrated out. Fisher's own information would cost O(d n³), and this
costs one factorisation and O(d n²).
"""

import math

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.compilation import NO, YES, compiled, inlined, inner
from bgasp._numerics.correlation import fill
from bgasp._numerics.derivatives import derivatives_times
from bgasp._numerics.factorisation import (
    INTERACTION,
    NUGGET,
    TRANSFORM,
    VARIANCE,
    DenseArrays,
    factorise,
    kernel_of,
    noise_ratios,
    run_count,
    warped,
)
from bgasp._numerics.lapack import add_multiple, dot, multiply, rescale, solve
from bgasp._numerics.likelihood import total_squares
from bgasp._numerics.outputs import Outputs, Pair
from bgasp._numerics.warps import Heights, warp_outputs

_OUTPUTS = 3
_derivatives_times = inlined(derivatives_times)


@inner
def _remove(rows: Array, direction: Array) -> None:
    for a in range(rows.shape[0]):
        add_multiple(rows[a], -dot(rows[a], direction), direction)


def average_information(arrays: DenseArrays, Y: Outputs, heights: Heights, scaled: Array) -> Array:
    """Return the sum over the rows of Y, in the terms of `log_density`'s gradient.

    A few evenly spaced rows stand in for many.
    """
    statistics, moves, _, _ = warp_outputs(Y, heights, float(scaled[TRANSFORM]))
    worked, packed, factor, rows, _, bound, _ = factorise(arrays, statistics[0], scaled)
    if not worked:
        return np.zeros((len(scaled), len(scaled)))
    U, _, of_inputs = warped(arrays.U, scaled, arrays.axes)
    parts = U, of_inputs, packed, factor, rows, noise_ratios(arrays, scaled, bound, 1.0)
    return _information(arrays, Outputs(*statistics), moves, scaled, parts)


@compiled
def _information(
    arrays: DenseArrays, Z: Outputs, moves: Pair, scaled: Array, parts: tuple[Array, ...]
) -> Array:
    (U, of_inputs, packed, factor, rows, ratios), k = parts, Z.means.shape[0]
    used = min(k, _OUTPUTS)
    (q, n), size = arrays.H.shape, scaled.size
    information, V, alpha = np.empty((size, size)), np.empty((size, n)), np.empty((1, n))
    fill(information.reshape(size * size), 0.0)
    kernel, terms = kernel_of(arrays), arrays.pattern.shape[0]
    # Each parameter's derivative of λ, and the vectors again with the scatter's entries after them.
    rates, whole = np.empty((size, n)), np.empty((size + 1, n + arrays.replicated.size))
    fill(rates.reshape(size * n), 0.0)
    for i in range(n):
        rates[NUGGET, i] = ratios[1, i]
        rates[VARIANCE, i] = -arrays.noise[i] / scaled[VARIANCE]
        for term in range(terms):
            rate = scaled[NUGGET] * ratios[1, i] * arrays.pattern[term, i]
            rates[TRANSFORM - terms + term, i] = rate
    for j in range(used):
        output = (2 * j + 1) * k // (2 * used)
        residual = rows[q + output]
        squares = total_squares(arrays, residual, Z.scatter[output], ratios[0])
        variance = scaled[VARIANCE] if arrays.has_variance else squares / (run_count(arrays) - q)
        fill(alpha[0], 0.0)
        add_multiple(alpha[0], 1 / math.sqrt(2 * variance), residual)
        solve(factor, alpha, YES)
        fill(V.reshape(size * n), 0.0)
        _derivatives_times(
            kernel,
            U,
            scaled,
            scaled[INTERACTION],
            packed,
            of_inputs,
            alpha[0],
            V,
            V[INTERACTION],
        )
        for a in range(size + TRANSFORM - terms, size):
            for i in range(n):
                V[a, i] += rates[a, i] * alpha[0, i] / arrays.counts[i]
        if moves[0].size:
            add_multiple(V[TRANSFORM], -1 / math.sqrt(variance), moves[0][output])
        solve(factor, V, NO)
        for i in range(q):
            _remove(V, rows[i])
        for a in range(size + 1):
            for i in range(n):
                whole[a, i] = V[a, i] if a < size else residual[i]
            for at, i in enumerate(arrays.replicated):
                share = rates[a, i] / (ratios[0, i] * math.sqrt(2 * variance)) if a < size else 1.0
                whole[a, n + at] = share * Z.scatter[output, at]
                if moves[0].size and a == size + TRANSFORM:
                    whole[a, n + at] -= moves[1][output, at] / math.sqrt(variance)
                whole[a, n + at] /= math.sqrt(ratios[0, i])
        if arrays.has_variance:
            add_multiple(whole[size + VARIANCE], 1 / math.sqrt(2 * variance), whole[size])
        else:
            rescale(whole[size], 1 / math.sqrt(squares))
            _remove(whole[:size], whole[size])
        multiply(whole[:size], NO, whole[:size], YES, 1.0, information)
    rescale(information.reshape(size * size), k / used)
    return information
