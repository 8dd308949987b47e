"""Derivatives that disagree with the values, by the trapezoid rule between neighbouring runs.

    y(a) - y(b) ≈ Σⱼ κⱼ (gⱼ(a) + gⱼ(b)) (aⱼ - bⱼ) / 2

With every κ at 1 this is exact for a quadratic. Where it fails, the function may only be too rough
for it. So a fault is named only if a repair, another κ or a swap of two columns, makes it hold.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bgasp._base.nearness import tree_of
from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs

_RATIO, _EVIDENCE = 3.0, 6.0
"""A repair must divide the sum of squares by the first, and gain the second in log likelihood."""
_FACTOR, _NEIGHBOURS, _EXACT = 1.8, 8, 1e-12


class _Repair(NamedTuple):
    squares: float
    rival: float
    """The sum of squares without it, or with its derivatives at zero if that is less."""
    parameters: int
    words: dict[int, str]


def _factor_in_words(factor: float) -> str:
    if 1 / _FACTOR < abs(factor) < _FACTOR:
        return "have the wrong sign" if factor < 0 else ""
    return f"are about {1 / factor:.2g} times what the values imply"


class _Rule:
    """The rule on one scale. Its differences have the sum of squares 1."""

    def __init__(
        self, y: Array, G: Array, rates: Array, steps: Array, middles: Array, pairs: Indices
    ) -> None:
        """Take derivatives in the user's inputs, and those inputs' ``rates`` in the scaled ones."""
        lengths = (steps**2).sum(axis=1, keepdims=True)
        weights = 1 / (lengths + 0.1 * np.median(lengths) + 1e-300)
        means, self._steps = (G * rates)[pairs].mean(axis=0), steps * weights
        # A quadratic of free coefficients stands in for missing derivatives.
        lacking = (self._steps * np.isnan(means))[:, (some := np.isnan(means).any(axis=0))]
        free = np.hstack([lacking, lacking * middles[:, some]])
        basis, sizes, _ = np.linalg.svd(free, full_matrices=False)
        self._basis = basis[:, sizes > 1e-9 * sizes.max(initial=0.0)]
        self.freedom = len(np.unique(pairs)) - 1 - self._basis.shape[1]
        self.inputs = np.flatnonzero(np.nan_to_num(means * steps).any(axis=0))
        differences = self._projected(np.subtract(*y[pairs]) * weights[:, 0])
        unit = max(float(np.linalg.norm(differences)), 1e-300)
        self._ends, self._rates = G[pairs] / unit, rates[pairs]
        self._terms = self._projected(np.nan_to_num(means) / unit * self._steps)
        self._misses = differences / unit - self._terms.sum(axis=1)
        self.squares = float(self._misses @ self._misses)

    def _projected(self, columns: Array) -> Array:
        return columns - self._basis @ (self._basis.T @ columns)

    def _scaled(self, groups: list[list[int]]) -> Iterator[_Repair]:
        """Yield a repair for each of some groups of inputs, which all get a κ of their own."""
        T = np.transpose([self._terms[:, group].sum(axis=1) for group in groups])
        inverse = np.linalg.pinv(T / (sizes := np.linalg.norm(T, axis=0) + 1e-300)) / sizes[:, None]
        changes = inverse @ self._misses
        squares = float(((self._misses - T @ changes) ** 2).sum())
        for group, change, row in zip(groups, changes, inverse, strict=True):
            if abs(1 + change) > 1e-100 and (words := _factor_in_words(1 + change)):
                rival = squares + min(change**2, (1 + change) ** 2) / max(row @ row, 1e-300)
                yield _Repair(squares, rival, len(groups), dict.fromkeys(group, words))

    def _term(self, columns: Indices, inputs: Indices) -> Array:
        """Return the terms of some inputs, if their derivatives were those of other columns."""
        means = (self._ends[..., columns] * self._rates[..., inputs]).mean(axis=0)
        return np.nan_to_num(means) * self._steps[:, inputs]

    def _swapped(self, names: tuple[str, ...]) -> Iterator[_Repair]:
        for a in self.inputs[:-1, None]:
            others = self.inputs[self.inputs > a]
            rest = self._misses[:, None] + self._terms[:, a] + self._terms[:, others]
            swapped = self._projected(self._term(a, others) + self._term(others, a))
            squares = ((rest - swapped) ** 2).sum(axis=0)
            b = others[np.argmin(squares)]
            words = {i: f"seem to be those in {names[j]}" for i, j in ((a[0], b), (b, a[0]))}
            yield _Repair(squares.min(), min(self.squares, 1.0), 1, words)

    def repairs(self, names: tuple[str, ...]) -> Iterator[_Repair]:
        """Yield those that leave far less than their rivals."""
        each = [[j] for j in self.inputs.tolist()]
        ways = [[self.inputs.tolist()], each, *([own] for own in each)] if each else []
        for repair in itertools.chain(self._swapped(names), *map(self._scaled, ways)):
            ratio = max(repair.rival, _EXACT) / max(repair.squares, _EXACT)
            if (
                ratio > _RATIO
                and (self.freedom - repair.parameters) * np.log(ratio) > 2 * _EVIDENCE
            ):
                yield repair


def _pairs(runs: Runs, X: Array) -> Indices:
    """Return ``(2, m)`` neighbours that have the same levels."""
    placed, count = runs.shape.gaps.placed(X), min(_NEIGHBOURS + 1, len(X))
    nearest = tree_of(placed).query(placed, [*range(2, count + 1)])[1]
    pairs = np.unique(np.sort([np.arange(len(X)).repeat(count - 1), nearest.ravel()], 0), axis=1)
    return pairs[:, np.equal(*X[:, runs.categories][pairs]).all(axis=1)]


def _rules(runs: Runs, X: Array, y: Array, G: Array, pairs: Indices) -> Iterator[_Rule]:
    """Yield the rule on plain scales, and on whichever logarithms there are."""
    periods = np.array([runs.kinds.periods.get(name, (0.0, 0.0))[1] for name in runs.inputs])
    positive = (X.min(axis=0) > 0) & (periods == 0)
    outputs = [(y, G)]
    if (y > 0).all() or (y < 0).all():
        outputs.append((np.log(np.abs(y)), G / y[:, None]))
    for logged in [positive] * bool(positive.any()) + [np.zeros_like(positive)]:
        rates = np.where(logged, X, 1.0)
        U = np.where(logged, np.log(rates), X)
        steps, spans = np.subtract(*U[pairs]), np.ptp(U, axis=0) + (np.ptp(U, axis=0) == 0)
        steps -= periods * np.round(steps / np.where(periods, periods, 1.0))
        middles = (U[pairs].mean(axis=0) - U.mean(axis=0)) / spans
        for z, slopes in outputs:
            yield _Rule(z, slopes, rates * spans, steps / spans, middles, pairs)


def faults_of(runs: Runs, y: Array, G: Array) -> list[str]:
    """Return words for each input whose ``(n, d)`` derivatives of y are wrong, or else ""."""
    good, faults = np.isfinite(y), dict[int, str]()
    X, y, G = runs.X[good], y[good], G[good]
    if len(y) > 3 and np.ptp(y) and (pairs := _pairs(runs, X)).size:
        rules = [*_rules(runs, X, y, G, pairs)]
        least = max(min(rule.squares for rule in rules), _EXACT) / _RATIO
        scored = [
            (rule.freedom * np.log(max(each.squares, _EXACT)) + 4 * each.parameters, each.words)
            for rule in rules
            for each in rule.repairs(runs.inputs)
            if max(each.squares, _EXACT) < least
        ]
        best = min((score for score, _ in scored), default=0.0)
        faults = {j: v for score, words in scored if score == best for j, v in words.items()}
    return [faults.get(j, "") for j in range(X.shape[1])]
