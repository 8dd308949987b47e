"""Simulated annealing of a Latin hypercube.

A move swaps two runs' nearby levels of one input, and changes two rows of a matrix of pairs. Such
small moves reach better designs than swaps of any two levels (Bergé, Le Guiban, Rimmel and Tomasik
2016). The temperature follows a falling rate of acceptance, so it needs no tuning to the size.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array, Indices
from bgasp._numerics.compilation import compiled, inner, inner_sum

MAXIMIN, AUDZE_EGLAIS, MAX_PROJECTION = 0, 1, 2
_ACCEPTANCE = 0.2, 0.005
_MARGIN = 0.3, 0.04
"""Maximin penalises pairs within this share above the least squared distance, first and last."""


@inner
def _falling(ends: tuple[float, float], progress: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** progress)


@inner
def _uniform(state: NDArray[np.uint64]) -> float:
    """Draw from Marsaglia's xorshift generator, which leaves every other generator alone."""
    s = state[0]
    s ^= s << np.uint64(13)
    s ^= s >> np.uint64(7)
    s ^= s << np.uint64(17)
    state[0] = s
    return (np.int64(s >> np.uint64(11)) + 0.5) * 2.0**-53


@inner
def _moved(criterion: int, row: Array, x: Array, old: float, new: float, out: Array) -> None:
    """Fill ``out`` with a run's pairs once its level has changed."""
    if criterion == MAX_PROJECTION:
        for r in range(x.size):
            out[r] = row[r] * ((new - x[r]) / (old - x[r])) ** 2
    else:
        for r in range(x.size):
            out[r] = row[r] + (new - old) * (new + old - 2 * x[r])


@inner_sum
def _rise(criterion: int, before: Array, after: Array, target: float) -> float:
    """Return the change in energy."""
    total = 0.0
    if criterion == MAXIMIN:
        for r in range(before.size):
            total += max(target - after[r], 0.0) ** 2 - max(target - before[r], 0.0) ** 2
    else:
        for r in range(before.size):
            total += 1 / after[r] - 1 / before[r]
    return total


@inner_sum
def _quality(criterion: int, pairs: Array) -> float:
    """Return the least squared distance, or minus the sum of the reciprocals."""
    value = np.inf if criterion == MAXIMIN else 0.0
    for i in range(pairs.shape[0]):
        for j in range(i):
            value = min(value, pairs[i, j]) if criterion == MAXIMIN else value - 1 / pairs[i, j]
    return value


@inner
def _adopt(pairs: Array, i: int, row: Array) -> None:
    for r in range(row.size):
        pairs[i, r] = pairs[r, i] = row[r]


@compiled
def anneal(
    criterion: int,
    X: Array,
    pairs: Array,
    order: Indices,
    state: NDArray[np.uint64],
    control: Array,
    progress: float,
    moves: int,
    reach: int,
) -> float:
    """Make one stage of moves in place, and return the design's quality.

    ``X`` is ``(d, n)``. ``pairs`` holds squared distances, or under `MAX_PROJECTION` products of
    squared differences, and infinity for pairs that do not count. ``order`` lists for each input
    the runs that may move, by level. ``control`` carries the temperature and the recent quality
    from stage to stage, and starts at zero.
    """
    d, movable = order.shape
    temperature, recent = control[0], control[1] or _quality(criterion, pairs)
    target = np.ceil(recent * (1 + _falling(_MARGIN, progress)))
    first, second = np.empty(X.shape[1]), np.empty(X.shape[1])
    uphill, taken = 0, 0
    for _ in range(moves):
        k, low = int(_uniform(state) * d), int(_uniform(state) * movable)
        high = low + 1 + int(_uniform(state) * reach)
        if high >= movable:
            continue
        i, j, x = order[k, low], order[k, high], X[k]
        _moved(criterion, pairs[i], x, x[i], x[j], first)
        _moved(criterion, pairs[j], x, x[j], x[i], second)
        first[i] = second[j] = np.inf
        first[j] = second[i] = pairs[i, j]
        rise = _rise(criterion, pairs[i], first, target) + _rise(
            criterion, pairs[j], second, target
        )
        if rise > 0:
            temperature, uphill = temperature or rise, uphill + 1
            if rise > 20 * temperature or rise > -temperature * math.log(_uniform(state)):
                continue
            taken += 1
        _adopt(pairs, i, first)
        _adopt(pairs, j, second)
        x[i], x[j], order[k, low], order[k, high] = x[j], x[i], j, i
    wanted = (_falling(_ACCEPTANCE, progress) * uphill + 1) / (taken + 1)
    quality = _quality(criterion, pairs)
    control[0] = temperature * math.sqrt(min(max(wanted, 0.5), 2.0))
    control[1] = recent + (quality - recent) * (0.1 if progress > 0.02 else 1.0)
    return quality
