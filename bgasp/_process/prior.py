"""A built-in prior, laid over the parameters that it covers: the ranges and the nugget."""

import math

import numpy as np
from scipy.special import gammaln

from bgasp._base import limits
from bgasp._base.types import Array
from bgasp._numerics.axes import LINE
from bgasp._numerics.likelihood import Terms
from bgasp._numerics.posterior import Coordinates
from bgasp._process.design import ModelOnDesign
from bgasp._process.parameters import Parameters
from bgasp.priors import Flat, JointlyRobust, LogUniform, Reference

_MOST_BATCHES = 200


class PriorOnDesign:
    """The constants of a model's prior, and the variable that it is a density in."""

    def __init__(self, design: ModelOnDesign, parameters: Parameters, outputs: int = 1) -> None:
        self.design, self.parameters, prior = design, parameters, design.model.prior
        d, n, ranges = len(design.U), design.run_count, parameters.count_of("ranges")
        self.size = int(parameters.covered.sum())
        self.support = parameters.support[:, parameters.covered]

        self.terms = Terms()
        if isinstance(prior, Reference):
            which = bool(ranges), bool(parameters.estimates("nugget"))
            self.terms = Terms(False, which if any(which) else None)
            self._check_reference()
        self.weights, self.a, self.b = np.empty(0), 0.0, 0.0
        if isinstance(prior, JointlyRobust):
            self.weights, self.a = np.r_[self.lengths(), 1.0], prior.a
            mean = 1.0 if prior.scale == "spacing" else (n * outputs) ** (1 / d)
            self.b = prior.b or (prior.a + len(self.weights[1:])) / mean

        in_range = isinstance(prior, Reference) and prior.mode_in == "range"
        self.inverse = isinstance(prior, JointlyRobust | Reference) and not in_range
        """Whether the prior's variable holds inverse ranges, and not ranges."""
        self.in_logs = isinstance(prior, LogUniform | Reference) and not in_range
        """Whether the prior's variable holds logs."""
        flipped = parameters.mask("ranges")[parameters.covered] & (not self.inverse)
        self.sign = np.where(flipped, -1.0, 1.0)
        """The log of the prior's variable is this times the free parameter, plus a constant."""
        log_units = np.zeros(self.size)
        log_units[:ranges] = np.log(design.input_scale.range_unit[:ranges])
        self.shift = -self.sign * log_units
        """That constant."""

    def to_variable(self, covered: Array) -> Array:
        """Return the prior's variable, given the free parameters that it covers."""
        logs = self.sign * covered + self.shift
        return logs if self.in_logs else np.exp(logs)

    @property
    def bounds_of_variable(self) -> Array:
        """The ``(2, size)`` least and greatest values of that variable."""
        return np.sort(self.to_variable(self.support), axis=0)

    def _check_reference(self) -> None:
        q, n = self.design.trend.H.shape
        if n - q <= 2 or (n - q) * (n - q + 1) // 2 <= self.size:
            raise ValueError(
                f"the reference prior of {self.size} parameters is not defined on {n} runs with "
                'this trend; add runs or use prior="jointly_robust"'
            )
        limits.check_memory(
            "the reference prior", (self.size + 12.0) * n * n, 'use prior="jointly_robust"'
        )

    @property
    def is_proper_jointly_robust(self) -> bool:
        """Whether the density is the whole of the jointly robust one, which has a known form."""
        parameters = self.parameters
        unbounded = len(self.weights) > 0 and not np.isfinite(self.support).any()
        fixed_nugget = parameters.get(parameters.base, "nugget")
        return unbounded and parameters.estimates("ranges") and not fixed_nugget

    def lengths(self) -> Array:
        """Return the jointly robust prior's C for each range, in scaled units."""
        prior, U, inputs = self.design.model.prior, self.design.U, self.design.input_scale
        scale, counts = (
            prior.scale if isinstance(prior, JointlyRobust) else "span",
            self.design.counts,
        )
        d, n = len(U), self.design.run_count
        if not inputs.range_names:
            return np.empty(0)
        if scale in ("span", "spacing"):
            spans = np.where(inputs.forms == LINE, np.ptp(U, axis=1), 1.0)
            spans = np.hypot.reduce(spans, keepdims=True) if inputs.isotropic else spans
            return spans / (n if scale == "span" else U.shape[1]) ** (1 / d)
        if scale != "mean_distance":
            return np.array(inputs.for_each_range("scale", scale)) / inputs.range_unit
        if inputs.isotropic:
            from scipy.spatial.distance import pdist

            pairs = np.outer(counts, counts)[np.triu_indices(len(counts), 1)]
            return np.array([pdist(U.T) @ pairs / math.comb(n, 2)])
        ordered = np.sort(U.repeat(counts.astype(int), axis=1), axis=1)
        means = ordered @ (2 * np.arange(n) - n + 1.0) / math.comb(n, 2)
        # The others are those of an even spread: over a circle, or over so many levels.
        even = np.where(inputs.forms > 0, 1 - 1 / np.maximum(inputs.forms, 2), 2 / np.pi)
        return np.where(inputs.forms == LINE, means, even)

    def coordinates(self, sampling: float) -> Coordinates:
        """Describe the density of the free parameters (1), or of the prior's own variable (0).

        A value between them gives the density of that variable to the power ``1 - sampling``.
        """
        parameters = self.parameters
        tilt = np.zeros(parameters.count)
        if not self.in_logs:
            # The numerics give the reference prior on the log scale, and the others on their own.
            on_log_scale = isinstance(self.design.model.prior, Reference)
            tilt[parameters.covered] = (sampling - on_log_scale) * self.sign
        return Coordinates(
            parameters.base, parameters.estimated, parameters.links, parameters.normal_mean,
            parameters.normal_sd, self.weights, self.a, self.b, tilt,
        )  # fmt: skip

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return exact ``(count, size)`` draws of the free parameters that the prior covers.

        Raises ``NotImplementedError`` if there are none.
        """
        prior, (low, high) = self.design.model.prior, self.support
        if isinstance(prior, LogUniform):
            return rng.uniform(low, high, (count, self.size))
        if isinstance(prior, Flat):
            low, high = np.sort(np.exp(self.sign * self.support), axis=0)
            return self.sign * np.log(rng.uniform(low, high, (count, self.size)))
        kept = np.empty((0, self.size))
        for _ in range(_MOST_BATCHES if isinstance(prior, JointlyRobust) else 0):
            batch = max(count, 256) if np.isfinite(self.support).any() else count
            free = self._draw_jointly_robust(rng, batch)
            kept = np.vstack([kept, free[((low <= free) & (free <= high)).all(axis=1)]])
            if len(kept) >= count:
                return kept[:count]
        raise NotImplementedError(
            "this prior has no exact random draws, which PyMC needs for prior predictive checks "
            "and to draw a model's graph; use pm.sample"
        )

    def _draw_jointly_robust(self, rng: np.random.Generator, count: int) -> Array:
        """Draw the estimated entries' part of t, and then share it out evenly at random."""
        parameters, names = self.parameters, ("ranges", "nugget")
        fixed = np.hstack([parameters.get(parameters.base, name) for name in names])
        is_free = np.hstack(
            [[parameters.estimates(name)] * parameters.blocks[name].size for name in names]
        ).astype(bool)
        if rest := self.weights[~is_free] @ fixed[~is_free]:
            middle = math.log((self.size + max(self.a, 0.0)) / self.b)
            logs = middle + np.linspace(-40.0, 5.0, 20_001)
            heights = (
                self.size * logs + self.a * np.log(rest + np.exp(logs)) - self.b * np.exp(logs)
            )
            masses = np.exp(heights - heights.max())
            below = masses.cumsum() - masses / 2
            total = np.exp(np.interp(rng.random((count, 1)) * masses.sum(), below, logs))
        else:
            total = rng.gamma(self.a + self.size, 1 / self.b, (count, 1))
        return np.log(total * rng.dirichlet(np.ones(self.size), count) / self.weights[is_free])

    def log_normaliser(self) -> float:
        """Return the log integral of the jointly robust density, with t's fixed entries at zero."""
        shape = self.a + self.size
        lengths = np.log(self.weights[: self.parameters.count_of("ranges")]).sum()
        return float(gammaln(shape) - shape * math.log(self.b) - gammaln(self.size) - lengths)
