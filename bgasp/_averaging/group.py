"""The two steps for one group of outputs: find its contenders, and then weigh and fit them."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bgasp._averaging import automatic
from bgasp._averaging.admission import admitted
from bgasp._averaging.condensing import condensed
from bgasp._averaging.contender import Contender
from bgasp._averaging.entries import Entry
from bgasp._averaging.members import abridged_fit, member_fit, wants_short_chains
from bgasp._averaging.sample import effort_for
from bgasp._averaging.spread import allowance_for, corrected_average
from bgasp._averaging.weights import finalists, weigh
from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._inference.result import Fit, Options
from bgasp._predictive.member import average_of
from bgasp._predictive.mixture import Mixture
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model, smooths

SEARCH_RUNS = 300
"""Past this the members are chosen on this many runs, and only the best are climbed on them all."""
_STAGE_RUNS, _LARGE_MEMBERS = 800, 3
_HERDED, _LEAST_HERDED = 48, 4
"""How many draws stand for the chains, among all the members and of each."""


class Weighed(NamedTuple):
    """A group's average, with its leave-one-out errors and their scales."""

    mixture: Mixture
    misses: Array
    sizes: Array


@dataclass(frozen=True)
class Averager:
    """Averages a list of models, or the automatic list, over outputs that are not exact."""

    models: Sequence[Model] | None
    method: str
    options: Options
    outputs: int
    """How many there are in all the groups."""
    room: int
    """How many predictors of every output fit in memory."""
    shared_fits: dict[tuple[Model, tuple[str, ...]], Fit] = field(default_factory=dict)

    def contenders(self, runs: Runs) -> list[Contender]:
        """Return the models of one output, or the shared models of several."""
        if self.models is not None:
            shared = len(runs.outputs) > 1
            wanted = [each for each in self.models if self.outputs == 1 or each.shared == shared]
            return [Contender(GaussianProcess(each, runs), self.options) for each in wanted]
        if runs.size <= SEARCH_RUNS:
            return automatic.search(runs, self.options)
        return self._from_a_subset(runs)

    def _from_a_subset(self, runs: Runs) -> list[Contender]:
        """Carry the best models of a few runs up to them all, by way of more if they are many."""
        found = automatic.search(runs.sample(SEARCH_RUNS, self.options.seed), self.options)
        stages = [(runs, _LARGE_MEMBERS)]
        if runs.size > 1.5 * _STAGE_RUNS:
            stages = [(runs.sample(_STAGE_RUNS, self.options.seed), _LARGE_MEMBERS), (runs, 2)]
        for own, most in stages:
            entries = admitted([Entry(each, np.arange(len(runs.outputs))) for each in found])
            chosen = [entry.contender for entry in weigh(finalists(entries))[0][:most]]
            found = self._climbed_on(own, chosen)
        return found

    def _climbed_on(self, runs: Runs, chosen: Sequence[Contender]) -> list[Contender]:
        """Climb models on more runs, among which faint inputs and faint noise may show."""
        found: dict[Model, Contender] = {}

        def visit(model: Model, near: Contender) -> Contender:
            if model not in found and (smooths(model) or not runs.contradiction):
                found[model] = Contender(GaussianProcess(model, runs), self.options, near)
            return found.get(model, near)

        best, *_ = (visit(each.model, each) for each in chosen)
        best = visit(replace(best.model, active=None), best)
        if not runs.observed.has_known_noise and not smooths(best.model):
            visit(replace(best.model, nugget="estimate"), best)
        return [each for each in found.values() if np.isfinite(each.value)] or [*found.values()]

    def _sampled(self, entry: Entry, weight: float) -> Entry:
        """Give a member its chain, unless its runs are so many that the centre will do."""
        if entry.contender.large:
            return entry
        return replace(entry, effort=effort_for(weight, entry.contender.gp.runs.size, self.outputs))

    def _fit(self, entry: Entry, count: int) -> Fit:
        contender, options = entry.contender, self.options
        if not self.models and wants_short_chains(self.method, options):
            fit = abridged_fit(entry, options, count)
        else:
            if not self.models and self.method == "laplace":
                options = replace(options, refine=options.refine or "hmc")
            # Other groups may have the same contender, and a chain is too costly to run for each.
            known = self.shared_fits if len(entry.within) < len(contender.gp.Y) else {}
            if (key := (contender.model, contender.gp.runs.outputs)) not in known:
                known[key] = member_fit(contender, self.method, options)
            fit = known[key]
        return replace(fit, gp=fit.gp.select(entry.within).with_headroom(entry.outlook.headroom))

    def weighed(self, contenders: Sequence[tuple[Contender, Indices]]) -> Weighed:
        """Weigh and fit contenders, each given with where the group's outputs are among its own."""
        # A copy lets go of its draws afterwards. Those of a shared contender serve other groups.
        entries = [
            Entry(each if len(within) < len(each.gp.Y) else copy.copy(each), within)
            for each, within in contenders
            if np.isfinite(each.value)
        ]
        if not entries:
            raise ValueError('no model can be factorised on these runs; try nugget="estimate"')
        if self.models:
            entries, weights = weigh(entries)
        else:
            entries, weights = weigh(finalists(admitted(entries)), self._sampled)
            entries, weights = entries[: self.room], weights[: self.room]
            weights = weights / weights.sum()
        counts = np.maximum(_HERDED * weights, _LEAST_HERDED).round().astype(int)
        fits = tuple(
            map(self._fit, entries, np.minimum(counts, self.room // len(entries)).tolist())
        )
        left_out = [entry.left_out for entry in entries]
        misses = np.tensordot(weights, [each.misses for each in left_out], 1)
        sizes = np.tensordot(weights, [each.sizes for each in left_out], 1)
        if self.models or fits[0].gp.runs.observed.has_known_noise:
            mixture = average_of(fits, weights)
        else:
            if self.method == "map" or self.room < 2 * len(entries):
                points = (LeftOut.of([fit.predictor()]) for fit in fits)
                left_out = [own.at_a_point(at) for own, at in zip(left_out, points, strict=True)]
            allowance = float(weights @ [allowance_for(entry.contender) for entry in entries])
            mixture = corrected_average(fits, weights, left_out, misses, allowance)
        return Weighed(condensed(mixture, self.outputs), misses, sizes)
