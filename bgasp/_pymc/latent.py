"""A process's values at the runs, from independent normal ones, as compiled Ops."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from bgasp._base.types import Array
from bgasp._numerics.latent import colour, colour_back
from bgasp._pymc.marginal import MarginalOutputs
from bgasp._pymc.ops import Compilable, Shape, copied
from bgasp._pymc.variables import scaled_tensor
from bgasp._pymc.versions import with_pullback


@with_pullback
class Coloured(Compilable):
    """From white values z, the mean and the scaled parameters to ``mean + σ L z``.

    The second output holds L and the correlations, for the gradient.
    """

    def __init__(self, law: MarginalOutputs) -> None:
        self.law = law

    def make_node(self, white: Any, mean: Any, scaled: Any) -> Apply:
        """Declare the outputs."""
        return Apply(self, [white, mean, scaled], [white.type(), pt.dvector()])

    def shapes(self, white: Shape, *others: Shape) -> tuple[Shape, ...]:
        """Return the outputs' shapes."""
        return white, (white[0] * (3 * white[0] - 1) // 2,)

    def make(self) -> Callable[..., tuple[Array, ...]]:
        """Return the function from inputs to outputs."""
        frozen, first = tuple(self.law.solver.arrays), self.law.solver.first
        structure: Any = np.int64(self.law.solver.arrays.structure)

        def evaluate(white: Array, mean: Array, scaled: Array) -> tuple[Array, Array]:
            values, kept = colour(copied(frozen, structure), scaled[first:].copy(), white.copy())
            return values + mean, kept

        return evaluate

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Chain the gradient."""
        white, _, scaled = inputs
        by_white, by_scaled = _ColouredBack(self.law)(white, scaled, outputs[1], cotangents[0])
        return [by_white, cotangents[0], by_scaled]


class _ColouredBack(Compilable):
    def __init__(self, law: MarginalOutputs) -> None:
        self.law = law

    def make_node(self, white: Any, scaled: Any, kept: Any, by_values: Any) -> Apply:
        return Apply(self, [white, scaled, kept, by_values], [white.type(), scaled.type()])

    def shapes(self, white: Shape, scaled: Shape, *others: Shape) -> tuple[Shape, ...]:
        return white, scaled

    def make(self) -> Callable[..., tuple[Array, ...]]:
        frozen, first = tuple(self.law.solver.arrays), self.law.solver.first
        structure: Any = np.int64(self.law.solver.arrays.structure)

        def evaluate(
            white: Array, scaled: Array, kept: Array, by_values: Array
        ) -> tuple[Array, Array]:
            arrays, by_scaled = copied(frozen, structure), np.zeros(len(scaled))
            by_white, by_scaled[first:] = colour_back(
                arrays, scaled[first:].copy(), white.copy(), kept.copy(), by_values.copy()
            )
            return by_white, by_scaled

        return evaluate


def latent_values(law: MarginalOutputs, values: Mapping[str, Any], white: Any) -> Any:
    """Return the process at the runs, given tensors by block name."""
    scaled, function, X = (
        scaled_tensor(law.parameters, values),
        law.design.functions.mean,
        law.design.X,
    )
    mean = function.tensor("at", law.parameters.get(scaled, "mean"), X) if function else 0.0
    return Coloured(law)(white, pt.zeros(len(X)) + mean, scaled)[0]


def coloured_in(variable: Any) -> Any:
    """Return the output of `Coloured` that a named variable stands for, or None."""
    while variable.owner and not isinstance(variable.owner.op, Coloured):
        if not variable.owner.inputs or (variable := variable.owner.inputs[0]).name:
            return None
    return variable if variable.owner else None
