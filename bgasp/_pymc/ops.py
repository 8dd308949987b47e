"""PyTensor Ops over the compiled densities. Each gives its value and its gradient together."""

import importlib
import uuid
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch import numba_funcify

from bgasp._base.types import Array
from bgasp._numerics.compilation import YES, ZERO
from bgasp._numerics.factorisation import DenseArrays
from bgasp._numerics.likelihood import Terms, log_density, log_density_of_covariance, out_of_logs
from bgasp._numerics.outputs import Outputs, unreplicated
from bgasp._numerics.posterior import log_jointly_robust
from bgasp._process.gradients.solver import GradientSolver
from bgasp._process.nearest.solver import NeighbourSolver
from bgasp._pymc.versions import with_pullback

Shape: TypeAlias = tuple[int, ...]
_LIVE: "weakref.WeakValueDictionary[str, CallsBack]" = weakref.WeakValueDictionary()


class CallsBack(Op):
    """An Op that Python evaluates, under Numba's backend too. It has up to three inputs."""

    evaluate: Callable[..., tuple[Array, ...]]
    """From the inputs to the outputs, which are contiguous arrays of float64."""

    shapes: Callable[..., tuple[Shape, ...]]
    """From the inputs' shapes to the outputs', which JAX must know beforehand."""
    differentiable = 1
    """How many of the first outputs a gradient may pass through."""

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list[list[Array]]) -> None:
        """Compute the outputs outside Numba's backend."""
        for cell, value in zip(outputs, self.evaluate(*inputs), strict=True):
            cell[0] = value


@node_rewriter([CallsBack])
def _teach_jax(graph: Any, node: Apply) -> None:
    """Change nothing. A graph on its way to JAX passes here, and only then is JAX imported."""
    importlib.import_module("bgasp._pymc.on_jax")


optdb.register("bgasp_on_jax", in2out(_teach_jax), "jax", position=100)


def _evaluate_by_key(key: str, *inputs: Array | None) -> tuple[Array, ...]:
    return _LIVE[key].evaluate(*[array for array in inputs if array is not None])


@numba_funcify.register(CallsBack)
def _call_back(op: CallsBack, node: Apply, **options: Any) -> Callable[..., tuple[Array, ...]]:
    # Numba would pickle an Op that its object mode closed over, so a key finds it again.
    _LIVE[key := uuid.uuid4().hex] = op
    types = numba.types.Tuple([numba.types.Array(numba.float64, v.ndim, "C") for v in node.outputs])

    # With ``*inputs`` Numba would hand the arrays over in a tuple, where it ignores a Ctrl-C.
    @numba.njit
    def evaluate(a: Array, b: Array | None = None, c: Array | None = None) -> tuple[Array, ...]:
        with numba.objmode(outputs=types):
            outputs = _evaluate_by_key(key, a, b, c)
        return outputs  # noqa: RET504 (a block in object mode cannot return)

    return evaluate


@with_pullback
class ValueAndGradient(CallsBack):
    """An Op whose outputs are a scalar and then its derivative in each input."""

    def make_node(self, *inputs: Any) -> Apply:
        """Declare the outputs."""
        tensors = [pt.as_tensor_variable(each).astype("float64") for each in inputs]
        return Apply(self, tensors, [pt.dscalar(), *(each.type() for each in tensors)])

    def shapes(self, *inputs: Shape) -> tuple[Shape, ...]:
        """Return the outputs' shapes."""
        return (), *inputs

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Chain the gradient. There are no second derivatives."""
        if any(not isinstance(each.type, DisconnectedType) for each in cotangents[1:]):
            return [grad_not_implemented(self, i, each) for i, each in enumerate(inputs)]
        return [cotangents[0] * gradient for gradient in outputs[1:]]


class Compilable(CallsBack):
    """One that needs no call back: Numba compiles the plain Python that other backends run."""

    def make(self) -> Callable[..., tuple[Array, ...]]:
        """Return the function from inputs to outputs."""
        raise NotImplementedError

    def evaluate(self, *inputs: Array) -> tuple[Array, ...]:
        """Compute the outputs."""
        return self.make()(*inputs)


@numba_funcify.register(Compilable)
def _compile(op: Compilable, node: Any = None, **options: Any) -> Any:
    return numba.njit(op.make())


# Numba freezes the arrays that a function closes over, and a frozen or strided array has another
# type. Copies have the one type for which the numerics are already compiled.


@register_jitable
def copied(frozen: tuple[Any, ...], structure: int) -> DenseArrays:
    U, H, family, shape, axes, _, noise, has_variance, jitter, threshold = frozen[:10]
    counts, replicated, pattern = frozen[10:]
    return DenseArrays(
        U.copy(), H.copy(), family.copy(), shape.copy(), axes.copy(), structure, noise.copy(),
        has_variance, jitter, threshold, counts.copy(), replicated.copy(), pattern.copy(),
    )  # fmt: skip


class LogDensity(Compilable, ValueAndGradient):
    """The log likelihood and reference prior, of scaled parameters and the `Outputs`."""

    def __init__(self, arrays: DenseArrays, terms: Terms) -> None:
        self.arrays, self.terms = arrays, terms

    def make(self) -> Callable[..., tuple[Array, ...]]:
        """Return the function from inputs to outputs."""
        frozen = tuple(self.arrays)
        structure: Any = np.int64(self.arrays.structure)
        profile: Any = np.bool_(self.terms.profile)
        reference: Any = self.terms.reference and tuple(np.array(self.terms.reference))

        def evaluate(scaled: Array, means: Array, scatter: Array) -> tuple[Array, ...]:
            arrays, Y = copied(frozen, structure), Outputs(means.copy(), scatter.copy())
            terms = Terms(profile, reference)
            value, gradient, by_outputs = log_density(arrays, Y, scaled.copy(), terms, YES)
            out_of_logs(arrays.family.size, scaled.copy(), gradient)
            return np.array(value), gradient, by_outputs[0], by_outputs[1]

        return evaluate


class LogDensityByNeighbours(ValueAndGradient):
    """Vecchia's log likelihood, of the same. Its threads are Python's, so Numba calls back."""

    def __init__(self, solver: NeighbourSolver) -> None:
        self.solver = solver

    def evaluate(self, scaled: Array, means: Array, scatter: Array) -> tuple[Array, ...]:
        """Compute the outputs."""
        scaled, Y = np.array(scaled), Outputs(means.copy(), scatter.copy())
        value, gradient, by_outputs = self.solver.log_density(Y, scaled)
        out_of_logs(self.solver.arrays.family.size, scaled, gradient)
        return np.array(value), gradient, by_outputs[0], by_outputs[1]


class LogDensityWithGradients(ValueAndGradient):
    """The log likelihood of scaled values and a solver's derivatives, of parameters and those."""

    def __init__(self, solver: GradientSolver) -> None:
        self.solver = solver

    def evaluate(self, scaled: Array, means: Array) -> tuple[Array, ...]:
        """Compute the outputs."""
        scaled = np.array(scaled)
        value, gradient, (by_means, _) = self.solver.log_density(unreplicated(means.copy()), scaled)
        out_of_logs(self.solver.arrays.family.size, scaled, gradient)
        gradient[self.solver.place] /= scaled[self.solver.place]
        return np.array(value), gradient, by_means


class LogDensityOfCovariance(Compilable, ValueAndGradient):
    """The log likelihood, of the parameters that follow the kernel's, the outputs and a matrix."""

    def __init__(self, arrays: DenseArrays) -> None:
        self.arrays = arrays

    def make(self) -> Callable[..., tuple[Array, ...]]:
        """Return the function from inputs to outputs."""
        frozen = tuple(self.arrays)

        def evaluate(scaled: Array, means: Array, scatter: Array, K: Array) -> tuple[Array, ...]:
            arrays, Y = copied(frozen, ZERO), Outputs(means.copy(), scatter.copy())
            value, gradient, by_outputs, by_matrix = log_density_of_covariance(
                arrays, K.copy(), Y, scaled.copy()
            )
            out_of_logs(ZERO, scaled.copy(), gradient)
            return np.array(value), gradient, by_outputs[0], by_outputs[1], by_matrix

        return evaluate


class LogJointlyRobust(Compilable, ValueAndGradient):
    """The jointly robust prior's log density, of the inverse ranges and the nugget."""

    def __init__(self, weights: Array, a: float, b: float) -> None:
        self.weights, self.a, self.b = weights, a, b

    def make(self) -> Callable[..., tuple[Array, ...]]:
        """Return the function from inputs to outputs."""
        weights, a, b = self.weights, self.a, self.b

        def evaluate(x: Array) -> tuple[Array, Array]:
            value, gradient = log_jointly_robust(x.copy(), weights.copy(), a, b)
            return np.array(value), gradient

        return evaluate
