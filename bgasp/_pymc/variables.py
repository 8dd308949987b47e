"""The random variables of a model: its prior and its marginal likelihood, in the user's units."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform

from bgasp._layout import Layout
from bgasp._numerics.compilation import Array
from bgasp._numerics.factorisation import NUGGET, Process
from bgasp._numerics.likelihood import Terms
from bgasp._pymc.ops import LogDensity, LogJointlyRobust
from bgasp._space import Space
from bgasp.priors import JointlyRobust, Reference


def _scalar(value: Any) -> Any:
    return pt.as_tensor_variable(value).astype("float64").reshape(())


def _point(space: Space, ranges: Any, *scalars: Any) -> Any:
    return pt.concatenate([space.range_unit / ranges, pt.stack([_scalar(s) for s in scalars])])


def _variable(name: str | None, *parameters: Any, **options: Any) -> Any:
    if name is not None:
        return pm.CustomDist(name, *parameters, **options)
    options.pop("default_transform", None)
    return pm.CustomDist.dist(*parameters, **options)


class _VectorLog(LogTransform):
    """PyMC wants one Jacobian for the whole of a vector-valued variable."""

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


class _VectorInterval(pm.distributions.transforms.Interval):
    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


class PriorVariable:
    """A built-in prior as one vector: free ranges, then any free nugget, on the prior's scale."""

    def __init__(self, layout: Layout, process: Process) -> None:
        self.layout, self.process, self.prior = layout, process, layout.space.model.prior
        units = layout.space.range_unit[: layout.ranges]
        self._shift = -layout.sign * np.r_[np.log(units), [0.0] * layout.nugget]
        self.low, self.high = np.sort(self.from_theta(layout.support), axis=0)
        self._log_jointly_robust = LogJointlyRobust(layout.weights, layout.a, layout.b)
        self._log_reference = LogDensity(process, layout.terms)

    def from_theta(self, theta: Array) -> Array:
        """Return the variable's value."""
        logs = self.layout.sign * theta[..., : self.layout.covered] + self._shift
        return logs if self.layout.logarithmic else np.exp(logs)

    def ranges_and_nugget(self, value: Any) -> tuple[Any, Any]:
        """Return the tensors that the variable stands for, with fixed values filled in."""
        layout = self.layout
        natural = pt.exp(value) if layout.logarithmic else value
        ranges = pt.as_tensor_variable(layout.space.range_unit / layout.base[:NUGGET])
        if layout.ranges:
            ranges = natural[: layout.ranges] ** (-1.0 if layout.inverse else 1.0)
        return ranges, natural[-1] if layout.nugget else layout.base[NUGGET]

    def _logp(self, value: Any, start: Any, interaction: Any, variance: Any) -> Any:
        layout = self.layout
        point = _point(layout.space, *self.ranges_and_nugget(value), interaction, variance)
        if isinstance(self.prior, JointlyRobust):
            constant = layout.log_normaliser() + self._shift.sum()
            logp = self._log_jointly_robust(point[: NUGGET + 1])[0] - constant
        elif isinstance(self.prior, Reference):
            logp = self._log_reference(point, np.empty((0, len(layout.space.X))))[0]
            logp = logp if layout.logarithmic else logp - pt.log(value).sum()
        else:
            logp = -np.log(self.high - self.low).sum()
        return pt.switch(pt.all((value >= self.low) & (value <= self.high)), logp, -np.inf)

    def _random(self, *parameters: Any, rng: np.random.Generator, size: Any = None) -> Array:
        layout, shape = self.layout, tuple(size or ())
        if not isinstance(self.prior, JointlyRobust | Reference):
            return rng.uniform(self.low, self.high, (*shape, layout.covered))
        restricted = np.isfinite(layout.support[:, : layout.covered]).any()
        if (
            isinstance(self.prior, Reference)
            or restricted
            or not layout.ranges
            or layout.base[NUGGET]
        ):
            raise NotImplementedError("this prior has no exact random draws; use pm.sample")
        total = rng.gamma(layout.a + layout.covered, 1 / layout.b, (*shape, 1))
        shares = rng.dirichlet(np.ones(layout.covered), shape)
        return total * shares / layout.weights[: layout.covered] * np.exp(self._shift)

    def _transform(self) -> Any:
        if np.isfinite(self.layout.support[:, : self.layout.covered]).any():
            return _VectorInterval(bounds_fn=lambda *_: (self.low, self.high))
        return None if self.layout.logarithmic else _VectorLog()

    def make(
        self, name: str | None, interaction: Any = 1.0, variance: Any = 1.0, **more: Any
    ) -> Any:
        """Add the variable to the current model; without a name, return it unregistered."""
        if not self.layout.covered:
            raise ValueError("the ranges and the nugget are both fixed, so they have no prior")
        return _variable(
            name,
            self.from_theta(self.layout.start),
            _scalar(interaction),
            _scalar(variance),
            logp=self._logp,
            random=self._random,
            support_point=lambda rv, size, start, *_: start,
            signature="(p),(),()->(p)",
            class_name=type(self.prior).__name__,
            **{"default_transform": self._transform(), **more},
        )


def marginal(
    name: str | None,
    space: Space,
    process: Process,
    shape: tuple[int, ...],
    parameters: tuple[Any, Any, Any, Any],
    **options: Any,
) -> Any:
    """Add outputs of this shape, given the ranges, nugget, interaction and variance."""
    op, (n, *rest) = LogDensity(process, Terms()), shape

    def logp(value: Any, template: Any, point: Any) -> Any:
        Y, constant = value.reshape((n, -1)).T, -space.log_det * (rest[0] if rest else 1)
        if space.model.transform == "log":
            Y = pt.log(Y)
            constant -= Y.sum()
        if space.has_intercept:
            Y = Y - Y[:, :1]
        if len(space.H):
            Y = Y - pt.dot(pt.dot(Y, space.H.T), space.H)
        return op(point, Y)[0] + constant

    axes = "(n,k)" if rest else "(n)"
    return _variable(
        name,
        np.ones(shape),
        _point(space, *parameters),
        logp=logp,
        support_point=lambda rv, size, template, point: template,
        signature=f"{axes},(p)->{axes}",
        class_name="Marginal",
        **options,
    )
