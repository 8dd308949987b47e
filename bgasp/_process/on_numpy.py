"""A PyTensor mode for graphs that would not repay a compiler."""

import functools
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor.elemwise import Elemwise


@node_rewriter([pt.add, pt.mul])
def _in_pairs(graph: Any, node: Any) -> list[Any] | None:
    """Split a long sum or product, which PyTensor would work out one element at a time."""
    return [functools.reduce(node.op, node.inputs)] if len(node.inputs) > 2 else None


class _Call(Op):
    """A NumPy function. On a few numbers, `Elemwise` spends ten times as long on its checks."""

    def __init__(self, function: Any, result: Any) -> None:
        self.function, self.result = function, result

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [self.result()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = np.asarray(self.function(*inputs), self.result.dtype)


@node_rewriter([Elemwise])
def _as_calls(graph: Any, node: Any) -> list[Any] | None:
    name, inputs, outputs = getattr(node.op.scalar_op, "nfunc_spec", None) or ("", 0, 0)
    has_floats = any(each.dtype == "float64" for each in node.inputs)
    if hasattr(np, name) and has_floats and (inputs, outputs) == (len(node.inputs), 1):
        return [_Call(getattr(np, name), node.outputs[0].type)(*node.inputs)]
    return None


def python_mode() -> Any:
    """Return a mode that runs a graph on NumPy."""
    # The linker of that name belongs to every user of PyTensor.
    linker = pytensor.compile.mode.predefined_linkers["vm_nogc"].clone()
    linker.c_thunks = False
    # PyTensor's rewrites for stability stand at 1.5, and those that follow are for compilers.
    rewrites = RewriteDatabaseQuery(["fast_run"], position_cutoff=1.503)
    ours = (in2out(_in_pairs), 1.501), (in2out(_as_calls), 1.502)
    return pytensor.compile.mode.Mode(linker, rewrites.register(*ours))
