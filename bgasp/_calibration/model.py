"""A calibration as a PyMC model, and the names of its variables."""

from typing import Any

import numpy as np
import pymc as pm

from bgasp._base.types import Array
from bgasp._calibration.emulated import emulated
from bgasp._calibration.problem import ERROR, Problem, mean_of, sd_of
from bgasp._calibration.variables import Members, variable_of
from bgasp._fitted.labelled import SAMPLE
from bgasp._inference.result import own_name


def log_of(name: str) -> str:
    """Return the name of the logarithms of the groups' values of an input."""
    return f"(log_{name})"


def label_of(problem: Problem, name: str) -> str:
    """Return a quantity's name for a reader."""
    return name if name in problem.names else name[1:-1]


def variable_names(problem: Problem) -> dict[str, str]:
    """Return each quantity's name in PyMC and xarray, in which an input gives way to the others."""
    keys = [*problem.names, *map(mean_of, problem.populations)]
    keys += [log_of(name) for name, each in problem.populations.items() if each.logged]
    keys += [name for name in problem.priors if name not in keys]
    names, taken = (
        dict[str, str](),
        {*SAMPLE, "observed", "observation", *["group"] * bool(problem.groups)},
    )
    for key in reversed(keys):
        name = label_of(problem, key).replace("/", "_").replace("::", "_") or "unnamed"
        while name in taken:
            name = own_name(name)
        taken.add(names.setdefault(key, name))
    return {key: names[key] for key in keys}


def _precisions(problem: Problem) -> Array:
    """Return Fisher's information on each group's unknown inputs at its best match."""
    measured, groups = problem.measured, problem.group_of_points
    X = measured.points.at(problem.best[None, groups])
    means, variances = problem.record.predictive.derivatives(problem.errors.latent)(X)
    slopes = means[measured.rows, :, measured.columns][:, 1 + problem.unknown]
    noise = variances[measured.rows, 0, measured.columns] + problem.usual_variance
    noise += np.diagonal(problem.added(problem.medians))
    return (np.arange(len(problem.best))[:, None] == groups[measured.rows]) @ (
        slopes**2 / noise[:, None]
    )


def _add_groups(problem: Problem, values: dict[str, Any], names: dict[str, str]) -> None:
    precisions = _precisions(problem)
    for name, population in problem.populations.items():
        best, own = (each[:, problem.names.index(name)] for each in (problem.best, precisions))
        own = own * best ** (2 * population.logged)
        free = Members(population.there(best), own, population.low, population.high).make(
            names[log_of(name) if population.logged else name],
            population.there(values[mean_of(name)]),
            values[sd_of(name)],
        )
        values[name] = (
            pm.Deterministic(names[name], population.back(free), dims="group")
            if population.logged
            else free
        )


def coordinates(problem: Problem) -> dict[str, Any]:
    """Return the labels of the observations and of any groups."""
    labels = {"observation": problem.measured.names(problem.record.runs.outputs)}
    return labels | {"group": problem.groups.labels.tolist()} if problem.groups else labels


def pymc_model(problem: Problem) -> pm.Model:
    """Return the model."""
    names, observed = variable_names(problem), problem.measured.values
    with pm.Model(model=None, coords=coordinates(problem)) as model:
        keys = {mean_of(k) if k in problem.populations else k: v for k, v in problem.priors.items()}
        values = {key: variable_of(names[key], prior) for key, prior in keys.items()}
        if problem.groups:
            _add_groups(problem, values, names)
        emulated(
            "observed", problem.errors, problem.entries(values), problem.added(values),
            layout=observed.shape, factor=values[ERROR], usual=problem.usual_variance,
            observed=observed.copy(), dims="observation",
        )  # fmt: skip
    return model
