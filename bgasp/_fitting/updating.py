"""An emulator with more runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from bgasp._averaging.condensing import condensed
from bgasp._averaging.tuning import LOG_DENSITY_CAP
from bgasp._base.arguments import listing
from bgasp._base.types import Table
from bgasp._base.workers import blas_threads
from bgasp._data.more_runs import levels_with_more_runs, with_more_runs, with_new_levels
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord
from bgasp._fitting.fitting import fit_levels, fit_runs
from bgasp._predictive.joined import Group, Joined
from bgasp._predictive.linear_sum import components_in, with_components
from bgasp._predictive.member import average_of
from bgasp._process.refusal import UnsuitableModelError

_SURPRISE = 0.01
"""The level of the test, with Bonferroni's correction, that the new runs are as predicted."""
_NEGLIGIBLE = 1e-3
"""The weight beside the heaviest's that is not kept."""


def update(
    record: FitRecord,
    X: Table,
    y: Table,
    noise: Table | None,
    refit: bool,
    drop_failed: bool = False,
    gradients: Any = None,
) -> FitRecord:
    """Do the work of `Emulator.update`, without its warnings."""
    record.require_observed("adding runs")
    fidelity, codes = record.runs.fidelity, None
    if fidelity and gradients is not None:
        raise ValueError("an emulator with levels of fidelity takes no gradients")
    if fidelity:
        X, codes = fidelity.codes_in("X", X, len(record.runs.inputs))
    old = with_new_levels(record.runs, X)
    known = record.runs.kinds.levels
    if (grown := [name for name in known if known[name] != old.kinds.levels[name]]) and not refit:
        raise ValueError(
            f"{listing(grown)} has a new level, of which the parameters say nothing; use refit=True"
        )
    if fidelity and (grown or (codes is not None and (codes < len(fidelity.levels) - 1).any())):
        if not refit:
            raise ValueError("coarser runs change what the finest level rests on; use refit=True")
        levels = levels_with_more_runs(
            [each.runs for each in record.levels], X, codes, y, noise, drop_failed
        )
        return fit_levels(replace(record.request, coarser=None), levels)
    runs = with_more_runs(old, X, y, noise, drop_failed, gradients)
    try:
        return _refitted(record, runs) if refit else _conditioned(record, runs)
    except UnsuitableModelError as error:
        if record.request.models is None and not refit:
            raise ValueError(f"{error.symptom}; use refit=True, which chooses anew") from None
        raise ValueError(
            f"{error}. That takes a new call of bgasp.fit with all the runs, since even "
            "refit=True keeps the model"
        ) from None


def _refitted(record: FitRecord, runs: Runs) -> FitRecord:
    members, request = (m for group in record.groups for m in group.members), record.request
    earlier = tuple(member.fit for member in members if not member.is_exact)
    warm = replace(request, options=replace(request.options, earlier=earlier))
    return replace(fit_runs(warm, runs), request=request)


def _later(runs: Runs, earlier: Runs) -> Runs:
    """Return each run that some earlier runs lack."""
    runs = runs.one_by_one()
    return runs.subset(np.flatnonzero(~np.isin(runs.labels, earlier.one_by_one().labels)))


def _surprises(record: FitRecord, runs: Runs) -> dict[str, str]:
    """Return words for each output with a new run that was all but ruled out."""
    new = _later(runs, record.runs)
    if record.request.models or not len(new.X):
        return {}
    marginals = record.predictive.marginals(new.X, noise=new.observed.variances)
    mean, sd = record.predictive.mean_and_sd(new.X)
    is_missed = np.abs(new.Y - mean) > 1e-6 * np.nanstd(runs.Y, axis=0)
    tails = np.where(is_missed, marginals.tails(np.nan_to_num(new.Y)), 1.0)
    return {
        runs.outputs[j]: f"run {new.labels[i]} is {new.Y[i, j]:.6g} where the emulator predicted "
        f"{mean[i, j]:.6g} ± {sd[i, j]:.2g}, so the models that were kept do not suit the new "
        "runs; use refit=True"
        for j, i in enumerate(tails.argmin(axis=0))
        if tails[i, j] * tails.size < _SURPRISE
    }


def _reweighed(group: Group, before: Joined) -> Group:
    """Multiply each member's weight by the densities that it gave the new runs."""
    earlier = next(each for each in before.groups if group.outputs[0] in each.outputs)
    new = _later(group.mixture.runs, earlier.mixture.runs)
    if len(group.members) == 1 or not len(new.X) or group.mixture.modelled is not group.mixture:
        return group
    places, logs = earlier.outputs.searchsorted(group.outputs), {}
    for member in earlier.members:
        marginals = member.select(places).marginals(new.X, noise=new.observed.variances)
        # Several outputs of one run tend to err together, so they count as one.
        each = marginals.logpdf(new.Y).clip(-LOG_DENSITY_CAP, LOG_DENSITY_CAP)
        logs[member.model] = each.mean(axis=1).sum()
    gains = np.array([logs[member.model] for member in group.members])
    weights = np.exp(gains - gains.max()) * [member.weight for member in group.members]
    order = np.argsort(-weights, kind="stable")[: np.sum(weights > _NEGLIGIBLE * weights.max())]
    fits = [group.members[i].fit for i in order]
    mixture = average_of(fits, weights[order] / weights[order].sum(), group.heaviest.correction)
    mixture = condensed(mixture, len(before.runs.outputs))
    share, term = components_in(group.mixture)
    if term:
        mixture = with_components(mixture, share, term.scores, term.loadings, term.rest)
    return Group(group.outputs, mixture)


def _conditioned(record: FitRecord, runs: Runs) -> FitRecord:
    note = "The parameters were estimated before the last runs were added."
    given = record.given(replace(runs, notes=(*runs.notes, note)))
    with blas_threads(len(runs.X)):
        groups = [_reweighed(group, record.predictive) for group in given.groups]
        suspects = {**record.suspects, **_surprises(record, runs)}
    return replace(FitRecord.of(given.runs, groups, record.request), suspects=suspects)
