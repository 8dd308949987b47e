"""An emulator's posterior as labelled arrays, in the groups that ArviZ expects."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bgasp._base.types import Array
from bgasp._base.workers import blas_threads, map_in_threads, track
from bgasp._fitted.log_densities import conditional_log_densities, log_prior
from bgasp._fitted.record import FitRecord
from bgasp._inference.result import Fit
from bgasp._process.predictor import PLUG_IN
from bgasp.nuggets import LowerBound

_SAMPLE = ("chain", "draw")


def _posterior(
    fit: Fit, rng: np.random.Generator, progress: bool | None
) -> tuple[xr.Dataset, Array]:
    """Return one fit's draws, adding those of the variance and trend that were integrated out.

    After them comes each run's conditional log density at each draw.
    """
    gp, parameters, design = fit.gp, fit.gp.parameters, fit.gp.design
    draws = fit.scaled_draws
    (k, n), q, shape = gp.Y.shape, len(design.trend.H), draws.shape[:2]
    densities = np.zeros((*shape, n))
    nugget, variance, coefficients = (
        np.empty(shape),
        np.empty((*shape, k)),
        np.empty((*shape, k, q)),
    )
    for at in track(np.ndindex(shape), shape[0] * shape[1], "Draws", progress):
        predictor = fit.predictor(draws[at])
        nugget[at], variance[at] = predictor.conditioned.nugget, predictor.sigma**2
        coefficients[at] = predictor.coefficients
        if not gp.exact.all():
            densities[at] = conditional_log_densities(predictor)
        if fit.draws is not None:
            if np.isfinite(predictor.df):
                variance[at] *= predictor.df / rng.chisquare(predictor.df, k)
            errors = rng.standard_normal((k, q)) @ predictor.conditioned.unmix
            coefficients[at] += (
                np.sqrt(variance[at])[:, None] * errors @ design.trend.to_user_coefficients.T
            )

    variables: dict[str, Any] = {
        block.name: ((*_SAMPLE, *["input"] * bool(block.inputs)), fit.all_draws[block.name])
        for block in parameters.estimated_blocks
    }
    if "nugget" in variables or (isinstance(gp.model.nugget, LowerBound) and nugget.any()):
        variables["nugget"] = _SAMPLE, nugget
    variables["variance"] = (*_SAMPLE, "output"), variance
    if q:
        variables["trend_coefficients"] = (*_SAMPLE, "output", "term"), coefficients
    for name, values in fit.variables.items():
        axes = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        variables.setdefault(name, ((*_SAMPLE, *axes), values))
    labels = {
        "input": design.input_scale.range_names,
        "output": list(gp.runs.outputs),
        "term": design.trend.terms,
    }
    dataset = xr.Dataset(variables).drop_vars("log_prior", errors="ignore")
    coords = {dim: labels[dim] for dim in labels if dim in dataset.dims}
    return dataset.assign_coords(coords), densities


def _combine(datasets: Sequence[xr.Dataset], outputs: Sequence[Sequence[str]]) -> xr.Dataset:
    """Join fits along ``output``. What one output's model lacks is NaN there."""
    numbered = [
        each.assign_coords({dim: np.arange(each.sizes[dim]) for dim in _SAMPLE})
        for each in datasets
    ]
    if len(numbered) == 1:
        return numbered[0]
    labelled = [
        each.assign_coords(output=list(names))
        for each, names in zip(numbered, outputs, strict=True)
    ]
    joined = xr.concat(labelled, "output", data_vars="all", join="outer")
    return joined.transpose(*_SAMPLE, "output", ...)


def _sample_stats(fits: Sequence[Fit]) -> xr.Dataset:
    """Return the samplers' statistics. A draw of several fits diverges if any of them did."""
    stats = fits[0].sample_stats
    if len(fits) > 1:
        flags = [fit.sample_stats["diverging"] for fit in fits if "diverging" in fit.sample_stats]
        stats = {"diverging": np.any(flags, axis=0)} if flags else {}
    return xr.Dataset({name: (_SAMPLE, values) for name, values in stats.items()})


def groups(record: FitRecord) -> dict[str, xr.Dataset]:
    """Return the groups for each output's heaviest member. Exact outputs have no posterior."""
    runs, options = record.runs, record.request.options
    heaviest = [mixture.fits[0] for mixture in record.mixtures]
    fits = [fit for fit in heaviest if not fit.gp.exact.all()] or heaviest
    rng, progress = np.random.default_rng([options.seed, 3]), options.for_one_of(len(fits)).progress
    with blas_threads(len(runs.X)):
        each_own = partial(_posterior, rng=rng, progress=progress)
        parts = map_in_threads(each_own, fits, 1, "Outputs", options.progress)
        with_prior = fits[0].method not in PLUG_IN and not fits[0].gp.exact.all()
        log_priors = [log_prior(fit) for fit in fits if with_prior]
    datasets, densities = zip(*parts, strict=True)
    posterior = _combine(datasets, [fit.gp.runs.outputs for fit in fits])
    if "input" in posterior.dims:
        # Joining outputs with different active inputs sorts the names.
        places = {name: j for j, name in enumerate(runs.inputs)}
        names = sorted(posterior["input"].values, key=lambda name: places.get(name, len(places)))
        posterior = posterior.sel(input=names)
    observed = xr.Dataset(
        {"y": (("run", "output"), runs.Y)}, {"run": runs.labels, "output": list(runs.outputs)}
    )
    constant = xr.Dataset(
        {"X": (("run", "input"), runs.X)}, {"run": runs.labels, "input": list(runs.inputs)}
    )
    found = {"posterior": posterior, "observed_data": observed, "constant_data": constant}
    samples = {dim: posterior[dim] for dim in _SAMPLE}
    if stats := _sample_stats(fits):
        found["sample_stats"] = stats.assign_coords(samples)
    if not fits[0].gp.exact.all():
        total = np.zeros((*densities[0].shape[:2], len(runs.X)))
        for fit, own in zip(fits, densities, strict=True):
            total[..., np.isin(runs.labels, fit.gp.runs.labels)] += own
        by_run = {"y": ((*_SAMPLE, "run"), total)}
        found["log_likelihood"] = xr.Dataset(by_run, samples | {"run": runs.labels})
    if log_priors:
        found["log_prior"] = xr.Dataset({"parameters": (_SAMPLE, sum(log_priors))}, samples)
    if runs.flat:
        found = {
            name: each.isel(output=0, drop=True, missing_dims="ignore")
            for name, each in found.items()
        }
    return {name: each.assign_attrs(inference_library="bgasp") for name, each in found.items()}
