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


def _lacks_parameters(given: Any) -> bool:
    """Say whether this is a family such as ``stats.norm``. A histogram is whole as it is."""
    from scipy import stats

    return callable(given) and given is getattr(stats, str(getattr(given, "name", "")), None)


class FromScipy:
    """One distribution of SciPy's, behind the same methods whichever kind it is."""

    def __init__(self, name: str, given: Any) -> None:
        self.given, is_older = given, hasattr(given, "ppf")
        try:
            self.quantile = given.ppf if is_older else given.icdf
            middle, ends = self.quantile(0.5), given.support()
        except (TypeError, AttributeError):
            middle = ends = np.nan
        if np.ndim(middle) or not np.isfinite(middle) or _lacks_parameters(given):
            raise ValueError(
                f"the distribution of {name} must be one of SciPy's with a valid value for each "
                "parameter, such as scipy.stats.norm(10, 1)"
            )
        self.upper_quantile = given.isf if is_older else given.iccdf
        """The quantile at 1 - p, without the rounding error of that difference."""
        # The newer kind has both methods, and its pmf of a transformed density never returns.
        self.is_discrete = not hasattr(given, "pdf") or bool(
            np.isinf(given.pdf(self.quantile(np.array([0.25, 0.5, 0.75])))).all()
        )
        self.has_ends = bool(np.isfinite(ends).all()) and not self.is_discrete

    def values(self, u: Array) -> Array:
        """Return the quantiles. Those of 0 and 1 are finite."""
        return np.asarray(self.quantile(u if self.has_ends else np.clip(u, _TAIL, 1 - _TAIL)))

    def shares(self, x: Array) -> Array:
        """Undo `values`."""
        cdf = self.given.cdf
        if not self.is_discrete:
            return cdf(x)
        # The values of a shifted distribution are its own only up to rounding.
        mass, margin = self.given.pmf(x), 1e-9 * np.abs(x)
        return np.where(mass > 0, cdf(x) - mass / 2, (cdf(x - margin) + cdf(x + margin)) / 2)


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
