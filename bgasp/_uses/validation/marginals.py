"""One output's predictive distribution at each run, whether held out or left out."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from bgasp._base.types import Array
from bgasp._fitted.mixture import Components, Mixture
from bgasp._process.deletion import LeftOut, member_shares
from bgasp._process.output_scale import OutputScale


class Marginals(Protocol):
    """The part of `bgasp.Prediction` that validation uses."""

    @property
    def mean(self) -> Array:
        """The mean at each run."""

    @property
    def sd(self) -> Array:
        """The standard deviation at each run."""

    def quantile(self, p: Any) -> Array:
        """Return a row of quantiles for each probability."""

    def cdf(self, y: Any) -> Array:
        """Return the probability of at most y."""

    def logpdf(self, y: Any) -> Array:
        """Return the log density."""


class Deleted:
    """Leave-one-out predictions, in which every run has its own weights for the components."""

    def __init__(self, mixture: Mixture) -> None:
        members = [LeftOut.of(predictors) for predictors in mixture.uncorrected]
        factor, cap = mixture.spread_correction or (1.0, np.inf)
        shares = member_shares(members, mixture.weights)
        logs = [own.log_weights + share for own, share in zip(members, shares, strict=True)]
        counts = [len(own.errors) for own in members]
        df = np.repeat([min(own.df, cap) for own in members], counts)
        each_own, Y = [each.output_scale for each in mixture.flat], mixture.fits[0].gp.runs.Y
        output_scale = OutputScale.side_by_side(each_own)
        location, scale, weights = (
            np.ascontiguousarray(np.concatenate(parts)[..., 0].T)
            for parts in (
                [-own.errors for own in members],
                [factor * own.scales for own in members],
                [np.exp(each) for each in logs],
            )
        )
        location += output_scale.forward(Y.repeat(len(df), axis=1))
        self._runs = [
            Components(location[[i]], scale[[i]], np.maximum(weights[i], 1e-300), df, output_scale)
            for i in range(len(location))
        ]
        parts = zip(each_own, location.T, scale.T, df, strict=True)
        means, sds = np.transpose([own.moments(*rest) for own, *rest in parts], (1, 2, 0))
        self.mean = (weights * means).sum(axis=1)
        self.sd = np.sqrt((weights * (sds**2 + (means - self.mean[:, None]) ** 2)).sum(axis=1))

    def quantile(self, p: Sequence[float]) -> Array:
        """Return a row of quantiles for each probability."""
        return np.array([[run.quantile(each)[0] for run in self._runs] for each in p])

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most y."""
        return np.concatenate([run.cdf(y[[i]]) for i, run in enumerate(self._runs)])

    def logpdf(self, y: Array) -> Array:
        """Return the log density."""
        return np.concatenate([run.logpdf(y[[i]]) for i, run in enumerate(self._runs)])
