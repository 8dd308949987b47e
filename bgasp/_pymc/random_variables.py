"""Random variables whose density and draws come from an object of ours.

``pm.CustomDist`` registers a new class for each variable, which another process does not know.
"""

import functools
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bgasp._base.types import Array


class Law(Protocol):
    """The distribution of a variable, given its parameters."""

    def logp(self, value: TensorVariable, *parameters: Any) -> TensorVariable:
        """Return the log density of one value."""

    def random(self, *parameters: Any, **rng_and_size: Any) -> Array:
        """Return draws, given the keywords ``rng`` and ``size``."""

    def support_point(self, *parameters: Any) -> TensorVariable:
        """Return a value from which a sampler can start."""

    def given(self, observed: TensorVariable, *parameters: Any) -> tuple[Any, ...]:
        """Return the parameters that the variable has once it is observed."""


class LawVariable(RandomVariable):
    """The Op of a variable that follows a `Law`."""

    __props__ = (*RandomVariable.__props__, "law")

    def __init__(self, *, law: Law, **settings: Any) -> None:
        super().__init__(**settings)
        self.law, self._print_name = law, (self.name, f"\\operatorname{{{self.name}}}")

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Array:
        """Draw, given the parameters and then the size."""
        return self.law.random(*arguments[:-1], rng=rng, size=arguments[-1])


@_logprob.register(LawVariable)
def _logp(op: LawVariable, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    """Let the log density take values with more axes before their own."""
    (value,), axes = values, op.ndim_supp
    if value.ndim < axes:
        raise ValueError(f"a value must have {axes} or more axes; got {value.ndim}")
    if value.ndim == axes or not axes:
        return op.law.logp(value, *parameters)
    rows = value.reshape((-1, *value.shape[-axes:]))
    each = pytensor.map(lambda row: op.law.logp(row, *parameters), rows, return_updates=False)
    return each.reshape((*tuple(value.shape)[:-axes], *tuple(each.shape)[1:]))


@_support_point.register(LawVariable)
def _start(op: LawVariable, variable: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    return op.law.support_point(*parameters)


def law_of(variable: Any) -> Law | None:
    """Return the law of a random variable, if it has one of ours."""
    op = variable.owner and variable.owner.op
    return op.law if isinstance(op, LawVariable) else None


def random_variable(
    name: str | None, law: Law, kind: str, signature: str, *parameters: Any, **options: Any
) -> TensorVariable:
    """Add a variable to the current model; without a name, return it unregistered."""
    op = LawVariable(law=law, name=kind, signature=signature, dtype="floatX", inplace=False)
    distribution: Any = type(kind, (pm.Distribution,), {"rv_op": op})
    tensors = [pytensor.tensor.as_tensor_variable(each) for each in parameters]
    if name is not None:
        return distribution(name, tensors, **options)
    options.pop("default_transform", None)
    return distribution.dist(tensors, **options)


_create_value_var = pm.Model.create_value_var


@functools.wraps(_create_value_var)
def _create_value_var_and_tell(model: pm.Model, rv_var: Any, **options: Any) -> Any:
    """Tell a variable of ours what is observed of it. Any other is left to PyMC.

    A `Marginal` draws its trend and variance given the observed runs. ``pm.observe`` changes those
    in the model's tables alone, and PyMC has no hook by which a variable could learn of it.
    """
    value = _create_value_var(model, rv_var, **options)
    if (law := law_of(rv_var)) and rv_var in model.observed_RVs:
        rv_var.owner.inputs[2:] = law.given(value, *rv_var.owner.inputs[2:])
    return value


pm.Model.create_value_var = _create_value_var_and_tell
