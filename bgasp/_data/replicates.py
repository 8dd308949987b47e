"""Runs of a noisy simulator that share their inputs. Each distinct row of inputs is a *site*."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array, Indices


@dataclass(frozen=True, eq=False)
class Replicates:
    """Every run's ``(N, k)`` outputs, its site and its label."""

    Y: Array
    sites: Indices
    labels: NDArray[Any]

    @cached_property
    def counts(self) -> Array:
        """How many runs each site has."""
        return np.bincount(self.sites).astype(np.float64)

    @cached_property
    def first(self) -> Indices:
        """Each site's first run."""
        return np.unique(self.sites, return_index=True)[1]

    @cached_property
    def _sums(self) -> Any:
        from scipy import sparse

        runs = np.arange(len(self.sites))
        return sparse.csr_array((np.ones(len(runs)), (self.sites, runs)))

    def summarised(self, values: Array) -> tuple[Array, Array]:
        """Return each site's mean of some values, and the root of their sum of squares about it."""
        first = values[self.first]
        with np.errstate(invalid="ignore"):
            gaps = values - first[self.sites]
            shift = self._sums @ gaps / self.counts[:, None]
            gaps -= shift[self.sites]
            unit = np.maximum(np.abs(np.nan_to_num(gaps)).max(axis=0), 1e-300)
        return first + shift, unit * np.sqrt(self._sums @ (gaps / unit) ** 2)

    @cached_property
    def summary(self) -> tuple[Array, Array]:
        """The outputs, `summarised`."""
        return self.summarised(self.Y)

    @property
    def differ(self) -> bool:
        """Whether any site's runs have different outputs."""
        return bool((self.summary[1] > 0).any())

    @property
    def variance(self) -> Array:
        """Each output's mean variance within a site."""
        return (self.summary[1] ** 2).sum(axis=0) / (len(self.sites) - len(self.counts))

    def at(self, sites: Indices) -> "Replicates":
        """Return the runs at some sites, which are numbered anew in that order."""
        places = np.full(len(self.counts), -1)
        places[sites] = np.arange(len(sites))
        kept = places[self.sites] >= 0
        return Replicates(self.Y[kept], places[self.sites[kept]], self.labels[kept])
