"""Which parameters are free, where they may lie, and their built-in prior."""

import math

import numpy as np
from scipy.special import gammaln

from bgasp import _limits
from bgasp._arguments import ByName, listing
from bgasp._model import estimates_nugget
from bgasp._numerics.compilation import Array
from bgasp._numerics.conditioning_bound import smallest_inverse_ranges
from bgasp._numerics.factorisation import INTERACTION, NUGGET, VARIANCE
from bgasp._numerics.likelihood import Terms
from bgasp._numerics.posterior import Coordinates
from bgasp._space import Space
from bgasp.nuggets import LowerBound
from bgasp.priors import Flat, JointlyRobust, LogUniform, Reference

RANGE_BOUNDS = (1e-3, 1e4)
"""The uniform priors' default bounds, as multiples of an input's span."""
NUGGET_BOUNDS = (1e-12, 1e2)
VARIANCE_BOUNDS = (1e-8, 1e12)
"""The bounds of the log-uniform variance under known noise, relative to the runs' variance."""

# Where no prior sets a bound, searches stay between these: beyond them nothing changes in float64.
_SEARCH_INVERSE_RANGE = (1e-10, 1e6)
_SEARCH_NUGGET = (1e-16, 1e6)
_SEARCH_LOGIT = 16.0


class Layout:
    """The vector ``theta``: log inverse ranges, log nugget, logit interaction and log variance.

    Only free parameters appear. The first `covered` of them have the model's prior.
    """

    def __init__(self, space: Space, outputs: int = 1, noisy: bool = False) -> None:
        self.space, model = space, space.model
        (d, n), p = space.U.shape, len(space.range_unit)
        self.base = np.ones(p + 3)
        self.base[NUGGET] = getattr(model.nugget, "ratio", 0.0)
        if model.ranges is not None:
            self.base[:p] = space.range_unit / space.for_each_range("ranges", model.ranges)
        is_free = np.array(
            [model.ranges is None] * p
            + [estimates_nugget(model), model.structure == "anova" and d > 1, noisy]
        )
        self.free = np.flatnonzero(is_free)
        self.ranges = p if model.ranges is None else 0
        self.nugget = bool(is_free[NUGGET])
        self.interaction = bool(is_free[INTERACTION])
        self.covered = self.ranges + self.nugget
        names = [f"range of {name}" for name in space.range_names]
        self.names = [[*names, "nugget", "interaction", "variance"][i] for i in self.free]

        self.support = self._support()[:, self.free]
        """The lower and upper bound that the model sets on each entry, or infinities."""
        search = np.log([*[_SEARCH_INVERSE_RANGE] * p, _SEARCH_NUGGET, (1, 1), VARIANCE_BOUNDS]).T
        search[:, INTERACTION] = -_SEARCH_LOGIT, _SEARCH_LOGIT
        low, high = self.support
        self.box = np.array(
            [
                np.where(np.isfinite(low), low, np.minimum(search[0, self.free], high - 1)),
                np.where(np.isfinite(high), high, np.maximum(search[1, self.free], low + 1)),
            ]
        )
        # Neighbouring runs are then well correlated, and the matrix is still far from singular.
        start = np.r_[np.full(p, math.log(n ** (1 / d) / (2 * math.sqrt(d)))), math.log(1e-4), 0, 0]
        self.start = self.inside(start[self.free])

        prior = model.prior
        self.terms = Terms()
        if isinstance(prior, Reference):
            self.terms = Terms(False, self.ranges > 0, self.nugget)
            self._check_reference()
        self.weights, self.a, self.b = np.empty(0), 0.0, 0.0
        if isinstance(prior, JointlyRobust):
            self.weights, self.a = np.r_[self.lengths(), 1.0], prior.a
            self.b = prior.b or (prior.a + p) / (n * outputs) ** (1 / d)

        in_range = isinstance(prior, Reference) and prior.mode_in == "range"
        self.inverse = isinstance(prior, JointlyRobust | Reference) and not in_range
        """Whether the prior's variable holds inverse ranges, and not ranges."""
        self.logarithmic = isinstance(prior, LogUniform | Reference) and not in_range
        """Whether the prior's variable holds logarithms."""
        self.sign = np.r_[np.full(self.ranges, 1.0 if self.inverse else -1.0), [1.0] * self.nugget]
        """The log of the prior's variable is ``sign * theta`` plus a constant."""

    def _support(self) -> Array:
        space, model = self.space, self.space.model
        support = np.array([[-np.inf], [np.inf]]) * np.ones(len(self.base))
        support[:, VARIANCE] = np.log(VARIANCE_BOUNDS)
        if isinstance(model.prior, LogUniform | Flat):
            bounds = model.prior.bounds
            if bounds is None:
                relative = np.array([RANGE_BOUNDS])
            else:
                single = not isinstance(bounds, ByName) and not isinstance(bounds[0], tuple)
                pairs = [bounds] if single else space.for_each_range("bounds", bounds)
                relative = np.array(pairs) / space.range_unit[:, None]
            support[:, :NUGGET] = -np.log(relative.T[::-1])
            support[:, NUGGET] = np.log(NUGGET_BOUNDS)
        if isinstance(model.nugget, LowerBound):
            support[1, NUGGET] = 0.0
        elif getattr(model.nugget, "bounds", None):
            support[:, NUGGET] = np.log(model.nugget.bounds)
        if model.max_range is not None:
            if model.max_range == "conditioning":
                smallest = smallest_inverse_ranges(space.kernel, space.U)
            else:
                smallest = space.range_unit / space.for_each_range("max_range", model.max_range)
            support[0, :NUGGET] = np.maximum(support[0, :NUGGET], np.log(smallest))
            if empty := [space.range_names[j] for j in np.flatnonzero(support[0] >= support[1])]:
                raise ValueError(f"max_range is below the prior's lower bound for {listing(empty)}")
        return support

    def inside(self, theta: Array) -> Array:
        """Move ``theta`` a little way inside the box, if it is not."""
        margin = np.minimum(0.5, (self.box[1] - self.box[0]) / 4)
        return np.clip(theta, self.box[0] + margin, self.box[1] - margin)

    def _check_reference(self) -> None:
        q, n = self.space.H.shape
        if n - q <= 2 or (n - q) * (n - q + 1) // 2 <= self.covered:
            raise ValueError(
                f"the reference prior of {self.covered} parameters is not defined on {n} runs with "
                'this trend; add runs or use prior="jointly_robust"'
            )
        _limits.check_memory(
            "the reference prior", (self.covered + 12.0) * n * n, 'use prior="jointly_robust"'
        )

    def lengths(self) -> Array:
        """Return the jointly robust prior's C for each range, in scaled units."""
        space, prior = self.space, self.space.model.prior
        scale = prior.scale if isinstance(prior, JointlyRobust) else "span"
        d, n = space.U.shape
        if scale == "span":
            spans = np.ptp(space.U, axis=1)
            return (np.hypot.reduce(spans, keepdims=True) if space.isotropic else spans) / n ** (
                1 / d
            )
        if scale != "mean_distance":
            return np.array(space.for_each_range("scale", scale)) / space.range_unit
        if space.isotropic:
            from scipy.spatial.distance import pdist

            return pdist(space.U.T).mean(keepdims=True)
        return np.sort(space.U, axis=1) @ (2 * np.arange(n) - n + 1.0) / math.comb(n, 2)

    def coordinates(self, sampling: float) -> Coordinates:
        """Describe the density of ``theta`` itself (1), or that of the prior's own variable (0).

        A value between them gives the density of that variable to the power ``1 - sampling``.
        """
        tilt = np.zeros(len(self.free))
        if not self.logarithmic:
            # The numerics give the reference prior on the log scale, and the others on their own.
            on_log_scale = isinstance(self.space.model.prior, Reference)
            tilt[: self.covered] = (sampling - on_log_scale) * self.sign
        return Coordinates(self.base, self.free, self.weights, self.a, self.b, tilt)

    def log_normaliser(self) -> float:
        """Return the log integral of the jointly robust density, with t's fixed entries at zero."""
        shape = self.a + self.covered
        lengths = np.log(self.weights[: self.ranges]).sum()
        return float(gammaln(shape) - shape * math.log(self.b) - gammaln(self.covered) - lengths)
