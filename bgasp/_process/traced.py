"""A user's kernel or mean function, as graphs in which its random variables are one vector.

PyTensor makes the covariance matrix, and the compiled density gives its derivative in that matrix.
The graphs run on NumPy, and are compiled only for a Markov chain.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors

from bgasp._base.arguments import counted
from bgasp._base.types import Array
from bgasp._base.workers import ForkSafeLock
from bgasp._process.on_numpy import python_mode

_LOCK = ForkSafeLock()
"""PyTensor's compiler and its compiled functions are not safe in threads."""


def leaves_of(graphs: Iterable[Any], points: Sequence[Any] = ()) -> list[Any]:
    """Return the random variables, data and other inputs, but some points, that graphs rest on."""
    graphs = list(graphs)
    random = [v for v in ancestors(graphs) if v.owner and isinstance(v.owner.op, MeasurableOp)]
    ends = (v for v in ancestors(graphs, random) if v in random or not v.owner)
    found = (v for v in ends if v not in points and not isinstance(v, Constant))
    return sorted(found, key=lambda variable: variable.name or "")


def _has_named_axes(tensor: Any) -> bool:
    """Say whether this is a variable of ``pymc.dims``."""
    return hasattr(tensor.type, "dims")


def shape_of(tensor: Any) -> tuple[int, ...]:
    """Return a tensor's shape, which must not depend on a free input."""
    if None not in tensor.type.shape:
        return tuple(tensor.type.shape)
    plain = tensor.values if _has_named_axes(tensor) else tensor
    return tuple(int(size) for size in plain.shape.eval(mode=python_mode()))


def _in_place_of(old: Any, new: Any) -> Any:
    """Return a plain tensor as one of the same type as another."""
    new = new.astype(old.dtype)
    if _has_named_axes(old):
        from pytensor.xtensor import as_xtensor

        new = as_xtensor(new, dims=old.type.dims)
    return old.type.filter_variable(new)


def flattened(tensors: Sequence[Any]) -> Any:
    """Lay tensors end to end."""
    parts = [pt.as_tensor_variable(each).astype("float64").ravel() for each in tensors]
    return pt.concatenate(parts) if parts else pt.zeros(0)


class Traced:
    """Named graphs of a vector of parameters, and of ``(m, d)`` arrays of points."""

    def __init__(
        self, graphs: Mapping[str, Any], points: Sequence[Any], leaves: Sequence[Any]
    ) -> None:
        self.shapes = {each.name or f"unnamed{i}": shape_of(each) for i, each in enumerate(leaves)}
        """The shape of each variable in the vector."""
        self.size = sum(map(math.prod, self.shapes.values()))
        vector = pt.tensor("parameters", dtype="float64", shape=(self.size,))
        parts = zip(leaves, self.split(vector).values(), strict=True)
        swaps = {old: _in_place_of(old, new) for old, new in parts}
        self._inputs = [vector, *points]
        # One leaf may be a parameter of another, which graph_replace cannot take.
        self._graphs = {
            name: clone_replace(graph.astype("float64"), swaps) for name, graph in graphs.items()
        }
        self._functions: dict[str, Callable[..., Array]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_functions": {}}

    @property
    def labels(self) -> list[str]:
        """A name for each entry of the vector."""
        return [
            name + (f"[{', '.join(map(str, index))}]" if index else "")
            for name, shape in self.shapes.items()
            for index in np.ndindex(shape)
        ]

    def split(self, vectors: Any) -> dict[str, Any]:
        """Return the variables by name, from a tensor or from arrays with any leading axes."""
        parts, end, leading = {}, 0, np.shape(vectors)[:-1] if vectors.ndim > 1 else ()
        for name, shape in self.shapes.items():
            part = vectors[..., end : (end := end + math.prod(shape))]
            parts[name] = part.reshape(leading + shape)
        return parts

    def tensor(self, name: str, *arguments: Any) -> Any:
        """Return a graph at a vector and the points that it takes."""
        given = zip(self._inputs, map(pt.as_tensor_variable, arguments), strict=False)
        swaps = {old: old.type.filter_variable(new) for old, new in given}
        return graph_replace(self._graphs[name], swaps, strict=False)

    def __call__(self, name: str, *arguments: Array) -> Array:
        """Evaluate a graph."""
        with _LOCK, np.errstate(all="ignore"):
            if name not in self._functions:
                self._functions[name] = pytensor.function(
                    self._inputs[: len(arguments)],
                    self._graphs[name],
                    mode=python_mode(),
                    on_unused_input="ignore",
                )
            return np.array(self._functions[name](*arguments), order="C")


def _points(d: int) -> Any:
    return pt.tensor("points", dtype="float64", shape=(None, d))


def _is_stationary(part: Any) -> bool:
    cov = pm.gp.cov
    if isinstance(part, cov.Add | cov.Prod):
        return all(map(_is_stationary, getattr(part, "_factor_list", [cov.BaseCovariance()])))
    unmoved = cov.Stationary | cov.WhiteNoise | cov.Constant
    return isinstance(part, unmoved) or not isinstance(part, cov.BaseCovariance)


def trace_kernel(kernel: Any, X: Array) -> tuple[Traced, list[Any]]:
    """Call a kernel function in the current model; return its graphs and their variables.

    ``between`` is the matrix of two sets of points, and ``diagonal`` that of one with itself.
    Neither has any white noise, whose variance at one point is ``noise``.
    """
    base = pm.gp.cov.BaseCovariance
    covariance = kernel if isinstance(kernel, base) else kernel(X.copy())
    if not isinstance(covariance, base):
        raise ValueError(
            "the kernel function must return a covariance of pm.gp.cov, such as "
            f"pm.gp.cov.ExpQuad({X.shape[1]}, ls=ls); it returned {type(covariance).__name__}"
        )
    A, B = _points(X.shape[1]), _points(X.shape[1])

    def noise_at(point: Any) -> Any:
        return (covariance(point) - covariance(point, point)).sum()

    # PyMC expands a squared distance, which loses its digits far from the origin.
    centre = X.mean(axis=0) * _is_stationary(covariance)
    graphs = {"between": covariance(A - centre, B - centre), "noise": noise_at(A - centre)}
    graphs["diagonal"] = covariance(A, diag=True) - noise_at(A[:1] - centre)
    leaves = leaves_of(graphs.values(), [A, B])
    return Traced(graphs, [A, B], leaves), leaves


def check_kernel(traced: Traced, X: Array) -> None:
    """Refuse a traced kernel that cannot serve these points."""
    trial = np.ones(traced.size)
    try:
        traced("between", trial, X[:2], X[:3]).reshape(len(X[:2]), len(X[:3]))
        first, last = (traced("noise", trial, point) for point in (X[:1], X[-1:]))
    except (IndexError, ValueError) as error:
        raise ValueError(
            f"the covariance cannot be evaluated at any points of {counted(X.shape[1], 'input')}; "
            f"check its input_dim and active_dims: {str(error).splitlines()[0]}"
        ) from error
    if abs(first - last) > 1e-9 * abs(first):
        raise ValueError("the covariance's white noise must be the same at every point")


def trace_mean(mean: Any, X: Array) -> tuple[Traced, list[Any]]:
    """Do the same for a mean, whose graph is ``at``. A tensor is its own vector."""
    A = _points(X.shape[1])
    if callable(mean):
        graph = pt.as_tensor_variable(mean(A))
        graph = graph[:, 0] if graph.type.shape[1:] == (1,) else graph
        leaves = leaves_of([graph], [A])
        given = [*leaves]
    else:
        given = [pt.as_tensor_variable(mean)]
        graph = pt.tensor("mean", dtype="float64", shape=(len(X),) * min(given[0].ndim, 1))
        leaves = [graph]
    known = (graph if callable(mean) else given[0]).type.shape
    if len(known) > 1 or not set(known) <= {None, 1, len(X)}:
        raise ValueError(
            f"the mean must be one value, or one for each of {counted(len(X), 'run')}; "
            f"got shape {known}"
        )
    return Traced({"at": graph + pt.zeros(A.shape[0])}, [A], leaves), given
