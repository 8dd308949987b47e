"""A model's parameters as random variables, in the user's units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform

from bgasp._base.types import Array
from bgasp._process.blocks import parameters_of
from bgasp._process.conditioned import no_outputs
from bgasp._process.design import ModelOnDesign
from bgasp._process.parameters import Parameters
from bgasp._process.prior import PriorOnDesign
from bgasp._process.solver import Solver
from bgasp._process.traced import flattened
from bgasp._pymc.ops import LogDensity, LogJointlyRobust
from bgasp._pymc.random_variables import random_variable
from bgasp.priors import JointlyRobust, Reference


def _scalar(value: Any) -> Any:
    return pt.as_tensor_variable(value).astype("float64").reshape(())


def scaled_tensor(parameters: Parameters, values: Mapping[str, Any]) -> Any:
    """Do `Parameters.to_scaled` for tensors."""
    parts = (
        block.to_scaled(values[name]) if name in values else parameters.get(parameters.base, name)
        for name, block in parameters.blocks.items()
    )
    return pt.specify_shape(flattened(list(parts)), len(parameters.base))


class _VectorLog(LogTransform):
    """PyMC wants one Jacobian for the whole of a vector-valued variable."""

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


class _VectorInterval(pm.distributions.transforms.Interval):
    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


class PriorVariable:
    """A built-in prior as one vector: free ranges, then any free nugget, on the prior's scale."""

    def __init__(self, design: ModelOnDesign, solver: Solver, outputs: int = 1) -> None:
        self.parameters = parameters = parameters_of(design)
        self.prior, self.kind = PriorOnDesign(design, parameters, outputs), design.model.prior
        prior, self._ranges = self.prior, parameters.count_of("ranges")
        self.low, self.high = prior.bounds_of_variable
        self._log_jointly_robust = LogJointlyRobust(prior.weights, prior.a, prior.b)
        self._log_reference = LogDensity(solver.arrays, prior.terms)
        scales = (b.name for b in parameters.estimated_blocks if b.inputs and not b.covered)
        self._given = ["interaction", "variance", *(scales if prior.terms.reference else ())]
        """The other parameters that the density may depend on."""

    def ranges_and_nugget(self, value: Any) -> dict[str, Any]:
        """Return the tensors that the variable stands for, with fixed values filled in."""
        natural = pt.exp(value) if self.prior.in_logs else value
        fixed = self.parameters.to_values(self.parameters.base)
        values = {name: pt.as_tensor_variable(fixed[name]) for name in ("ranges", "nugget")}
        if self._ranges:
            values["ranges"] = natural[: self._ranges] ** (-1.0 if self.prior.inverse else 1.0)
        if self.parameters.estimates("nugget"):
            values["nugget"] = natural[-1]
        return values

    def logp(self, value: Any, start: Any, *others: Any) -> Any:
        """Return the log density."""
        values = self.ranges_and_nugget(value) | dict(zip(self._given, others, strict=True))
        scaled = scaled_tensor(self.parameters, values)
        if isinstance(self.kind, JointlyRobust):
            constant = self.prior.log_normaliser() + self.prior.shift.sum()
            covered = [self.parameters.get(scaled, name).ravel() for name in ("ranges", "nugget")]
            logp = self._log_jointly_robust(pt.concatenate(covered))[0] - constant
        elif isinstance(self.kind, Reference):
            logp = self._log_reference(scaled, *no_outputs(self._log_reference.arrays))[0]
            logp = logp if self.prior.in_logs else logp - pt.log(value).sum()
        else:
            logp = -np.log(self.high - self.low).sum()
        return pt.switch(pt.all((value >= self.low) & (value <= self.high)), logp, -np.inf)

    def support_point(self, start: Any, *others: Any) -> Any:
        """Return where a search would start."""
        return start

    def given(self, observed: Any, *parameters: Any) -> tuple[Any, ...]:
        """Return the parameters, which do not depend on what is observed."""
        return parameters

    def random(self, *parameters: Any, rng: np.random.Generator, size: Any = None) -> Array:
        """Return exact draws."""
        shape = tuple(size or ())
        covered = self.prior.draw(rng, math.prod(shape))
        return self.prior.to_variable(covered).reshape(*shape, self.prior.size)

    def _transform(self) -> Any:
        if np.isfinite(self.prior.support).any():
            return _VectorInterval(bounds_fn=lambda *_: (self.low, self.high))
        return None if self.prior.in_logs else _VectorLog()

    def make(self, name: str | None, given: Mapping[str, Any], **more: Any) -> Any:
        """Add the variable to the current model; without a name, return it unregistered."""
        if not self.prior.size:
            raise ValueError("the ranges and the nugget are both fixed, so they have no prior")
        start = self.prior.to_variable(self.parameters.start[self.parameters.covered])
        scalars, vectors = self._given[:2], self._given[2:]
        signature = "".join(f",({name})" for name in vectors)
        return random_variable(
            name, self, type(self.kind).__name__, f"(p),(),(){signature}->(p)",
            start, *(_scalar(given.get(name, 1.0)) for name in scalars), *map(given.get, vectors),
            **{"default_transform": self._transform(), **more},
        )  # fmt: skip
