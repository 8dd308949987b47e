"""From runs to weighted, calibrated members for each output."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgasp._averaging import automatic, grouping
from bgasp._averaging.contender import Contender
from bgasp._averaging.entries import Entry
from bgasp._averaging.members import member_fit
from bgasp._averaging.spread import correct_spread
from bgasp._averaging.weights import finalists, weigh
from bgasp._base.types import Indices
from bgasp._base.workers import map_in_threads
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Mixture
from bgasp._inference.methods import fit_gp, threads_for
from bgasp._inference.result import Fit, Options
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model, smooths

SEARCH_RUNS = 300
"""Past this the members are chosen on this many runs, and only the best are climbed on them all."""
_LARGE_MEMBERS = 3


class _Averager:
    """Averages a list of models, or the automatic list, over outputs that are not exact."""

    def __init__(
        self, models: Sequence[Model] | None, runs: Runs, method: str, options: Options
    ) -> None:
        self.models, self.runs, self.method = models, runs, method
        self.options = options.for_one_of(len(runs.outputs))
        self._fits: dict[Contender, Fit] = {}
        self._lock = threading.Lock()

    def contenders(self, runs: Runs) -> list[Contender]:
        """Return the models of one output, or the shared models of several."""
        if self.models is not None:
            together = len(self.runs.outputs) > 1
            wanted = [
                each
                for each in self.models
                if not together or each.shared == (len(runs.outputs) > 1)
            ]
            return [Contender(GaussianProcess(each, runs), self.options) for each in wanted]
        if len(runs.X) <= SEARCH_RUNS:
            return automatic.search(runs, self.options)
        return self._from_a_subset(runs)

    def _from_a_subset(self, runs: Runs) -> list[Contender]:
        small = automatic.search(runs.sample(SEARCH_RUNS, self.options.seed), self.options)
        within = np.arange(len(runs.outputs))
        entries = self._admitted([Entry(each, within) for each in small])
        chosen = [entry.contender for entry in weigh(finalists(entries))[0][:_LARGE_MEMBERS]]
        starts = {each.model: each for each in chosen}
        # Noise that a subset hides can show among all the runs.
        if runs.noise is None:
            starts.setdefault(replace(chosen[0].model, nugget="estimate"), chosen[0])
        return [
            Contender(GaussianProcess(model, runs), self.options, near)
            for model, near in starts.items()
            if smooths(model) or not runs.contradiction
        ]

    def _admitted(self, entries: list[Entry]) -> list[Entry]:
        """Keep the automatic emulator an interpolator unless the runs speak against that."""
        if self.models or automatic.needs_a_nugget(entries):
            return entries
        return [entry for entry in entries if not smooths(entry.contender.model)]

    def _fit(self, entry: Entry) -> Fit:
        contender = entry.contender
        if not contender.model.shared:
            fit = member_fit(contender, self.method, self.options, self.models is None)
        else:
            with self._lock:
                if contender not in self._fits:
                    fit = member_fit(contender, self.method, self.options, self.models is None)
                    self._fits[contender] = fit
            fit = self._fits[contender]
        gp = fit.gp.select(entry.within).with_headroom(entry.outlook.headroom)
        return replace(fit, gp=gp)

    def mixture(self, outputs: Indices, entries: list[Entry]) -> Mixture:
        """Weigh, fit and correct_spread the members of one group of outputs."""
        if not (entries := [entry for entry in entries if np.isfinite(entry.contender.value)]):
            raise ValueError('no model can be factorised on these runs; try nugget="estimate"')
        entries, weights = weigh(entries if self.models else finalists(self._admitted(entries)))
        fits = tuple(self._fit(entry) for entry in entries)
        if self.models or self.runs.noise is not None:
            return Mixture(outputs, fits, weights)
        left_out = [entry.left_out for entry in entries]
        if self.method == "map":
            points = (LeftOut.of([fit.predictor()]) for fit in fits)
            left_out = [own.at_a_point(at) for own, at in zip(left_out, points, strict=True)]
        return Mixture(outputs, fits, weights, correct_spread(left_out, weights))


def _exact_groups(
    models: Sequence[Model], runs: Runs, method: str, options: Options
) -> tuple[list[Mixture], Indices]:
    """Give each output that a member's trend fits exactly to that member; return the others too."""
    mixtures, left = [], np.arange(len(runs.outputs))
    for model in models:
        groups = [left] if runs.noise is None and model.shared else left[:, None]
        for outputs in groups if len(left) else ():
            gp = GaussianProcess(model, runs.select(outputs))
            if gp.exact.any():
                exact = gp.select(np.flatnonzero(gp.exact))
                mixtures.append(Mixture(outputs[gp.exact], (fit_gp(exact, method, options),)))
                left = np.setdiff1d(left, outputs[gp.exact])
    return mixtures, left


def average(
    models: Sequence[Model] | None, runs: Runs, method: str, options: Options
) -> list[Mixture]:
    """Return a mixture for each output, or for each group of outputs that share every member."""
    plain = Model(shared=len(runs.outputs) > 1, nugget="estimate")
    mixtures, outputs = _exact_groups(models or [plain], runs, method, options)
    if not len(outputs):
        return mixtures
    runs, found = runs.select(outputs), []
    for kind in [np.arange(len(outputs))] if models else grouping.kinds(runs):
        own = runs.select(kind)
        groups = (
            list(np.arange(len(kind))[:, None]) if models else grouping.groups(own, len(outputs))
        )
        for mixture in _average_groups(models, own, groups, method, options):
            found.append(replace(mixture, outputs=outputs[kind[mixture.outputs]]))
    return found + mixtures


def _average_groups(
    models: Sequence[Model] | None, runs: Runs, groups: list[Indices], method: str, options: Options
) -> list[Mixture]:
    """Weigh, for each group, its own models against those that all the outputs share."""
    averager, samples = _Averager(models, runs, method, options), list(map(grouping.sample, groups))
    pooled, shared = np.sort(np.concatenate(samples)), []
    if len(groups) > 1 and (models or runs.noise is None):
        shared = averager.contenders(runs.select(pooled))
    if models and len(shared) == len(models):
        return [averager.mixture(pooled, [Entry(each, pooled) for each in shared])]

    def one_group(number: int) -> Mixture:
        group, some = groups[number], samples[number]
        own = averager.contenders(runs.select(some))
        entries = [Entry(each, np.arange(len(some))) for each in own]
        entries += [Entry(each, pooled.searchsorted(some)) for each in shared]
        mixture = averager.mixture(group, entries)
        if len(some) == len(group):
            return mixture
        whole = runs.select(group)
        return replace(
            mixture, fits=tuple(replace(fit, gp=fit.gp.on(whole)) for fit in mixture.fits)
        )

    workers = threads_for(models or (), method, options)
    return map_in_threads(one_group, range(len(groups)), workers, "Outputs", options.progress)
