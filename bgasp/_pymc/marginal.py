"""The outputs of a process as one random variable, in the user's units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from bgasp._base.arguments import counted
from bgasp._base.types import Array
from bgasp._data.runs import Runs
from bgasp._numerics.likelihood import Terms
from bgasp._numerics.outputs import Outputs
from bgasp._process.blocks import parameters_of
from bgasp._process.design import ModelOnDesign
from bgasp._process.gradients.solver import GradientSolver
from bgasp._process.nearest.solver import NeighbourSolver
from bgasp._process.solver import Solver
from bgasp._process.transforms import output_scale
from bgasp._pymc.ops import (
    LogDensity,
    LogDensityByNeighbours,
    LogDensityOfCovariance,
    LogDensityWithGradients,
)
from bgasp._pymc.random_variables import law_of, random_variable
from bgasp._pymc.scales import forward_tensor
from bgasp._pymc.variables import scaled_tensor


def with_white_noise(design: ModelOnDesign, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return tensors by block name, with a kernel function's white noise added to the nugget."""
    if not (kernel := design.functions.kernel):
        return dict(values)
    noise = kernel.tensor("noise", values["kernel"], design.U.T[:1])
    return {**values, "nugget": values["nugget"] + noise}


class MarginalOutputs:
    """The distribution of the outputs on a design, given a vector of scaled parameters.

    The outputs of ``runs`` are those that any scale is laid over. A ``flat`` variable has one
    axis.
    """

    def __init__(self, design: ModelOnDesign, solver: Solver, runs: Runs, flat: bool) -> None:
        self.design, self.solver, self.runs, self.flat = design, solver, runs, flat
        self.parameters, self.has_variance = parameters_of(design), solver.arrays.has_variance
        self.shape = runs.observed.values.shape[: 1 if flat else 2]

    @staticmethod
    def of(variable: Any) -> "MarginalOutputs | None":
        """Return what made a random variable, if this class did."""
        return law if isinstance(law := law_of(variable), MarginalOutputs) else None

    @staticmethod
    def scaled_of(variable: Any) -> Any:
        """Return the tensor of such a variable's scaled parameters."""
        return variable.owner.inputs[-1]

    def _checked(self, value: Any) -> Any:
        columns = f" of {counted(self.shape[1], 'output')}" if self.shape[1:] else ""
        message = (
            f"a Marginal needs a value for each of its {counted(self.shape[0], 'run')}{columns}; "
            "for other runs make a new model, and to predict use bgasp.from_pymc"
        )
        if any(
            size not in (None, own) for size, own in zip(value.type.shape, self.shape, strict=True)
        ):
            raise ValueError(f"{message}; got shape {value.type.shape}")
        sizes = (pt.eq(value.shape[axis], size) for axis, size in enumerate(self.shape))
        return pt.specify_shape(CheckAndRaise(ValueError, message)(value, *sizes), self.shape)

    def given(self, observed: Any, before: Any, scaled: Any) -> tuple[Any, Any]:
        """Return the variable's parameters, of which the first is its observed outputs."""
        if observed.ndim != len(self.shape):
            return before, scaled
        return self._checked(pt.as_tensor_variable(observed).astype("float64")), scaled

    def logp(self, value: Any, observed: Any, scaled: Any) -> Any:
        """Return the log density."""
        design, parameters, arrays = self.design, self.parameters, self.solver.arrays
        (q, n), k, (kernel, mean) = design.trend.H.shape, self.runs.Y.shape[1], design.functions
        Y, bend = self._checked(value), parameters.get(scaled, "transform")
        Y = Y[None] if self.flat else Y.T
        signs = pt.switch(observed[0] < 0, -1.0, 1.0).reshape((k, 1))
        Y, constant = forward_tensor(design.model.transform, Y, bend, self.runs, q, signs)
        constant -= k * (
            design.trend.log_det
            + self.has_variance * (design.run_count - q) / 2 * math.log(math.tau)
        )
        if isinstance(self.solver, GradientSolver):
            level, unit = self.solver.slopes.level, self.solver.slopes.unit
            value = LogDensityWithGradients(self.solver)(scaled, (Y - level) / unit)[0]
            return value + constant - (n - q) * math.log(unit)
        scatter = np.empty((k, 0))
        if self.runs.observed.replicates:
            sites, zeros = self.runs.observed.sites, pt.zeros((k, n))
            means = pt.inc_subtensor(zeros[:, sites], Y) / design.counts
            squares = pt.inc_subtensor(zeros[:, sites], (Y - means[:, sites]) ** 2)
            Y, scatter = means, pt.sqrt(squares[:, arrays.replicated] + 1e-300)
        if mean:
            Y = Y - mean.tensor("at", parameters.get(scaled, "mean"), design.X)
        if design.trend.has_intercept:
            Y = Y - Y[:, :1]
        if q:
            Y = Y - pt.dot(pt.dot(Y, design.trend.H.T), design.trend.H)
        known = scaled[self.solver.first :]
        if isinstance(self.solver, NeighbourSolver):
            return LogDensityByNeighbours(self.solver)(known, Y, scatter)[0] + constant
        if not kernel:
            return LogDensity(arrays, Terms())(known, Y, scatter)[0] + constant
        K = kernel.tensor("between", known[: kernel.size], design.U.T, design.U.T)
        return LogDensityOfCovariance(arrays)(known[kernel.size :], Y, scatter, K)[0] + constant

    def draw(self, scaled: Array, observed: Array, rng: np.random.Generator) -> Array:
        """Return new outputs. An integrated trend and variance are drawn given those observed."""
        design, parameters, (n, k) = self.design, self.parameters, self.runs.Y.shape
        H, bend = design.trend.H, float(parameters.get(scaled, "transform"))
        runs = self.runs
        if design.model.transform == "log" and not np.isnan(observed).any():
            runs = runs.one_by_one().with_outputs(observed.reshape(-1, k).copy())
        scale, mean = output_scale(design.model.transform, runs, bend), np.zeros(n)
        if design.functions.mean:
            mean = design.functions.mean("at", parameters.get(scaled, "mean"), design.X)
        Y = np.zeros((k, n))
        scatter = np.zeros((len(self.runs.observed.replicated), k))
        sites = self.runs.observed.sites
        if len(H) or not self.has_variance:
            if np.isnan(observed).any():
                raise NotImplementedError(
                    "a Marginal whose trend or variance is integrated out has draws only given "
                    'observed outputs; give it observed=, or variance= with mean= or trend="zero"'
                )
            means, scatter = self.runs.observed.summarised(scale.forward(observed.reshape(-1, k)))
            Y = means.T - mean
        trend = Y @ H.T
        residuals = Outputs((Y - trend @ H).copy(), scatter.T.copy())
        solver = self.solver.of_values if isinstance(self.solver, GradientSolver) else self.solver
        fitted = solver.condition(residuals, np.array(scaled))
        variance = np.full(k, parameters.get(scaled, "variance"))
        if not self.has_variance:
            variance = fitted.squares / rng.chisquare(len(sites) - len(H), k)
        errors = rng.standard_normal((k, len(H))) @ fitted.unmix @ H
        errors += fitted.coloured(rng.standard_normal((k, n)))
        Z = mean + (trend + fitted.coefficients) @ H + np.sqrt(variance)[:, None] * errors
        if self.runs.observed.replicates:
            white = rng.standard_normal((len(sites), k))
            white -= self.runs.observed.summarised(white)[0][sites]
            Z = Z[:, sites] + np.sqrt(np.outer(variance, fitted.ratios[sites])) * white.T
        return scale.back(Z.T).reshape(self.shape)

    def random(self, observed: Array, scaled: Array, *, rng: Any, size: Any = None) -> Array:
        """Return so many results of `draw`."""
        observed, scaled = observed.reshape(self.shape), scaled.ravel()
        draws = [self.draw(scaled, observed, rng) for _ in np.ndindex(*(size or ()))]
        return np.reshape(draws, (*(size or ()), *self.shape))

    def support_point(self, observed: Any, scaled: Any) -> Any:
        """Return the mean, or ones."""
        mean, start = self.design.functions.mean, np.ones(self.shape)
        if self.design.model.transform or not (mean and self.flat):
            return pt.as_tensor_variable(start)
        return mean.tensor("at", self.parameters.get(scaled, "mean"), self.design.X)

    def make(self, name: str | None, values: Mapping[str, Any], **options: Any) -> Any:
        """Add the variable, given tensors by block name; without a name, return it unregistered."""
        observed = options.get("observed")
        observed = np.full(self.shape, np.nan) if observed is None else observed
        axes = "(n)" if self.flat else "(n,k)"
        return random_variable(
            name, self, "Marginal", f"{axes},(p)->{axes}",
            self._checked(pt.as_tensor_variable(observed).astype("float64")),
            scaled_tensor(self.parameters, values), **options,
        )  # fmt: skip
