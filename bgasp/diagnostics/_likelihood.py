"""Frequentist statements about a model's parameters (Nagy 2008, chapter 3)."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bgasp._api.emulator import Emulator
from bgasp._base.arguments import choice, listing, one_or_each, positive, probability
from bgasp._base.types import Array, ForEachInput
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import CompiledDensity
from bgasp._numerics.factorisation import factorise
from bgasp._numerics.likelihood import pull_back
from bgasp._numerics.posterior import to_free_gradient
from bgasp._process.dense import arrays_of, factorised
from bgasp._process.model import learns_scales, needs_pymc
from bgasp.diagnostics._one_fit import one_fit
from bgasp.priors import LogUniform


class Likelihood:
    """The log likelihood of one output's model, with Wald and likelihood-ratio inference.

    Normal approximations are made in the logs of the parameters and the logit of an interaction.

    Parameters
    ----------
    emulator
        A fit by ``method="mle"``. A fit by ``"map"`` or ``"laplace"`` under the log-uniform prior
        gives the restricted likelihood.

    Examples
    --------
    >>> x = np.linspace(0, 1, 10)
    >>> likelihood = bgasp.diagnostics.Likelihood(bgasp.fit(x, np.sin(9 * x), method="mle"))
    >>> list(likelihood.wald_intervals().index)
    ['range of x1', 'variance']
    >>> likelihood.region_level(ranges=100.0) > 0.95
    True
    """

    __module__ = "bgasp.diagnostics"

    def __init__(self, emulator: Emulator) -> None:
        self._fit = fit = one_fit(emulator, "Likelihood")
        gp, profile = fit.gp, fit.method == "mle"
        uniform = isinstance(gp.model.prior, LogUniform) and not needs_pymc(gp.model)
        if not (profile or (uniform and fit.method in ("map", "laplace"))):
            raise ValueError(
                'Likelihood needs a maximum of the likelihood: fit with method="mle", or with '
                'prior="log_uniform" and method="map" or "laplace"'
            )
        if gp.runs.observed.has_known_noise or not gp.parameters.count:
            raise ValueError("Likelihood needs something to estimate, and runs without known noise")
        if learns_scales(gp.model):
            raise ValueError(
                "a learned scale has a prior, so its fit is no maximum of the likelihood"
            )
        self._density = CompiledDensity(gp, sampling=False, profile=profile)
        q, n = len(gp.trend.H), gp.design.run_count
        self._m = m = n if profile else n - q
        self._constant = gp.log_jacobian(profile) - m / 2 * (np.log(2 * np.pi / m) + 1)
        self._names = [*gp.parameters.labels, "variance"]
        # Results are about ranges, and the free parameters are the logs of their inverses.
        self._sign = np.r_[1 - 2 * self._density.ray, 1.0]

        free = gp.parameters.to_free(fit.estimate)
        log_variance, slopes = self._log_variance(free)
        self._centre = np.r_[free, log_variance]
        self._highest = self._density.value(free) + self._constant
        root = covariance_root(hessian(self._density, free), 1e-12)[0]
        self._profile_information = np.linalg.matrix_power(np.linalg.inv(root), 2)
        spread = np.vstack([root, slopes @ root])
        self._slopes, self._covariance = slopes, spread @ spread.T
        self._covariance[-1, -1] += 2 / m

    def _log_variance(self, free: Array) -> tuple[float, Array]:
        """Return the log of the best variance given the rest, and its gradient."""
        gp, scaled = self._fit.gp, self._density.scaled(free)
        own = factorised(self._fit.predictor(scaled).unregularised)
        alpha, squares = own.alpha, own.squares[0]
        _, packed, _, _, _, bound, rows = factorise(arrays_of(gp.solver), gp.Y[:0], scaled)
        gradient = np.zeros(len(scaled))
        G = -alpha @ alpha.T
        sites = own.arrays.replicated
        G[sites, sites] -= (own.arrays.counts / own.ratios)[sites] * own.scatter[:, 0]
        pull_back(arrays_of(gp.solver), scaled, packed, bound, rows, G / squares, gradient)
        slopes = to_free_gradient(self._density.coordinates, scaled, gradient)
        return float(np.log(squares / self._m) + 2 * np.log(gp.unit[0])), slopes

    def _free(self, ranges: Any, nugget: float | None, interaction: float | None) -> Array:
        gp = self._fit.gp
        values: dict[str, Any] = dict(self._fit.estimate)
        parameters = gp.parameters
        given = {"ranges": ranges, "nugget": nugget, "interaction": interaction}
        free = [name for name in given if parameters.estimates(name)]
        if free != [name for name, value in given.items() if value is not None]:
            raise ValueError(f"give exactly what this model estimates: {listing(free)}")
        if parameters.count_of("ranges"):
            lengths = one_or_each(ranges, lambda each: positive("ranges", each))
            values["ranges"] = gp.input_scale.for_each_range("ranges", lengths)
        if parameters.estimates("nugget"):
            values["nugget"] = positive("nugget", nugget)
        if parameters.estimates("interaction"):
            values["interaction"] = probability("interaction", interaction)
        return gp.parameters.to_free(values)

    def __call__(
        self,
        ranges: ForEachInput[float] | Array | None = None,
        variance: float | None = None,
        *,
        nugget: float | None = None,
        interaction: float | None = None,
    ) -> float:
        """Return the log likelihood, maximised over the trend and, unless given, the variance."""
        free = self._free(ranges, nugget, interaction)
        value = self._density.value(free) + self._constant
        if variance is None or value == -np.inf:
            return float(value)
        excess = self._log_variance(free)[0] - np.log(positive("variance", variance))
        return float(value - self._m / 2 * (np.expm1(excess) - excess))

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the observed information of the log parameters."""
        signed = self._covariance * np.outer(self._sign, self._sign)
        return pd.DataFrame(signed, self._names, self._names)

    def wald_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Return each parameter's ``estimate``, the ``log_se`` of its log, ``low`` and ``high``."""
        gp, se = self._fit.gp, np.sqrt(np.diag(self._covariance))
        reach = special.ndtri((1 + probability("level", level)) / 2) * se * self._sign

        def natural(vector: Array) -> Array:
            values = self._density.in_user_units(np.clip(vector[:-1], -690, 690))
            return np.r_[gp.parameters.listed(values), np.exp(min(vector[-1], 690))]

        estimate, low, high = (natural(self._centre + side * reach) for side in (0, -1, 1))
        columns = {"estimate": estimate, "log_se": se, "low": low, "high": high}
        return pd.DataFrame(columns, pd.Index(self._names, name="parameter"))

    def region_level(
        self,
        ranges: ForEachInput[float] | Array | None = None,
        variance: float | None = None,
        *,
        nugget: float | None = None,
        interaction: float | None = None,
        kind: Literal["likelihood_ratio", "wald"] = "likelihood_ratio",
    ) -> float:
        """Return the level of the confidence region on whose edge some parameters lie.

        They are inside the 95% region if this is under 0.95. With ``variance`` the region is the
        joint one, and without it that of the profile likelihood. ``kind`` is ``"likelihood_ratio"``
        or ``"wald"``.
        """
        move = self._free(ranges, nugget, interaction) - self._centre[:-1]
        if choice("kind", kind, ("likelihood_ratio", "wald")) == "wald":
            statistic = move @ self._profile_information @ move
            if variance is not None:
                expected = self._centre[-1] + self._slopes @ move
                statistic += self._m / 2 * (np.log(positive("variance", variance)) - expected) ** 2
        else:
            there = self(ranges, variance, nugget=nugget, interaction=interaction)
            statistic = 2 * (self._highest - there)
        return float(special.chdtr(len(move) + (variance is not None), max(statistic, 0.0)))


class LogVariance(NamedTuple):
    """What `log_variance` returns."""

    estimate: float
    se: float


def log_variance(emulator: Emulator) -> LogVariance:
    """Return Nagy's Bayes estimate of log σ² and its standard error.

    They are the mean and standard deviation, over the posterior draws, of the log of the variance
    that is estimated at each draw. The error leaves out the variance's spread at fixed ranges, so
    intervals made from it are too short.

    Examples
    --------
    >>> x = np.linspace(0, 1, 10)
    >>> emulator = bgasp.fit(x, np.sin(9 * x), bgasp.GaSP(kernel="gaussian", trend="zero"))
    >>> bgasp.diagnostics.log_variance(emulator).se > 0
    True
    """
    fit = one_fit(emulator, "log_variance")
    if fit.draws is None or fit.scaled_draws[..., 0].size < 2:
        raise ValueError('log_variance needs posterior draws; fit with method="laplace" or "nuts"')
    draws = np.concatenate(fit.scaled_draws)
    logs = 2 * np.log([fit.predictor(row).sigma[0] for row in draws])
    return LogVariance(float(logs.mean()), float(logs.std(ddof=1)))
