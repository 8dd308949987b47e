"""Increasing maps from an output y to the scale z on which it is a Gaussian process, and back.

A map is a row of numbers: its form, and the *knee*, above which it goes on as a straight line.
"""

import math

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.compilation import compiled, inner

PLAIN, LOG = 0.0, 1.0
FORM, KNEE, WIDTH = 0, 1, 2


@inner
def forward(row: Array, y: float) -> tuple[float, float]:
    """Return z and ``dz / dy``. Below every value that the map can give back, z is -inf."""
    if row[FORM] == PLAIN:
        return y, 1.0
    if y <= 0:
        return -np.inf, 0.0
    inside = min(y, row[KNEE])
    return math.log(inside) + (y - inside) / inside, 1 / inside


@inner
def back(row: Array, z: float) -> tuple[float, float]:
    """Return y and ``dy / dz``."""
    if row[FORM] == PLAIN:
        return z, 1.0
    y = math.exp(z)
    if y <= row[KNEE]:
        return y, y
    return row[KNEE] * (1 + z - math.log(row[KNEE])), row[KNEE]


@compiled
def convert(maps: Array, values: Array, backwards: bool) -> tuple[Array, Array]:
    """Apply a map to each column of values, and return the results and their slopes."""
    results, slopes = np.empty(values.shape), np.empty(values.shape)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            own = back(maps[j], values[i, j]) if backwards else forward(maps[j], values[i, j])
            results[i, j], slopes[i, j] = own
    return results, slopes
