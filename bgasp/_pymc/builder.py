"""Turn descriptions and runs into a PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.utils import MissingInputError

from bgasp._base.arguments import counted
from bgasp._numerics.posterior import IDENTITY, LOG, LOGIT
from bgasp._process.design import ModelOnDesign
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import PriorFunction
from bgasp._process.parameters import Block
from bgasp._pymc.variables import PriorVariable, marginal
from bgasp.priors import Flat, JointlyRobust, LogUniform, Reference

_PRIOR_NAMES: dict[type, str] = {
    JointlyRobust: "jointly_robust",
    Reference: "reference",
    LogUniform: "log_uniform",
    Flat: "flat",
}
_LINKS = {LOG: ("log_", pt.exp), LOGIT: ("logit_", pt.sigmoid), IDENTITY: ("", None)}


def _from_function(gp: GaussianProcess, function: PriorFunction) -> dict[str, Any]:
    result, with_nugget = function(gp.runs.X.copy()), gp.parameters.estimates("nugget")
    is_pair = isinstance(result, tuple) and len(result) == 2
    if result is None or is_pair != with_nugget:
        wanted = "the pair (ranges, nugget)" if with_nugget else "the ranges alone"
        reason = (
            "estimated" if with_nugget else 'not estimated; to estimate it use nugget="estimate"'
        )
        raise ValueError(f"the prior function must return {wanted}, as the nugget is {reason}")
    if is_pair:
        return {"ranges": spread_over_inputs("ranges", result[0], gp.design), "nugget": result[1]}
    return {"ranges": spread_over_inputs("ranges", result, gp.design)}


def variable_names(block: Block) -> tuple[str, str]:
    """Return the names in a PyMC model of a block's value, and of its free parameters."""
    return block.name, f"{_LINKS[block.link][0]}{block.name}"


def _own_prior(block: Block, dimension: str) -> Any:
    """Add a block that the user's choice of prior does not cover."""
    name, free_name = variable_names(block)
    dims, link = block.inputs and dimension, _LINKS[block.link][1]
    if np.isfinite(block.normal_sd).all():
        free = pm.Normal(free_name, block.normal_mean, block.normal_sd, dims=dims)
    else:
        free = pm.Uniform(free_name, *(np.asarray(block.support) + np.log(block.unit)))
    return free if link is None else pm.Deterministic(name, link(free))


def spread_over_inputs(name: str, value: Any, design: ModelOnDesign) -> Any:
    """Return a tensor with an entry for each range, from one for all or one for each input."""
    value, p = pt.as_tensor_variable(value), len(design.input_scale.range_unit)
    try:
        size = int(value.size.eval(mode="FAST_COMPILE"))
    except MissingInputError:
        size = p if design.input_scale.isotropic else len(design.inputs)
        value = pt.specify_shape(value.ravel(), size) if value.ndim else pt.full((size,), value)
    if size == 1:
        return pt.full((p,), value.reshape(()))
    if value.ndim != 1 or size != len(design.inputs) or design.input_scale.isotropic:
        each = (
            ""
            if design.input_scale.isotropic
            else f" or one for each of {counted(len(design.inputs), 'input')}"
        )
        raise ValueError(f"{name} must be one value{each}; got {size}")
    return value if size == p else value[design.input_scale.varying]


def add_gp(gp: GaussianProcess) -> dict[str, Any]:
    """Add one process's variables to the current model, and return its parameters by name."""
    model, parameters, runs, design = pm.modelcontext(None), gp.parameters, gp.runs, gp.design
    # Sub-models share their parent's dimensions, and their parameters may differ.
    suffix = f"_{model.name}" if model.name else ""
    dimension = "input" if gp.model.active is None else f"input{suffix}"
    # Outputs that failed in some runs have runs of their own.
    own_runs = tuple(model.coords.get("run", runs.labels)) != tuple(runs.labels)
    run = f"run{suffix}" if own_runs else "run"
    model.add_coords({dimension: gp.input_scale.range_names, run: runs.labels})
    values = {
        b.name: _own_prior(b, dimension) for b in parameters.estimated_blocks if not b.covered
    }
    solver = design.solver(gp.jitter, None if runs.noise is None else runs.noise[:, 0])

    if callable(gp.model.prior):
        values |= _from_function(gp, gp.model.prior)
    else:
        prior, value = PriorVariable(design, solver, len(gp.Y)), pt.zeros(0)
        if parameters.covered.any():
            names = gp.input_scale.range_names * parameters.estimates("ranges")
            names += ["(nugget)"] * parameters.estimates("nugget")
            model.add_coord(f"parameter{suffix}", names)
            given = (values.get(name, 1.0) for name in ("interaction", "variance"))
            value = prior.make(_PRIOR_NAMES[type(prior.kind)], *given, dims=f"parameter{suffix}")
        values |= prior.ranges_and_nugget(value)
    for block in parameters.estimated_blocks:
        if block.covered and model.name_for(block.name) not in model.named_vars:
            pm.Deterministic(block.name, values[block.name], dims=block.inputs and dimension)

    observed, dims = runs.Y[:, 0], [run]
    if len(runs.outputs) > 1:
        model.add_coord(f"output{suffix}", runs.outputs)
        observed, dims = runs.Y, [run, f"output{suffix}"]
    marginal("y", design, solver, observed.shape, values, runs, observed=observed.copy(), dims=dims)
    return values


def build(gps: Sequence[tuple[int, GaussianProcess]]) -> pm.Model:
    """Return the model of some processes, each given with the position of its first output."""
    gps = [(first, gp) for first, gp in gps if not gp.exact.all()]
    if not gps:
        raise ValueError("the trend fits every output exactly, so there is no posterior to model")
    with pm.Model(model=None) as model:
        for first, gp in gps:
            with model if len(gps) == 1 else pm.Model(f"output{first}"):
                add_gp(gp)
    return model
