"""Whether a row holds one statistic of other rows, and whether a run could do so by design."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array

CENTRAL = ("mean", "median")
_ORDERED = ("median", "minimum", "maximum", "lower quartile", "upper quartile")


class Match(NamedTuple):
    """A statistic that a row equals in every column where it has a number."""

    statistic: str
    surprises: int
    """In how many columns neither a symmetric design nor a repeated level explains that."""
    columns: int
    repeats: bool
    """Whether it is, to rounding, one of the other rows again."""

    @property
    def is_strong(self) -> bool:
        """Whether it is a surprise in most columns, so that the inputs must be among them."""
        return self.surprises >= 2 and 2 * self.surprises > self.columns


def _statistics(values: Array) -> list[tuple[str, float]]:
    low, lower, median, upper, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    spreads = [float(values.std(ddof=ddof)) for ddof in (0, 1)]
    return [
        ("mean", values.mean()),
        *zip(_ORDERED, (median, low, high, lower, upper), strict=True),
        ("sum", values.sum()),
        *(("standard deviation", spread) for spread in spreads),
        *(("variance", spread * spread) for spread in spreads),
        ("standard error", spreads[1] / len(values) ** 0.5),
        ("range", high - low),
        ("count", len(values)),
    ]


def _tolerance(value: float, column: Array) -> float:
    """Return how far rounding may have moved a value, but no further than tells runs apart."""
    last_place = min(int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)
    scale = max(float(column.std()), abs(value - column.mean()))
    return min(0.501 * 10.0**last_place, 0.05 * scale) + 1e-12 * abs(value)


@np.errstate(all="ignore")
def matching_statistic(row: Array, others: Array, slack: float = 0) -> Match | None:
    """Return the statistic of the other rows that a row holds, to the digits that it shows.

    ``slack``, in standard deviations, allows for other rows that were rounded afterwards.
    """
    surprises: dict[str, int] | None = None
    columns, repeats = 0, np.ones(len(others), bool)
    for value, whole in zip(row.tolist(), others.T, strict=True):
        column = whole[np.isfinite(whole)]
        if not np.isfinite(value) or len(column) < 2:
            continue
        tolerance = _tolerance(value, column) + slack * column.std()
        equal = [name for name, each in _statistics(column) if abs(each - value) <= tolerance]
        is_middle = abs((column.min() + column.max()) / 2 - value) <= tolerance
        has_levels = 2 * len(set(column.tolist())) <= len(column)
        explained = is_middle or (has_levels and (abs(column - value) <= tolerance).any())
        before = dict.fromkeys(equal, 0) if surprises is None else surprises
        surprises = {
            name: count + (not explained) for name, count in before.items() if name in equal
        }
        if not surprises:
            return None
        columns += bool(np.ptp(column) > 0)
        repeats &= abs(whole - value) <= tolerance
    if not surprises:
        return None
    name = next(iter(surprises))
    again = bool(repeats.any())
    return Match(name, 0 if again and name in _ORDERED else surprises[name], columns, again)
