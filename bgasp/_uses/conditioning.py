"""The same parameters, draws and weights, given other runs."""

from dataclasses import replace

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.workers import blas_threads
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Mixture
from bgasp._fitted.record import FitRecord
from bgasp._inference.laplace import SAMPLING_MARGIN
from bgasp._inference.result import Fit
from bgasp._inference.search import needs_jitter, with_working_jitter
from bgasp._process.gp import refuse_inactive_differences
from bgasp._process.model import scales_follow_runs


def _kept(fit: Fit, runs: Runs) -> Fit:
    old = fit.gp
    if woken := [
        runs.inputs[j] for j in np.setdiff1d(old.runs.constant_inputs, runs.constant_inputs)
    ]:
        raise ValueError(f"{listing(woken)} varies now and has no range to keep; use refit=True")
    if (old.runs.noise is None) != (runs.noise is None):
        raise ValueError("known noise needs a fitted variance, and there is none; use refit=True")
    gp = old.on(runs)
    if woken := [runs.outputs[j] for j in np.flatnonzero(old.exact & ~gp.exact)]:
        raise ValueError(f"{listing(woken)} was exact and has no ranges to keep; use refit=True")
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
        except ValueError as error:
            if not usable and fit is fits[-1]:
                raise ValueError(f"{error}, or refit=True") from None
    return usable


def _on(mixture: Mixture, runs: Runs) -> list[Mixture]:
    """Condition a mixture, which splits into groups of outputs with the same good runs."""
    parts = []
    for within, own in runs.select(mixture.outputs).by_good_runs():
        fits = [replace(fit, gp=fit.gp.select(within)) for fit in mixture.fits]
        if any(scales_follow_runs(fit.gp.model) for fit in fits):
            own = replace(own, frame=fits[0].gp.runs.spanned)
        usable = _usable(fits, own)
        kept, weights = tuple(_kept(fits[i], own) for i in usable), mixture.weights[usable]
        weights = weights / weights.sum() if len(kept) < len(fits) else weights
        parts.append(replace(mixture, outputs=mixture.outputs[within], fits=kept, weights=weights))
    return parts


def conditioned_on(record: FitRecord, runs: Runs) -> FitRecord:
    """Return a record's fits on other runs, without estimating anything anew."""
    with blas_threads(len(runs.X)):
        mixtures = [part for mixture in record.mixtures for part in _on(mixture, runs)]
    return replace(FitRecord.of(runs, mixtures, record.request), suspects=record.suspects)
