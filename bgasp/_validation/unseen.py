"""Runs of one output that an emulator has not seen, with its predictions of them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bgasp._base.arrays import chunks
from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._predictive.marginals import Marginals


class HeldOut(NamedTuple):
    """The inputs of runs that were not fitted, and any known variances of their noise."""

    X: Array
    noise: Array | None

    def is_latent(self, fitted: Runs) -> bool:
        """Say whether the known noise takes the place of any that the emulator has estimated."""
        return self.noise is not None and not fitted.observed.has_known_noise


@dataclass(frozen=True, eq=False)
class Unseen:
    """Some runs' outputs, and the distributions at their sites."""

    marginals: Marginals
    sites: Indices
    y: Array

    @classmethod
    def of(cls, marginals: Marginals, runs: Runs) -> "Unseen":
        """Pair the distributions at some runs' sites with those runs."""
        return cls(marginals, runs.observed.sites, runs.observed.values[:, 0])

    def moments(self) -> Array:
        """Return each run's mean and standard deviation."""
        return self.marginals.moments()[:, self.sites, 0]

    def quantile(self, levels: list[float]) -> Array:
        """Return a row of quantiles for each probability."""
        return self.marginals.quantile(levels)[:, self.sites, 0]

    def at(self, method: Literal["cdf", "logpdf"], y: Array) -> Array:
        """Return the ``cdf`` or the ``logpdf`` of a value for each run."""
        results = np.empty(len(y))
        for (where, _), block in self.marginals.blocks():
            rows = np.full(self.marginals.shape[0], -1)
            rows[where] = np.arange(len(block.location))
            runs = np.flatnonzero(rows[self.sites] >= 0)
            for chunk in chunks(len(runs), len(block.df)):
                some = runs[chunk]
                components = block.at(rows[self.sites[some]])
                results[some] = getattr(components, method)(y[some, None])[:, 0]
        return results
