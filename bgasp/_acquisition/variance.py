"""Runs that lower the predictive variance everywhere, until the emulator is accurate enough."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bgasp import designs
from bgasp._acquisition.allowed import are_new, success_discount
from bgasp._acquisition.goal import FOR_A_REPLICATE, Answer, Goal, Scorer, Spread, is_constant
from bgasp._acquisition.space import Space
from bgasp._base.arguments import positive, store
from bgasp._base.arrays import rms
from bgasp._base.types import Array, Indices
from bgasp._data.repeats import twins
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord

_NODES, _COMPONENTS, _MOST_OUTPUTS = 512, 12, 12
_POINTS, _PATHS = 256, 400


def _shortlist(record: FitRecord, X: Array, n: int, rng: np.random.Generator) -> Indices:
    """Return some candidates at random, and then the others with the largest predictive sds."""
    order = rng.permutation(len(X))
    if len(X) <= _NODES + (more := max(_NODES, 2 * n)):
        return order
    sds = np.reshape(at_points(record, X[order[_NODES:]], True).sd, (len(X) - _NODES, -1))
    relative_sds = (sds / np.maximum(np.nanstd(record.runs.Y, axis=0), 1e-300)).sum(axis=1)
    return np.r_[order[:_NODES], order[_NODES:][np.argsort(-relative_sds)[:more]]]


class _IntegratedVariance(Scorer):
    """The integrated variance reduction ``Σ cov(node, x)² / var(x)``: ALC, or greedy IMSPE.

    The nodes are the first points of its pool. Each output counts in its ``units``.
    """

    def __init__(
        self,
        goal: Goal,
        record: FitRecord,
        space: Space,
        rng: np.random.Generator,
        units: Mapping[int, float],
    ) -> None:
        super().__init__(goal, record, space, rng)
        self._units = units
        if space.pool is None:
            nodes = space.spread(_NODES, rng)
            others = designs.sobol(
                max(_NODES, 2 * space.batch), len(space.box), int(rng.integers(2**63))
            )
            near_the_faces = space.drawn(np.asarray(designs.beta_transform(others, 0.0)))
            self._X = np.vstack([nodes, near_the_faces, space.sites(rng)])
        else:
            self._X = space.pool[_shortlist(record, space.pool, space.batch, rng)]
        self.pool = self._X
        self._discounts, self._is_new = (
            success_discount(space.record, self._X),
            are_new(record, self._X),
        )
        self._is_site = twins(self._X, record.runs.X) >= 0

    @cached_property
    def _covariances(self) -> list[tuple[Array, Array]]:
        """Each output's matrix between the points, and the noise of a run at each."""
        found, X = [], self._X
        for j in [*self._units][:: -(-len(self._units) // _MOST_OUTPUTS)]:
            single, unit = self.record.output(j), self._units[j] ** 2
            V = single.mixture.reduced(_COMPONENTS).covariance(X, True).matrix / unit
            noise = 0.0 if single.mixture.interpolates else at_points(single, X).noise_sd ** 2
            found.append(
                (
                    V,
                    (noise + single.runs.observed.variances.mean()) / unit
                    + 1e-9 * V.diagonal().max(),
                )
            )
        return found

    def __call__(self, X: Array) -> Array:
        each = (
            self._discounts[:_NODES] @ V[:_NODES] ** 2 / (V.diagonal() + noise)
            for V, noise in self._covariances
        )
        gains = sum(each) * self._discounts * np.where(self._is_site, FOR_A_REPLICATE, 1.0)
        return np.where(self._is_new | self.repeats, np.log(np.maximum(gains, 1e-320)), -np.inf)

    def after(self, X: Array) -> Scorer:
        """Take the run's part out of each matrix, which needs no output."""
        same = (self._X == X).all(axis=1)
        self._is_new[same], self._is_site[same], best = False, True, int(np.argmax(same))
        for V, noise in self._covariances:
            V -= np.outer(V[best], V[best] / (V.diagonal() + noise)[best])
        return self


def _uncertain(record: FitRecord) -> list[int]:
    return sorted(j for g in record.groups if not g.heaviest.is_exact for j in g.outputs.tolist())


def _scorer(
    goal: Goal, record: FitRecord, space: Space, rng: np.random.Generator, units: dict[int, float]
) -> Scorer:
    """Follow the variance of the outputs that have ``units``, or else spread the runs."""
    if units:
        return _IntegratedVariance(goal, record, space, rng, units)
    return Spread(goal, record, space, rng)


class Variance(Goal):
    """The criterion of that name. Each output counts relative to its own sd."""

    def scorer(self, record: FitRecord, space: Space, rng: np.random.Generator) -> Scorer:
        """Return what scores points."""
        units = {j: float(np.nanstd(record.runs.Y[:, j])) for j in _uncertain(record)}
        return _scorer(self, record, space, rng, units)


@dataclass(frozen=True)
class Accuracy(Goal):
    """An emulator whose root mean squared error across the box is within a tolerance.

    Runs lower the integrated variance, with each output counted in its own tolerance. The answer is
    the error of the ``output`` that is furthest from its tolerance, from the emulator's sample
    paths; ``errors`` has them all. It is settled when the interval of each lies within its
    tolerance.

    Parameters
    ----------
    tolerances
        In the outputs' own units, by name. A number serves an emulator of one output.

    Examples
    --------
    >>> x = np.linspace(0, 1, 15)
    >>> bgasp.fit(x, np.sin(6 * x)).answer(bgasp.goals.Accuracy(0.05)).settled
    True
    """

    tolerances: Mapping[str, float] | float
    _values: Array = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        given: Any = self.tolerances
        given = given if hasattr(given, "items") else {None: given}
        if not len(given):
            raise ValueError("tolerances must name one or more outputs")
        names, values = zip(*given.items(), strict=True)
        store(
            self,
            outputs=names,
            _values=np.array([positive("a tolerance", each) for each in values]),
        )

    def scorer(self, record: FitRecord, space: Space, rng: np.random.Generator) -> Scorer:
        """Return what scores points."""
        units = {j: self._values[j] for j in _uncertain(record)}
        return _scorer(self, record, space, rng, units)

    def answer(
        self, record: FitRecord, space: Space, level: float, rng: np.random.Generator
    ) -> Answer:
        """Return the answer."""
        X, rows = space.spread(_POINTS, rng), []
        X = X if (failing := space.record.may_fail(X)).all() else X[~failing]
        for j in range(len(record.runs.outputs)):
            mixture = record.output(j).mixture
            errors = mixture.simulate(X, _PATHS, True, rng) - mixture.mean_and_sd(X, True, False)
            rows.append(
                np.quantile(rms(errors[..., 0], 1), [0.5, (1 - level) / 2, (1 + level) / 2])
            )
        table = pd.DataFrame(rows, record.runs.outputs, ["value", "low", "high"]).assign(
            tolerance=self._values
        )
        ratios = table["high"] / table["tolerance"]
        # Runs that are all equal may only have missed what happens.
        settled, name = bool(ratios.max() <= 1) and not is_constant(record).any(), ratios.idxmax()
        value, low, high = table.loc[name].iloc[:3].tolist()
        details = {"output": name, "errors": table}
        return Answer(f"Error of {name}", value, low, high, settled, details)
