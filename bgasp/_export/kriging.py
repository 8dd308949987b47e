"""The graph of a stack of predictors, as `bgasp._numerics.stack` computes them.

Draws of one model go together, on a first axis of length c. There are m points and n runs.
"""

import itertools
import math
import operator
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bgasp._base.types import Array
from bgasp._export.graph import Tensor, side_by_side
from bgasp._numerics import families
from bgasp._numerics.axes import CIRCLE, FORM, LINE, WARP, WEIGHT
from bgasp._numerics.correlation import ANOVA, ISOTROPIC
from bgasp._numerics.factorisation import INTERACTION
from bgasp._numerics.local import level_gaps
from bgasp._numerics.stack import INPUTS, OUTPUTS, PARAMETERS, RANGES, STRUCTURE, Stack
from bgasp._numerics.warps import INPUT_KNEE, LEAST_BEND

_PARTS = 32
"""Up to so many predictors each has its own nodes, whose tensors are then smallest."""


def _warped(u: Tensor, bends: Array) -> Tensor:
    a, sign = np.maximum(np.abs(bends), LEAST_BEND), np.where(bends < 0, -1.0, 1.0)
    growth, start = np.expm1(a), (1 - sign) / 2
    inside = (mirrored := start + sign * u).clip(0, INPUT_KNEE)
    beyond = growth * (mirrored - inside) / (1 + growth * inside)
    return start + sign * ((growth * inside).log1p() + beyond) / a


def _factor(family: int, shape: float, t: Tensor) -> Tensor:
    """Return the correlation at some distances, in ranges."""
    if family == families.RATIONAL:
        return 1 / (1 + t.squared())
    if family == families.POWER_EXPONENTIAL:
        return (-(t.squared() if shape == 2 else t**shape)).exp()
    t = (t * math.sqrt(2 * shape)).at_most(1e3)
    coefficients = getattr(families.polynomial, "py_func", families.polynomial)(shape)
    return t.polynomial([1.0, *np.trim_zeros(coefficients)]) * (-t).exp()


class _Draws:
    """Some predictors of a stack that have the same kernel."""

    def __init__(self, stack: Stack, rows: list[int], V: Tensor) -> None:
        self.stack, self.rows, self.first, self.V = stack, rows, rows[0], V
        self.sizes = stack.sizes[self.first]
        self.axes = stack.axes[self.first, : self.sizes[RANGES]]
        self.scaled = stack.draws[rows, : self.sizes[PARAMETERS]]

    def _parameter(self, place: int) -> Array:
        return self.scaled[:, place, None, None]

    def _gaps(self) -> Iterator[Tensor]:
        """Yield the ``(c, m, n)`` gaps along each input, and then along any direction."""
        stack, first, direction = self.stack, self.first, []
        runs = stack.runs[self.rows][:, :, None]
        for j in range(self.sizes[INPUTS]):
            axis, x = self.axes[min(j, len(self.axes) - 1)], self.V.take(stack.columns[first, j])
            if (levels := axis[FORM]) > 0:
                codes, theirs = np.arange(float(levels)), runs[0, j, 0].astype(int)
                gaps = [level_gaps(axis, each, codes)[:, theirs] for each in self.scaled]
                yield x.looked_up(gaps, axis=1)
                if axis[WEIGHT]:
                    weights = self.scaled[:, axis[WEIGHT] : axis[WEIGHT] + levels, None]
                    direction.append(x.looked_up(weights, axis=1))
                continue
            u = (x.reshape(1, -1, 1) - stack.origins[first, j]) / stack.units[first, j]
            u = _warped(u, self._parameter(axis[WARP])) if axis[WARP] else u
            yield (u - runs[:, j]).sin() if axis[FORM] == CIRCLE else u - runs[:, j]
            if axis[WEIGHT] and axis[FORM] == LINE:
                direction.append(u * self._parameter(axis[WEIGHT]))
        if direction:
            yield reduce(operator.add, direction) - runs[:, self.sizes[INPUTS]]

    def correlations(self) -> Tensor:
        """Return the ``(c, m, n)`` correlations of the points with the runs."""
        gaps: Any = self._gaps()
        if self.sizes[STRUCTURE] == ISOTROPIC:
            gaps = [reduce(operator.add, map(Tensor.squared, gaps)).sqrt()]
        kinds = zip(self.stack.families[self.first], self.stack.shapes[self.first], strict=True)
        factors = (
            _factor(*kind, abs(gap) * self._parameter(j))
            for j, (gap, kind) in enumerate(zip(gaps, kinds, strict=False))
        )
        if self.sizes[STRUCTURE] == ANOVA:
            rho = self._parameter(INTERACTION)
            factors = ((1 - rho) + rho * factor for factor in factors)
        return reduce(operator.mul, factors)

    def _by_cell(self, values: Array) -> Array:
        """Return their cells' rows of an array as columns, with an axis for the draws first."""
        ends = self.stack.sizes[:, OUTPUTS].cumsum()[self.rows]
        own = values[ends[0] - self.sizes[OUTPUTS] : ends[-1]]
        return own.reshape(len(self.rows), self.sizes[OUTPUTS], -1).swapaxes(1, 2)

    def _whitened(self, r: Tensor) -> Tensor:
        """Return L⁻¹r. ONNX has no solve, so an explicit inverse gets one step of refinement."""
        upper = np.triu(self.stack.factors[self.rows])
        inverse = np.array([solve_triangular(each, np.eye(len(each))) for each in upper])
        first = r @ inverse
        return first + (r - first @ upper) @ inverse

    def moments(self, h: Tensor | None, noises: Array) -> list[Tensor]:
        """Return the ``(m, cells)`` means and sds, given the ``(m, q)`` basis of any trend."""
        stack, rows, r = self.stack, self.rows, self.correlations()
        mean, white = r @ self._by_cell(stack.alpha), self._whitened(r)
        spread = 1 - white.squared().sum(2, keepdims=True)
        if h is not None:
            mean += h @ self._by_cell(stack.trend)
            s = h @ stack.unmix[rows].swapaxes(1, 2) - white @ stack.basis[rows].swapaxes(1, 2)
            spread += s.squared().sum(2, keepdims=True)
        root = (spread.at_least(stack.least) + (stack.jitters + noises)[rows, None, None]).sqrt()
        both = mean + self._by_cell(stack.offset), root * self._by_cell(stack.sigma)
        return [
            each.transpose(1, 0, 2).reshape(-1, len(rows) * self.sizes[OUTPUTS]) for each in both
        ]


def kriged(stack: Stack, V: Tensor, h: Tensor | None, noises: Array) -> tuple[Tensor, Tensor]:
    """Return the ``(m, cells)`` means and sds at points whose logarithms are already taken."""
    kernels = (stack.sizes, stack.columns, stack.origins, stack.units, stack.families, stack.shapes)
    most, parts = math.ceil(len(stack.sizes) / _PARTS), []

    def key(c: int) -> tuple[Any, ...]:
        codes = stack.runs[c, : stack.axes.shape[1]][stack.axes[c, : stack.runs.shape[1], FORM] > 0]
        return c // most, codes.tobytes(), *(each[c].tobytes() for each in (*kernels, stack.axes))

    for _, rows in itertools.groupby(range(len(stack.sizes)), key):
        parts.append(_Draws(stack, [*rows], V).moments(h, noises))
    means, sds = zip(*parts, strict=True)
    return side_by_side(means), side_by_side(sds)
