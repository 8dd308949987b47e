"""One output's predictive distribution at each run, whether held out or left out."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from bgasp._deletion import LeftOut, member_shares
from bgasp._mixture import Components, Mixture, component_moments
from bgasp._numerics.compilation import Array
from bgasp._numerics.mixture import mixture_quantile
from bgasp._prediction import mixture_cdf, mixture_logpdf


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
        members = [LeftOut.of(krigings) for krigings in mixture.uncalibrated]
        factor, cap = mixture.calibration or (1.0, np.inf)
        shares = member_shares(members, mixture.weights)
        logs = [own.log_weights + share for own, share in zip(members, shares, strict=True)]
        counts = [len(own.errors) for own in members]
        df = np.repeat([min(own.df, cap) for own in members], counts)
        logarithmic = np.repeat([own.logarithmic for own in members], counts)
        location, scale, weights = (
            np.ascontiguousarray(np.concatenate(parts)[..., 0].T)
            for parts in (
                [(np.log(own.Y) if own.logarithmic else own.Y) - own.errors for own in members],
                [factor * own.scales for own in members],
                [np.exp(each) for each in logs],
            )
        )
        self._runs = [
            Components(location[[i]], scale[[i]], np.maximum(weights[i], 1e-300), df, logarithmic)
            for i in range(len(location))
        ]
        pairs = zip(location.T, scale.T, df, logarithmic, strict=True)
        means, sds = np.transpose([component_moments(*each) for each in pairs], (1, 2, 0))
        self.mean = (weights * means).sum(axis=1)
        self.sd = np.sqrt((weights * (sds**2 + (means - self.mean[:, None]) ** 2)).sum(axis=1))

    def quantile(self, p: Sequence[float]) -> Array:
        """Return a row of quantiles for each probability."""
        return np.array([[mixture_quantile(each, *run)[0] for run in self._runs] for each in p])

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most y."""
        return np.concatenate([mixture_cdf(run, y[[i]]) for i, run in enumerate(self._runs)])

    def logpdf(self, y: Array) -> Array:
        """Return the log density."""
        return np.concatenate([mixture_logpdf(run, y[[i]]) for i, run in enumerate(self._runs)])
