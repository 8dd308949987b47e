"""One output's derivatives in a process's scaled units, and the models that cannot take them."""

from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array
from bgasp._data.gradients import used_derivatives
from bgasp._data.runs import Runs
from bgasp._numerics.warps import warp
from bgasp._process.design import ModelOnDesign
from bgasp._process.gradients.covariances import Derivatives
from bgasp._process.model import Model, is_kriging, is_smooth
from bgasp._process.output_scale import OutputScale
from bgasp.nuggets import LowerBound
from bgasp.priors import Reference

_OF_THE_RUN, _OF_ALL = 0.1, 1e-3
"""A derivative's error goes with its own size, and with these shares of the mean square of its
run's and of a typical run's."""


class Slopes(NamedTuple):
    """The p derivatives that a process takes, on any fixed scale of the output."""

    derivatives: Derivatives
    values: Array
    trend: Array
    """What the least-squares trend has of them."""
    H: Array
    """The ``(q, p)`` derivatives of the trend's basis."""
    sizes: Array
    """Their noise is the gradient nugget times the variance times the squares of these."""
    log_jacobians: Array
    """What turns each one's density into that in the user's units."""
    heights: Array
    """Their runs' outputs as a learned scale takes them, in a row; empty without such a scale."""
    level: Array
    unit: float
    """The scaled values that go with them are ``(z - level) / unit``."""

    @classmethod
    def of(
        cls, design: ModelOnDesign, runs: Runs, output_scale: OutputScale, unit: float,
        offset: float, trend: Array, heights: Array,
    ) -> "Slopes":  # fmt: skip
        """Scale them, given the output's unit, its offset and the least-squares coefficients."""
        scale, (inputs, sites) = design.input_scale, used_derivatives(runs)
        is_used = np.isin(inputs, scale.varying)
        at = sites, axes = sites[is_used], scale.varying.searchsorted(inputs[is_used])
        factors = scale.lengths(runs.X) * np.exp(output_scale.log_jacobian(runs.Y)) / unit
        G = runs.observed.gradients[:, 0, scale.varying] * factors
        of_runs = np.nansum(G**2, axis=1) / np.isfinite(G).sum(axis=1).clip(1)
        # Set beside the output's own slope, so that the typical run is the same on any scale.
        slopes = np.exp(2 * output_scale.log_jacobian(runs.Y))[:, 0]
        typical = np.median((of_runs / slopes)[of_runs > 0]) * slopes if of_runs.any() else 1.0
        sizes = np.sqrt(G**2 + (_OF_THE_RUN * of_runs + _OF_ALL * typical)[:, None])
        H = design.trend.jets(runs.X)[sites, 1 + axes].T
        derivatives = Derivatives(axes, sites, len(runs.X))
        return cls(
            derivatives, G[at], trend @ H / unit, H, sizes[at], np.log(factors[at]),
            heights[:, sites], offset + trend @ design.trend.H, unit,
        )  # fmt: skip

    def stretched(self, bend: float) -> tuple[Array, Array]:
        """Return a learned scale's slope at each one's run, and the derivative of its log."""
        if not self.heights.size:
            return np.ones(len(self.values)), np.zeros(len(self.values))
        _, (slopes,), _, (rates,) = warp(self.heights.copy(), np.array([bend]), np.inf)
        return slopes, rates


def refuse_beside_gradients(model: Model, runs: Runs) -> None:
    """Refuse a model that cannot take the runs' derivatives."""
    if not runs.observed.has_gradients:
        return
    obstacles = {
        "a kernel function, whose derivatives are not known": callable(model.kernel),
        "a kernel this rough, whose process has no derivative; use matern32 or a smoother one": (
            not callable(model.kernel) and not is_smooth(model)
        ),
        "the reference prior, which is defined for values alone": isinstance(
            model.prior, Reference
        ),
        "neighbours": model.neighbours is not None,
        "a nugget whose purpose is to interpolate": (
            isinstance(model.nugget, LowerBound) or not is_kriging(model)
        ),
        "shared=True, since each output's derivatives have their own errors": (
            model.shared and len(runs.outputs) > 1
        ),
    }
    for words in (words for words, applies in obstacles.items() if applies):
        raise ValueError(f"gradients cannot go with {words}")
