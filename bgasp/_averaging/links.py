"""Fit every link between coarser runs and the finest, and weigh them by how they predict those."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from bgasp._averaging.average import average
from bgasp._averaging.tuning import LOG_DENSITY_CAP
from bgasp._averaging.weights import blend, least_norm_weights
from bgasp._base.arrays import rms
from bgasp._base.workers import Pool
from bgasp._data.levels import stacked
from bgasp._data.runs import Runs
from bgasp._inference.result import Options
from bgasp._predictive.fidelities import AsInput, AsTrend, Coarser, Fidelities, Link
from bgasp._predictive.joined import Group, Joined
from bgasp._predictive.mixture import Mixture
from bgasp._process.trend import CoarserTrend

_FED_OUTPUTS = 64
"""Past so many outputs, a search for each would take too long, and only the category is tried."""


def _by_output(runs: Runs, method: str, options: Options, pool: Pool) -> list[Mixture]:
    groups = [
        Group(outputs[group.outputs], group.mixture)
        for outputs, good in runs.by_good_runs()
        for group in average(None, good, method, options, pool, components=False)
    ]
    return [*map(Joined(runs, tuple(groups), options, False).output, range(len(runs.outputs)))]


def _fed_links(method: str, options: Options, task: tuple[Coarser, Runs]) -> list[Link]:
    """Return those that the runs are enough for."""
    (coarser, runs), links = task, list[Link]()
    seen = AsInput.seen(coarser, runs)
    for link, trend in ((AsTrend, CoarserTrend()), (AsInput, None)):
        # Too few runs, a coarser mean that is constant or a singular matrix each rule a link out.
        with contextlib.suppress(ValueError):
            (inner,) = _by_output(seen, method, replace(options, trend=trend), Pool())
            links.append(link(inner, coarser, runs))
    return links


def weighed(alone: Mixture, links: Sequence[Link], runs: Runs) -> Fidelities:
    """Weigh them half by their leave-one-out densities, and half by stacking, as members are."""
    tried: dict[str, Mixture] = {"alone": alone} | {link.name: link for link in links}
    left_out = [each.leave_one_out() for each in tried.values()]
    misses = np.hstack([runs.Y - each.moments[0] for each in left_out])
    logs = (
        np.hstack([each.logpdf(runs.Y) for each in left_out])
        .clip(-LOG_DENSITY_CAP, LOG_DENSITY_CAP)
        .sum(axis=0)
    )
    # No fine run can show what the fine runs alone would get wrong where only coarse ones went.
    is_blind = len(alone.runs.constant_inputs) > len(runs.constant_inputs)
    first = int(is_blind or alone.runs.at_levels_not_run(runs.explored.X).any())
    weights = np.zeros(len(tried))
    weights[first:] = blend(
        softmax(logs[first:]), least_norm_weights(misses[:, first:] / runs.Y.std())
    )
    errors = dict(zip([*tried, "all"], rms(np.c_[misses, misses @ weights]).tolist(), strict=True))
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    children = tuple([*tried.values()][i] for i in order)
    return Fidelities(children, weights[order], alone, runs, errors)


def average_of_levels(
    runs: Runs, below: Sequence[Runs], coarser: Sequence[Coarser], method: str, options: Options,
    pool: Pool,
) -> list[Group]:  # fmt: skip
    """Return a group for each output, given the runs of the levels below and what they predict."""
    assert runs.fidelity
    alone = _by_output(replace(runs, fidelity=None), method, options, pool)
    options, places = replace(options, earlier=(), progress=False), np.arange(len(alone))[:, None]
    together = stacked(below, runs, runs.fidelity.name, runs.fidelity.levels)
    tasks = [(own, runs.select(j).good()) for own, j in zip(coarser, places, strict=True)]
    fed: list[list[Link]] = [[] for _ in tasks]
    if len(tasks) <= _FED_OUTPUTS:
        fed = pool.map(partial(_fed_links, method, options), tasks, "Outputs")
    groups = []
    for j, inner in enumerate(_by_output(together, method, options, pool)):
        link, own = Link(inner, *tasks[j]), tasks[j][1]
        # Where outputs failed in different runs, one alone may stack other coarse runs than all.
        if not np.array_equal(link.seen(*tasks[j]).X, inner.runs.X):
            link = link.given(own)
        is_exact = alone[j].members[0].is_exact
        groups.append(
            Group(places[j], alone[j] if is_exact else weighed(alone[j], [link, *fed[j]], own))
        )
    return groups
