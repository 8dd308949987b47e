"""An emulator's predictive mean and variance or covariance as PyTensor variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable

from bgasp._base import limits
from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array
from bgasp._data.columns import match_names
from bgasp._data.kinds import codes
from bgasp._data.runs import Runs
from bgasp._predictive.correlation import ErrorCorrelation
from bgasp._predictive.joined import Joined
from bgasp._predictive.protocol import Jets
from bgasp._process.on_numpy import python_mode
from bgasp._process.traced import leaves_of, shape_of
from bgasp._pymc.ops import CallsBack, Shape
from bgasp._pymc.versions import with_pullback

Tensors = Sequence[TensorVariable]


@with_pullback
class Moments(CallsBack):
    """From ``(m, d)`` points to the ``(m, k)`` mean and variance and ``(m, d, k)`` gradients."""

    differentiable = 2

    def __init__(self, jets: Jets, inputs: int, outputs: int) -> None:
        self.jets, self.inputs, self.outputs = jets, inputs, outputs

    def make_node(self, X: TensorVariable) -> Apply:
        """Declare the outputs."""
        m, d, k = X.type.shape[0], self.inputs, self.outputs
        shapes = (m, k), (m, k), (m, d, k), (m, d, k)
        return Apply(self, [X], [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def shapes(self, X: Shape) -> tuple[Shape, ...]:
        """Return the outputs' shapes."""
        return ((X[0], self.outputs),) * 2 + ((*X, self.outputs),) * 2

    def evaluate(self, X: Array) -> tuple[Array, ...]:
        """Compute the outputs. A sampler's wild point gives NaN, which it rejects."""
        is_finite = np.isfinite(X).all()
        with np.errstate(all="ignore"):
            mean, variance = self.jets(X if is_finite else np.nan_to_num(X, posinf=0, neginf=0))
        if not is_finite:
            wild = ~np.isfinite(X).all(axis=1)
            mean[wild], variance[wild] = np.nan, np.nan
        return mean[:, 0].copy(), variance[:, 0].copy(), mean[:, 1:].copy(), variance[:, 1:].copy()

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        """Chain the gradient. There are no second derivatives."""
        used = [not isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents]
        if any(used[2:]):
            return [grad_not_implemented(self, 0, inputs[0])]
        return [
            sum((outputs[2 + i] * cotangents[i][:, None]).sum(axis=2) for i in (0, 1) if used[i])
        ]


@with_pullback
class Roots(CallsBack):
    """From points to each group's symmetric square root of the correlation between them.

    Given a derivative in those roots, the second output is that in the points.
    """

    def __init__(self, between: ErrorCorrelation) -> None:
        self.between, self.count = between, between.group_of.max() + 1

    def make_node(self, X: TensorVariable, by_roots: TensorVariable | Array) -> Apply:
        """Declare the outputs."""
        return Apply(self, [X, pt.as_tensor_variable(by_roots)], [pt.dtensor3(), X.type()])

    def shapes(self, X: Shape, by_roots: Shape) -> tuple[Shape, ...]:
        """Return the outputs' shapes."""
        return (int(self.count), X[0], X[0]), X

    def evaluate(self, X: Array, by_roots: Array) -> tuple[Array, Array]:
        """Compute whichever output is wanted."""
        roots, by_points = np.zeros((self.count, len(X), len(X))), np.zeros(X.shape)
        with np.errstate(all="ignore"):
            try:
                if by_roots.size:
                    by_points[:] = self.between.pullback(X, by_roots)
                else:
                    roots[:] = list(self.between.roots(X))
            except np.linalg.LinAlgError:
                roots[:], by_points[:] = np.nan, np.nan
        return roots, by_points

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        """Chain the gradient. There are no second derivatives."""
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, i, tensor) for i, tensor in enumerate(inputs)]
        return [self(inputs[0], cotangents[0])[1], pt.zeros_like(inputs[1])]


def _covariance(
    predictive: Joined, points: TensorVariable, variance: TensorVariable, latent: bool
) -> TensorVariable:
    """Return the covariance of the ``(m, k)`` errors, laid out row by row."""
    m, k = points.shape[0], len(predictive.runs.outputs)
    what = f"the covariance of {counted(k, 'output')}"
    limits.check_memory(what, 4.0 * (k * (points.type.shape[0] or 1)) ** 2, "emulate fewer")
    C = predictive.copula.between(np.arange(k), np.arange(k))
    rows = pt.sqrt(pt.maximum(variance, 1e-300))[:, :, None]
    if points.type.shape[0] != 1:
        between = predictive.correlation(latent)
        roots = Roots(between)(points, np.empty((0, 0, 0)))[0]
        roots /= pt.sqrt((roots**2).sum(axis=2, keepdims=True))
        rows = rows * roots[between.group_of].swapaxes(0, 1)
    rows = rows.reshape((m * k, m))
    return ((rows @ rows.T).reshape((m, k, m, k)) * C[:, None]).reshape((m * k, m * k))


def _codes(runs: Runs, name: str, cells: Any) -> Array:
    if isinstance(cells, Variable):
        raise ValueError(
            f"{name} is a category, so it takes levels and not a tensor; to infer it, call "
            "symbolic with a list of its levels, and index the result"
        )
    cells = np.asarray(cells, object)
    if np.isnan(found := codes("x", name, cells.ravel(), runs.kinds.levels[name])).any():
        raise ValueError(f"x has a missing level of {name}")
    return found.reshape(cells.shape)


def _by_name(runs: Runs, x: Any) -> list[Any]:
    """Return the values of a dict in the inputs' order, with codes for levels."""
    names, values = zip(*x.items(), strict=True)
    chosen = [values[j] for j in match_names("x", runs.inputs, [str(name) for name in names])]
    for j in runs.categories:
        chosen[j] = _codes(runs, runs.inputs[j], chosen[j])
    return chosen


def _points_of(runs: Runs, x: Any) -> TensorVariable:
    """Return a tensor of one point, or of a matrix of points."""
    d = len(runs.inputs)
    if hasattr(x, "items"):
        x = pt.stack(pt.broadcast_arrays(*map(pt.as_tensor_variable, _by_name(runs, x))), axis=-1)
    elif runs.categories:
        raise ValueError(
            f"{listing(runs.kinds.levels)} is a category, so x must be a dict by name, in which "
            "that has a level or a list of them"
        )
    x = pt.as_tensor_variable(x).astype("float64")
    if d == 1 and (x.ndim == 0 or (x.ndim == 1 and x.type.shape != (1,))):
        x = x[..., None]
    if x.ndim not in (1, 2) or x.type.shape[-1] not in (None, d):
        raise ValueError(
            f"x must be one point or a matrix of points with {counted(d, 'column')} "
            f"({listing(runs.inputs)}); got shape {x.type.shape}"
        )
    return x


def inputs_of(runs: Runs, x: Any) -> tuple[list[Any], tuple[int, ...]]:
    """Return each input's one value or m values, which stay numbers if they are; and () or (m,)."""
    points = _points_of(runs, x)
    leading = shape_of(points)[:-1]
    given = (
        _by_name(runs, x)
        if hasattr(x, "items")
        else [points[..., j] for j in range(len(runs.inputs))]
    )
    inputs = []
    for each in (pt.as_tensor_variable(each).astype("float64") for each in given):
        size = leading if shape_of(each) == leading else ()
        own = pt.specify_shape(each, size) if size else each.reshape(())
        inputs.append(own if leaves_of([each]) else np.asarray(own.eval(mode=python_mode())))
    return inputs, leading


def symbolic(
    predictive: Joined, x: Any, latent: bool, joint: bool = False
) -> tuple[TensorVariable, TensorVariable]:
    """Do the work of `Emulator.symbolic`."""
    runs, jets = predictive.runs, predictive.derivatives(latent)
    d, x = len(runs.inputs), _points_of(runs, x)
    points = pt.specify_shape(pt.atleast_2d(x), (None, d))
    mean, variance, _, _ = Moments(jets, d, len(runs.outputs))(points)
    at = 0 if x.ndim == 1 else slice(None), 0 if runs.flat else slice(None)
    return mean[at], _covariance(predictive, points, variance, latent) if joint else variance[at]
