"""The part of a model that depends on the runs' inputs alone."""

from functools import cached_property

import numpy as np

from bgasp._base import limits
from bgasp._base.types import Array, Indices
from bgasp._numerics import axes, correlation, families
from bgasp._numerics.factorisation import DenseArrays
from bgasp._process.covariance import CovarianceSolver
from bgasp._process.dense import DenseSolver
from bgasp._process.functions import Functions, as_a_kernel_sees
from bgasp._process.input_scale import DesignInputs, InputScale
from bgasp._process.levels import level_summaries, position_count, positions_like
from bgasp._process.model import Model, learns_likeness, own_model
from bgasp._process.noise import NoiseBasis
from bgasp._process.trend import TrendBasis
from bgasp.kernels import Matern, PowerExponential
from bgasp.nuggets import Varying

_STRUCTURES = {
    "product": correlation.PRODUCT,
    "isotropic": correlation.ISOTROPIC,
    "anova": correlation.ANOVA,
}
_KEY_WEIGHTS = np.sqrt(np.arange(limits.INPUTS) + np.pi)[:, None]


def _keys(U: Array) -> Array:
    """Return a number that tells points apart, with the same rounding however many there are."""
    return (U * _KEY_WEIGHTS[: len(U)]).cumsum(axis=0)[-1]


class ModelOnDesign:
    """A model laid over one design: its scaled inputs, compiled kernel and trend basis.

    ``Y``, ``powers`` and ``spare`` are for the `TrendBasis`, and ``Y`` also gives the levels'
    positions a start. The model's ``functions`` are called here unless they are given.
    """

    def __init__(
        self,
        model: Model,
        inputs: DesignInputs,
        Y: Array | None = None,
        powers: Indices | None = None,
        spare: int = 2,
        functions: Functions | None = None,
    ) -> None:
        size = min(model.neighbours + 1, len(inputs.X)) if model.neighbours else len(inputs.X)
        limits.check_size(size, len(inputs.names), 1)
        self.model, self.X, self.inputs = model, inputs.X, tuple(inputs.names)
        self.input_scale = InputScale(model, inputs)
        self.design_inputs = inputs
        self.counts = np.ones(len(self.X)) if inputs.counts is None else inputs.counts
        """How many runs each site has."""
        self.functions = Functions.of(model, inputs) if functions is None else functions
        self.U = self.seen(self.X, self.input_scale.forward(self.X))
        self.kernel = self._compile_kernel()
        self.placed = np.flatnonzero(self.kernel.axes[:, axes.COUNT])
        """The axes whose levels have positions."""
        forms = self.input_scale.forms
        starts = (positions_like(level_summaries(self.U[j], forms[j], Y)) for j in self.placed)
        self.position_start = np.concatenate([np.empty(0), *starts])
        self.trend = TrendBasis(
            model.trend, self.input_scale, self.X, Y, powers, spare, self.counts
        )
        self.noise = (
            NoiseBasis(model.nugget.inputs, inputs) if isinstance(model.nugget, Varying) else None
        )
        """The basis of a varying nugget's logarithm."""

    def seen(self, X: Array, U: Array) -> Array:
        """Return the points that the solver takes, given them in the user's and in scaled units."""
        if self.functions.kernel is None:
            return U
        return np.ascontiguousarray(as_a_kernel_sees(X, self.design_inputs).T)

    def white_noise(self, parameters: Array) -> float:
        """Return the variance of any white noise in a kernel function."""
        kernel = self.functions.kernel
        return 0.0 if kernel is None else float(kernel("noise", parameters, self.U.T[:1]))

    @cached_property
    def _sorted_runs(self) -> tuple[Array, Indices]:
        keys = _keys(self.U)
        order = np.argsort(keys)
        return keys[order], order

    def runs_among(self, U: Array) -> tuple[Indices, Indices]:
        """Return which of some scaled points are runs, and which runs they are."""
        keys, order = self._sorted_runs
        nearest = order.take(keys.searchsorted(_keys(U)), mode="clip")
        (points,) = (self.U.take(nearest, axis=1) == U).all(axis=0).nonzero()
        return points, nearest[points]

    def _axes(self, ranges: int) -> Indices:
        """Return the kernel's axes, whose own parameters follow the ranges in this order."""
        scale, model, at = self.input_scale, self.model, ranges
        table = axes.plain_axes(np.append(scale.forms, axes.LINE)[:ranges])
        if model.warp:
            table[scale.lines, axes.WARP] = np.arange(at, at := at + len(scale.lines))
        for j in np.flatnonzero(scale.weight_counts) if ranges > len(scale.forms) else ():
            table[j, axes.WEIGHT], at = at, at + scale.weight_counts[j]
        for j in np.flatnonzero(table[:, axes.FORM] > 0) if learns_likeness(model) else ():
            table[j, [axes.POSITIONS, axes.COUNT]] = at, position_count(table[j, axes.FORM])
            at += table[j, axes.COUNT]
        return table

    def _compile_kernel(self) -> correlation.Correlation:
        codes, for_each_range = [], self.input_scale.for_each_range
        for j, kernel in enumerate(for_each_range("kernel", self.model.kernel)):
            if isinstance(kernel, Matern):
                codes.append((families.MATERN, kernel.nu))
            elif isinstance(kernel, PowerExponential):
                codes.append((families.POWER_EXPONENTIAL, for_each_range("power", kernel.power)[j]))
            else:
                codes.append((families.RATIONAL, 0.0))
        if self.model.direction and self.input_scale.weight_counts.any():
            codes.append(codes[self.input_scale.lines[0]])
        family, shape = zip(*codes, strict=True) if codes else ((), ())
        return correlation.Correlation(
            np.array(family, np.int64),
            np.array(shape, np.float64),
            self._axes(len(codes)),
            _STRUCTURES[self.model.structure],
        )

    def solver(self, jitter: float = 0.0, noise: Array | None = None) -> DenseSolver:
        """Return what does the linear algebra. Known variances make the variance a parameter."""
        arrays = DenseArrays(
            self.U,
            self.trend.H,
            *self.kernel,
            np.zeros(len(self.X)) if noise is None else np.array(noise, np.float64),
            noise is not None,
            float(jitter),
            getattr(self.model.nugget, "threshold", 0.0),
            self.counts,
            np.flatnonzero(self.counts > 1),
            self.noise.at(self.X) if self.noise else np.empty((0, len(self.X))),
        )
        first = self.latent_size + (self.functions.mean.size if self.functions.mean else 0)
        if self.functions.kernel is None:
            return DenseSolver(arrays, first)
        return CovarianceSolver(arrays, first, covariance=self.functions.kernel)

    @property
    def run_count(self) -> int:
        """How many runs there are at all the sites."""
        return int(self.counts.sum())

    @property
    def latent_size(self) -> int:
        """How many outputs are parameters."""
        return len(self.X) * own_model(self.model).latent
