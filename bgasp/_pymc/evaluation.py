"""Graphs as functions that need no compiler, and that threads can share.

A compiler would take far longer than a short chain. PyTensor's own Python linker spends several
times as long on each small node as NumPy does, and keeps its values in one place.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial, reduce
from operator import methodcaller
from typing import Any

import numpy as np
import scipy.special
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.scalar.basic import Add, Identity, Mul, Second, Switch, TrueDiv
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bgasp._base.types import Array

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Softplus": partial(np.logaddexp, 0.0),
    "Log1mexp": lambda x: np.log(-np.expm1(x)),
    "Identity": lambda x: x,
    "Second": lambda a, b: np.zeros(a.shape, b.dtype) + b,
}


def _elementwise(node: Apply) -> Callable[..., Any] | None:
    scalar = node.op.scalar_op
    name, inputs, _ = getattr(scalar, "nfunc_spec", None) or ("", 0, 0)
    if node.outputs[0].dtype not in ("float64", "bool") or len(node.outputs) > 1:
        return None
    if not (function := getattr(np, name, None) or getattr(scipy.special, name[14:], None)):
        return _FUNCTIONS.get(type(scalar).__name__)
    if not any(each.dtype in ("float64", "bool") for each in node.inputs):
        return None
    return function if inputs == len(node.inputs) else lambda *all_: reduce(function, all_)


def _quick(node: Apply) -> Callable[..., Any] | None:
    """Return what NumPy has for one of the commonest nodes."""
    op = node.op
    if isinstance(op, Elemwise):
        return _elementwise(node)
    if isinstance(op, DimShuffle) and list(op.shuffle) == list(range(node.inputs[0].ndim)):
        return methodcaller(
            "__getitem__", (*(None if a == "x" else slice(None) for a in op.new_order), ...)
        )
    if isinstance(op, CheckParameterValue):
        return lambda x, *holds: x if all(holds) else np.full_like(x, -np.inf)
    if isinstance(op, Reshape):
        return lambda x, shape: x.reshape(shape)
    if isinstance(op, DimShuffle) and not op.augment and list(op.shuffle) == sorted(op.shuffle):
        return methodcaller("squeeze", tuple(op.drop))
    if isinstance(op, Sum) and node.inputs[0].dtype == "float64":
        return partial(np.add.reduce, axis=op.axis)
    return None


def _performed(node: Apply, *inputs: Any) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(
        node, [np.asarray(x) if isinstance(x, np.generic) else x for x in inputs], cells
    )
    return [cell[0] for cell in cells]


def _unbatched(node: Apply) -> Apply:
    if isinstance(node.op, Blockwise) and not node.op.batch_ndim(node):
        return node.op.core_op.make_node(*(each.type() for each in node.inputs))
    return node


class OnNumpy:
    """A function from arrays of fixed shapes, which it does not check, to a list of results.

    One trial settles every shape. Whatever follows from shapes and constants is then kept, and
    equal nodes are merged. There are none of PyTensor's rewrites for stability.
    """

    def __init__(self, trial: Mapping[Any, Array], results: Sequence[Any]) -> None:
        self._values, self._steps = [*trial.values()], list[Any]()
        self._places = {variable: place for place, variable in enumerate(trial)}
        self._varying, self._known = set(range(len(trial))), dict[Hashable, list[int]]()
        with np.errstate(all="ignore"):
            for node in toposort(results, blockers=[*trial]):
                self._places.update(zip(node.outputs, self._add(node), strict=True))
        self._results = [*map(self._place_of, results)]
        needed, steps = set(self._results), []
        for step in reversed(self._steps):
            if not needed.isdisjoint(np.ravel(step[2])):
                needed.update(step[1])
                steps.append(step)
        self._steps = steps[::-1]

    def _place_of(self, variable: Any) -> int:
        if variable not in self._places:
            data = variable.data if isinstance(variable, Constant) else variable.get_value()
            key = (
                (data.dtype, data.shape, data.tobytes())
                if isinstance(data, np.ndarray)
                else variable
            )
            if key not in self._known:
                self._known[key] = self._kept([data])
            self._places[variable] = self._known[key][0]
        return self._places[variable]

    def _kept(self, values: list[Any]) -> list[int]:
        self._values += values
        return [*range(len(self._values) - len(values), len(self._values))]

    def _add(self, node: Apply) -> list[int]:
        """Return the places of a node's results, after adding any step that they need."""
        given = [*map(self._place_of, node.inputs)]
        if (key := (node.op, *given)) in self._known:
            return self._known[key]
        quick, inputs = _quick(node), [self._values[place] for place in given]
        function = quick or partial(_performed, _unbatched(node))
        results = [function(*inputs)] if quick else function(*inputs)
        kept = self._copied(node, given)
        if kept is not None and np.shape(self._values[kept]) == np.shape(results[0]):
            return [kept]
        if self._is_zero(node, given):
            return self._kept([np.zeros_like(results[0])])
        made = self._known[key] = self._kept(results)
        if self._varies(node, given):
            self._varying.update(made)
            self._steps.append((function, given, made[0] if quick else made))
        return made

    def _is_always(self, place: int, value: float) -> bool:
        known = self._values[place]
        is_number = isinstance(known, np.ndarray | np.generic) and known.dtype.kind in "fib"
        return is_number and place not in self._varying and bool(np.all(known == value))

    def _copied(self, node: Apply, given: list[int]) -> int | None:
        """Return the input that a node passes on as it is, but for any change of shape."""
        op = getattr(node.op, "scalar_op", node.op)
        if isinstance(op, Reshape | SpecifyShape | Sum | Identity | Second):
            kept = [int(isinstance(op, Second))]
        elif isinstance(op, Switch):
            kept = [1 + i for i in (0, 1) if self._is_always(given[0], 1 - i)]
        elif isinstance(op, Add | Mul):
            kept = [i for i, at in enumerate(given) if not self._is_always(at, isinstance(op, Mul))]
        else:
            return None
        is_same = len(kept) == 1 and node.inputs[kept[0]].dtype == node.outputs[0].dtype
        return given[kept[0]] if is_same else None

    def _is_zero(self, node: Apply, given: list[int]) -> bool:
        op = getattr(node.op, "scalar_op", None)
        zeros = [self._is_always(place, 0) for place in given]
        if isinstance(op, Switch):
            return all(zeros[1:])
        return any(zeros) if isinstance(op, Mul) else isinstance(op, TrueDiv) and zeros[0]

    def _varies(self, node: Apply, given: list[int]) -> bool:
        op = getattr(node.op, "scalar_op", node.op)
        used = given[isinstance(op, Second) :]
        return not (self._varying.isdisjoint(used) or isinstance(op, Shape | Shape_i))

    def __call__(self, *arguments: Array) -> list[Any]:
        """Work out the results."""
        values = [*arguments, *self._values[len(arguments) :]]
        at = values.__getitem__
        for function, given, made in self._steps:
            if made.__class__ is int:
                values[made] = function(*map(at, given))
            else:
                for place, value in zip(made, function(*map(at, given)), strict=True):
                    values[place] = value
        return [*map(at, self._results)]
