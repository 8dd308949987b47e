"""A calibration for ArviZ and PyMC, and in words."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bgasp._base.arguments import counted, listing
from bgasp._base.display import heading, labelled_line, table
from bgasp._calibration.priors import Prior
from bgasp._calibration.problem import Problem
from bgasp._calibration.sampling import Posterior
from bgasp._fitted.labelled import SAMPLE
from bgasp._inference.result import own_name

if TYPE_CHECKING:
    import pymc
    from pytensor.tensor import TensorVariable


def variable_names(problem: Problem) -> list[str]:
    """Return the quantities' names, changed where xarray or PyMC cannot take them."""
    names, taken = [], {*SAMPLE, "observed", "observation"}
    for name in reversed(problem.priors.names):
        name = name.replace("/", "_").replace("::", "_") or "unnamed"
        while name in taken:
            name = own_name(name)
        taken.add(name)
        names.append(name)
    return names[::-1]


def groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """Return the groups of ``idata``."""
    problem, chains = posterior.problem, posterior.chains
    values = np.moveaxis(problem.priors(chains.free)[0], 2, 0)
    samples = {dim: np.arange(size) for dim, size in zip(SAMPLE, values.shape[1:], strict=True)}
    named = zip(variable_names(problem), values, strict=True)
    labels = {"observation": problem.measured.names(problem.record.runs.outputs)}
    return {
        "posterior": xr.Dataset(
            {k: (SAMPLE, v) for k, v in named}, samples, {"inference_library": "bgasp"}
        ),
        "sample_stats": xr.Dataset({k: (SAMPLE, v) for k, v in chains.stats.items()}, samples),
        "observed_data": xr.Dataset({"observed": ("observation", problem.measured.values)}, labels),
    }


def _variable(name: str, prior: Prior) -> "TensorVariable":
    import pymc as pm

    if prior.family:
        return getattr(pm, prior.family[0])(name, *prior.family[1:])
    # Any other density is followed through its quantiles, out to five sds of a normal.
    inner = slice(len(prior.quantiles) * 3 // 16, -len(prior.quantiles) * 3 // 16)
    x, first = np.unique(prior.quantiles[inner], return_index=True)
    return pm.Interpolated(name, x, prior.densities[inner][first])


def pymc_model(posterior: Posterior) -> "pymc.Model":
    """Return the model that was sampled, started at its heaviest mode."""
    import pymc as pm
    import pytensor.tensor as pt

    from bgasp._predictive.symbolic import symbolic

    problem, measured = posterior.problem, posterior.problem.measured
    priors, labels = problem.priors, measured.names(problem.record.runs.outputs)
    with pm.Model(model=None, coords={"observation": labels}) as model:
        variables = list(map(_variable, variable_names(problem), priors.distributions))
        for variable, start in zip(variables, priors(posterior.modes[0][0])[0], strict=True):
            model.set_initval(variable, start)
        parts = problem.split(pt.stack(variables))
        X = pt.as_tensor_variable(measured.points.X)[:, problem.unknown].set(parts.inputs)
        mean, variance = (
            moment.reshape((len(measured.points.X), -1))[measured.entries]
            for moment in symbolic(problem.record.predictive, X, False)
        )
        covariance = problem.covariance(pt.sqrt(pt.maximum(variance, 1e-300)), parts)
        pm.MvNormal("observed", mean, covariance, observed=measured.values, dims="observation")
    return model


def summarise(posterior: Posterior, warnings: list[str]) -> list[str]:
    """Return the estimates, how they were made and any warnings."""
    problem = posterior.problem
    chains, draws, _ = posterior.chains.free.shape
    report = posterior.report
    names, values = problem.priors.names, posterior.values
    quantiles = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
    columns = [values.mean(axis=0), values.std(axis=0), *quantiles]
    frame = pd.DataFrame(np.transpose(columns), names, ["mean", "sd", "5%", "median", "95%"])
    kind = problem.discrepancy and (
        "along the outputs" if problem.discrepancy.along_outputs else "over the known inputs"
    )
    lines = [
        heading(
            f"Calibration of {listing(names[: len(problem.unknown)])} against "
            f"{counted(len(problem.measured.values), 'observation')}"
        ),
        labelled_line("Discrepancy", kind or "none"),
        labelled_line("Method", f"NUTS, {chains} chains of {draws:,} draws"),
        labelled_line(
            "Diagnostics",
            f"R-hat {report['r_hat']:.3f}, bulk ESS {report['ess_bulk']:.0f}, "
            f"divergences {report['divergences']}",
        ),
        table(frame, indent="  "),
    ]
    return [*lines, *(labelled_line("Warning", warning) for warning in warnings)]
