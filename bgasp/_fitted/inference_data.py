"""An emulator's posterior as labelled arrays, in the groups that ArviZ expects."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bgasp._base.types import Array
from bgasp._base.workers import blas_threads, map_in_threads, track
from bgasp._data.runs import Runs
from bgasp._fitted.labelled import SAMPLE, joined, labelled, with_free_variables
from bgasp._fitted.log_densities import given_the_others, log_likelihood, log_prior, require_chains
from bgasp._fitted.prior_group import prior_group
from bgasp._fitted.record import FitRecord
from bgasp._fitted.summary import model_in_words
from bgasp._inference.result import FROM_PYMC, LOG_RATIO, Fit
from bgasp._predictive.linear_sum import components_in
from bgasp._process.absent import is_absent
from bgasp._process.predictor import PLUG_IN
from bgasp.nuggets import LowerBound

_MOST_PREDICTIVE_CELLS = 2**24


class _AtEachDraw(NamedTuple):
    """What takes a factorisation for each draw of one fit."""

    posterior: xr.Dataset
    """The draws, with those of the variance and trend that were integrated out."""
    densities: Array
    """Each run's log density given the others."""
    predictive: Array
    """A draw of each run given the others, if they are wanted."""

    @classmethod
    def of(cls, fit: Fit, rngs: Any, progress: bool | None, predictive: bool) -> "_AtEachDraw":
        """Go through the draws, with one generator for the posterior and one for the runs."""
        gp, draws, (rng, of_runs) = fit.gp, fit.scaled_draws, rngs
        if not gp.checks_every_run:
            return cls(labelled(fit, **_at_the_estimate(fit)), np.empty(0), np.empty(0))
        (n, k), q, shape = gp.runs.Y.shape, len(gp.trend.H), draws.shape[:2]
        densities, nugget = np.zeros((*shape, n)), np.empty(shape)
        variance, coefficients = np.empty((*shape, k)), np.empty((*shape, k, q))
        runs = np.empty((*shape, n, k * predictive))
        for at in track(np.ndindex(shape), shape[0] * shape[1], "Draws", progress):
            predictor = fit.predictor(draws[at])
            nugget[at], variance[at] = predictor.conditioned.nugget, predictor.sigma**2
            coefficients[at] = predictor.coefficients
            if not (gp.exact.all() or gp.is_latent):
                densities[at], drawn = given_the_others(predictor, of_runs)
                runs[at] = drawn[:, : k * predictive]
            if fit.draws is not None:
                if np.isfinite(predictor.df):
                    variance[at] *= predictor.df / rng.chisquare(predictor.df, k)
                errors = rng.standard_normal((k, q)) @ predictor.conditioned.unmix
                coefficients[at] += (
                    np.sqrt(variance[at])[:, None] * errors @ gp.trend.to_user_coefficients.T
                )
        more: dict[str, Any] = {}
        raised = isinstance(gp.model.nugget, LowerBound) and nugget.any()
        if gp.parameters.estimates("nugget") or raised:
            more["nugget"] = SAMPLE, nugget
        more["variance"] = (*SAMPLE, "output"), variance
        if q:
            more["trend_coefficients"] = (*SAMPLE, "output", "term"), coefficients
        return cls(labelled(fit, **more), densities, runs)


def _at_the_estimate(fit: Fit) -> dict[str, Any]:
    """Return a point estimate's variance and trend. Each draw's would take a pass over the runs."""
    if fit.draws is not None:
        return {}
    predictor = fit.predictor()
    more = {"variance": ((*SAMPLE, "output"), predictor.sigma[None, None] ** 2)}
    terms = (*SAMPLE, "output", "term"), predictor.coefficients[None, None]
    return more | ({"trend_coefficients": terms} if len(fit.gp.trend.H) else {})


def _sample_stats(fits: Sequence[Fit]) -> xr.Dataset:
    """Return the samplers' statistics, or those of them that several fits can have together."""
    stats = fits[0].sample_stats
    if len(fits) > 1:
        stats = {
            name: combine([fit.sample_stats[name] for fit in fits], axis=0)
            for name, combine in (("diverging", np.any), (LOG_RATIO, np.sum))
            if all(name in fit.sample_stats for fit in fits)
        }
    return xr.Dataset({name: (SAMPLE, values) for name, values in stats.items()})


def _has_prior(fit: Fit) -> bool:
    return fit.method not in (*PLUG_IN, FROM_PYMC) and not fit.gp.exact.all()


def _described_runs(record: FitRecord) -> Runs:
    """Return the runs that the posteriors are given. Of crowded runs, that is a part."""
    runs, gps = record.runs, [fit.gp for fit in record.described]
    if not any(gp.detail for gp in gps):
        return runs
    return runs.subset(
        np.flatnonzero(np.any([np.isin(runs.labels, gp.runs.labels) for gp in gps], 0))
    )


def _of_the_design(record: FitRecord) -> dict[str, str]:
    gp, found = next(iter(record.described)).gp, {}
    if gp.detail:
        found["runs"] = f"This holds the {len(gp.runs.X):,} runs that spread over the box."
    if gp.folds:
        found["loo"] = (
            "az.loo will flatter this fit, since it leaves out single runs, which have far nearer "
            "neighbours than a new point will. emulator.loo() leaves out a "
            f"{gp.folds.noun} at a time."
        )
    return found


def _attributes(record: FitRecord) -> dict[str, Any]:
    shares = {
        g.heaviest: g.heaviest.weight * (1 - components_in(g.mixture)[0]) for g in record.groups
    }
    if not (averaged := {member: share for member, share in shares.items() if share < 1}):
        return {"inference_library": "bgasp"}
    models = dict.fromkeys(model_in_words(member.model) for member in averaged)
    weight = float(np.mean([*averaged.values()]))
    return {
        "inference_library": "bgasp",
        "member": "; ".join(models),
        "member_weight": weight,
        "note": f"The emulator is an average. This describes only each output's heaviest member, "
        f"which has {weight:.0%} of the weight; emulator.member(i).idata describes another.",
    }


def _finished(record: FitRecord, found: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    only, attributes = {"output": 0} if record.runs.flat else {}, _attributes(record)
    attributes |= _of_the_design(record)
    return {
        name: group.isel(only, drop=True, missing_dims="ignore").assign_attrs(attributes)
        for name, group in found.items()
    }


def _of_runs(record: FitRecord, parts: Sequence[_AtEachDraw], samples: Any) -> dict[str, Any]:
    """Return the groups that describe each run given the others."""
    runs, shape = _described_runs(record), parts[0].densities.shape[:2]
    total, wanted = np.zeros((*shape, len(runs.X))), parts[0].predictive.size > 0
    drawn = np.tile(runs.Y, (*shape, 1, 1)) if wanted else np.empty(0)
    for fit, part in zip(record.described, parts, strict=True):
        rows = np.flatnonzero(np.isin(runs.labels, fit.gp.runs.labels))
        total[..., rows] += part.densities
        if wanted:
            columns = np.isin(runs.outputs, fit.gp.runs.outputs)
            drawn[:, :, rows[:, None], columns.nonzero()[0]] = part.predictive
    coords = samples | {"run": runs.labels}
    found = {"log_likelihood": xr.Dataset({"y": ((*SAMPLE, "run"), total)}, coords)}
    if wanted:
        variables = {"y": ((*SAMPLE, "run", "output"), drawn)}
        found["posterior_predictive"] = xr.Dataset(
            variables, coords | {"output": list(runs.outputs)}
        )
    return found


def groups(record: FitRecord, predictive: bool = False) -> dict[str, xr.Dataset]:
    """Return the groups that a file holds and, if asked, the predictive draws."""
    runs, options, fits = _described_runs(record), record.request.options, [*record.described]
    rngs = [np.random.default_rng([options.seed, stream]) for stream in (3, 7)]
    progress = options.for_one_of(len(fits)).progress
    with blas_threads(len(runs.X)):
        of_one_fit = partial(_AtEachDraw.of, rngs=rngs, progress=progress, predictive=predictive)
        parts = map_in_threads(of_one_fit, fits, 1, "Outputs", options.progress)
        log_priors = [log_prior(fit) for fit in fits if _has_prior(fit)]
    posterior = joined([part.posterior for part in parts], fits)
    posterior = with_free_variables(posterior, record.described)
    observed = xr.Dataset(
        {"y": (("run", "output"), runs.Y)}, {"run": runs.labels, "output": list(runs.outputs)}
    )
    constant = xr.Dataset(
        {"X": (("run", "input"), runs.X)}, {"run": runs.labels, "input": list(runs.inputs)}
    )
    if runs.observed.replicates:
        constant = constant.assign(replicates=("run", runs.observed.counts.astype(int)))
    if runs.categories:
        names = [runs.inputs[j] for j in runs.categories]
        levels = runs.kinds.frame(runs.X[:, runs.categories], names).to_numpy(object).astype(str)
        constant = constant.assign(levels=(("run", "category"), levels), category=names)
    found = {"posterior": posterior, "constant_data": constant}
    samples = {dim: posterior[dim] for dim in SAMPLE}
    if stats := _sample_stats(fits):
        found["sample_stats"] = stats.assign_coords(samples)
    if not any(fit.gp.is_latent for fit in fits):
        found["observed_data"] = observed
        if not fits[0].gp.exact.all() and all(fit.gp.checks_every_run for fit in fits):
            found |= _of_runs(record, parts, samples)
    if log_priors:
        found["log_prior"] = xr.Dataset({"parameters": (SAMPLE, sum(log_priors))}, samples)
    for name in found.keys() & {"posterior", "sample_stats", "observed_data", "constant_data"}:
        # These hold the emulator's own arrays, and the user may edit a result.
        found[name] = found[name].copy(deep=True)
    return _finished(record, found)


def groups_for_checks(record: FitRecord) -> dict[str, xr.Dataset]:
    """Return the groups with predictive draws, if there is room, and with draws of the prior."""
    fits = [*record.described]
    cells = fits[0].scaled_draws[..., 0].size * record.runs.Y.size
    found = groups(record, predictive=cells <= _MOST_PREDICTIVE_CELLS)
    at_hand = not any(is_absent(fit.gp.model.prior) for fit in fits)
    if at_hand and all(_has_prior(fit) and fit.gp.parameters.count for fit in fits):
        prior = prior_group(record.described, record.request.options.seed)
        found |= _finished(record, {"prior": prior})
    return found


def joint_groups(record: FitRecord) -> dict[str, xr.Dataset]:
    """Return the groups with one log likelihood for all the runs."""
    fits = record.described
    for fit in fits:
        require_chains(fit)
    with blas_threads(len(record.runs.X)):
        total = sum(log_likelihood(fit) for fit in fits)
    found = groups(record)
    like = found["posterior"]
    samples = {dim: like[dim] for dim in SAMPLE}
    return found | {"log_likelihood": xr.Dataset({"y": (SAMPLE, total)}, samples, like.attrs)}
