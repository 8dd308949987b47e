"""From runs to weighted, calibrated members for each output."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgasp._averaging import automatic
from bgasp._averaging.calibration import calibrate
from bgasp._averaging.candidate import Candidate
from bgasp._averaging.members import member_fit
from bgasp._averaging.weights import Entry, finalists, weigh
from bgasp._deletion import LeftOut
from bgasp._inference.methods import fit_problem, threads_for
from bgasp._inference.result import Fit, Options
from bgasp._mixture import Mixture
from bgasp._model import GaSP, smooths
from bgasp._numerics.compilation import Indices
from bgasp._problem import Problem
from bgasp._runs import Runs
from bgasp._workers import map_in_threads

MOST_SEPARATE_OUTPUTS = 100
"""Past this the automatic emulator shares its ranges, and estimates them from this many outputs."""
SEARCH_RUNS = 300
"""Past this it chooses its members on this many runs, and climbs only the best on them all."""
_LARGE_MEMBERS = 3


class _Averager:
    """Averages a list of models, or the automatic list, over outputs that are not exact."""

    def __init__(
        self, models: Sequence[GaSP] | None, runs: Runs, method: str, options: Options
    ) -> None:
        self.models, self.runs, self.method = models, runs, method
        self.options = options if len(runs.outputs) == 1 else replace(options, progress=False)
        self._fits: dict[Candidate, Fit] = {}
        self._lock = threading.Lock()

    def candidates(self, runs: Runs) -> list[Candidate]:
        """Return the models of one output, or the shared models of several."""
        if self.models is not None:
            together = len(self.runs.outputs) > 1
            wanted = [
                each
                for each in self.models
                if not together or each.shared == (len(runs.outputs) > 1)
            ]
            return [Candidate(Problem(each, runs), self.options) for each in wanted]
        if len(runs.X) <= SEARCH_RUNS:
            return automatic.search(runs, self.options)
        return self._from_a_subset(runs)

    def _from_a_subset(self, runs: Runs) -> list[Candidate]:
        small = automatic.search(runs.sample(SEARCH_RUNS, self.options.seed), self.options)
        within = np.arange(len(runs.outputs))
        entries = self._admitted([Entry(each, within) for each in small])
        chosen = [entry.candidate for entry in weigh(finalists(entries))[0][:_LARGE_MEMBERS]]
        starts = {each.model: each for each in chosen}
        # Noise that a subset hides can show among all the runs.
        if runs.noise is None:
            starts.setdefault(replace(chosen[0].model, nugget="estimate"), chosen[0])
        return [
            Candidate(Problem(model, runs), self.options, near)
            for model, near in starts.items()
            if smooths(model) or not runs.contradiction
        ]

    def _admitted(self, entries: list[Entry]) -> list[Entry]:
        """Keep the automatic emulator an interpolator unless the runs speak against that."""
        heights = [entry.candidate.likelihoods[entry.within].mean() for entry in entries]
        if self.models or automatic.needs_a_nugget([entry.candidate for entry in entries], heights):
            return entries
        return [entry for entry in entries if not smooths(entry.candidate.model)]

    def _fit(self, entry: Entry) -> Fit:
        candidate = entry.candidate
        if not candidate.model.shared:
            fit = member_fit(candidate, self.method, self.options, self.models is None)
        else:
            with self._lock:
                if candidate not in self._fits:
                    fit = member_fit(candidate, self.method, self.options, self.models is None)
                    self._fits[candidate] = fit
            fit = self._fits[candidate]
        problem = fit.problem.select(entry.within).with_headroom(entry.outlook().headroom)
        return replace(fit, problem=problem)

    def mixture(self, outputs: Indices, entries: list[Entry]) -> Mixture:
        """Weigh, fit and calibrate the members of one group of outputs."""
        if not (entries := [entry for entry in entries if np.isfinite(entry.candidate.value)]):
            raise ValueError('no model can be factorised on these runs; try nugget="estimate"')
        entries, weights = weigh(entries if self.models else finalists(self._admitted(entries)))
        fits = tuple(self._fit(entry) for entry in entries)
        if self.models or self.runs.noise is not None:
            return Mixture(outputs, fits, weights)
        left_out = [entry.left_out() for entry in entries]
        if self.method == "map":
            points = (LeftOut.of([fit.kriging()]) for fit in fits)
            left_out = [own.at_a_point(at) for own, at in zip(left_out, points, strict=True)]
        return Mixture(outputs, fits, weights, calibrate(left_out, weights))


def _exact_groups(
    models: Sequence[GaSP], runs: Runs, method: str, options: Options
) -> tuple[list[Mixture], Indices]:
    """Give each output that a member's trend fits exactly to that member; return the others too."""
    mixtures, left = [], np.arange(len(runs.outputs))
    for model in models:
        groups = [left] if runs.noise is None and model.shared else left[:, None]
        for outputs in groups if len(left) else ():
            problem = Problem(model, runs.select(outputs))
            if problem.exact.any():
                exact = problem.select(np.flatnonzero(problem.exact))
                mixtures.append(
                    Mixture(outputs[problem.exact], (fit_problem(exact, method, options),))
                )
                left = np.setdiff1d(left, outputs[problem.exact])
    return mixtures, left


def average(
    models: Sequence[GaSP] | None, runs: Runs, method: str, options: Options
) -> list[Mixture]:
    """Return a mixture for each output, or one for all if every member shares its ranges."""
    plain = GaSP(shared=len(runs.outputs) > 1, nugget="estimate")
    mixtures, outputs = _exact_groups(models or [plain], runs, method, options)
    if not len(outputs):
        return mixtures
    runs, k = runs.select(outputs), len(outputs)
    averager = _Averager(models, runs, method, options)

    if k > MOST_SEPARATE_OUTPUTS and models is None and runs.noise is None:
        # The output nearest zero decides whether a logarithm is possible.
        some = np.linspace(0, k - 1, MOST_SEPARATE_OUTPUTS - 1).astype(int)
        some = np.union1d(some, np.argmin(runs.Y.min(axis=0)))
        entries = [
            Entry(each, np.arange(len(some))) for each in averager.candidates(runs.select(some))
        ]
        mixture = averager.mixture(outputs, entries)
        fits = tuple(replace(fit, problem=fit.problem.on(runs)) for fit in mixture.fits)
        return [replace(mixture, fits=fits), *mixtures]

    shared = averager.candidates(runs) if k > 1 and (models or runs.noise is None) else []
    if models and len(shared) == len(models):
        return [
            averager.mixture(outputs, [Entry(each, np.arange(k)) for each in shared]),
            *mixtures,
        ]

    def one_output(j: int) -> Mixture:
        own = [
            Entry(each, np.array([0])) for each in averager.candidates(runs.select(np.array([j])))
        ]
        return averager.mixture(outputs[[j]], own + [Entry(each, np.array([j])) for each in shared])

    workers = threads_for(models or (), method, options)
    return map_in_threads(one_output, range(k), workers, "Outputs", options.progress) + mixtures
