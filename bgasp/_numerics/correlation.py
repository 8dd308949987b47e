"""Correlations between points in several inputs.

The correlations *within* one set of points are *packed*: the pairs ``(i, j > i)`` row after row.
Pairs are worked in blocks that stay in the processor's cache, one input at a time, so no array has
both an input axis and two run axes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.axes import FORM, LINE, centre_and_floor, other_gaps
from bgasp._numerics.compilation import ZERO, compiled, inner
from bgasp._numerics.families import (
    MATERN,
    RATIONAL,
    accumulate,
    decay,
    horner,
    is_polynomial,
    polynomial,
)

PRODUCT, ISOTROPIC, ANOVA = 0, 1, 2
BLOCK = 768
Four = tuple[float, float, float, float]


class Correlation(NamedTuple):
    """A family, a shape and an axis for each range, and the structure that combines them."""

    family: Indices
    shape: Array
    axes: Indices
    structure: int


@inner
def fill(a: Array, value: float) -> None:
    """Set every entry of a vector."""
    for i in range(a.size):
        a[i] = value


@inner
def next_block(first: int, m: int, n: int, within: bool) -> tuple[int, int]:
    """Return the row after a block's last, and the number of pairs in the block."""
    last, count = first, 0
    while last < m and count < BLOCK:
        count += n - 1 - last if within else n
        last += 1
    return last, count


@inner
def distance_unit(kernel: Correlation, index: int) -> float:
    """Return a family's t at a distance of one range."""
    return math.sqrt(2 * kernel.shape[index]) if kernel.family[index] == MATERN else 1.0


@inner
def _other_distances(
    axis: Indices,
    a: Array,
    b: Array,
    scaled: Array,
    factor: float,
    rows: tuple[int, int],
    within: bool,
    t: Array,
) -> None:
    floor, at = centre_and_floor(axis, scaled)[2], 0
    for i in range(rows[0], rows[1]):
        others = b[i + 1 if within else 0 :]
        other_gaps(axis, scaled, floor, a[i], others, t[at:])
        at += others.size
    for j in range(at):
        t[j] *= factor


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
    """Fill ``t`` with the distances that range ``index`` scales, from some rows of A to B.

    ``beta`` goes on with any other parameters that the axes name.
    """
    factor = beta[index] * distance_unit(kernel, index)
    if kernel.axes[index, FORM] != LINE:
        _other_distances(kernel.axes[index], A[index], B[index], beta, factor, rows, within, t)
        return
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
    if kernel.family[index] != RATIONAL:
        decay(c, s)


@inner
def inputs_at_once(kernel: Correlation, index: int) -> int:
    """Return 4 if so many inputs from this one on are factors of one half-integer Matérn, or 1."""
    if kernel.structure != PRODUCT or index + 4 > kernel.family.size:
        return 1
    for other in range(index, index + 4):
        if kernel.family[other] != MATERN or kernel.shape[other] != kernel.shape[index]:
            return 1
        if kernel.axes[other, FORM] != LINE:
            return 1
    return 4 if is_polynomial(kernel.shape[index]) else 1


@inner
def four_factors(kernel: Correlation, beta: Array, index: int) -> Four:
    """Return what multiplies the gaps in four inputs, from this one on."""
    unit = distance_unit(kernel, index)
    return (
        unit * beta[index],
        unit * beta[index + 1],
        unit * beta[index + 2],
        unit * beta[index + 3],
    )


@inner
def four_inputs(A: Array, index: int, i: Any) -> Four:
    """Return one point's values of four inputs."""
    return A[index, i], A[index + 1, i], A[index + 2, i], A[index + 3, i]


@inner
def four_distances(a: Four, b: Four, f: Four) -> Four:
    """Return `distances` of one pair of points in four inputs."""
    t0, t1 = abs(a[0] - b[0]) * f[0], abs(a[1] - b[1]) * f[1]
    return t0, t1, abs(a[2] - b[2]) * f[2], abs(a[3] - b[3]) * f[3]


@inner
def _accumulate_four(
    kernel: Correlation,
    A: Array,
    B: Array,
    beta: Array,
    index: int,
    rows: tuple[int, int],
    within: bool,
    p: Array,
    s: Array,
) -> None:
    """Do `distances` and `accumulate` for four inputs in one pass, which spares most stores."""
    coefficients, factors = polynomial(kernel.shape[index]), four_factors(kernel, beta, index)
    n, at = np.uint64(B.shape[1]), np.uint64(0)
    for i in range(rows[0], rows[1]):
        start = np.uint64(i + 1 if within else 0)
        a = four_inputs(A, index, i)
        for j in range(n - start):
            t0, t1, t2, t3 = four_distances(a, four_inputs(B, index, start + j), factors)
            first = horner(coefficients, t0) * horner(coefficients, t1)
            p[at + j] *= first * (horner(coefficients, t2) * horner(coefficients, t3))
            s[at + j] += (t0 + t1) + (t2 + t3)
        at += n - start


@compiled
def correlations(
    kernel: Correlation, A: Array, B: Array, beta: Array, rho: float, within: bool
) -> Array:
    """Return the correlations of A's points with B's, row after row; packed if ``within``."""
    m, n = A.shape[1], B.shape[1]
    out = np.empty(n * (n - 1) // 2 if within else m * n)
    work = np.empty((3, BLOCK + n))
    first, at = ZERO, ZERO
    while first < m:
        last, count = next_block(first, m, n, within)
        r, t, s, c = out[at : at + count], work[0, :count], work[1, :count], work[2, :count]
        fill(r, 1.0)
        fill(s, 0.0)
        index = ZERO
        while index < kernel.family.size:
            width = inputs_at_once(kernel, index)
            if width == 4:
                _accumulate_four(kernel, A, B, beta, index, (first, last), within, r, s)
            else:
                distances(kernel, A, B, beta, index, (first, last), within, t)
                if kernel.structure == ANOVA:
                    single_factor(kernel, index, t, c, s)
                    for j in range(count):
                        r[j] *= (1 - rho) + rho * c[j]
                else:
                    accumulate(kernel.family[index], kernel.shape[index], t, r, s)
            index += width
        if kernel.structure != ANOVA:
            decay(r, s)
        first, at = last, at + count
    return out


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


def correlation_matrix(kernel: Correlation, A: Array, B: Array, beta: Array, rho: float) -> Array:
    """Return the ``(m, n)`` correlations of A's points with B's."""
    return correlations(kernel, A, B, beta, rho, False).reshape(A.shape[1], B.shape[1])
