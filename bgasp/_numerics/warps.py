"""The family of learned scales, ``w(u) = log(1 + (eᵃ - 1) u) / a``.

It takes [0, 1] to itself. It is the identity at a = 0, the logarithm of a quantity whose ends have
the ratio eᵃ for a > 0, and that curve's mirror image for a < 0. Where it is steepest it goes on
as a straight line from the end of [0, 1]. Where it is flattest it does so from a *knee*, which is
at or past the end.
"""

import math
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.compilation import compiled, inner, inner_allocating
from bgasp._numerics.outputs import Outputs, Pair

INPUT_KNEE = 4.0
"""An input that acts through its logarithm goes on doing so past the runs, for a few spans."""
LEAST_BEND = 1e-8
"""The formulas divide by a. At this size they give the identity, and its derivatives, to 1e-8."""


@inner
def bend(u: float, a: float, growth: float, knee: float) -> tuple[float, float, float, float]:
    """Return w, ``dw / du``, and the derivatives in a > 0 of w and of the log of that slope.

    ``growth`` is ``eᵃ - 1``.
    """
    inside = min(max(u, 0.0), knee)
    w, slope = math.log1p(growth * inside) / a, growth / (a * (1 + growth * inside))
    tilted = (1 + growth) * inside / (1 + growth * inside)
    of_slope = 1 + 1 / growth - 1 / a - tilted
    beyond = slope * (u - inside)
    return w + beyond, slope, (tilted - w) / a + beyond * of_slope, of_slope


@inner
def unbend(w: float, a: float, growth: float, knee: float) -> tuple[float, float]:
    """Return u and ``du / dw``."""
    u = min(math.expm1(a * max(w, 0.0)) / growth, knee)
    slope = a * (1 + growth * u) / growth
    if 0 < u < knee:
        return u, slope
    return u + slope * (w - math.log1p(growth * u) / a), slope


@compiled
def warp(U: Array, bends: Array, knee: float) -> Array:
    """Warp each row by its own a. The four results of `bend` lie on a new first axis."""
    out = np.empty((4, U.shape[0], U.shape[1]))
    for j in range(U.shape[0]):
        a, sign = max(abs(bends[j]), LEAST_BEND), -1.0 if bends[j] < 0 else 1.0
        growth, start = math.expm1(a), (1 - sign) / 2
        for i in range(U.shape[1]):
            w, slope, by_a, of_slope = bend(start + sign * U[j, i], a, growth, knee)
            out[0, j, i], out[1, j, i] = start + sign * w, slope
            out[2, j, i], out[3, j, i] = by_a, sign * of_slope
    return out


class Heights(NamedTuple):
    """The runs' outputs as a learned scale takes them. Without such a scale there are none."""

    u: Array
    """``(k, n)``: each output as a share of the way from its least to its greatest."""
    for_jacobian: Array
    """The same, except that runs which are tied at an end stand a little way inside."""
    stretch: Array
    """What turns each output's u into the units of the scaled outputs."""
    power: float
    """The power to which the Jacobian enters the likelihood."""
    sites: Indices
    """Each run's site."""


@inner_allocating
def _by_site(
    Y: Outputs, changes: Array, values: Array, moves: Array, sites: Indices
) -> tuple[Pair, Pair]:
    """Return the statistics and their derivatives, from each run's change, value and move."""
    (k, n), r = Y.means.shape, Y.scatter.shape[1]
    means, scatter, sums = np.empty((2, k, n)), np.empty((2, k, r)), np.empty((6, n))
    for j in range(k):
        for i in range(sums.size):
            sums[i // n, i % n] = 0.0
        for i, site in enumerate(sites):
            for row, value in enumerate((1.0, changes[j, i], values[j, i], moves[j, i])):
                sums[row, site] += value
        for i, site in enumerate(sites):
            gap = values[j, i] - sums[2, site] / sums[0, site]
            sums[4, site] += gap * gap
            sums[5, site] += gap * moves[j, i]
        at = 0
        for i in range(n):
            means[0, j, i] = Y.means[j, i] + sums[1, i] / sums[0, i]
            means[1, j, i] = sums[3, i] / sums[0, i]
            if sums[0, i] > 1:
                scatter[0, j, at] = root = math.sqrt(sums[4, i])
                scatter[1, j, at], at = sums[5, i] / max(root, 1e-300), at + 1
    return (means[0], scatter[0]), (means[1], scatter[1])


@compiled
def warp_outputs(Y: Outputs, heights: Heights, a: float) -> tuple[Pair, Pair, Array, float]:
    """Return the scaled outputs on a learned scale, and their derivative in a.

    After them come each output's log Jacobian, and the derivative of their sum.
    """
    k, n = heights.u.shape
    bends, log_jacobians, by_a = np.empty(k), np.empty(k), 0.0
    if not k:
        return (Y.means, Y.scatter), (Y.means[:0], Y.scatter[:0]), log_jacobians, by_a
    for j in range(k):
        bends[j] = a
    warped = warp(heights.u, bends, np.inf)
    slopes = warp(heights.for_jacobian, bends, np.inf)
    for j in range(k):
        log_jacobians[j] = 0.0
        for i in range(n):
            warped[1, j, i] = heights.stretch[j] * warped[0, j, i]
            warped[0, j, i] = heights.stretch[j] * (warped[0, j, i] - heights.u[j, i])
            warped[2, j, i] *= heights.stretch[j]
            log_jacobians[j] += heights.power * math.log(slopes[1, j, i])
            by_a += heights.power * slopes[3, j, i]
    statistics, moves = _by_site(Y, warped[0], warped[1], warped[2], heights.sites)
    return statistics, moves, log_jacobians, by_a
