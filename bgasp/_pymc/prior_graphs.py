"""A prior function's model, compiled once for all the designs on which it has the same graph.

The function is called for every fit, since it may read the design or anything else. Its graph is
then known by its structure. Constants that have differed between calls become shared variables.

A graph with ``pm.Data``, a custom or a truncated distribution is compiled for each fit, and under
PyMC 5 so is one with a Weibull or the like.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.model.fgraph import fgraph_from_model, model_from_fgraph
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from bgasp._base.arguments import listing
from bgasp._base.interrupts import unmasked
from bgasp._base.types import Array
from bgasp._base.workers import ForkSafeLock
from bgasp._process.gp import GaussianProcess
from bgasp._process.on_numpy import python_mode
from bgasp._process.traced import flattened
from bgasp._pymc.builder import coordinates_of, from_prior_function, transformed
from bgasp._pymc.layout import Layout

_COVERED, _MOST_KEPT, _REACH = "(ranges and nugget)", 32, 40.0
_LOCK = ForkSafeLock()


def require_continuous(model: pm.Model, function: str) -> None:
    """Refuse a prior or kernel function whose variables cannot be searched."""
    if discrete := model.discrete_value_vars:
        raise ValueError(f"the {function} function's {listing(discrete)} must be continuous")
    if not model.free_RVs:
        raise ValueError(
            f"the {function} function made no random variable; for fixed values use ranges="
        )


def entries_of(model: pm.Model, initial: dict[str, Array]) -> tuple[list[str], Array]:
    """Return each unconstrained entry's name, and how far from its start a search may take it."""
    values = [value for value in model.value_vars for _ in np.ravel(initial[value.name])]
    transforms = (model.rvs_to_transforms[model.values_to_rvs[value]] for value in values)
    return [value.name for value in values], np.array([_REACH if t else 1e100 for t in transforms])


def _content(value: Any) -> Hashable:
    array = np.asarray(value)
    return repr(value) if array.dtype == object else (array.dtype.str, array.shape, array.tobytes())


def _structure(model: pm.Model) -> tuple[tuple[Any, ...] | None, list[Constant]]:
    """Return all that settles a model's density but its finite float constants, and those.

    The first is None if the graph does not show all that the density reads.
    """
    named = list(model.named_vars.values())
    roots = [*named, *(model.rvs_to_values[each] for each in model.observed_RVs)]
    starts = [model.rvs_to_initial_values[each] for each in model.free_RVs]
    if any(isinstance(start, Variable) for start in starts):
        return None, []
    own, transforms = set(ancestors(roots)), []
    for variable in model.free_RVs:
        transforms.append(type(transform := model.rvs_to_transforms[variable]))
        if transform and vars(transform).keys() - {"ndim_supp"}:
            # It may hold bounds of its own.
            roots.append(transform.forward(variable, *variable.owner.inputs))
    places = {variable: i for i, variable in enumerate(ancestors(roots))}
    parts, constants = list[Hashable](), []
    for variable in places:
        part: Hashable = None
        if node := variable.owner:
            part = node.op, variable.index, tuple(places[each] for each in node.inputs)
        elif isinstance(variable, Constant):
            is_float = np.asarray(variable.data).dtype.kind == "f"
            if is_float and variable in own and np.isfinite(variable.data).all():
                constants.append(variable)
            else:
                part = _content(variable.data)
        elif not isinstance(variable.type, RandomType):
            return None, []
        parts.append((variable.type, part))
    kinds = [*transforms, *(type(each.owner.op) for each in places if each.owner)]
    if {kind.__module__.partition(".")[0] for kind in kinds} - {"pymc", "pytensor", "builtins"}:
        return None, []
    roles = (model.free_RVs, model.observed_RVs, model.potentials, model.deterministics, roots)
    labels = tuple(tuple((each.name, places[each]) for each in role) for role in roles)
    return (tuple(parts), labels, tuple(transforms), tuple(map(_content, starts))), constants


def _with_slots(model: pm.Model, slots: dict[Constant, Any]) -> pm.Model:
    graph = fgraph_from_model(model)[0]
    graph.replace_all(list(slots.items()), import_missing=True)
    return model_from_fgraph(graph)


class _Compiled:
    """The functions of one structure, whose ``varying`` constants can be set."""

    def __init__(
        self, model: pm.Model, sampling: bool, constants: Sequence[Constant], varying: set[int]
    ) -> None:
        self.constants = [each.data for each in constants]
        self.user: object = None
        """Whose constants are in the slots."""
        self.slots = {
            i: pytensor.shared(np.array(self.constants[i]), shape=constants[i].type.shape)
            for i in varying
        }
        order = [each.name for each in model.free_RVs + model.deterministics]
        if varying:
            slots = {constants[i]: slot for i, slot in self.slots.items()}
            model = transformed(model, lambda plain: _with_slots(plain, slots))
        self.variable_names = [name for name in order if name != _COVERED]
        self._initial = make_initial_point_fn(model=model)
        self._value_names = [value.name for value in model.value_vars]
        self.names, self.reach = entries_of(model, initial := self._initial(0))

        named = model.replace_rvs_by_values([model[n] for n in (_COVERED, *self.variable_names)])
        outputs = [model.logp(jacobian=sampling), *named, model.logp(jacobian=False)]
        (logp, covered, *named), free = join_nonshared_inputs(initial, outputs, model.value_vars)
        slopes = pt.dvector()
        gradient = pytensor.grad(logp + pt.dot(slopes, covered), free)

        def function(inputs: list[Any], results: Any) -> Callable[..., Any]:
            made = pm.pytensorf.compile(
                inputs, results, mode=python_mode(), on_unused_input="ignore"
            )
            made.trust_input = True
            return made

        self.covered, self.variables = function([free], covered), function([free], named)
        self.density = function([free, slopes], [logp, gradient])

    def start(self) -> Array:
        initial = self._initial(0)
        return np.concatenate([np.ravel(initial[name]) for name in self._value_names])


_KEPT: dict[Hashable, _Compiled] = {}


def _compiled(model: pm.Model, sampling: bool) -> tuple[_Compiled, list[Array]]:
    structure, constants = _structure(model)
    values, varying = [each.data for each in constants], set[int]()
    if structure is None:
        return _Compiled(model, sampling, constants, varying), values
    if known := _KEPT.pop((structure, sampling), None):
        pairs = enumerate(zip(values, known.constants, strict=True))
        varying = {i for i, pair in pairs if not np.array_equal(*pair)} | set(known.slots)
    if not known or varying != set(known.slots):
        known = _Compiled(model, sampling, constants, varying)
    _KEPT[structure, sampling] = known
    if len(_KEPT) > _MOST_KEPT:
        del _KEPT[next(iter(_KEPT))]
    return known, values


class PriorGraph:
    """A prior function on one design. ``free`` holds its variables, as PyMC samples them."""

    def __init__(self, gp: GaussianProcess, function: Callable[..., Any], sampling: bool) -> None:
        with pm.Model(model=None) as model:
            for name, labels in coordinates_of(Layout(gp), model).items():
                model.add_coord(name, labels, length=pt.constant(len(labels), dtype="int64"))
            values = from_prior_function(gp, function)
            pm.Deterministic(_COVERED, flattened(list(values.values())))
        self.blocks = [*values]
        """The names of the blocks that it gives."""
        require_continuous(model, "prior")
        with _LOCK:
            self._compiled, self._constants = _compiled(model, sampling)
        self.names, self.reach = self._compiled.names, self._compiled.reach
        self.variable_names = self._compiled.variable_names
        self.start = self._call(self._compiled.start)

    def _call(self, function: Callable[..., Any], *arguments: Array) -> Any:
        compiled = self._compiled
        with _LOCK, np.errstate(all="ignore"):
            if compiled.user is not self._constants:
                compiled.user = None
                for i, slot in compiled.slots.items():
                    slot.set_value(self._constants[i])
                compiled.user = self._constants
            try:
                return function(*(np.array(each, np.float64) for each in arguments))
            except SystemError as error:
                raise unmasked(error) from None

    def covered(self, free: Array) -> Array:
        """Return those blocks in turn, in the user's units."""
        return self._call(self._compiled.covered, free)

    def density(self, free: Array, slopes: Array) -> tuple[float, Array]:
        """Return the log prior, and the gradient of that plus ``slopes @ covered``."""
        value, gradient = self._call(self._compiled.density, free, slopes)
        return float(value), gradient

    def variables(self, free: Array) -> list[Array]:
        """Return the values of `variable_names`, and then the log prior without a Jacobian."""
        return self._call(self._compiled.variables, free)
