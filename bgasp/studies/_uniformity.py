"""An exact test that ranks are uniform, from bands that hold their whole distribution function.

The statistic is that of Säilynoja, Bürkner and Vehtari (2022): the smallest binomial tail
probability of the count of ranks below any value.
"""

import numpy as np
from scipy import stats

from bgasp._base.types import Array


def _tails(count: int, values: int) -> Array:
    """Return the smaller tail of each possible count, below each value but the least."""
    counts, shares = np.arange(count + 1), np.arange(1, values)[:, None] / values
    below, above = stats.binom.cdf(counts, count, shares), stats.binom.sf(counts - 1, count, shares)
    return np.minimum(below, above)


def _chance_of_reaching(tails: Array, tail: float) -> float:
    """Return the probability that uniform ranks have a tail so small anywhere.

    Uniform ranks' counts are independent Poisson counts, given their sum.
    """
    values, count = len(tails) + 1, tails.shape[1] - 1
    step = np.trim_zeros(stats.poisson.pmf(np.arange(count + 1), count / values), "b")
    inside, outside = np.eye(1, count + 1)[0], np.zeros(count + 1)
    for row in [*tails, np.ones(count + 1)]:
        inside, outside = (np.convolve(each, step)[: count + 1] for each in (inside, outside))
        leaving = inside * (row <= tail * (1 + 1e-9))
        inside, outside = inside - leaving, outside + leaving
    return float(outside[-1] / (inside[-1] + outside[-1]))


def p_value(ranks: Array, values: int) -> float:
    """Test that some ranks are uniform on 0 to ``values - 1``."""
    tails = _tails(len(ranks), values)
    below = np.bincount(ranks.astype(int), minlength=values).cumsum()[:-1]
    return _chance_of_reaching(tails, tails[np.arange(values - 1), below].min())


def band(count: int, values: int, level: float) -> tuple[Array, Array]:
    """Return the least and greatest shares at or below each rank whose p-value exceeds a level."""
    tails = _tails(count, values)
    candidates = np.r_[0.0, np.unique(tails[tails <= level])]
    low, high = 0, len(candidates)
    while high - low > 1:
        middle = (low + high) // 2
        too_wide = _chance_of_reaching(tails, candidates[middle]) <= level
        low, high = (middle, high) if too_wide else (low, middle)
    inside = tails > candidates[low] * (1 + 1e-9)
    ends = inside.argmax(axis=1), count - inside[:, ::-1].argmax(axis=1)
    return np.r_[ends[0] / count, 1.0], np.r_[ends[1] / count, 1.0]
