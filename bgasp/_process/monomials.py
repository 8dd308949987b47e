"""Sets of monomials, each a row of powers with a column for each input."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from bgasp._base.types import Array, Indices


def count(d: int, degree: int, products: bool) -> int:
    """Return how many monomials `up_to` would list."""
    return math.comb(d + degree, degree) if products else 1 + d * degree


def up_to(d: int, degree: int, products: bool) -> Indices:
    """List the monomials by degree, the constant first."""
    factors: list[tuple[int, ...]] = [()]
    for order in range(1, degree + 1):
        if products:
            factors += itertools.combinations_with_replacement(range(d), order)
        else:
            factors += [(j,) * order for j in range(d)]
    return np.array([np.bincount(np.array(f, np.int64), minlength=d) for f in factors])


def evaluate(powers: Indices, U: Array) -> Array:
    """Return the ``(q, m)`` monomials of ``U - 1/2``, for inputs scaled to the unit cube."""
    values = np.ones((len(powers), U.shape[1]))
    if len(powers) > 1:
        for term, j in zip(*np.nonzero(powers), strict=True):
            values[term] *= (U[j] - 0.5) ** powers[term, j]
    return values


def derivatives(powers: Indices, U: Array) -> Array:
    """Return the ``(d, q, m)`` derivatives of what `evaluate` returns."""
    values = np.zeros((len(U), len(powers), U.shape[1]))
    for j in np.flatnonzero(powers.any(axis=0)):
        lowered = np.maximum(powers - (np.arange(len(U)) == j), 0)
        values[j] = powers[:, [j]] * evaluate(lowered, U)
    return values


def name(power: Indices, inputs: Sequence[str]) -> str:
    """Write one monomial, such as ``x1^2*x3``."""
    factors = (x + f"^{p}" * int(p > 1) for x, p in zip(inputs, power, strict=True) if p)
    return "*".join(factors) or "1"


def _divisors(power: Indices) -> list[tuple[int, ...]]:
    return list(itertools.product(*(range(each + 1) for each in power)))


def expansion(powers: Indices, centre: Array, scale: Array) -> Array:
    """Return the matrix from coefficients in ``(x - centre) / scale`` to coefficients in ``x``."""
    position = {tuple(power): i for i, power in enumerate(powers)}
    matrix = np.zeros((len(powers), len(powers)))
    for column, power in enumerate(powers):
        for divisor in _divisors(power):
            matrix[position[divisor], column] = math.prod(
                math.comb(power[j], divisor[j])
                * (-centre[j] / scale[j]) ** (power[j] - divisor[j])
                / scale[j] ** divisor[j]
                for j in np.flatnonzero(power)
            )
    return matrix


def stepwise(U: Array, Y: Array, degree: int) -> Indices:
    """Choose monomials for the rows of Y by forward selection on the summed BIC."""
    (d, n), k = U.shape, len(Y)
    candidates = up_to(d, degree, True)
    position = {tuple(power): i for i, power in enumerate(candidates)}
    families = [{position[each] for each in _divisors(power)} for power in candidates]
    columns = evaluate(candidates, U).T
    sizes = np.linalg.norm(columns, axis=0)
    columns, residuals = columns - columns.mean(axis=0), Y.T - Y.T.mean(axis=0)
    # Below this an output is fitted exactly, and rounding error must not earn further terms.
    floor = np.maximum(n * (1e-14 * np.abs(Y).max(axis=1)) ** 2, 1e-300)

    def misfit(errors: Array) -> float:
        return n * float(np.log(np.maximum((errors**2).sum(axis=0), floor)).sum())

    chosen = {0}
    while True:
        best, step = misfit(residuals), None
        for family in families:
            new = sorted(family - chosen)
            if not new or len(chosen) + len(new) > min(n // 2, n - 3):
                continue
            basis, triangle = np.linalg.qr(columns[:, new])
            if (np.abs(np.diag(triangle)) <= 1e-8 * sizes[new]).any():
                continue
            score = misfit(residuals - basis @ (basis.T @ residuals)) + k * len(new) * math.log(n)
            if score < best:
                best, step = score, (new, basis)
        if step is None:
            return candidates[sorted(chosen)]
        new, basis = step
        chosen.update(new)
        columns = columns - basis @ (basis.T @ columns)
        residuals = residuals - basis @ (basis.T @ residuals)
