"""A model with its posterior and its weight, and the average of several."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bgasp._base.types import Array
from bgasp._data.folds import Folds
from bgasp._data.runs import Runs
from bgasp._inference.cross_validation import jackknife_error
from bgasp._inference.result import Fit
from bgasp._predictive.condensed import Condensed
from bgasp._predictive.draws import Draw, OfOneFit
from bgasp._predictive.marginals import Components
from bgasp._predictive.mixture import Average, Mixture
from bgasp._process.deletion import NOISY, LeftOut, member_shares
from bgasp._process.model import Model, scales_follow_runs
from bgasp._process.predictor import SpreadCorrection


@dataclass(frozen=True, eq=False, kw_only=True)
class Member(OfOneFit):
    """One model of an average. Its `fit` has the draws and the diagnostics.

    Summaries, ``idata`` and storage read that. Other uses ask only what is named here.
    """

    weight: float = 1.0
    """Its share among the members."""

    @cached_property
    def draws(self) -> Sequence[Draw]:
        """Those that predict. A lighter member has fewer."""
        settings = self.fit, self.correction, self.keep, self.workers
        return [Draw(*settings, scaled=row) for row in self.fit.prediction_draws(self.weight)]

    @property
    def members(self) -> tuple["Member", ...]:
        """Itself."""
        return (self,)

    def reduced(self, size: int | None = None) -> Mixture:
        """Take a systematic sample of the draws, or else the estimate."""
        if size:
            return self._sampled(size)
        return replace(self, fit=replace(self._with_few_neighbours().fit, draws=None))

    @property
    def model(self) -> Model:
        """Its description."""
        return self.fit.gp.model

    @property
    def is_exact(self) -> bool:
        """Whether its outputs are constant or no more than the trend, and have no posterior."""
        return bool(self.fit.gp.exact.all())

    @property
    def is_latent(self) -> bool:
        """Whether the runs' outputs were drawn, and not observed."""
        return self.fit.gp.is_latent

    @property
    def checked_runs(self) -> Runs:
        """The runs of `leave_one_out`: all, or a sample of very many."""
        return self.fit.gp.checked_runs

    @property
    def has_neighbours(self) -> bool:
        """Whether it predicts a point from the nearest runs alone."""
        return self.fit.gp.is_local

    @property
    def folds(self) -> Folds | None:
        """The groups of those runs that `leave_one_out` leaves out, unless they are single runs."""
        return self.fit.gp.folds

    @property
    def trend_size(self) -> int:
        """How many terms its trend has."""
        return len(self.fit.gp.trend.H)

    @property
    def complexity(self) -> float:
        """The number of parameters, and the choice of active inputs by its length in nats."""
        gp, inputs = self.fit.gp, len(self.runs.inputs) - len(self.runs.constant_inputs)
        return gp.parameters.count + math.log(math.comb(inputs, len(gp.input_scale.names)))

    @cached_property
    def is_mostly_noise(self) -> bool:
        """Whether most of a typical run's leave-one-out variance is the nugget's."""
        return (
            self.fit.gp.is_noisy
            and LeftOut.of([self.fit.predictor(keep=False)], False).noise_share > NOISY
        )

    @property
    def jrse(self) -> float:
        """The MUCM report's jackknife error of one output, at the estimate."""
        return 0.0 if self.is_exact else jackknife_error(self.fit)


@dataclass(frozen=True, eq=False)
class ModelAverage(Average):
    """An average of members, whose weights were learned from the runs."""

    def _of(self, children: Sequence[Member], weights: Array) -> Mixture:
        pairs = zip(children, weights.tolist(), strict=True)
        members = tuple(m if m.weight == w else replace(m, weight=w) for m, w in pairs)
        return members[0] if len(members) == 1 else ModelAverage(members, weights)

    def leave_one_out(self) -> Components:
        """Weigh the members too as if each run had not been seen."""
        deletions = [member.deletions() for member in self.children]
        parts = [m.leave_one_out(found) for m, found in zip(self.children, deletions, strict=True)]
        return Components.mixed(parts, np.exp(member_shares(deletions, self.weights))[..., None])

    def given(self, runs: Runs, whole: Runs | None = None) -> Mixture:
        """Keep one frame for all the members' scales, as a file does."""
        if any(scales_follow_runs(member.model) for member in self.children):
            runs = replace(runs, frame=self.members[0].fit.gp.runs.spanned)
        return super().given(runs, whole)


def average_of(
    fits: Sequence[Fit], weights: Array, correction: SpreadCorrection | None = None
) -> Mixture:
    """Return the average of some fits of the same outputs, the heaviest first."""
    pairs = zip(fits, weights.tolist(), strict=True)
    members = tuple(Member(fit, correction, weight=weight) for fit, weight in pairs)
    return members[0] if len(members) == 1 else ModelAverage(members, weights)


def with_fits(mixture: Mixture, change: Callable[[Fit], Fit]) -> Mixture:
    """Return the same average of members, with each one's fit changed."""
    fits, weights = zip(*((change(m.fit), m.weight) for m in mixture.members), strict=True)
    changed = average_of(fits, np.array(weights), mixture.members[0].correction)
    return mixture.of(changed) if isinstance(mixture, Condensed) else changed
