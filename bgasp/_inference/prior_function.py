"""The posterior under a prior function: its graph for the prior, and the compiled likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from bgasp._base.types import Array
from bgasp._inference.density import CompiledDensity, Density, by_draw
from bgasp._inference.result import LOG_PRIOR
from bgasp._numerics.posterior import LOGIT
from bgasp._process.gp import GaussianProcess
from bgasp._pymc.prior_graphs import PriorGraph

_LIMITS = 1e-300, 1e300


class PriorFunctionDensity(Density):
    """``free`` holds the parameters that have priors of their own, and then the function's."""

    def __init__(self, gp: GaussianProcess, function: Callable[..., Any], sampling: bool) -> None:
        self.gp, self._prior = gp, PriorGraph(gp, function, sampling)
        self._likelihood = CompiledDensity(gp, sampling=False)
        """With the normal priors of the parameters other than the ranges and the nugget."""
        parameters, prior = gp.parameters, self._prior
        self._given = parameters.mask(*prior.blocks)
        self._others = others = np.flatnonzero(~self._given)
        self._count, ones = len(others), np.ones(len(prior.start))
        self.names = [*(parameters.labels[i] for i in others), *prior.names]
        self.start = np.r_[parameters.start[others], prior.start]
        self.support = np.c_[parameters.support[:, others], np.outer([-np.inf, np.inf], ones)]
        self.box = np.c_[parameters.box[:, others], prior.start + np.outer([-1, 1], prior.reach)]
        self.ray = np.r_[np.zeros(len(others)), ones]

    def _parameters(self, free: Array) -> tuple[Array, Array]:
        """Return the process's free parameters, and their slopes in the function's results."""
        parameters, prior, covered = self.gp.parameters, self.gp.prior, self.gp.parameters.covered
        own, slopes = np.empty(parameters.count), np.ones(parameters.count)
        own[self._others], own[self._given] = (
            free[: self._count],
            self._prior.covered(free[self._count :]),
        )
        values = np.where(own[covered] >= 0, np.clip(own[covered], *_LIMITS), np.nan)
        own[covered], slopes[covered] = (
            prior.sign * (np.log(values) - prior.shift),
            prior.sign / values,
        )
        if (shares := self._given & (parameters.links == LOGIT)).any():
            own[shares], slopes[shares] = logit(own[shares]), 1 / (own[shares] * (1 - own[shares]))
        return own, slopes[self._given]

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value and the gradient, by the chain rule through the function's results."""
        (own, slopes), parameters = self._parameters(free), self.gp.parameters
        if np.isfinite(own).all():
            value, by_own = self._likelihood.evaluate(own, differentiate)
            # What the function gives loses its usual prior.
            away = self._given * (own - parameters.normal_mean) / parameters.normal_sd
            value, by_own = value + float(away @ away) / 2, by_own + away / parameters.normal_sd
            slopes *= by_own[self._given]
            log_prior, by_variables = self._prior.density(free[self._count :], slopes)
            gradient = np.concatenate([by_own[self._others], by_variables])
            if np.isfinite(value + log_prior) and np.isfinite(gradient).all():
                return value + log_prior, gradient
        return -np.inf, np.zeros(len(free))

    def without_jitter(self, make: Callable[[GaussianProcess], Density]) -> Density:
        """Keep the prior, which does not depend on it."""
        self.gp = self.gp.with_jitter(0.0)
        self._likelihood = CompiledDensity(self.gp, sampling=False)
        return self

    def scaled(self, free: Array) -> Array:
        """Return the scaled parameters that ``free`` stands for."""
        return self._likelihood.scaled(self._parameters(free)[0])

    def variables(self, free_draws: Array) -> dict[str, NDArray[Any]]:
        """Return the function's own variables at ``(chains, draws, size)`` values."""
        parameters, others, prior = self.gp.parameters, self._others, self._prior
        found = by_draw(prior.variable_names, prior.variables, free_draws[..., self._count :])
        away = free_draws[..., : self._count] - parameters.normal_mean[others]
        found[LOG_PRIOR] -= ((away / parameters.normal_sd[others]) ** 2).sum(axis=-1) / 2
        return found
