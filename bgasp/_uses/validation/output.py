"""The figures of one output."""

from functools import cached_property
from typing import Any

import numpy as np

from bgasp._base.types import Array
from bgasp._fitted.record import FitRecord
from bgasp._inference.cross_validation import jackknife_error
from bgasp._uses.validation.context import with_context
from bgasp._uses.validation.joint import Joint, joint_errors
from bgasp._uses.validation.marginals import HeldOut, Marginals
from bgasp._uses.validation.verdict import Evidence, Verdict, judge

_CRPS_NODES = 40


class OutputCheck:
    """Predictions of some runs of one output, beside what those runs gave.

    ``how`` says in what way the emulator had not seen them.
    """

    def __init__(
        self,
        record: FitRecord,
        predicted: Marginals,
        y: Array,
        labels: Any,
        level: float,
        how: str,
        held_out: HeldOut | None = None,
    ) -> None:
        self._record, (self.mixture,), self.predicted = record, record.mixtures, predicted
        self.y, self.labels, self.level, self.how = y, labels, level, how
        self.held_out, self.X = held_out, held_out and held_out.X
        self.sd, self.mean = predicted.sd, predicted.mean
        self.low, self.high = predicted.quantile([(1 - level) / 2, (1 + level) / 2])
        self.exact = bool(self.mixture.fits[0].gp.exact.all()) and not self.sd.any()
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
        return self._share_between(*self.predicted.quantile([0.025, 0.975]))

    @cached_property
    def crps(self) -> float:
        """Twice the integral of the quantiles' pinball loss over the probabilities."""
        nodes, weights = np.polynomial.legendre.leggauss(_CRPS_NODES)
        p = (nodes + 1) / 2
        misses = self.y - self.predicted.quantile(list(p))
        return float(weights @ (misses * (p[:, None] - (misses < 0))).mean(axis=1))

    @cached_property
    def log_score(self) -> float:
        """The mean log predictive density."""
        return float(np.mean(self.predicted.logpdf(self.y)))

    @cached_property
    def pit(self) -> Array:
        """Each run's predictive probability of an output at most its own.

        A run on a bound takes a random share of the mass there, which keeps these uniform.
        """
        upto = self.predicted.cdf(self.y)
        if self.mixture.fits[0].gp.runs.output_bounds is None:
            return upto
        below = self.predicted.cdf(np.nextafter(self.y, -np.inf))
        return below + np.random.default_rng(0).random(len(upto)) * (upto - below)

    @cached_property
    def jrse(self) -> float:
        """The heaviest member's JRSE."""
        fit = self.mixture.fits[0]
        return 0.0 if fit.gp.exact.all() else jackknife_error(fit)

    @cached_property
    def joint(self) -> Joint | None:
        """The joint diagnostics of held-out runs."""
        if self.held_out is None or self.exact:
            return None
        (X, noise), latent = self.held_out, self.held_out.is_latent(self._record)
        return joint_errors(self.mixture, X, self.y, latent, noise)

    @cached_property
    def verdict(self) -> Verdict:
        """The judgement."""
        if self.exact:
            if self.coverage == 1:
                return Verdict(True, "Predicted exactly.")
            return Verdict(False, "Wrong: it is predicted without doubt, and these runs differ.")
        runs, typical = len(self.y), np.sqrt(np.mean(self.standardised_errors**2))
        evidence = Evidence(self.q2, round(self.coverage * runs), runs, self.level, typical)
        return judge(with_context(evidence, self._record, self.held_out, self.y))
