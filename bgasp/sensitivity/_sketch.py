"""The distributions of several paths' values, in memory that does not grow with the points."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bgasp._acquisition.tails import Tail
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._data.box import Box
from bgasp._predictive.mixture import Mixture

PROBABILITIES = np.r_[0.0, ndtr(np.linspace(-5, 5, 799)), 1.0]
"""The probabilities whose quantiles are kept. They are closest together in the tails."""
_ENOUGH = 50


def cdf(quantiles: Array, y: Array) -> Array:
    """Return the probability of at most y, given one path's quantiles."""
    return np.interp(y, quantiles, PROBABILITIES, left=0.0)


class Tails(NamedTuple):
    """What it takes to sample one output's tails afresh."""

    mixture: Mixture
    box: Box
    latent: bool
    seed: int

    def of(self, sign: float, **limit: float) -> Tail:
        """Return the sampler of one."""
        return Tail(self.mixture, self.box, sign, np.random.default_rng(self.seed), **limit)


class Sketch(NamedTuple):
    """Each path's mean, variance and quantiles over some points."""

    points: int
    mean: Array
    variance: Array
    quantiles: Array
    tails: Tails | None = None

    def quantile(self, p: float) -> Array:
        """Return each path's."""
        if self.tails and (tail := min(p, 1 - p)) * self.points < _ENOUGH:
            with blas_threads():
                return self.tails.of(np.sign(p - 0.5), probability=tail).quantiles(
                    self.tails.latent
                )
        return np.array([np.interp(p, PROBABILITIES, each) for each in self.quantiles])

    def exceedance(self, y: float) -> Array:
        """Return each path's probability of more than y."""
        found = np.array([1 - cdf(each, np.asarray(y)) for each in self.quantiles])
        usual = float(np.median(found))
        if not self.tails or min(usual, 1 - usual) * self.points >= _ENOUGH:
            return found
        with blas_threads():
            if usual < 0.5:
                return self.tails.of(1.0, threshold=y).probabilities(self.tails.latent)
            return 1 - self.tails.of(-1.0, threshold=-np.nextafter(y, np.inf)).probabilities(
                self.tails.latent
            )

    @classmethod
    def of(cls, values: Array) -> "Sketch":
        """Summarise a row of values for each path."""
        ordered, m = np.sort(values, axis=1), values.shape[1]
        ranks = np.clip(PROBABILITIES * m - 0.5, 0, m - 1)
        low, high = ordered[:, np.floor(ranks).astype(int)], ordered[:, np.ceil(ranks).astype(int)]
        return cls(m, values.mean(axis=1), values.var(axis=1), low + ranks % 1 * (high - low))

    def joined(self, other: "Sketch") -> "Sketch":
        """Return the sketch of both sets of points."""
        weight = other.points / (self.points + other.points)
        gap, quantiles = other.mean - self.mean, np.empty_like(self.quantiles)
        for row, ours, theirs in zip(quantiles, self.quantiles, other.quantiles, strict=True):
            # The knots just below keep the step at a value that has a probability of its own.
            knots = np.unique([ours, theirs])
            knots = np.unique([knots, np.nextafter(knots, -np.inf)])
            probabilities = (1 - weight) * cdf(ours, knots) + weight * cdf(theirs, knots)
            merged = np.interp(PROBABILITIES, probabilities, knots)
            row[:] = np.clip(merged, min(ours[0], theirs[0]), None)
        variance = (1 - weight) * (self.variance + weight * gap**2) + weight * other.variance
        return Sketch(self.points + other.points, self.mean + weight * gap, variance, quantiles)
