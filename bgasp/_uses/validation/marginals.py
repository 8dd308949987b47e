"""One output's predictive distribution at each run, whether held out or left out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bgasp._base.types import Array
from bgasp._fitted.mixture import Components, Mixture, left_out_moments
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._process.output_scale import OutputScale, sd_per_scale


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
    """Leave-one-out predictions, in which every site has its own weights for the components."""

    def __init__(self, mixture: Mixture) -> None:
        parts = mixture.left_out()
        df = np.array([each.df for each in parts])
        output_scale = OutputScale.side_by_side([each.output_scale for each in parts])
        location, scale, weights = map(np.hstack, zip(*(each[:3] for each in parts), strict=True))
        self._of_run = mixture.fits[0].gp.checked_runs.observed.sites
        self._sites = [
            Components(location[[i]], scale[[i]], np.maximum(weights[i], 1e-300), df, output_scale)
            for i in range(len(location))
        ]
        self.mean, self.sd = (each[self._of_run, 0] for each in left_out_moments(parts))

    def quantile(self, p: Sequence[float]) -> Array:
        """Return a row of quantiles for each probability."""
        return np.array([[site.quantile(each)[0] for site in self._sites] for each in p])[
            :, self._of_run
        ]

    def _at(self, y: Array, method: Callable[[Components, Array], Array]) -> Array:
        values, order = np.empty(len(y)), np.argsort(self._of_run, kind="stable")
        groups = np.split(order, np.bincount(self._of_run).cumsum()[:-1])
        for site, runs in zip(self._sites, groups, strict=True):
            location, scale = (each.repeat(len(runs), axis=0) for each in site[:2])
            values[runs] = method(site._replace(location=location, scale=scale), y[runs])
        return values

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most y."""
        return self._at(y, Components.cdf)

    def logpdf(self, y: Array) -> Array:
        """Return the log density."""
        return self._at(y, Components.logpdf)


class WithKnownNoise:
    """Predictions of runs that have noise of known variances.

    Each component's variance grows by that of the noise, carried to the component's own scale.
    """

    def __init__(self, record: FitRecord, X: Array, latent: bool, noise: Array) -> None:
        exact, self._parts = at_points(record, X, latent), []
        self.sd, self.mean = np.sqrt(exact.sd**2 + noise), exact.mean
        for chunk, parts in record.mixtures[0].components(X, latent):
            scale = OutputScale(parts.output_scale.maps)
            slopes = np.exp(scale.log_jacobian(scale.back(parts.location)))
            more = np.sqrt(noise[chunk, None]) * slopes / [sd_per_scale(df) for df in parts.df]
            # A noisy run of a bounded quantity may lie past the bound.
            scale = scale if noise.any() else parts.output_scale
            wider = parts._replace(scale=np.hypot(parts.scale, more), output_scale=scale)
            self._parts.append((chunk, wider))

    def quantile(self, p: Sequence[float]) -> Array:
        """Return a row of quantiles for each probability."""
        return np.array([np.hstack([part.quantile(each) for _, part in self._parts]) for each in p])

    def cdf(self, y: Array) -> Array:
        """Return the probability of at most y."""
        return np.hstack([part.cdf(y[chunk]) for chunk, part in self._parts])

    def logpdf(self, y: Array) -> Array:
        """Return the log density."""
        return np.hstack([part.logpdf(y[chunk]) for chunk, part in self._parts])


class HeldOut(NamedTuple):
    """The inputs of runs that were not fitted, and any known variances of their noise."""

    X: Array
    noise: Array | None

    def is_latent(self, record: FitRecord) -> bool:
        """Say whether the known noise takes the place of any that the emulator has estimated."""
        return self.noise is not None and not record.runs.observed.has_known_noise

    def predicted(self, record: FitRecord) -> Marginals:
        """Return one output's predictions of them."""
        if self.noise is None:
            return at_points(record, self.X)
        return WithKnownNoise(record, self.X, self.is_latent(record), self.noise)
