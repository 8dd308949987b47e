"""An emulator's posterior as labelled arrays, in the groups that ArviZ expects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bgasp._inference.result import Fit, Options
from bgasp._kriging import PLUG_IN
from bgasp._log_densities import conditional_log_densities, log_prior
from bgasp._mixture import Mixture
from bgasp._numerics.compilation import Array
from bgasp._numerics.factorisation import INTERACTION, NUGGET
from bgasp._runs import Runs
from bgasp._workers import track

_SAMPLE = ("chain", "draw")


def _posterior(
    fit: Fit, rng: np.random.Generator, progress: bool | None
) -> tuple[xr.Dataset, Array]:
    """Return one fit's draws, adding those of the variance and trend that were integrated out.

    After them comes each run's conditional log density at each draw.
    """
    problem, layout, space = fit.problem, fit.problem.layout, fit.problem.space
    draws = fit.all_draws
    (k, n), q, shape = problem.Y.shape, len(space.H), draws.shape[:2]
    densities = np.zeros((*shape, n))
    nugget, variance, coefficients = (
        np.empty(shape),
        np.empty((*shape, k)),
        np.empty((*shape, k, q)),
    )
    for at in track(np.ndindex(shape), shape[0] * shape[1], "Draws", progress):
        kriging = fit.kriging(draws[at])
        nugget[at], variance[at] = kriging.conditional.nugget, kriging.sigma**2
        coefficients[at] = kriging.coefficients
        if not problem.exact.all():
            densities[at] = conditional_log_densities(kriging)
        if fit.draws is not None:
            if np.isfinite(kriging.df):
                variance[at] *= kriging.df / rng.chisquare(kriging.df, k)
            errors = rng.standard_normal((k, q)) @ kriging.conditional.unmix
            coefficients[at] += (
                np.sqrt(variance[at])[:, None] * errors @ space.to_user_coefficients.T
            )

    variables: dict[str, Any] = {}
    if layout.ranges:
        variables["ranges"] = (*_SAMPLE, "input"), draws[..., :NUGGET]
    if layout.nugget or np.ptp(nugget) > 0 or (problem.process.threshold and nugget.any()):
        variables["nugget"] = _SAMPLE, nugget
    if layout.interaction:
        variables["interaction"] = _SAMPLE, draws[..., INTERACTION]
    variables["variance"] = (*_SAMPLE, "output"), variance
    if q:
        variables["trend_coefficients"] = (*_SAMPLE, "output", "term"), coefficients
    for name, values in fit.variables.items():
        axes = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        variables.setdefault(name, ((*_SAMPLE, *axes), values))
    labels = {"input": space.range_names, "output": list(problem.runs.outputs), "term": space.terms}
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


def groups(runs: Runs, mixtures: Sequence[Mixture], options: Options) -> dict[str, xr.Dataset]:
    """Return the groups for each output's heaviest member. Exact outputs have no posterior."""
    heaviest = [mixture.fits[0] for mixture in mixtures]
    fits = [fit for fit in heaviest if not fit.problem.exact.all()] or heaviest
    rng, progress = np.random.default_rng([options.seed, 3]), options.progress
    each_own = progress if len(fits) == 1 else False
    tracked = track(fits, len(fits), "Outputs", progress if len(fits) > 1 else False)
    datasets, densities = zip(*(_posterior(fit, rng, each_own) for fit in tracked), strict=True)
    posterior = _combine(datasets, [fit.problem.runs.outputs for fit in fits])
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
    if not fits[0].problem.exact.all():
        by_run = {"y": ((*_SAMPLE, "run"), sum(densities))}
        found["log_likelihood"] = xr.Dataset(by_run, samples | {"run": runs.labels})
        if fits[0].method not in PLUG_IN:
            total = sum(log_prior(fit) for fit in fits)
            found["log_prior"] = xr.Dataset({"parameters": (_SAMPLE, total)}, samples)
    if runs.flat:
        found = {
            name: each.isel(output=0, drop=True, missing_dims="ignore")
            for name, each in found.items()
        }
    return {name: each.assign_attrs(inference_library="bgasp") for name, each in found.items()}
