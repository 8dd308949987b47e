"""Increasing maps from an output y to the scale z on which it is a Gaussian process, and back.

A map is a row of numbers. An output's *height* is ``(y - origin) / span``. The span is negative for
a scale that is flattest at the bottom, such as the logarithm ``-log(-y)`` of negative outputs. Past
the height ``knee`` a logarithm or a learned scale goes on as a straight line. A logit lies between
``origin`` and ``end``.
"""

import math

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.compilation import compiled, inner
from bgasp._numerics.warps import bend, unbend

PLAIN, LOG, LEARNED, LOGIT = 0.0, 1.0, 2.0, 3.0
FORM, ORIGIN, SPAN, KNEE, BEND, GROWTH, END, WIDTH = range(8)


@inner
def forward(row: Array, y: float) -> tuple[float, float]:
    """Return z and ``dz / dy``. Past every value that the map can give back, z is infinite."""
    if row[FORM] == PLAIN:
        return y, 1.0
    above = y - row[ORIGIN]
    if row[FORM] == LEARNED:
        w, slope, _, _ = bend(above / row[SPAN], row[BEND], row[GROWTH], row[KNEE])
        return row[ORIGIN] + row[SPAN] * w, slope
    if row[FORM] == LOG:
        sign = math.copysign(1.0, row[SPAN])
        inside = min(sign * y, sign * row[KNEE] * row[SPAN])
        if inside <= 0:
            return -sign * np.inf, 0.0
        return sign * (math.log(inside) + (sign * y - inside) / inside), 1 / inside
    if above <= 0:
        return -np.inf, 0.0
    below = row[END] - y
    return (math.log(above / below), 1 / above + 1 / below) if below > 0 else (np.inf, 0.0)


@inner
def back(row: Array, z: float) -> tuple[float, float]:
    """Return y and ``dy / dz``."""
    if row[FORM] == PLAIN:
        return z, 1.0
    if row[FORM] == LEARNED:
        u, slope = unbend((z - row[ORIGIN]) / row[SPAN], row[BEND], row[GROWTH], row[KNEE])
        return row[ORIGIN] + row[SPAN] * u, slope
    if row[FORM] == LOG:
        sign = math.copysign(1.0, row[SPAN])
        size, knee = math.exp(sign * z), sign * row[KNEE] * row[SPAN]
        if size <= knee:
            return sign * size, size
        return sign * knee * (1 + sign * z - math.log(knee)), knee
    share = 1 / (1 + math.exp(abs(z)))
    gap = share * row[SPAN]
    return row[END] - gap if z > 0 else row[ORIGIN] + gap, gap * (1 - share)


@compiled
def convert(maps: Array, values: Array, backwards: bool) -> tuple[Array, Array]:
    """Apply a map to each column of values, and return the results and their slopes."""
    results, slopes = np.empty(values.shape), np.empty(values.shape)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            own = back(maps[j], values[i, j]) if backwards else forward(maps[j], values[i, j])
            results[i, j], slopes[i, j] = own
    return results, slopes
