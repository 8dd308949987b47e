"""The probability that an output passes a threshold, when the inputs are uncertain."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bgasp._acquisition.allowed import is_stochastic
from bgasp._acquisition.goal import Answer, Goal, Scorer, Spread, is_constant
from bgasp._acquisition.space import Space, hold
from bgasp._acquisition.tails import Tail
from bgasp._base.arguments import flag, number, positive, store
from bgasp._base.types import Array
from bgasp._data.box import Bounds, Box, box_of
from bgasp._fitted.record import FitRecord

_TEMPERING = 0.7
"""The power of the inputs' density. Under 1, runs also look where a region may have been missed."""


class _NearTheLimit(Scorer):
    """The variance times the predictive density at the threshold, and the inputs' tempered density.

    The first product is the expected width of the band in which the output's side may be mistaken.
    """

    goal: "Exceedance"

    @cached_property
    def _box(self) -> Box:
        return self.goal.distributions(self.space)

    def log_worth(self, X: Array) -> Array:
        marginals = self.record.predictive.marginals(X, True)
        logs = marginals.logpdf(np.full((len(X), 1), self.goal.threshold))[:, 0]
        # On a bent scale the sd far from the threshold says little of the band there.
        widths = marginals.apply(lambda block, _: block.sds_at(self.goal.threshold))[:, 0]
        shares = self._box.scaled(np.clip(X, self._box.low, self._box.high))
        z = ndtri(
            shares[:, np.setdiff1d(self._box.endless, self._box.discrete).astype(int)].clip(
                1e-12, 1 - 1e-12
            )
        )
        return logs + 2 * np.log(widths) - _TEMPERING * (z**2).sum(axis=1) / 2

    def hints(self) -> Array:
        tail = self.goal.tail_of(self.record, self.space, self.rng)
        return tail.points(tail.proposal.centres)


@dataclass(frozen=True)
class Exceedance(Goal):
    """The probability that an output is above a threshold, under distributions of the inputs.

    Runs go where the output's side of the threshold is in doubt and the inputs are likely, as far
    out as a probability of 10⁻⁹. The answer is the median over the emulator's sample paths, each by
    importance sampling, so its interval holds the sampling error too. A noisy simulator's noise
    counts.

    Parameters
    ----------
    output
        Its name; None for an emulator of one output.
    threshold
        In that output's units.
    inputs
        Independent distributions, as for `bgasp.sensitivity.propagate`. By default they are those
        of the search's ``bounds``, or a campaign's ``inputs``.
    below
        Take the other tail.
    tolerance
        The answer is settled when its interval lies within this share of it.

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = {"strength": stats.norm(10, 1), "load": stats.norm(4, 1)}
    >>> X = bgasp.designs.maximin(20, inputs, seed=0)
    >>> emulator = bgasp.fit(X, X["load"] - X["strength"])
    >>> f"{emulator.answer(bgasp.goals.Exceedance(None, 0, inputs)).value:.0e}"
    '1e-05'
    """

    output: str | None
    threshold: float
    inputs: Bounds | None = None
    below: bool = False
    _: KW_ONLY
    tolerance: float = 0.05
    tail = 1e-9

    def __post_init__(self) -> None:
        store(self, threshold=number("threshold", self.threshold), below=flag("below", self.below))
        store(
            self,
            outputs=(self.output,),
            bounds=self.inputs,
            tolerance=positive("tolerance", self.tolerance),
        )

    def distributions(self, space: Space) -> Box:
        """Return those of the inputs, less any that are held."""
        if self.inputs is None:
            return space.box
        hold(box := box_of(space.record.runs, self.inputs), space.held)
        return box

    def tail_of(self, record: FitRecord, space: Space, rng: np.random.Generator) -> Tail:
        """Return the sampler of the output's tail."""
        sign = -1.0 if self.below else 1.0
        return Tail(record.mixture, self.distributions(space), sign, rng, sign * self.threshold)

    def scorer(self, record: FitRecord, space: Space, rng: np.random.Generator) -> Scorer:
        """Return what scores points."""
        return (Spread if record.heaviest.is_exact else _NearTheLimit)(self, record, space, rng)

    def answer(
        self, record: FitRecord, space: Space, level: float, rng: np.random.Generator
    ) -> Answer:
        """Return the answer."""
        each = self.tail_of(record, space, rng).probabilities(not is_stochastic(space.record))
        value, low, high = np.quantile(each, [0.5, (1 - level) / 2, (1 + level) / 2]).tolist()
        is_known = (
            max(high - value, value - low) < self.tolerance * value and not is_constant(record)[0]
        )
        side = "below" if self.below else "above"
        return Answer(
            f"Chance that {record.runs.outputs[0]} is {side} {self.threshold:g}",
            value,
            low,
            high,
            is_known,
        )
