"""Our Ops under JAX, which calls back to the same compiled code and takes their own gradients."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from pymc.sampling.jax import get_jaxified_graph
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.link.jax.dispatch import jax_funcify

from bgasp._pymc.ops import CallsBack


def _pullback(op: CallsBack, node: Apply) -> Callable[..., Any]:
    """Return the function of the inputs, the outputs and the first outputs' cotangents."""
    inputs, outputs = ([each.type() for each in own] for own in (node.inputs, node.outputs))
    cotangents = [each.type() for each in outputs[: op.differentiable]]
    unused = [DisconnectedType()() for _ in outputs[op.differentiable :]]
    results = op.pullback(inputs, outputs, cotangents + unused)
    return get_jaxified_graph([*inputs, *outputs, *cotangents], list(results))


@jax_funcify.register(CallsBack)
def _call_back(op: CallsBack, node: Apply, **options: Any) -> Callable[..., Any]:
    def evaluate(*inputs: Any) -> tuple[Any, ...]:
        return tuple(op.evaluate(*(np.array(each, np.float64) for each in inputs)))

    @jax.custom_vjp
    def call(*inputs: Any) -> Any:
        shapes = op.shapes(*map(np.shape, inputs))
        results = tuple(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)
        return jax.pure_callback(evaluate, results, *inputs, vmap_method="sequential")

    def forward(*inputs: Any) -> tuple[Any, Any]:
        return (outputs := call(*inputs)), (*inputs, *outputs)

    def backward(known: Any, cotangents: Any) -> tuple[Any, ...]:
        return tuple(_pullback(op, node)(*known, *cotangents[: op.differentiable]))

    call.defvjp(forward, backward)
    return call
