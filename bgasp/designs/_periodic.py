"""Periodic Latin hypercubes (van Dam, Husslage, den Hertog and Melissen 2007).

In two inputs they hold the records for separation, which a search reaches only by luck.
"""

import math
from collections.abc import Iterator

import numpy as np

from bgasp._base.types import Indices


def _sequences(n: int) -> Iterator[Indices]:
    i = np.arange(n)
    for period in range(1, n):
        if math.gcd(n + 1, period) == 1:
            yield (i + 1) * period % (n + 1) - 1
        cycle = i // (n // math.gcd(n, period))
        for shift in {1 - period, -1, 1}:
            for start in {period - 1, 0, period // 2}:
                yield (start + i * period + cycle * shift) % n


def _separation(levels: Indices, to_beat: int) -> int:
    """Return the least squared distance, or stop early at one no more than ``to_beat``."""
    least = 2 * len(levels) ** 2
    for lag in range(1, len(levels)):
        if lag**2 >= least or least <= to_beat:
            break
        least = min(least, lag**2 + int(np.abs(levels[lag:] - levels[:-lag]).min()) ** 2)
    return least


def best_periodic(n: int) -> tuple[Indices, int]:
    """Return the ``(2, n)`` levels of the best periodic design, and its least squared distance."""
    best, record = np.arange(n), 0
    # One run more can be cut off an edge, and one fewer leaves room for a run in a corner.
    cut = (each[:-1] - (each[:-1] > each[-1]) for each in _sequences(n + 1))
    grown = (
        np.r_[each + side, (1 - side) * (n - 1)] for each in _sequences(n - 1) for side in (0, 1)
    )
    # Among many runs one more or fewer changes too little to be worth the time.
    for family in (_sequences(n), cut, grown)[: 3 if n <= 300 else 1]:
        for levels in family:
            if (separation := _separation(levels, record)) > record:
                best, record = levels, separation
    return np.array([np.arange(n), best]), record
