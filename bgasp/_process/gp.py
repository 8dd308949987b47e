"""One model on one group of outputs, in the scaled units that the numerics work in."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._data.folds import Folds
from bgasp._data.repeats import varies
from bgasp._data.runs import Runs
from bgasp._numerics.outputs import Outputs
from bgasp._numerics.warps import Heights, warp_outputs
from bgasp._process import transforms
from bgasp._process.blocks import parameters_of
from bgasp._process.conditioned import no_outputs
from bgasp._process.design import ModelOnDesign
from bgasp._process.detail import Detail
from bgasp._process.functions import Functions
from bgasp._process.gradients.observed import Slopes
from bgasp._process.gradients.solver import GradientSolver
from bgasp._process.input_scale import DesignInputs, InputScale
from bgasp._process.mismatch import refuse_mismatch
from bgasp._process.model import Model, own_model, smooths
from bgasp._process.nearest.solver import Arrangement, NeighbourSolver
from bgasp._process.nearest.vecchia import Threads
from bgasp._process.output_scale import OutputScale
from bgasp._process.parameters import Parameters
from bgasp._process.prior import PriorOnDesign
from bgasp._process.refusal import UnsuitableModelError
from bgasp._process.solver import Solver
from bgasp._process.trend import TrendBasis
from bgasp.trends import Stepwise


class GaussianProcess:
    """A model and the outputs that share its parameters.

    Each output has its least-squares trend taken out and is divided by what is left. Neither
    changes the posterior, and together they keep shifted or tiny outputs from losing digits.
    """

    detail: Detail | None = None
    """All the runs, if `runs` is only a part that spreads over the box."""

    def __init__(
        self,
        model: Model,
        runs: Runs,
        powers: Indices | None = None,
        functions: Functions | None = None,
    ) -> None:
        refuse_mismatch(model, runs)
        self.model, self.runs = model, runs
        self.headroom, self.output_scale = np.inf, transforms.output_scale(model.transform, runs)
        """The scale of the outputs; that of no bend if it is learned."""
        self.learns_output_scale = model.transform == "estimate"
        observed, inputs = runs.observed, DesignInputs.of(runs)
        every = observed.values
        every = every if self.learns_output_scale else self.output_scale.forward(every)
        values, scatter = observed.summarised(every)
        if powers is None and isinstance(model.trend, Stepwise):
            scale = InputScale(model, inputs)
            powers = TrendBasis(model.trend, scale, runs.X[observed.sites], every).powers
        self.design = design = ModelOnDesign(model, inputs, values, powers, functions=functions)
        self.input_scale, self.trend = design.input_scale, design.trend
        self.has_variance = observed.has_known_noise or own_model(model).variance
        """Whether the variance is a parameter, and not integrated out."""

        constant = ~varies(every)
        self.offset = np.where(constant | self.trend.has_intercept, np.median(values, axis=0), 0.0)
        residuals = np.where(constant, 0.0, values - self.offset).T
        self.least_squares = self.trend.fitted(residuals)
        residuals = residuals - self.least_squares @ self.trend.H
        largest = np.maximum(np.abs(residuals).max(axis=1), scatter.max(axis=0, initial=0.0))
        self.exact = largest <= 64 * np.finfo(float).eps * np.abs(values).max(axis=0)
        """Which outputs the trend fits exactly, or never change."""
        residuals[self.exact], largest[self.exact] = 0.0, 1.0
        squares = (observed.counts * (residuals / largest[:, None]) ** 2).sum(axis=1)
        squares += ((scatter / largest) ** 2).sum(axis=0)
        self.unit = np.where(self.exact, 1.0, largest * np.sqrt(squares / len(every)))
        self.outputs = self._scaled(residuals, scatter * ~self.exact)
        noise = observed.variances[:, 0] / self.unit[0] ** 2
        self.solver: Solver = design.solver(noise=noise if self.has_variance else None)
        # With every other run as a neighbour, the one small factorisation is the exact one.
        if model.neighbours and model.neighbours < len(runs.X) - 1:
            arrays, scaled = self.solver.arrays, self.parameters.base
            self.solver = NeighbourSolver.of(arrays, scaled, model.neighbours)
        if observed.has_gradients:
            self.solver = self._with_gradients()
        if not self.is_noisy and runs.contradiction:
            raise UnsuitableModelError(
                f'{runs.contradiction}; if the simulator is noisy, use nugget="estimate"',
                f"{runs.contradiction}, and the emulator was fitted as free of noise",
            )

    def _with_gradients(self) -> GradientSolver:
        units = self.output_scale, self.unit[0], self.offset[0], self.least_squares[0]
        return GradientSolver(
            self.solver.arrays,
            slopes=Slopes.of(self.design, self.runs, *units, self.heights.u),
            place=self.parameters.place("gradient_nugget"),
        )

    @property
    def number_count(self) -> int:
        """How many values and derivatives of one output the likelihood has."""
        return self.design.run_count + (0 if self.is_local else self.solver.size - len(self.runs.X))

    def _scaled(self, residuals: Array, scatter: Array) -> Outputs:
        unit = self.unit[:, None]
        return Outputs(
            np.ascontiguousarray(residuals / unit), np.ascontiguousarray(scatter.T / unit)
        )

    @property
    def Y(self) -> Array:
        """The sites' scaled means, with a row for each output."""
        return self.outputs.means

    def with_jitter(self, jitter: float) -> "GaussianProcess":
        """Return the same process with this much added to the correlation matrix's diagonal."""
        other = copy.copy(self)
        other.solver = self.solver.with_arrays(jitter=float(jitter))
        return other

    @property
    def arrangement(self) -> Arrangement | None:
        """What settles which runs a point is predicted from, if the model has neighbours."""
        return self.solver.arrangement if isinstance(self.solver, NeighbourSolver) else None

    def arranged(self, arrangement: Arrangement | None, threads: Threads | None = None) -> Self:
        """Return the same process with its neighbours arranged so, if it has any."""
        if not (arrangement and isinstance(self.solver, NeighbourSolver)):
            return self
        other = copy.copy(self)
        other.solver = self.solver.arranged(arrangement, threads)
        return other

    def with_neighbours(self, most: int) -> Self:
        """Return the same process with fewer neighbours for each point, if it has more.

        Its estimates of the trend and the variance stay as they are.
        """
        solver, count = self.solver, self.model.neighbours or 0
        if not (isinstance(solver, NeighbourSolver) and most < count):
            return self
        other = copy.copy(self)
        other.model = replace(self.model, neighbours=most)
        other.solver = (
            replace(solver, count=most) if solver.backbone else replace(solver, most=most)
        )
        return other

    @property
    def is_local(self) -> bool:
        """Whether a point is predicted from only some of the runs."""
        return isinstance(self.solver, NeighbourSolver)

    @property
    def checked(self) -> Indices:
        """The sites that are left out in turn."""
        return self.solver.checked

    @property
    def checks_every_run(self) -> bool:
        """Whether that is all of them."""
        return not self.is_local or len(self.checked) == len(self.runs.X)

    @property
    def checked_runs(self) -> Runs:
        """The runs at those sites."""
        return self.runs if self.checks_every_run else self.runs.subset(self.checked)

    def with_headroom(self, headroom: float) -> "GaussianProcess":
        """Return the same process, with its scale straight past this height."""
        other = copy.copy(self)
        other.headroom = headroom
        other.output_scale = transforms.output_scale(self.model.transform, self.runs, 0.0, headroom)
        return other

    def on(self, runs: Runs, shared: bool = False) -> "GaussianProcess":
        """Return the same model, trend terms, jitter, headroom and arrangement on other runs."""
        model = replace(self.model, shared=True) if shared else self.model
        gp = GaussianProcess(model, runs, self.trend.powers, self.design.functions)
        return gp.with_jitter(self.jitter).with_headroom(self.headroom).arranged(self.arrangement)

    def select(self, outputs: Indices) -> "GaussianProcess":
        """Return the same process with some of its outputs."""
        if len(outputs) == len(self.Y):
            return self
        return self.on(self.runs.select(outputs)).with_detail(
            self.detail and self.detail.select(outputs)
        )

    def with_detail(self, detail: Detail | None) -> "GaussianProcess":
        """Return the same process, whose predictions pass through more runs than it has seen."""
        other = copy.copy(self)
        other.detail = detail
        return other

    @property
    def every_run(self) -> Runs:
        """The runs that predictions use."""
        return self.detail.runs if self.detail else self.runs

    @property
    def folds(self) -> Folds | None:
        """What is left out together, if a run is far nearer to others than a new point will be."""
        return None if self.is_local else self.runs.folds

    @property
    def jitter(self) -> float:
        """What is added to the correlation matrix's diagonal for the sake of rounding error."""
        return self.solver.jitter

    @property
    def is_latent(self) -> bool:
        """Whether the runs' outputs were not observed. `runs` then has their medians."""
        return self.design.latent_size > 0

    @property
    def is_noisy(self) -> bool:
        """Whether the model has a nugget that stands for noise, if only in a kernel function."""
        if smooths(self.model) or not self.design.functions.kernel:
            return smooths(self.model)
        return bool(self.parameters.get(self.parameters.base, "nugget") > 0)

    @property
    def interpolates(self) -> bool:
        """Whether the model holds the runs to be free of noise."""
        return not self.is_noisy and not self.runs.observed.has_known_noise

    @cached_property
    def heights(self) -> Heights:
        """What the density needs to learn the outputs' scale."""
        return transforms.heights(self.model.transform, self.runs, self.unit, len(self.trend.H))

    @cached_property
    def parameters(self) -> Parameters:
        """The named blocks of parameters."""
        return parameters_of(self.design, self.has_variance, self.unit[0] ** 2)

    @cached_property
    def prior(self) -> PriorOnDesign:
        """The built-in prior's constants."""
        return PriorOnDesign(self.design, self.parameters, len(self.Y))

    def without_outputs(self) -> "GaussianProcess":
        """Return the process whose posterior is this one's prior."""
        other = copy.copy(self)
        other.prior, other.outputs = self.prior, no_outputs(self.solver.arrays)
        other.heights = transforms.heights(None, self.runs, self.unit, 0)
        return other

    def output_scale_at(self, scaled: Array) -> OutputScale:
        """Return the outputs' scale at some parameters."""
        if not self.learns_output_scale:
            return self.output_scale
        bend = float(self.parameters.get(scaled, "transform"))
        return transforms.output_scale(self.model.transform, self.runs, bend, self.headroom)

    def scaled_outputs(self, values: Array, h: Array, scale: OutputScale) -> Array:
        """Scale ``(m, k)`` outputs like the runs', given the trend's basis at their points."""
        return self._less_trend(scale.forward(values), h) / self.unit[:, None]

    def _less_trend(self, values: Array, h: Array) -> Array:
        return (values - self.offset).T - self.least_squares @ h

    def outputs_at(self, scaled: Array) -> Array:
        """Return the runs' outputs. Latent ones are among the parameters."""
        return (
            self.parameters.get(scaled, "latent")[:, None]
            if self.is_latent
            else self.runs.observed.values
        )

    def means_on(self, scale: OutputScale) -> Array:
        """Return each checked site's mean of its runs' outputs on a scale."""
        observed = self.checked_runs.observed
        return observed.summarised(scale.forward(observed.values))[0]

    def mean_at(self, X: Array, scaled: Array) -> Array | float:
        """Return the ``(m, 1)`` values of any mean that has parameters of its own."""
        mean = self.design.functions.mean
        return 0.0 if mean is None else mean("at", self.parameters.get(scaled, "mean"), X)[:, None]

    def residuals_at(self, scaled: Array, scale: OutputScale) -> Outputs:
        """Return what the solver conditions on at some parameters, whose scale is given."""
        moves = self.learns_output_scale or self.is_latent or self.design.functions.mean
        if not moves or self.exact.all():
            return self.outputs
        means, scatter = self.runs.observed.summarised(scale.forward(self.outputs_at(scaled)))
        means = means - self.mean_at(self.runs.X, scaled)
        return self._scaled(self._less_trend(means, self.trend.H), scatter)

    def sensitivities(self, scaled: Array) -> Array:
        """Return the scaled inverse ranges, with what each input does through a direction."""
        own = self.parameters.get(scaled, "ranges")
        if not self.parameters.estimates("direction"):
            return own
        return np.hypot(own, self.direction_sizes(self.parameters.get(scaled, "direction")))

    def direction_sizes(self, weights: Array) -> Array:
        """Return each input's weight in a direction. That of a category is its levels' range."""
        parts = np.split(weights, self.input_scale.weight_counts.cumsum()[:-1], axis=-1)
        sizes = [np.ptp(each, -1) if each.shape[-1] > 1 else each.sum(-1) for each in parts]
        return np.stack(sizes, axis=-1)

    def log_likelihoods(self, scaled: Array) -> Array:
        """Return each output's own part of the posterior's log likelihood, in scaled units."""
        bend = float(self.parameters.get(scaled, "transform"))
        Y, _, log_jacobians, _ = warp_outputs(self.outputs, self.heights, bend)
        logs = self.solver.log_likelihoods(Outputs(*Y), scaled)
        return logs + log_jacobians if self.learns_output_scale else logs

    def log_jacobian(self, profile: bool = False) -> float:
        """Return what turns the scaled outputs' log likelihood into that of the user's."""
        q, n = 0 if profile else len(self.trend.H), self.design.run_count
        value = -(n - q) * np.log(self.unit).sum() - (q > 0) * len(self.Y) * self.trend.log_det
        return float(value + self.output_scale.log_jacobian(self.runs.observed.values).sum())


def split_outputs(model: Model, runs: Runs) -> list[tuple[Indices, GaussianProcess]]:
    """Group the outputs that are fitted together. Those that need no fit are their own group."""
    everything = np.arange(len(runs.outputs))
    groups = []
    for outputs in [everything] if model.shared else everything[:, None]:
        gp = GaussianProcess(model, runs.select(outputs))
        if gp.exact.all() or not gp.exact.any():
            groups.append((outputs, gp))
            continue
        for part in (outputs[~gp.exact], outputs[gp.exact]):
            groups.append((part, GaussianProcess(model, runs.select(part), gp.trend.powers)))
    return groups
