"""The same parameters, draws and weights, given other runs."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.workers import blas_threads
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Mixture, settled
from bgasp._fitted.principal import Blend, Principal, scores_as_runs
from bgasp._fitted.record import FitRecord
from bgasp._inference.laplace import SAMPLING_MARGIN
from bgasp._inference.result import Fit
from bgasp._inference.search import needs_jitter, with_working_jitter
from bgasp._process.gp import refuse_inactive_differences
from bgasp._process.model import scales_follow_runs
from bgasp._process.nearest.solver import Arrangement


def _kept(fit: Fit, runs: Runs) -> Fit:
    old = fit.gp
    if woken := [
        runs.inputs[j] for j in np.setdiff1d(old.runs.constant_inputs, runs.constant_inputs)
    ]:
        raise ValueError(f"{listing(woken)} varies now and has no range to keep; use refit=True")
    if old.runs.observed.has_known_noise != runs.observed.has_known_noise:
        raise ValueError("known noise needs a fitted variance, and there is none; use refit=True")
    gp = old.on(runs)
    if woken := [runs.outputs[j] for j in np.flatnonzero(old.exact & ~gp.exact)]:
        raise ValueError(f"{listing(woken)} was exact and has no ranges to keep; use refit=True")
    if not old.is_local:
        gp = gp.arranged(Arrangement(gp.parameters.to_scaled(fit.estimate)))
    jittered = with_working_jitter(gp, fit.method)
    margin = 10.0 if fit.draws is None else SAMPLING_MARGIN
    if not old.exact.all() and (
        old.jitter or needs_jitter(jittered, gp.parameters.to_scaled(fit.estimate), margin)
    ):
        gp = jittered
    return replace(fit, gp=gp)


def _usable(fits: list[Fit], runs: Runs) -> list[int]:
    """Return the members, but for any that ignores an input which these runs show to matter."""
    usable = []
    for i, fit in enumerate(fits):
        try:
            refuse_inactive_differences(fit.gp.model, runs)
            usable.append(i)
        except ValueError:
            if not usable and fit is fits[-1]:
                raise
    return usable


def _on(mixture: Mixture, runs: Runs) -> Mixture:
    """Condition a mixture's own models on good runs of its outputs."""
    fits = list(mixture.fits)
    if any(scales_follow_runs(fit.gp.model) for fit in fits):
        runs = replace(runs, frame=fits[0].gp.runs.spanned)
    usable = _usable(fits, runs)
    kept, weights = tuple(_kept(fits[i], runs) for i in usable), mixture.weights[usable]
    weights = weights / weights.sum() if len(kept) < len(fits) else weights
    return Mixture(mixture.outputs, kept, weights, mixture.spread_correction, mixture.keep)


def _principal_on(principal: Principal, runs: Runs, labels: tuple[Any, ...]) -> Principal | None:
    """Condition the scores on some of the runs, if all those have the outputs that it takes."""
    runs = runs.subset(np.flatnonzero(np.isin(runs.labels, np.array(labels, runs.labels.dtype))))
    known = dict(zip(principal.mixtures[0].fits[0].gp.runs.labels, principal.scores, strict=True))
    places = {name: j for j, name in enumerate(runs.outputs)}
    scores = np.full((len(runs.X), len(principal.mixtures)), np.nan)
    if set(principal.outputs) <= set(places):
        Y = runs.Y[:, [places[name] for name in principal.outputs]]
        scores = (Y - principal.centre) @ principal.projector
    scores = np.array([known.get(*pair) for pair in zip(runs.labels, scores, strict=True)])
    if np.isnan(scores).any():
        return None
    runs = scores_as_runs(runs, scores)
    mixtures = [_on(each, runs.select(np.array([p]))) for p, each in enumerate(principal.mixtures)]
    return replace(principal, mixtures=settled(mixtures, principal.mixtures[0].workers))


def _mixtures_on(mixtures: Sequence[Mixture], runs: Runs) -> Iterator[Mixture]:
    """Condition mixtures, which split into groups of outputs with the same good runs."""
    principal_on = functools.cache(lambda principal, labels: _principal_on(principal, runs, labels))
    for mixture in mixtures:
        for within, own in runs.select(mixture.outputs).by_good_runs():
            new = _on(old := mixture.select(within), own)
            if isinstance(old, Blend) and not own.observed.has_known_noise:
                # The other members serve alone where the components cannot take the new runs.
                with contextlib.suppress(ValueError):
                    if principal := principal_on(old.principal, tuple(own.labels)):
                        rest = _on(old.rest, principal.rest_of(own, old.loadings))
                        new = Blend.of(new, old.share, principal, old.loadings, rest)
            yield new


def conditioned_on(record: FitRecord, runs: Runs) -> FitRecord:
    """Return a record's fits on other runs, without estimating anything anew."""
    with blas_threads(len(runs.X)):
        mixtures = list(_mixtures_on(record.mixtures, runs))
    return replace(FitRecord.of(runs, mixtures, record.request), suspects=record.suspects)
