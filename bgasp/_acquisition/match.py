"""Waves of history matching."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from bgasp._acquisition.goal import Answer, Goal, Scorer, Spread, is_constant
from bgasp._acquisition.space import Space
from bgasp._base.arguments import store
from bgasp._base.types import Array
from bgasp._calibration.matching import by_output, standardised_misses, variances_of
from bgasp._fitted.record import FitRecord

_POINTS, _KEPT, _SMALL_PART = 2**14, 1000, 0.1


class _NotRuledOut(Scorer):
    """The emulator's largest variance beside the outputs' spread, times a chance of matching."""

    goal: "Match"

    def log_worth(self, X: Array) -> Array:
        scores, variances = self.goal.implausibility(self.record, X)
        units = (
            self.goal.read(self.record)[1] + 1e-6 * np.nanvar(self.record.runs.Y, axis=0) + 1e-300
        )
        excess = np.maximum(scores - 2 / 3 * self.goal.cutoff(self.record), 0)
        return np.log((variances / units).max(axis=1)) - 2 * excess**2

    def hints(self) -> Array:
        X = self.record.runs.X
        return X[np.argsort(self.goal.implausibility(self.record, X)[0])[:5]]


@dataclass(frozen=True)
class Match(Goal):
    """The inputs that could have given some observations, by waves of history matching.

    A point is ruled out if `Emulator.implausibility` passes a ``cutoff``. That is 3, or for k
    outputs the normal score of ``1 - 0.005 / k`` if that is more. Runs go where the emulator is
    least sure, among the points that are not.

    The answer is the share of the box that is not ruled out, with its sampling error. ``points`` is
    a sample of that part. It is settled when the emulator's variance there is under a tenth of
    ``variance``.

    Parameters
    ----------
    observed, variance
        As for `Emulator.implausibility`.

    Examples
    --------
    >>> x = np.linspace(0, 1, 9)
    >>> round(bgasp.fit(x, np.exp(x)).answer(bgasp.goals.Match(1.5, 0.05**2)).value, 1)
    0.2
    """

    observed: Any
    variance: Any = 0.0
    _known: dict[tuple[str, ...], Any] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        if hasattr(self.observed, "items"):
            if not (names := [str(name) for name, _ in self.observed.items()]):
                raise ValueError("observed must have a value for one or more outputs")
            store(self, outputs=names)

    def read(self, record: FitRecord) -> tuple[Array, Array]:
        """Return the observation of each output, and its variance."""
        if (outputs := record.runs.outputs) not in self._known:
            targets, variance = by_output("observed", self.observed, outputs), self.variance
            if isinstance(variance, Mapping) and self.outputs:
                variance = {
                    name: each
                    for name, each in variance.items()
                    if name in (*self.outputs, *outputs)
                }
            places = [*range(len(outputs))]
            self._known[outputs] = (
                np.array([targets[j] for j in places]),
                np.array(variances_of(variance, places, outputs)),
            )
        return self._known[outputs]

    def cutoff(self, record: FitRecord) -> float:
        """Return the implausibility past which a point is ruled out."""
        return max(3.0, float(stats.norm.isf(0.005 / len(record.runs.outputs))))

    def implausibility(self, record: FitRecord, X: Array) -> tuple[Array, Array]:
        """Return the largest at each point, and the emulator's variances."""
        (mean, sd), (targets, variances) = record.predictive.mean_and_sd(X), self.read(record)
        return standardised_misses(mean - targets, sd**2 + variances).max(axis=1), sd**2

    def scorer(self, record: FitRecord, space: Space, rng: np.random.Generator) -> Scorer:
        """Return what scores points."""
        self.read(record)
        return (Spread if is_constant(record).all() else _NotRuledOut)(self, record, space, rng)

    def answer(
        self, record: FitRecord, space: Space, level: float, rng: np.random.Generator
    ) -> Answer:
        """Return the answer."""
        X, cutoff = space.spread(_POINTS, rng), self.cutoff(record)
        scores, variances = self.implausibility(record, X)
        kept = scores <= cutoff
        low, high = stats.binomtest(int(kept.sum()), len(X)).proportion_ci(level)
        own = record.predictive.mean_and_sd(X[kept][:_KEPT], True)[1] ** 2
        noise = variances[kept][:_KEPT] - own + self.read(record)[1]
        settled = kept.any() and (np.median(own - _SMALL_PART * noise, axis=0) <= 0).all()
        details = {"cutoff": cutoff, "points": space.frame(X[kept][:_KEPT])}
        is_known = bool(settled) and not is_constant(record).all()
        return Answer(
            "Share of the box not ruled out", float(kept.mean()), low, high, is_known, details
        )
