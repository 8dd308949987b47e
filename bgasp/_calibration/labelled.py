"""A calibration as labelled arrays, in the groups that ArviZ expects."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from bgasp._base.types import Array
from bgasp._calibration.model import coordinates, log_of, variable_names
from bgasp._calibration.problem import Problem, Values, mean_of, sd_of
from bgasp._calibration.sampling import Posterior
from bgasp._fitted.labelled import SAMPLE
from bgasp._pymc.normal import given_the_others

_PRIOR_DRAWS = 500
LEAVES_OUT = "one measurement, and not a whole group: it judges more measurements of known groups"


def normals(problem: Problem, draws: Values) -> Iterator[tuple[dict[str, Any], Array, Array]]:
    """Yield each of some draws, with the observations' mean and covariance under it."""
    for i, (mean, variance) in enumerate(
        zip(*problem.moments(problem.inputs_in(draws)), strict=True)
    ):
        values = {name: each[i] for name, each in draws.items()}
        yield values, mean, problem.covariance(values, variance)


def _dataset(problem: Problem, values: Values, last: str = "group") -> xr.Dataset:
    """Label arrays with axes for chains and draws, under the names that the model gives them."""
    names, shape = variable_names(problem), next(iter(values.values())).shape
    named = {names.get(k, k): ((*SAMPLE, last)[: v.ndim], v) for k, v in values.items()}
    labels = {dim: np.arange(size) for dim, size in zip(SAMPLE, shape, strict=False)}
    if any(each.ndim > 2 for each in values.values()):
        labels[last] = coordinates(problem)[last]
    return xr.Dataset(named, labels)


def _of_observations(problem: Problem, values: Any, shape: tuple[int, ...]) -> xr.Dataset:
    return _dataset(problem, {"observed": np.reshape(values, (*shape, -1))}, "observation")


def _prior(problem: Problem, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    draws = {k: prior.at(rng.standard_normal(_PRIOR_DRAWS)) for k, prior in problem.priors.items()}
    for name, population in problem.populations.items():
        draws[mean_of(name)], each = draws[name], np.ones(len(problem.best))
        draws[name] = population.draw(draws[name][:, None] * each, draws[sd_of(name)][:, None], rng)
        draws |= {log_of(name): np.log(draws[name])} if population.logged else {}
    observed = [
        mean + np.linalg.cholesky(V) @ rng.standard_normal(len(mean))
        for _, mean, V in normals(problem, draws)
    ]
    return {
        "prior": _dataset(problem, {name: each[None] for name, each in draws.items()}),
        "prior_predictive": _of_observations(problem, observed, (1, _PRIOR_DRAWS)),
    }


def groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """Return the groups of ``idata``, and the joint log likelihood as one more."""
    problem, rng = posterior.problem, np.random.default_rng([posterior.seed, 3])
    y, shape, rows, joint = problem.measured.values, posterior.stats["mode"].shape, [], []
    for _, mean, V in normals(problem, posterior.pooled):
        *given, log_density = given_the_others(y, mean, V)
        rows.append(given)
        joint.append(log_density)
    centres, sds = np.swapaxes(rows, 0, 1)
    attributes = {
        "inference_library": "bgasp",
        "loo_leaves_out": LEAVES_OUT if problem.groups else "one measurement",
    }
    pointwise = _of_observations(problem, stats.norm.logpdf(y, centres, sds), shape)
    statistics = xr.Dataset(
        {k: (SAMPLE, v) for k, v in posterior.stats.items()}, pointwise[[*SAMPLE]].coords
    )
    return {
        "posterior": _dataset(problem, posterior.draws).assign_attrs(attributes),
        "sample_stats": statistics,
        "log_likelihood": pointwise.assign_attrs(attributes),
        "joint": _dataset(problem, {"observed": np.reshape(joint, shape)}),
        "log_prior": _dataset(problem, posterior.log_priors),
        "posterior_predictive": _of_observations(problem, rng.normal(centres, sds), shape),
        "observed_data": xr.Dataset(
            {"observed": ("observation", y)}, pointwise[["observation"]].coords
        ),
        **_prior(problem, rng),
    }
