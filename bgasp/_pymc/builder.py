"""Turn descriptions and runs into a PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.utils import MissingInputError

from bgasp._arguments import counted
from bgasp._numerics.factorisation import NUGGET
from bgasp._numerics.posterior import INTERACTION_SD
from bgasp._problem import Problem
from bgasp._pymc.variables import PriorVariable, marginal
from bgasp.priors import Flat, JointlyRobust, LogUniform, Reference

_PRIOR_NAMES = {
    JointlyRobust: "jointly_robust",
    Reference: "reference",
    LogUniform: "log_uniform",
    Flat: "flat",
}


def _from_function(problem: Problem) -> tuple[Any, Any]:
    layout, space = problem.layout, problem.space
    result = problem.model.prior(problem.runs.X.copy())
    is_pair = isinstance(result, tuple) and len(result) == 2
    if result is None or is_pair != layout.nugget:
        wanted = "the pair (ranges, nugget)" if layout.nugget else "the ranges alone"
        reason = (
            "estimated" if layout.nugget else 'not estimated; to estimate it use nugget="estimate"'
        )
        raise ValueError(f"the prior function must return {wanted}, as the nugget is {reason}")
    ranges, nugget = result if is_pair else (result, layout.base[NUGGET])
    return spread_ranges(ranges, space), nugget


def spread_ranges(ranges: Any, space: Any) -> Any:
    """Return a tensor with an entry for each range, from one for all or one for each input."""
    ranges, p = pt.as_tensor_variable(ranges), len(space.range_unit)
    try:
        size = int(ranges.size.eval(mode="FAST_COMPILE"))
    except MissingInputError:
        size = p if space.isotropic else len(space.inputs)
        ranges = pt.specify_shape(ranges.ravel(), size) if ranges.ndim else pt.full((size,), ranges)
    if size == 1:
        return pt.full((p,), ranges.reshape(()))
    if ranges.ndim != 1 or size != len(space.inputs) or space.isotropic:
        each = (
            "" if space.isotropic else f" or one for each of {counted(len(space.inputs), 'input')}"
        )
        raise ValueError(f"ranges must be one value{each}; got {size}")
    return ranges if size == p else ranges[space.varying]


def add_problem(problem: Problem) -> tuple[Any, Any, Any, Any]:
    """Add one problem's variables to the current model, and return its parameters."""
    model, layout, runs, space = pm.modelcontext(None), problem.layout, problem.runs, problem.space
    # Sub-models share their parent's dimensions, and their parameters may differ.
    suffix = f"_{model.name}" if model.name else ""
    model.add_coords({"input": space.range_names, "run": runs.labels})

    interaction, variance = 1.0, 1.0
    if layout.interaction:
        logit = pm.Normal("logit_interaction", 0.0, INTERACTION_SD)
        interaction = pm.Deterministic("interaction", pm.math.sigmoid(logit))
    if runs.noise is not None:
        centre = 2 * np.log(problem.unit[0])
        log_variance = pm.Uniform("log_variance", *(layout.support[:, -1] + centre))
        variance = pm.Deterministic("variance", pt.exp(log_variance))
    process = space.process(problem.jitter, None if runs.noise is None else runs.noise[:, 0])

    if callable(problem.model.prior):
        ranges, nugget = _from_function(problem)
    else:
        prior, value = PriorVariable(layout, process), pt.zeros(0)
        if layout.covered:
            names = space.range_names[: layout.ranges] + ["(nugget)"] * layout.nugget
            model.add_coord(f"parameter{suffix}", names)
            name = _PRIOR_NAMES[type(prior.prior)]
            value = prior.make(name, interaction, variance, dims=f"parameter{suffix}")
        ranges, nugget = prior.ranges_and_nugget(value)
    if layout.ranges and model.name_for("ranges") not in model.named_vars:
        pm.Deterministic("ranges", ranges, dims="input")
    if layout.nugget and model.name_for("nugget") not in model.named_vars:
        pm.Deterministic("nugget", nugget)

    observed, dims = runs.Y[:, 0], ["run"]
    if len(runs.outputs) > 1:
        model.add_coord(f"output{suffix}", runs.outputs)
        observed, dims = runs.Y, ["run", f"output{suffix}"]
    parameters = (ranges, nugget, interaction, variance)
    marginal("y", space, process, observed.shape, parameters, observed=observed.copy(), dims=dims)
    return parameters


def build(problems: Sequence[tuple[int, Problem]]) -> pm.Model:
    """Return the model of some problems, each given with the position of its first output."""
    problems = [(first, problem) for first, problem in problems if not problem.exact.all()]
    if not problems:
        raise ValueError("the trend fits every output exactly, so there is no posterior to model")
    with pm.Model(model=None) as model:
        for first, problem in problems:
            with model if len(problems) == 1 else pm.Model(f"output{first}"):
                add_problem(problem)
    return model
