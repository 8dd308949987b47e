"""Turn descriptions and runs into a PyMC model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.graph.utils import MissingInputError

from bgasp._base.arguments import counted, listing
from bgasp._numerics.posterior import LOG, LOGIT
from bgasp._process.absent import MembersPrior
from bgasp._process.blocks import refuse_idle_priors
from bgasp._process.design import ModelOnDesign
from bgasp._process.functions import Functions
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import OTHER_PARAMETERS, PriorFunction, fixed_nugget
from bgasp._process.parameters import Block
from bgasp._process.solver import Solver
from bgasp._process.traced import leaves_of, shape_of
from bgasp._pymc.layout import PRIOR_NAMES, Layout, free_name, sub_model_name
from bgasp._pymc.marginal import MarginalOutputs, with_white_noise
from bgasp._pymc.variables import PriorVariable

_INVERSE_LINKS = {LOG: pt.exp, LOGIT: pt.sigmoid}


def _by_name(gp: GaussianProcess, given: Mapping[str, Any], is_a_member: bool) -> dict[str, Any]:
    """Return the tensors of a function's dict, in the order of the blocks."""
    parameters, known = gp.parameters, ("ranges", "nugget", *OTHER_PARAMETERS)
    if strange := [repr(name) for name in given if name not in known]:
        raise ValueError(f"the prior function returned {listing(strange)}; use {listing(known, 8)}")
    if not is_a_member:
        refuse_idle_priors(given, parameters)
    values = {}
    for block in parameters.estimated_blocks:
        if block.covered and block.name not in given:
            raise ValueError(f"the prior function's dict must also hold the {block.name}")
        if block.name in given:
            values[block.name] = _for_block(block, given[block.name], gp.design)
    return values


def _for_block(block: Block, value: Any, design: ModelOnDesign) -> Any:
    """Return a block's tensor, from one value, or one for each entry or for each input."""
    if block.name == "ranges":
        return spread_over_inputs("ranges", value, design)
    value = pt.as_tensor_variable(value).astype("float64")
    if (size := math.prod(shape_of(value))) == 1:
        return (
            value.reshape(()) if block.inputs is None else pt.full((block.size,), value.reshape(()))
        )
    if size == len(design.inputs) and block.inputs and set(block.inputs) <= set(design.inputs):
        return value.ravel()[[design.inputs.index(name) for name in block.inputs or ()]]
    if size != block.size:
        raise ValueError(f"{block.name} must be one value or {block.size}; got {size}")
    return value.ravel()


def from_prior_function(gp: GaussianProcess, function: PriorFunction) -> dict[str, Any]:
    """Call it in the current model, and return a tensor for each block that it gives a prior."""
    result, with_nugget = function(gp.runs.X.copy()), gp.parameters.estimates("nugget")
    if isinstance(result, Mapping):
        return _by_name(gp, result, isinstance(function, MembersPrior))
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
    name, link = free_name(block), _INVERSE_LINKS.get(block.link)
    if np.isfinite(block.normal_sd).all():
        # A size that came from the dimension would count as data that may have changed.
        shape = {} if block.inputs is None else {"dims": dimension, "shape": block.size}
        free = pm.Normal(name, block.normal_mean, block.normal_sd, **shape)
    else:
        free = pm.Uniform(name, *(np.asarray(block.support) + np.log(block.unit)))
    return free if link is None else pm.Deterministic(block.name, link(free))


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
        each = f" or one for each of {counted(len(design.inputs), 'input')}"
        wanted = "one value" if design.input_scale.isotropic else f"one value{each}"
        raise ValueError(f"{name} must be {wanted}; got {size}")
    return value if size == p else value[design.input_scale.varying]


class Added(NamedTuple):
    """What a process put in a model."""

    values: dict[str, Any]
    """A tensor for each block of parameters, in the user's units."""
    own: list[Any]
    """The random variables and deterministics that the user's function made."""


def _built_in_prior(layout: Layout, values: dict[str, Any]) -> dict[str, Any]:
    gp, parameters, value = layout.gp, layout.gp.parameters, pt.zeros(0)
    prior = PriorVariable(gp.design, _solver(gp), len(gp.runs.outputs))
    if parameters.covered.any():
        pm.modelcontext(None).add_coord(dimension := layout.own("parameter"), layout.prior_entries)
        value = prior.make(PRIOR_NAMES[type(prior.kind)], values, dims=dimension)
    found = prior.ranges_and_nugget(value)
    return found if parameters.estimates("nugget") else found | {"nugget": fixed_nugget(gp.model)}


def _solver(gp: GaussianProcess) -> Solver:
    """Return the process's solver for outputs in the user's units."""
    return gp.solver.with_arrays(noise=np.array(gp.runs.observed.variances[:, 0]))


@contextmanager
def _renaming(model: pm.Model, names: Mapping[str, str]) -> Iterator[None]:
    """Give other names to some of the variables that are made meanwhile."""
    usual = model.name_for
    model.name_for = lambda name: usual(names.get(name, name))
    try:
        yield
    finally:
        del model.name_for


def coordinates_of(layout: Layout, model: pm.Model) -> dict[str, Any]:
    """Return the labels of the ranges and then of the runs, by their dimensions."""
    gp, labels = layout.gp, layout.gp.runs.one_by_one().labels
    # Outputs that failed in some runs have runs of their own.
    has_own_runs = tuple(model.coords.get("run", labels)) != tuple(labels)
    return {
        layout.input_dimension: gp.input_scale.range_names or gp.runs.inputs,
        layout.own("run") if has_own_runs else "run": labels,
    }


def add_gp(gp: GaussianProcess, smoothing: Any = 0.0, names: Mapping[str, str] = {}) -> Added:
    """Add one process's variables to the current model. Without outputs that is its prior.

    Any ``smoothing`` joins the nugget in the likelihood alone. ``names`` renames variables that a
    user's function makes.
    """
    model, parameters, runs = pm.modelcontext(None), gp.parameters, gp.runs
    layout = Layout(gp, model.name)
    model.add_coords(coordinates := coordinates_of(layout, model))
    blocks = [block for block in parameters.estimated_blocks if not block.own]
    model.add_coords({layout.dimension_of(b): b.inputs for b in blocks if b.dim != "input"})

    ours, values = set(model.named_vars), {}
    with _renaming(model, names):
        if callable(gp.model.prior):
            values = from_prior_function(gp, gp.model.prior)
        elif callable(gp.model.kernel):
            values = _from_kernel(gp)
    own = [each for each in model.free_RVs + model.deterministics if each.name not in ours]
    others = [block for block in blocks if not (block.covered or block.name in values)]
    values |= {block.name: _own_prior(block, layout.dimension_of(block)) for block in others}
    if not callable(gp.model.prior):
        values |= _built_in_prior(layout, values)
    values = with_white_noise(gp.design, values)
    for block in blocks:
        if block not in others and model.name_for(block.name) not in model.named_vars:
            dimension = block.inputs and layout.dimension_of(block)
            pm.Deterministic(block.name, values[block.name], dims=dimension)

    if len(gp.Y):
        flat, dims = len(runs.outputs) == 1, [list(coordinates)[1]]
        if not flat:
            model.add_coord(layout.own("output"), runs.outputs)
            dims.append(layout.own("output"))
        outputs = MarginalOutputs(gp.design, _solver(gp), runs, flat)
        seen = values | {"nugget": values.get("nugget", fixed_nugget(gp.model)) + smoothing}
        outputs.make(
            "y", seen, observed=runs.observed.values.reshape(outputs.shape).copy(), dims=dims
        )
    return Added(values, own)


class Part(NamedTuple):
    """One process of a model."""

    first_output: int
    gp: GaussianProcess
    names: Mapping[str, str] = {}
    """What ``idata`` calls some of the variables of a user's function."""


def build(parts: Sequence[Part]) -> pm.Model:
    """Return the model of some processes."""
    parts = [part for part in parts if not part.gp.exact.all()]
    if not parts:
        raise ValueError("the trend fits every output exactly, so there is no posterior to model")
    with pm.Model(model=None) as model:
        for first, gp, names in parts:
            with model if len(parts) == 1 else pm.Model(sub_model_name(first)):
                add_gp(gp, names=names)
    return model


def frozen(model: pm.Model) -> pm.Model:
    """Return a model whose priors rest on no data or dimension that could change.

    PyMC draws a variable from its prior again unless ``idata`` shows that those are as they were.
    """
    shared = {v.name for v in ancestors(model.free_RVs) if isinstance(v, SharedVariable)}
    dims, data = [*shared & {*model.coords}], [v.name for v in model.data_vars if v.name in shared]
    if not (dims or data):
        return model
    return transformed(model, lambda plain: freeze_dims_and_data(plain, dims, data))


def transformed(model: pm.Model, transform: Callable[[pm.Model], pm.Model]) -> pm.Model:
    """Apply one of PyMC's model transforms, which refuse initial values, and keep those."""
    starts = {each.name: model.rvs_to_initial_values[each] for each in model.free_RVs}
    model.rvs_to_initial_values.update(dict.fromkeys(model.free_RVs))
    model = transform(model)
    for name, start in starts.items():
        model.set_initval(model[name], start)
    return model
