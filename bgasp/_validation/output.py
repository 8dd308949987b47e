"""The figures of one output."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from bgasp._base.types import Array
from bgasp._data.observations import RunLabels
from bgasp._fitted.record import FitRecord
from bgasp._validation.context import with_context
from bgasp._validation.joint import Joint, joint_errors
from bgasp._validation.unseen import HeldOut, Unseen
from bgasp._validation.verdict import Evidence, Level, Verdict, judge

_CRPS_NODES = 40


class OutputCheck:
    """Predictions of some runs of one output, beside what those runs gave.

    ``how`` says in what way the emulator had not seen them.
    """

    def __init__(
        self,
        record: FitRecord,
        unseen: Unseen,
        labels: "pd.Index | RunLabels",
        level: float,
        how: str,
        held_out: HeldOut | None = None,
    ) -> None:
        self._record, self._unseen, self._held_out = record, unseen, held_out
        self.labels, self.level, self.how = labels, level, how
        self.y = y = unseen.y
        self.mean, self.sd = unseen.moments()
        self.low, self.high = unseen.quantile([(1 - level) / 2, (1 + level) / 2])
        self.exact = record.heaviest.is_exact and not self.sd.any()
        # An exact output has intervals of no width, which rounding alone would miss.
        self._slack = 1e-12 * np.abs(y).max() * self.exact
        self.errors = np.where(np.abs(y - self.mean) <= self._slack, 0.0, y - self.mean)
        with np.errstate(divide="ignore", invalid="ignore"):
            self.standardised_errors = np.where(self.errors == 0, 0.0, self.errors / self.sd)
        self.rmse = float(np.sqrt(np.mean(self.errors**2)))
        self.q2 = 1 - self.rmse**2 / float(y.var()) if np.ptp(y) else np.nan
        self.coverage = self._share_between(self.low, self.high)
        self.interval_length = float(np.mean(self.high - self.low))
        self.alci = float(self.sd.mean())

    def _share_between(self, low: Array, high: Array) -> float:
        return float(np.mean((low - self._slack <= self.y) & (self.y <= high + self._slack)))

    @cached_property
    def rbci(self) -> float:
        """The share of runs inside the 95% intervals."""
        if self.level == 0.95:
            return self.coverage
        return self._share_between(*self._unseen.quantile([0.025, 0.975]))

    @cached_property
    def crps(self) -> float:
        """The continuous ranked probability score: twice the integral of the pinball loss."""
        nodes, weights = np.polynomial.legendre.leggauss(_CRPS_NODES)
        p = (nodes + 1) / 2
        errors = self.y - self._unseen.quantile(list(p))
        return float(weights @ (errors * (p[:, None] - (errors < 0))).mean(axis=1))

    @cached_property
    def log_score(self) -> float:
        """The mean log predictive density."""
        return float(np.mean(self._unseen.at("logpdf", self.y)))

    @cached_property
    def pit(self) -> Array:
        """The probability integral transform: the predictive cdf at each run's output.

        A run on a bound takes a random share of the mass there, which keeps these uniform.
        """
        upto = self._unseen.at("cdf", self.y)
        if self._record.runs.output_bounds is None:
            return upto
        below = self._unseen.at("cdf", np.nextafter(self.y, -np.inf))
        return below + np.random.default_rng(0).random(len(upto)) * (upto - below)

    @cached_property
    def jrse(self) -> float:
        """The heaviest member's jackknife error, JRSE."""
        return self._record.modelled.heaviest.jrse

    @cached_property
    def joint(self) -> Joint | None:
        """The joint diagnostics of held-out runs."""
        if self._held_out is None or self.exact:
            return None
        return joint_errors(self._record.mixture, self._held_out, self.y)

    @cached_property
    def verdict(self) -> Verdict:
        """The judgement."""
        if self.exact:
            if self.coverage == 1:
                return Verdict(True, "Predicted exactly.", "none: it is exact")
            return Verdict(
                False, "Wrong: it is predicted without doubt, and these runs differ.", "too narrow"
            )
        runs, typical = len(self.y), np.sqrt(np.mean(self.standardised_errors**2))
        evidence = Evidence(self.q2, round(self.coverage * runs), runs, self.level, typical)
        evidence = evidence._replace(levels=tuple(self._levels()))
        return judge(with_context(evidence, self._record, self._held_out, self.y))

    def _levels(self) -> Iterator[Level]:
        runs, is_inside = self._record.runs, (self.low <= self.y) & (self.y <= self.high)
        if not (runs.categories and np.ptp(self.y)):
            return
        sites = runs.observed.sites[np.isin(runs.observed.labels, self.labels)]
        X = runs.X[sites] if self._held_out is None else self._held_out.X
        for j in runs.categories:
            name = runs.inputs[j]
            for code in np.unique(X[:, j]) if np.ptp(X[:, j]) else ():
                own, words = X[:, j] == code, f"{name} = {runs.kinds.levels[name][int(code)]}"
                q2 = 1 - float(np.mean(self.errors[own] ** 2) / self.y.var())
                yield Level(words, q2, int(is_inside[own].sum()), int(own.sum()))
