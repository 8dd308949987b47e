"""Turn descriptions and runs into a PyMC model."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.utils import MissingInputError

from bgasp._base.arguments import counted, listing
from bgasp._numerics.posterior import IDENTITY, LOG, LOGIT
from bgasp._process.design import ModelOnDesign
from bgasp._process.functions import Functions
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import PriorFunction, fixed_nugget
from bgasp._process.parameters import Block
from bgasp._process.solver import Solver
from bgasp._process.traced import leaves_of, shape_of
from bgasp._pymc.marginal import MarginalOutputs, with_white_noise
from bgasp._pymc.variables import PriorVariable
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


def _from_kernel(gp: GaussianProcess) -> dict[str, Any]:
    inputs = gp.design.design_inputs
    values = Functions.in_current_model(gp.model.kernel, None, inputs, check=False)[1]
    made = [*pm.modelcontext(None).named_vars.values()]
    leaves = leaves_of([values["kernel"]])
    if foreign := [each.name or "a variable" for each in leaves if each.owner and each not in made]:
        raise ValueError(
            f"the kernel uses {listing(foreign)}, which it did not make; make a kernel's variables "
            "inside its function, or use bgasp.distributions.Marginal in your own model"
        )
    return values


def _own_prior(block: Block, dimension: str) -> Any:
    """Add a block that the user's choice of prior does not cover."""
    name, dims, (prefix, link) = block.name, block.inputs and dimension, _LINKS[block.link]
    free_name = prefix + name
    if np.isfinite(block.normal_sd).all():
        free = pm.Normal(free_name, block.normal_mean, block.normal_sd, dims=dims)
    else:
        free = pm.Uniform(free_name, *(np.asarray(block.support) + np.log(block.unit)))
    return free if link is None else pm.Deterministic(name, link(free))


def spread_over_inputs(name: str, value: Any, design: ModelOnDesign) -> Any:
    """Return a tensor with an entry for each range, from one for all or one for each input."""
    value, p = pt.as_tensor_variable(value), len(design.input_scale.range_unit)
    try:
        size = math.prod(shape_of(value))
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


class Added(NamedTuple):
    """What a process put in a model."""

    values: dict[str, Any]
    """A tensor for each block of parameters, in the user's units."""
    own: list[Any]
    """The random variables and deterministics that the user's function made."""


def _built_in_prior(gp: GaussianProcess, values: dict[str, Any], dimension: str) -> dict[str, Any]:
    parameters, value = gp.parameters, pt.zeros(0)
    prior = PriorVariable(gp.design, _solver(gp), len(gp.runs.outputs))
    if parameters.covered.any():
        names = gp.input_scale.range_names * parameters.estimates("ranges")
        names += ["(nugget)"] * parameters.estimates("nugget")
        pm.modelcontext(None).add_coord(dimension, names)
        given = (values.get(name, 1.0) for name in ("interaction", "variance"))
        value = prior.make(_PRIOR_NAMES[type(prior.kind)], *given, dims=dimension)
    found = prior.ranges_and_nugget(value)
    return found if parameters.estimates("nugget") else found | {"nugget": fixed_nugget(gp.model)}


def _solver(gp: GaussianProcess) -> Solver:
    """Return the process's solver for outputs in the user's units."""
    noise = np.empty(0) if gp.runs.noise is None else np.array(gp.runs.noise[:, 0])
    return gp.solver.with_arrays(noise=noise)


def add_gp(gp: GaussianProcess, smoothing: Any = 0.0) -> Added:
    """Add one process's variables to the current model. Without outputs that is its prior.

    Any ``smoothing`` joins the nugget in the likelihood alone.
    """
    model, parameters, runs = pm.modelcontext(None), gp.parameters, gp.runs
    # Sub-models share their parent's dimensions, and their parameters may differ.
    suffix = f"_{model.name}" if model.name else ""
    dimension = "input" if gp.model.active is None else f"input{suffix}"
    # Outputs that failed in some runs have runs of their own.
    labels = runs.one_by_one().labels
    own_runs = tuple(model.coords.get("run", labels)) != tuple(labels)
    run = f"run{suffix}" if own_runs else "run"
    model.add_coords({dimension: gp.input_scale.range_names or runs.inputs, run: labels})
    blocks = [block for block in parameters.estimated_blocks if not block.own]
    dims_of = {b.name: dimension if b.dim == "input" else b.dim + suffix for b in blocks}
    model.add_coords({dims_of[b.name]: b.inputs for b in blocks if b.dim != "input"})
    values = {b.name: _own_prior(b, dims_of[b.name]) for b in blocks if not b.covered}

    ours = set(model.named_vars)
    if callable(gp.model.prior):
        values |= _from_function(gp, gp.model.prior)
    elif callable(gp.model.kernel):
        values |= _from_kernel(gp)
    own = [each for each in model.free_RVs + model.deterministics if each.name not in ours]
    if not callable(gp.model.prior):
        values |= _built_in_prior(gp, values, f"parameter{suffix}")
    values = with_white_noise(gp.design, values)
    for block in blocks:
        if block.covered and model.name_for(block.name) not in model.named_vars:
            pm.Deterministic(block.name, values[block.name], dims=block.inputs and dimension)

    if len(gp.Y):
        flat, dims = len(runs.outputs) == 1, [run]
        if not flat:
            model.add_coord(f"output{suffix}", runs.outputs)
            dims.append(f"output{suffix}")
        outputs = MarginalOutputs(gp.design, _solver(gp), runs, flat)
        seen = values | {"nugget": values.get("nugget", fixed_nugget(gp.model)) + smoothing}
        outputs.make("y", seen, observed=runs.values.reshape(outputs.shape).copy(), dims=dims)
    return Added(values, own)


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
