"""Many small factorisations, each of one *set* of nearby runs.

A table of sets has a row of runs' positions for each. The first ``given`` runs of a row are the
neighbours, and the others are conditioned on them. With ``R~ = L Lᵀ`` over a set, the last rows of
L⁻¹ whiten those others, and Vecchia's (1988) likelihood is the dense one of the whitened values.
"""

import math
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.axes import centre_and_floor, other_gaps
from bgasp._numerics.compilation import NO, YES, ZERO, compiled, inner, inner_allocating
from bgasp._numerics.correlation import Correlation, correlations, fill, unpack
from bgasp._numerics.derivatives import contract, weigh
from bgasp._numerics.factorisation import INTERACTION, DenseArrays, orthogonalise
from bgasp._numerics.lapack import add_multiple, add_outer_products, cholesky, dot, solve
from bgasp._numerics.likelihood import (
    add_scatter,
    each_log_likelihood,
    is_valid,
    log_likelihood,
    pull_back_diagonal,
)
from bgasp._numerics.outputs import Outputs, Pair

_LEAST_JITTER, _MOST_JITTER = 1e-13, 1e-4


class SeenRuns(NamedTuple):
    """The runs at one setting of the parameters."""

    kernel: Correlation
    scaled: Array
    points: Array
    """A row for each run, as the kernel sees it."""
    diagonal: Array
    """That of R~."""


@inner_allocating
def _columns(table: Array, members: Indices, spare: int) -> Array:
    """Return some rows of a table as columns, with spare rows of zeros below."""
    out = np.empty((table.shape[1] + spare, members.size))
    for i in range(members.size):
        for j in range(table.shape[1]):
            out[j, i] = table[members[i], j]
    for j in range(table.shape[1], out.shape[0]):
        fill(out[j], 0.0)
    return out


@inner_allocating
def _factorise(runs: SeenRuns, members: Indices, jitter: float, factor: Array) -> tuple:
    """Fill ``factor``; return whether that worked, the set's points and its correlations."""
    U, diagonal = _columns(runs.points, members, ZERO), np.empty(members.size)
    for i in range(members.size):
        diagonal[i] = runs.diagonal[members[i]] + jitter
    packed = correlations(runs.kernel, U, U, runs.scaled, runs.scaled[INTERACTION], YES)
    unpack(packed, diagonal, factor)
    return cholesky(factor), U, packed


@compiled
def whiten(runs: SeenRuns, sets: Indices, given: int, values: Array, out: Array) -> bool:
    """Whiten each column of the ``(n, c)`` values, and say whether every set was factorised.

    ``out`` is ``(c + 1, n)``. The conditioned runs get their whitened values and then their pivots.
    """
    size, c = sets.shape[1], values.shape[1]
    factor = np.empty((size, size))
    for members in sets:
        if not _factorise(runs, members, 0.0, factor)[0]:
            return False
        rows = _columns(values, members, ZERO)
        solve(factor, rows, NO)
        for i in range(given, size):
            out[c, members[i]] = factor[i, i]
            for j in range(c):
                out[j, members[i]] = rows[j, i]
    return True


@compiled
def adjoint(
    runs: SeenRuns, sets: Indices, given: int, values: Array, outputs: float, moves: Array
) -> tuple[Array, Array]:
    """Return some sets' part of the gradient in the kernel, and of what each of their runs gets.

    A set's term is the density of all its runs less that of the neighbours, so its G is

        ½ Σ (α αᵀ - α_N α_Nᵀ) - ½ outputs Σ u uᵀ,

    over the columns of ``values`` and the last rows u of L⁻¹. A run gets ``α - α_N`` for each
    column, and then G's diagonal. ``moves`` has a row for each run.
    """
    size, c = sets.shape[1], values.shape[1]
    G, gradient = np.empty((size, size)), np.empty(runs.scaled.size)
    each = np.empty((sets.shape[0], size, c + 1))
    fill(gradient, 0.0)
    for s, members in enumerate(sets):
        _, U, packed = _factorise(runs, members, 0.0, G)
        rows = _columns(values, members, c + size - given)
        solve(G, rows[:c], NO)
        for j in range(c):
            add_multiple(rows[c + j, :given], 1.0, rows[j])
        for i in range(given, size):
            rows[2 * c + i - given, i] = math.sqrt(outputs)
        solve(G, rows, YES)
        add_outer_products(G, 0.0, 0.5, rows[:c])
        add_outer_products(G, 1.0, -0.5, rows[c:])
        for i in range(size):
            each[s, i, c] = G[i, i]
            for j in range(c):
                each[s, i, j] = rows[j, i] - rows[c + j, i]
        weigh(packed, G)
        rho, own = runs.scaled[INTERACTION], _columns(moves, members, ZERO)
        by_kernel, by_rho = contract(runs.kernel, U, runs.scaled, rho, own, packed)
        add_multiple(gradient, 1.0, by_kernel)
        gradient[INTERACTION] += by_rho
    return gradient, each


@compiled
def add_by_run(sets: Indices, each: Array, totals: Array) -> None:
    """Add what `adjoint` gives each member of each set to that run's column."""
    for s in range(sets.shape[0]):
        for i in range(sets.shape[1]):
            for j in range(each.shape[2]):
                totals[j, sets[s, i]] += each[s, i, j]


@compiled
def are_valid(arrays: DenseArrays, scaled: Array) -> bool:
    """Say whether the parameters are within their domains."""
    return is_valid(scaled, arrays.family.size)


@compiled
def of_whitened(
    arrays: DenseArrays, scaled: Array, Y: Outputs, ratios: Array, white: Array, profile: bool
) -> tuple[float, Array, Array, Array, Array]:
    """Take the trend out of the result of `whiten`, in place, as `factorise` does.

    Return the log likelihood, each output's own, their precisions, T, and the gradient so far.
    """
    rows, pivots, gradient = white[:-1], white[-1], np.empty(scaled.size)
    T = orthogonalise(rows, arrays.H.shape[0])
    fill(gradient, 0.0)
    value, precisions = log_likelihood(
        arrays, scaled, Y, ratios, pivots, rows, T, profile, gradient
    )
    each = each_log_likelihood(arrays, scaled, Y, ratios, pivots, rows, T)
    return value, each, precisions, T, gradient


@compiled
def add_noise_gradient(
    arrays: DenseArrays, scaled: Array, Y: Outputs, ratios: Array, precisions: Array,
    diagonal: Array, gradient: Array, by_outputs: Pair,
) -> None:  # fmt: skip
    """Add what passes through each site's λ and its scatter, given the diagonal of G."""
    add_scatter(arrays, Y, ratios, precisions, diagonal, by_outputs)
    pull_back_diagonal(arrays, scaled, 0.0, diagonal, gradient)


@compiled
def colour(runs: SeenRuns, sets: Indices, given: int, values: Array) -> None:
    """Undo `whiten` in place, for sets that come in their order."""
    size = sets.shape[1]
    factor = np.empty((size, size))
    for members in sets:
        _factorise(runs, members, 0.0, factor)
        rows = _columns(values, members, ZERO)
        solve(factor, rows, NO)
        for j in range(values.shape[1]):
            for i in range(given, size):
                rows[j, i], total = values[members[i], j], 0.0
                for other in range(i + 1):
                    total += factor[other, i] * rows[j, other]
                values[members[i], j] = total


@inner
def _is_same(one: Indices, other: Indices) -> bool:
    same = True
    for i in range(one.size):
        same &= one[i] == other[i]
    return same


@compiled
def kriging_weights(runs: SeenRuns, sets: Indices, points: Array) -> tuple[Array, Array]:
    """Return each point's weights ``R~⁻¹r`` on its own set, and ``1 - rᵀR~⁻¹r``.

    Points follow one another by rows, and share a factorisation while their sets are the same.
    Where one fails its jitter is raised; if that does not help, the results are NaN.
    """
    (count, size), rho = sets.shape, runs.scaled[INTERACTION]
    weights, spreads, factor = np.empty((count, size)), np.empty(count), np.empty((size, size))
    worked, U = False, np.empty((0, 0))
    for s in range(count):
        if s == 0 or not _is_same(sets[s], sets[s - 1]):
            worked, jitter = False, 0.0
            while not worked and jitter <= _MOST_JITTER:
                worked, U, _ = _factorise(runs, sets[s], jitter, factor)
                jitter = max(10 * jitter, _LEAST_JITTER)
        point = points[s].reshape(points.shape[1], 1)
        r = correlations(runs.kernel, point, U, runs.scaled, rho, NO).reshape(1, size)
        solve(factor, r, NO)
        spreads[s] = 1 - dot(r[0], r[0]) if worked else np.nan
        solve(factor, r, YES)
        for i in range(size):
            weights[s, i] = r[0, i] if worked else np.nan
    return weights, spreads


@compiled
def level_gaps(axis: Indices, scaled: Array, codes: Array) -> Array:
    """Return the gaps between a category's levels."""
    gaps, floor = np.empty((codes.size, codes.size)), centre_and_floor(axis, scaled)[2]
    for i in range(codes.size):
        other_gaps(axis, scaled, floor, codes[i], codes, gaps[i])
    return gaps
