"""The predictive distribution of a group of outputs: a mixture over members and their draws."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgasp._inference.result import Fit
from bgasp._kriging import Calibration, Kriging, Sites
from bgasp._numerics.compilation import Array, Indices
from bgasp._numerics.mixture import LARGEST_LOG

CHUNK_CELLS = 2**21
"""How many numbers one working array may hold."""


class Components(NamedTuple):
    """Student t components. ``location`` and ``scale`` have a row for each point and output."""

    location: Array
    scale: Array
    weights: Array
    df: Array
    logarithmic: NDArray[np.bool_]


def chunks(m: int, width: int) -> Iterator[slice]:
    """Split m points so that an array with ``width`` numbers a point stays small."""
    step = max(CHUNK_CELLS // width, 1)
    return (slice(start, start + step) for start in range(0, m, step))


def _moments(kriging: Kriging, location: Array, scale: Array) -> tuple[Array, Array]:
    """Return one component's mean and standard deviation.

    A log-t has neither. Its median stands in for the mean, and for the standard deviation half the
    width of the interval one standard deviation to either side on the log scale.
    """
    sd = scale if np.isinf(kriging.df) else scale * np.sqrt(kriging.df / (kriging.df - 2))
    if not kriging.problem.logarithmic:
        return location, sd
    median = np.exp(np.minimum(location, LARGEST_LOG))
    if not sd.size:
        return median, sd
    return median, -np.exp(np.minimum(location + sd, LARGEST_LOG)) * np.expm1(-2 * sd) / 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """Weighted fits of the same outputs, the heaviest first."""

    outputs: Indices
    fits: tuple[Fit, ...]
    weights: Array = field(default_factory=lambda: np.ones(1))
    calibration: Calibration | None = None
    keep: bool = True
    """Whether there is room to keep every draw's Cholesky factor."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    @cached_property
    def prediction_draws(self) -> list[Array]:
        """The parameters that each member predicts with. Lighter members get fewer."""
        return [fit.prediction_draws(w) for fit, w in zip(self.fits, self.weights, strict=True)]

    @cached_property
    def krigings(self) -> list[list[Kriging]]:
        """The predictors of each member's draws."""
        return [
            [fit.kriging(row, self.keep).calibrated(self.calibration) for row in rows]
            for fit, rows in zip(self.fits, self.prediction_draws, strict=True)
        ]

    @cached_property
    def shares(self) -> Array:
        """The weight of each predictor in `krigings`, in order."""
        counts = [len(member) for member in self.krigings]
        return np.repeat(self.weights / counts, counts)

    @cached_property
    def _width(self) -> int:
        space = self.fits[0].problem.space
        terms = max(len(fit.problem.space.H) for fit in self.fits)
        return 4 * max(len(self.outputs), len(space.U), terms)

    def _each(self, X: Array, latent: bool, spread: bool) -> Iterator[tuple[Kriging, Array, Array]]:
        for fit, member in zip(self.fits, self.krigings, strict=True):
            sites = Sites.of(fit.problem, X)
            for kriging in member:
                yield kriging, *kriging.predict(sites, latent, spread)

    def moments(self, X: Array, latent: bool, spread: bool) -> tuple[Array, Array]:
        """Return the ``(m, k)`` means and standard deviations, which are empty unless asked for."""
        k = len(self.outputs)
        mean, sd = np.empty((len(X), k)), np.empty((len(X) if spread else 0, k))
        for chunk in chunks(len(X), self._width):
            parts = (_moments(*each) for each in self._each(X[chunk], latent, spread))
            first, first_sd = next(parts)
            if len(self.shares) == 1:
                mean[chunk], sd[chunk] = first, first_sd
                continue
            # Differences from one component keep their digits when the outputs are far from zero.
            shift, square = np.zeros_like(first), self.shares[0] * first_sd**2
            for share, (own, own_sd) in zip(self.shares[1:], parts, strict=True):
                shift += share * (own - first)
                if spread:
                    square += share * (own_sd**2 + (own - first) ** 2)
            mean[chunk] = first + shift
            if spread:
                sd[chunk] = np.sqrt(np.maximum(square - shift**2, 0.0))
        return mean, sd

    def components(self, X: Array, latent: bool) -> Iterator[tuple[slice, Components]]:
        """Yield chunks of the points with their components."""
        flat = [kriging for member in self.krigings for kriging in member]
        df = np.array([kriging.df for kriging in flat])
        logarithmic = np.array([kriging.problem.logarithmic for kriging in flat])
        for chunk in chunks(len(X), max(self._width, len(flat) * len(self.outputs))):
            locations, scales = np.empty((2, len(X[chunk]) * len(self.outputs), len(flat)))
            for c, (_, location, scale) in enumerate(self._each(X[chunk], latent, True)):
                locations[:, c], scales[:, c] = location.ravel(), scale.ravel()
            yield chunk, Components(locations, scales, self.shares, df, logarithmic)

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Return ``(draws, m, k)`` joint sample paths, each from one component."""
        flat = [kriging for member in self.krigings for kriging in member]
        paths = np.empty((draws, len(X), len(self.outputs)))
        chosen = rng.choice(len(flat), draws, p=self.shares)
        for c in np.unique(chosen):
            own = flat[c].simulate(X, int((chosen == c).sum()), latent, rng)
            is_log = flat[c].problem.logarithmic
            paths[chosen == c] = np.exp(np.minimum(own, LARGEST_LOG)) if is_log else own
        return paths
