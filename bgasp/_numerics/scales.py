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
NARROW = 1e-5
"""A map whose slope changes by less than this share over an interval is straight there."""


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


@compiled
def bend_moments(maps: Array, bounds: Array, means: Array, sds: Array) -> None:
    """Overwrite the ``(m, size, k)`` jets of z's mean and sd with those that stand for y's.

    They are the median, and half the width of the interval one sd to either side in z. The
    ``(2, k)`` bounds cut that interval short.
    """
    for i in range(means.shape[0]):
        for j in range(means.shape[2]):
            z, s = means[i, 0, j], sds[i, 0, j]
            (low, below) = (high, above) = (middle, slope) = back(maps[j], z)
            if s:
                (low, below), (high, above) = back(maps[j], z - s), back(maps[j], z + s)
            # The difference of two close values would lose its digits.
            is_narrow = max(below, slope, above) - min(below, slope, above) <= NARROW * slope
            sd = slope * s if is_narrow or high == low else (high - low) / 2
            mean = bounds[0, j] if middle < bounds[0, j] else middle
            mean = bounds[1, j] if middle > bounds[1, j] else mean
            under, over = mean - bounds[0, j], bounds[1, j] - mean
            means[i, 0, j] = mean
            sds[i, 0, j] = ((under if under < sd else sd) + (over if over < sd else sd)) / 2
            for axis in range(1, means.shape[1]):
                of_z, of_s = means[i, axis, j], sds[i, axis, j]
                of_sd = ((above - below) * of_z + (above + below) * of_s) / 2
                means[i, axis, j] = of_mean = slope * of_z * (mean == middle)
                of_under = of_mean if under < sd else of_sd
                sds[i, axis, j] = (of_under + (-of_mean if over < sd else of_sd)) / 2
