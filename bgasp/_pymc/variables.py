"""The random variables of a model: its prior and its marginal likelihood, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform

from bgasp._base.types import Array
from bgasp._data.runs import Runs
from bgasp._numerics.likelihood import Terms
from bgasp._process.blocks import parameters_of
from bgasp._process.dense import DenseSolver
from bgasp._process.design import ModelOnDesign
from bgasp._process.parameters import Parameters
from bgasp._process.prior import PriorOnDesign
from bgasp._pymc.ops import LogDensity, LogJointlyRobust
from bgasp._pymc.scales import forward_tensor
from bgasp.priors import JointlyRobust, Reference


def _scalar(value: Any) -> Any:
    return pt.as_tensor_variable(value).astype("float64").reshape(())


def scaled_tensor(parameters: Parameters, values: Mapping[str, Any]) -> Any:
    """Do `Parameters.to_scaled` for tensors."""
    parts = (
        block.to_scaled(values[name]) if name in values else parameters.get(parameters.base, name)
        for name, block in parameters.blocks.items()
    )
    return pt.concatenate([pt.as_tensor_variable(each).astype("float64").ravel() for each in parts])


def _variable(name: str | None, *values: Any, **options: Any) -> Any:
    if name is not None:
        return pm.CustomDist(name, *values, **options)
    options.pop("default_transform", None)
    return pm.CustomDist.dist(*values, **options)


class _VectorLog(LogTransform):
    """PyMC wants one Jacobian for the whole of a vector-valued variable."""

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


class _VectorInterval(pm.distributions.transforms.Interval):
    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


class PriorVariable:
    """A built-in prior as one vector: free ranges, then any free nugget, on the prior's scale."""

    def __init__(self, design: ModelOnDesign, solver: DenseSolver, outputs: int = 1) -> None:
        self.parameters = parameters = parameters_of(design)
        self.prior, self.kind = PriorOnDesign(design, parameters, outputs), design.model.prior
        prior, self._ranges = self.prior, parameters.count_of("ranges")
        log_units = np.zeros(prior.size)
        log_units[: self._ranges] = np.log(design.input_scale.range_unit[: self._ranges])
        self._shift = -prior.sign * log_units
        self.low, self.high = np.sort(self.from_free(parameters.support), axis=0)
        self._log_jointly_robust = LogJointlyRobust(prior.weights, prior.a, prior.b)
        self._log_reference = LogDensity(solver.arrays, prior.terms)

    def from_free(self, free: Array) -> Array:
        """Return the variable's value."""
        logs = self.prior.sign * free[..., self.parameters.covered] + self._shift
        return logs if self.prior.in_logs else np.exp(logs)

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

    def _logp(self, value: Any, start: Any, interaction: Any, variance: Any) -> Any:
        values = self.ranges_and_nugget(value) | {"interaction": interaction, "variance": variance}
        scaled = scaled_tensor(self.parameters, values)
        if isinstance(self.kind, JointlyRobust):
            constant = self.prior.log_normaliser() + self._shift.sum()
            covered = [self.parameters.get(scaled, name).ravel() for name in ("ranges", "nugget")]
            logp = self._log_jointly_robust(pt.concatenate(covered))[0] - constant
        elif isinstance(self.kind, Reference):
            logp = self._log_reference(scaled, np.empty((0, len(self.prior.design.X))))[0]
            logp = logp if self.prior.in_logs else logp - pt.log(value).sum()
        else:
            logp = -np.log(self.high - self.low).sum()
        return pt.switch(pt.all((value >= self.low) & (value <= self.high)), logp, -np.inf)

    def _random(self, *parameters: Any, rng: np.random.Generator, size: Any = None) -> Array:
        prior, shape = self.prior, tuple(size or ())
        if not isinstance(self.kind, JointlyRobust | Reference):
            return rng.uniform(self.low, self.high, (*shape, prior.size))
        if not prior.is_proper_jointly_robust:
            raise NotImplementedError("this prior has no exact random draws; use pm.sample")
        total = rng.gamma(prior.a + prior.size, 1 / prior.b, (*shape, 1))
        shares = rng.dirichlet(np.ones(prior.size), shape)
        return total * shares / prior.weights[: prior.size] * np.exp(self._shift)

    def _transform(self) -> Any:
        if np.isfinite(self.prior.support).any():
            return _VectorInterval(bounds_fn=lambda *_: (self.low, self.high))
        return None if self.prior.in_logs else _VectorLog()

    def make(
        self, name: str | None, interaction: Any = 1.0, variance: Any = 1.0, **more: Any
    ) -> Any:
        """Add the variable to the current model; without a name, return it unregistered."""
        if not self.prior.size:
            raise ValueError("the ranges and the nugget are both fixed, so they have no prior")
        return _variable(
            name,
            self.from_free(self.parameters.start),
            _scalar(interaction),
            _scalar(variance),
            logp=self._logp,
            random=self._random,
            support_point=lambda rv, size, start, *_: start,
            signature="(p),(),()->(p)",
            class_name=type(self.kind).__name__,
            **{"default_transform": self._transform(), **more},
        )


def marginal(
    name: str | None,
    design: ModelOnDesign,
    solver: DenseSolver,
    shape: tuple[int, ...],
    values: Mapping[str, Any],
    runs: Runs | None,
    **options: Any,
) -> Any:
    """Add outputs of this shape, given the parameters by name and any runs observed."""
    parameters = parameters_of(design)
    op, (n, *rest) = LogDensity(solver.arrays, Terms()), shape

    def logp(value: Any, template: Any, scaled: Any) -> Any:
        Y, constant = value.reshape((n, -1)).T, -design.trend.log_det * (rest[0] if rest else 1)
        bend, terms = parameters.get(scaled, "transform"), len(design.trend.H)
        Y, log_jacobian = forward_tensor(design.model.transform, Y, bend, runs, terms)
        constant += log_jacobian
        if design.trend.has_intercept:
            Y = Y - Y[:, :1]
        if len(design.trend.H):
            Y = Y - pt.dot(pt.dot(Y, design.trend.H.T), design.trend.H)
        return op(scaled, Y)[0] + constant

    axes = "(n,k)" if rest else "(n)"
    return _variable(
        name,
        np.ones(shape),
        scaled_tensor(parameters, values),
        logp=logp,
        support_point=lambda rv, size, template, scaled: template,
        signature=f"{axes},(p)->{axes}",
        class_name="Marginal",
        **options,
    )
