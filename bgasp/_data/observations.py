"""What was measured. Each distinct row of inputs is a *site*, and a site has one run or several.

Every kind answers the same questions, so code that computes need not ask which kind it has: an
unknown variance is zero, and where nothing is replicated the scatter has no rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array, Indices
from bgasp._data.repeats import first_equal_row

if TYPE_CHECKING:
    from scipy.sparse import csr_array

RunLabels: TypeAlias = NDArray[Any]
_ENOUGH_REPLICATES, _MOST_NUMBERS = 8, 800


@dataclass(frozen=True, eq=False)
class Observations:
    """One run at each of n sites, with its ``(n, k)`` outputs. An output is NaN where it failed."""

    values: Array
    labels: RunLabels
    known: Array | None = None
    """Any known variances of one run's noise, with a row for each site."""

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @cached_property
    def sites(self) -> Indices:
        """Each run's site."""
        return np.arange(len(self.values))

    @cached_property
    def counts(self) -> Array:
        """How many runs each site has."""
        return np.bincount(self.sites).astype(np.float64)

    @cached_property
    def replicated(self) -> Indices:
        """The sites that have several runs."""
        return np.flatnonzero(self.counts > 1)

    @property
    def site_labels(self) -> RunLabels:
        """The label of each site's first run."""
        return self.labels

    @property
    def replicates(self) -> int:
        """How many more runs there are than sites."""
        return len(self.values) - len(self.means)

    def summarised(self, values: Array) -> tuple[Array, Array]:
        """Return each site's mean of the runs' values, and the *scatter* of each `replicated` one.

        That is the root of the sum of squares about the mean. The two are sufficient statistics.
        """
        return values, values[:0]

    @property
    def means(self) -> Array:
        """Each site's mean of the outputs."""
        return self.summarised(self.values)[0]

    @property
    def pure_error(self) -> Array:
        """Each output's pooled variance within sites; zero without replicates."""
        return (self.summarised(self.values)[1] ** 2).sum(axis=0) / max(self.replicates, 1)

    @property
    def has_known_noise(self) -> bool:
        """Whether the user gave the noise. A process's variance is then not integrated out."""
        return self.known is not None

    @property
    def variances(self) -> Array:
        """The known variance of one run's noise at each site."""
        return np.broadcast_to(0.0, self.means.shape) if self.known is None else self.known

    @property
    def are_noisy(self) -> bool:
        """Whether a second run at a site is known to give another result."""
        return self.has_known_noise or self.replicates > 0

    @property
    def measure_noise(self) -> bool:
        """Whether the noise is known, or there are enough replicates to show its size."""
        return self.has_known_noise or self.replicates >= _ENOUGH_REPLICATES

    @property
    def gradients(self) -> Array:
        """The ``(n, k, d)`` derivatives that may be used, or NaN. Without any, d is 0."""
        return np.empty((*self.means.shape, 0))

    @cached_property
    def has_gradients(self) -> bool:
        """Whether there is any such derivative."""
        return bool(np.isfinite(self.gradients).any())

    @property
    def derivative_count(self) -> int:
        """How many of them a process of one output takes."""
        return 0

    def within(self, numbers: int) -> "Observations":
        """Return the same, of which a process takes about so many values and derivatives."""
        return self

    def _known_at(self, index: Any) -> Array | None:
        return None if self.known is None else self.known[index]

    def select(self, outputs: Indices) -> "Observations":
        """Return those of some outputs."""
        return replace(self, values=self.values[:, outputs], known=self._known_at((..., outputs)))

    def at(self, sites: Indices) -> "Observations":
        """Return those at some sites, which are numbered anew in that order."""
        return Observations(self.values[sites], self.labels[sites], self._known_at(sites))

    def one_by_one(self) -> "Observations":
        """Return the same, with each run as a site of its own."""
        return self

    def by_site(self, X: Array) -> "Replicates | None":
        """Gather runs with the same inputs, failures and known noise, if any of them differ."""
        keys = np.hstack([X, np.isnan(self.values), *[self.variances] * self.has_known_noise])
        firsts, sites = np.unique(first_equal_row(keys), return_inverse=True)
        if len(firsts) == len(sites):
            return None
        gathered = Replicates(self.values, self.labels, self._known_at(firsts), site_of_run=sites)
        return gathered if gathered.differ else None


@dataclass(frozen=True, eq=False, kw_only=True)
class Replicates(Observations):
    """The runs of a noisy simulator, some of which share a site and differ in their outputs."""

    site_of_run: Indices

    @property
    def sites(self) -> Indices:
        """Each run's site."""
        return self.site_of_run

    @cached_property
    def firsts(self) -> Indices:
        """Each site's first run."""
        return np.unique(self.sites, return_index=True)[1]

    @cached_property
    def site_labels(self) -> RunLabels:
        """The label of each site's first run."""
        return self.labels[self.firsts]

    @cached_property
    def _sums(self) -> "csr_array":
        from scipy import sparse

        runs = np.arange(len(self.sites))
        return sparse.csr_array((np.ones(len(runs)), (self.sites, runs)))

    def _summarised(self, values: Array) -> tuple[Array, Array]:
        first = values[self.firsts]
        with np.errstate(invalid="ignore"):
            gaps = values - first[self.sites]
            shift = self._sums @ gaps / self.counts[:, None]
            gaps -= shift[self.sites]
            unit = np.maximum(np.abs(np.nan_to_num(gaps)).max(axis=0), 1e-300)
        return first + shift, unit * np.sqrt(self._sums @ (gaps / unit) ** 2)[self.replicated]

    @cached_property
    def _summary(self) -> tuple[Array, Array]:
        return self._summarised(self.values)

    def summarised(self, values: Array) -> tuple[Array, Array]:
        """Return the means and the scatter."""
        return self._summary if values is self.values else self._summarised(values)

    @property
    def differ(self) -> bool:
        """Whether any site's runs have different outputs."""
        return len(self.values) > 0 and bool((self._summary[1] > 0).any())

    def select(self, outputs: Indices) -> Observations:
        """Return those of some outputs."""
        known = self._known_at((..., outputs))
        return _merged_if_equal(replace(self, values=self.values[:, outputs], known=known))

    def at(self, sites: Indices) -> Observations:
        """Return those at some sites, which are numbered anew in that order."""
        places = np.full(len(self.counts), -1)
        places[sites] = np.arange(len(sites))
        kept = places[self.sites] >= 0
        values, labels, known = self.values[kept], self.labels[kept], self._known_at(sites)
        return _merged_if_equal(
            Replicates(values, labels, known, site_of_run=places[self.sites[kept]])
        )

    def one_by_one(self) -> Observations:
        """Return the same, with each run as a site of its own."""
        return Observations(self.values, self.labels, self._known_at(self.sites))


@dataclass(frozen=True, eq=False, kw_only=True)
class WithGradients(Observations):
    """The runs of a simulator that gives some derivatives of its outputs too."""

    given: Array
    """``(n, k, d)``, with NaN for a missing one."""
    faults: NDArray[Any]
    """``(k, d)`` words for how an output's derivatives in an input disagree with it, or ""."""
    most: int = _MOST_NUMBERS

    @cached_property
    def gradients(self) -> Array:
        """Those that agree with the values."""
        return np.where(self.faults == "", self.given, np.nan)

    @property
    def derivative_count(self) -> int:
        """As many as there is room for."""
        room = max(self.most - len(self.values), self.most // 4)
        return min(int(np.isfinite(self.gradients).sum(axis=(0, 2)).max()), room)

    def within(self, numbers: int) -> Observations:
        """Return the same with less room."""
        return replace(self, most=min(numbers, self.most))

    def select(self, outputs: Indices) -> Observations:
        """Return those of some outputs."""
        values, given = self.values[:, outputs], self.given[:, outputs]
        return replace(self, values=values, given=given, faults=self.faults[outputs])

    def at(self, sites: Indices) -> Observations:
        """Return those at some sites."""
        values, given = self.values[sites], self.given[sites]
        return replace(self, values=values, labels=self.labels[sites], given=given)


def _merged_if_equal(runs: Replicates) -> Observations:
    if runs.differ:
        return runs
    return Observations(runs.values[runs.firsts], runs.site_labels, runs.known)
