"""From runs to weighted, calibrated members for each output."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgasp._averaging import grouping
from bgasp._averaging.admission import needs_a_nugget
from bgasp._averaging.contender import Contender
from bgasp._averaging.entries import Entry
from bgasp._averaging.group import Averager, Weighed
from bgasp._averaging.grouping import Cluster
from bgasp._averaging.principal import Decomposition
from bgasp._base.limits import FEW_OUTPUTS
from bgasp._base.types import Indices
from bgasp._base.workers import Pool, release_freed_memory
from bgasp._data.runs import Runs
from bgasp._inference.methods import fit_gp
from bgasp._inference.result import Options
from bgasp._predictive.joined import Group
from bgasp._predictive.member import Member, with_fits
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model, smooths

_PREDICTOR_CELLS = 25_000_000
"""Each predictor holds two numbers for every run and output."""


def _exact_groups(
    models: Sequence[Model], runs: Runs, method: str, options: Options
) -> tuple[list[Group], Indices]:
    """Give each output that a member's trend fits exactly to that member; return the others too."""
    mixtures, left = [], np.arange(len(runs.outputs))
    for model in models:
        groups = [left] if not runs.observed.has_known_noise and model.shared else left[:, None]
        for outputs in groups if len(left) else ():
            gp = GaussianProcess(model, runs.select(outputs))
            if gp.exact.any():
                exact = gp.select(np.flatnonzero(gp.exact))
                mixtures.append(Group(outputs[gp.exact], Member(fit_gp(exact, method, options))))
                left = np.setdiff1d(left, outputs[gp.exact])
    return mixtures, left


def average(
    models: Sequence[Model] | None,
    runs: Runs,
    method: str,
    options: Options,
    pool: Pool,
    components: bool = True,
) -> list[Group]:
    """Return a mixture for each output, or for each group of outputs that share every member."""
    plain = Model(shared=len(runs.outputs) > 1, nugget="estimate")
    mixtures, outputs = _exact_groups(models or [plain], runs, method, options)
    if not len(outputs):
        return mixtures
    runs, found, k = runs.select(outputs), [], len(outputs)
    room = max(_PREDICTOR_CELLS // runs.Y.size, 2)
    for kind in [np.arange(k)] if models else grouping.kinds(runs):
        own = runs.select(kind)
        groups = grouping.singly(k) if models else grouping.groups(own, k, options)
        if models and all(each.shared for each in models):
            groups = [Cluster(kind, kind)]
        averager = Averager(models, method, options.for_one_of(len(kind)), len(kind), room)
        for places, mixture in _average_groups(averager, own, groups, k, pool, components):
            found.append(Group(outputs[kind[places]], mixture))
    return found + mixtures


def _for_all(weighed: Weighed, runs: Runs, group: Indices) -> Weighed:
    """Give all of a group's outputs the parameters of its sample."""
    if len(group) == len(weighed.mixture.runs.outputs):
        return weighed
    whole = runs.select(group)
    mixture = with_fits(weighed.mixture, lambda fit: replace(fit, gp=fit.gp.on(whole, shared=True)))
    return weighed._replace(mixture=mixture)


def _interpolators(contenders: list[Contender]) -> list[Contender]:
    return [each for each in contenders if not smooths(each.model)] or contenders


def _weigh_groups(
    averager: Averager, runs: Runs, samples: list[Indices], scores: list[Runs], pool: Pool
) -> tuple[list[Weighed], bool]:
    """Return the average of each sample and then each score, and whether the runs need a nugget.

    A sample's own models are weighed against those that all the samples share.
    """
    pooled = np.sort(np.concatenate(samples))
    pools = len(samples) > 1 and bool(averager.models or not runs.observed.has_known_noise)
    tasks = [runs.select(each) for each in [pooled] * pools + samples]
    found = pool.map(averager.contenders, tasks + scores, "Searching")
    shared, everything = found[0] if pools else [], np.arange(len(pooled))
    noisy = bool(scores) and needs_a_nugget([Entry(c, everything) for c in found[0]])
    candidates = [
        [(each, np.arange(len(some))) for each in own]
        + [(each, pooled.searchsorted(some)) for each in shared]
        for own, some in zip(found[pools:], samples, strict=False)
    ]
    for own in found[len(tasks) :]:
        candidates.append(
            [(each, everything[:1]) for each in (own if noisy else _interpolators(own))]
        )
    return pool.map(averager.weighed, candidates, "Weighing"), noisy


def _average_groups(
    averager: Averager, runs: Runs, groups: list[Cluster], total: int, pool: Pool, components: bool
) -> list[Group]:
    """Return each group's average, in which the principal components of many outputs may share."""
    models, samples = averager.models, [each.sample for each in groups]
    is_many = not (models or runs.observed.are_noisy) and total > FEW_OUTPUTS
    parts = Decomposition(runs) if is_many and components else None
    scores = [parts.scores.select(np.array([p])) for p in range(parts.count)] if parts else []
    weighed, noisy = _weigh_groups(averager, runs, samples, scores, pool)
    pairs, others = [], list[Cluster]()
    for group, own in zip(groups, weighed, strict=False):
        others += (instead := grouping.regrouped(group, own.mixture, runs, total))
        pairs += [] if instead else [(group, own)]
    if others:
        again = _weigh_groups(averager, runs, [each.sample for each in others], [], pool)[0]
        pairs += zip(others, again, strict=True)
    if is_many:
        release_freed_memory()
    whole = [_for_all(own, runs, group.outputs) for group, own in pairs]
    if not (parts and scores):
        return [Group(c.outputs, w.mixture) for (c, _), w in zip(pairs, whole, strict=True)]
    clusters = [cluster for cluster, _ in pairs]
    return parts.blended(weighed[len(groups) :], whole, clusters, noisy, averager.options)
