"""The same parameters and draws, given other runs."""

from dataclasses import replace

import numpy as np

from bgasp._base.arguments import listing
from bgasp._data.runs import Runs
from bgasp._inference.laplace import SAMPLING_MARGIN
from bgasp._inference.result import Fit
from bgasp._inference.search import needs_jitter, with_working_jitter
from bgasp._process.detail import Detail
from bgasp._process.mismatch import refuse_inactive_differences
from bgasp._process.nearest.solver import Arrangement
from bgasp._process.refusal import UnsuitableModelError


def _with_crowded_runs(fit: Fit, detail: Detail) -> Fit:
    """Keep the spread part of the runs, which any that lie far from it join."""
    runs, old = detail.runs, fit.gp.runs
    if runs.observed.are_noisy or runs.contradiction:
        words = "the new runs are noisy, and the emulator passes through every run"
        raise UnsuitableModelError(words, words)
    ends = [runs.Y.argmin(axis=0), runs.Y.argmax(axis=0)]
    kept = np.union1d(np.flatnonzero(np.isin(runs.labels, old.labels)), ends)
    spread = runs.part(detail.gaps.spread(detail.radius, len(kept) + len(old.X), kept))
    fit = conditioned_on(replace(fit, gp=fit.gp.with_detail(None)), spread)
    return replace(fit, gp=fit.gp.with_detail(detail))


def conditioned_on(fit: Fit, runs: Runs) -> Fit:
    """Return a fit on other runs, without estimating anything anew."""
    if detail := fit.gp.detail:
        return _with_crowded_runs(fit, Detail.of(runs, detail.radius))
    refuse_inactive_differences((old := fit.gp).model, runs)
    if woken := [
        runs.inputs[j] for j in np.setdiff1d(old.runs.constant_inputs, runs.constant_inputs)
    ]:
        raise ValueError(f"{listing(woken)} varies now and has no range to keep; use refit=True")
    if old.runs.observed.has_known_noise != runs.observed.has_known_noise:
        raise ValueError("known noise needs a fitted variance, and there is none; use refit=True")
    if runs.observed.has_gradients and not old.runs.observed.has_gradients:
        raise ValueError("gradients need a fitted nugget, and there is none; use refit=True")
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
    return replace(fit, gp=gp, unseen=max(fit.unseen + len(runs.X) - len(old.runs.X), 0))
