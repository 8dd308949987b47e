"""An ONNX graph that is written as arithmetic on its tensors."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper


class Graph:
    """The nodes and the constants so far."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: dict[tuple[Any, ...], Any] = {}

    def _name_of(self, value: Any) -> str:
        if isinstance(value, Tensor):
            return value.name
        array = np.asarray(value)
        if (key := (array.dtype.str, array.shape, array.tobytes())) not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, f"c{len(self.constants)}")
        return self.constants[key].name

    def apply(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> "Tensor":
        """Add a node. An input that is no tensor is a constant of its own type."""
        output = Tensor(self, name or f"t{len(self.nodes)}")
        names = [self._name_of(each) for each in inputs]
        self.nodes.append(helper.make_node(operator, names, [output.name], **attributes))
        return output


def _binary(operator: str, swapped: bool = False) -> Any:
    def method(self: "Tensor", other: Any) -> "Tensor":
        other = other if isinstance(other, Tensor) else np.asarray(other, np.float64)
        return self.graph.apply(operator, *((other, self) if swapped else (self, other)))

    return method


def _unary(operator: str) -> Any:
    return lambda self: self.graph.apply(operator, self)


class Tensor:
    """A value in a graph, which broadcasts as an array does."""

    __array_ufunc__ = None

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    __add__ = __radd__ = _binary("Add")
    __mul__ = __rmul__ = _binary("Mul")
    __sub__, __rsub__ = _binary("Sub"), _binary("Sub", swapped=True)
    __truediv__, __rtruediv__ = _binary("Div"), _binary("Div", swapped=True)
    __pow__, __matmul__ = _binary("Pow"), _binary("MatMul")
    __lt__, __gt__ = _binary("Less"), _binary("Greater")
    at_least, at_most = _binary("Max"), _binary("Min")
    __neg__, __abs__ = _unary("Neg"), _unary("Abs")
    exp, log, sin, sqrt = _unary("Exp"), _unary("Log"), _unary("Sin"), _unary("Sqrt")

    def squared(self) -> "Tensor":
        """Return the squares."""
        return self * self

    def polynomial(self, coefficients: Any) -> Any:
        """Return a polynomial by its coefficients, the constant first."""
        return reduce(lambda total, each: total * self + each, coefficients[::-1])

    def clip(self, low: Any, high: Any) -> "Tensor":
        """Return the nearest values between some bounds."""
        return self.at_least(low).at_most(high)

    def where(self, chosen: Any, other: Any) -> "Tensor":
        """Return one value where this condition holds, and another elsewhere."""
        each = (v if isinstance(v, Tensor) else np.asarray(v, np.float64) for v in (chosen, other))
        return self.graph.apply("Where", self, *each)

    def log1p(self) -> "Tensor":
        """ONNX has none. The ratio undoes the rounding of 1 + x (Goldberg 1991)."""
        rounded = (whole := self + 1) - 1
        return (abs(rounded) > 0).where(whole.log() * (self / rounded), self)

    def expm1(self) -> "Tensor":
        """Likewise, for values under 700."""
        log = (whole := self.exp()).log()
        return (abs(log) > 0).where((whole - 1) * (self / log), self)

    def sum(self, axis: int, keepdims: bool = False) -> "Tensor":
        """Return the sums along an axis."""
        return self.graph.apply(
            "ReduceSum", self, np.array([axis], np.int64), keepdims=int(keepdims)
        )

    def take(self, places: Any, axis: int = 1) -> "Tensor":
        """Return the entries at some places of an axis."""
        return self.graph.apply("Gather", self, np.asarray(places, np.int64), axis=axis)

    def reshape(self, *shape: int) -> "Tensor":
        """Return the same entries in another shape, in which 0 keeps a length."""
        return self.graph.apply("Reshape", self, np.array(shape, np.int64))

    def transpose(self, *axes: int) -> "Tensor":
        """Return the same entries with their axes in another order."""
        return self.graph.apply("Transpose", self, perm=axes)

    def looked_up(self, table: Any, axis: int = 0) -> "Tensor":
        """Return a table's entries at these codes, or at the nearest that it has."""
        codes = (self > 0).where(self, 0).at_most(np.shape(table)[axis] - 1)
        whole = self.graph.apply("Cast", codes, to=TensorProto.INT64)
        return self.graph.apply("Gather", np.asarray(table, np.float64), whole, axis=axis)


def side_by_side(parts: Sequence[Tensor]) -> Tensor:
    """Join the columns of some matrices."""
    return parts[0] if len(parts) == 1 else parts[0].graph.apply("Concat", *parts, axis=1)


def in_order(parts: Sequence[Tensor], places: Sequence[Any]) -> Tensor:
    """Join matrices whose columns belong at some places."""
    return side_by_side(parts).take(np.argsort(np.concatenate(places)))
