"""One input's distribution, where that is not even over an interval."""

from typing import Any, Protocol

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._data.kinds import Levels, codes
from bgasp.inputs import Category, Integer

_TAIL = 1e-9


class Marginal(Protocol):
    """A map between an input's values and their probabilities."""

    is_discrete: bool
    has_ends: bool
    """Whether the probabilities 0 and 1 give values worth running."""

    def values(self, u: Array) -> Array:
        """Return the quantiles."""

    def shares(self, x: Array) -> Array:
        """Undo `values`. A value that has a probability of its own gets the middle of that."""


def is_distribution(given: Any) -> bool:
    """Say whether this is one of SciPy's distributions, of the older or the newer kind."""
    return hasattr(given, "cdf") and (hasattr(given, "ppf") or hasattr(given, "icdf"))


class FromScipy:
    """A distribution of SciPy's. That of whole numbers has a ``pmf`` and no density."""

    def __init__(self, name: str, given: Any) -> None:
        self._quantile, self._cdf = getattr(given, "ppf", None) or given.icdf, given.cdf
        try:
            middle, ends = self._quantile(0.5), given.support()
        except TypeError:
            middle = ends = np.nan
        if np.ndim(middle) or not np.isfinite(middle) or callable(given):
            raise ValueError(
                f"the distribution of {name} must be one of SciPy's with a valid value for each "
                "parameter, such as scipy.stats.norm(10, 1)"
            )
        self.is_discrete = hasattr(given, "pmf") and bool(given.pmf(middle) > 0)
        self.has_ends = bool(np.isfinite(ends).all()) and not self.is_discrete

    def values(self, u: Array) -> Array:
        """Return the quantiles. Those of 0 and 1 are finite."""
        return np.asarray(self._quantile(u if self.has_ends else np.clip(u, _TAIL, 1 - _TAIL)))

    def shares(self, x: Array) -> Array:
        """Undo `values`."""
        return (self._cdf(x) + self._cdf(x - 1)) / 2 if self.is_discrete else self._cdf(x)


class WholeNumbers:
    """An `Integer`. On a log scale each number has the share of the interval that rounds to it."""

    is_discrete, has_ends = True, False

    def __init__(self, given: Integer, logged: bool) -> None:
        self._given = given
        self._there: Any = np.log if logged else np.asarray
        self._back: Any = np.exp if logged else np.asarray
        self._start, self._end = self._there(np.array([given.low - 0.5, given.high + 0.5]))

    def values(self, u: Array) -> Array:
        """Return the quantiles."""
        between = self._back(self._start + u * (self._end - self._start))
        return np.clip(np.floor(between + 0.5), self._given.low, self._given.high)

    def shares(self, x: Array) -> Array:
        """Undo `values`."""
        middle = (
            self._there(np.maximum(x - 0.5, self._given.low - 0.5)) + self._there(x + 0.5)
        ) / 2
        return (middle - self._start) / (self._end - self._start)


class Choices:
    """A `Category`, as the codes of some known levels or else as numbers."""

    is_discrete, has_ends = True, False

    def __init__(self, name: str, given: Category, levels: Levels | None) -> None:
        if levels is not None:
            values = codes("the Category", name, list(given.levels), levels)
        elif words := [repr(each) for each in given.levels if isinstance(each, str)]:
            raise ValueError(f"{name} is a number in the runs, so it cannot be {listing(words)}")
        else:
            values = np.array(given.levels, np.float64)
        weights = np.array(given.probabilities or np.full(len(values), 1 / len(values)))
        order = [i for i in np.argsort(values) if weights[i] > 0]
        self._values, self._below = values[order], np.r_[0.0, weights[order].cumsum()]

    def values(self, u: Array) -> Array:
        """Return the quantiles."""
        return self._values[self._below[1:-1].searchsorted(u, "right")]

    def shares(self, x: Array) -> Array:
        """Undo `values`."""
        ends = self._values.searchsorted(x), self._values.searchsorted(x, "right")
        return (self._below[ends[0]] + self._below[ends[1]]) / 2
