"""The kinds of axis that a kernel has, and the gap between two values on each.

A table of *axes* has a row for each range. Its first column is the form: a line, a circle, or a
category's number of levels. The others say where the axis's own parameters are among the scaled
ones, with 0 for none: its warp, its weight in a direction, and the first of so many positions. A
category has a weight for each level, which that level adds to the direction.

A circle's values are angles whose period is π, and the gap is the chord ``|sin(a - b)|``. A
category's values are the codes 0, 1, ... of its L levels. Two that differ have the squared gap

    exp(-2 Σₗ ‖vₗ - v̄‖² / L) + ‖v_a - v_b‖².

So levels whose positions v are all zero are equally far apart. As the positions spread out they
take over, as in Zhang, Tao, Chen and Apley (2020). The first L positions are the first coordinates.
Any others are the second coordinates of all but two levels, which pins the rotation.
"""

import math

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.compilation import inner

FORM, WARP, WEIGHT, POSITIONS, COUNT, COLUMNS = range(6)
LINE, CIRCLE = 0, -1


def plain_axes(forms: Indices) -> Indices:
    """Return the table of axes that have no parameters of their own."""
    axes = np.zeros((len(forms), COLUMNS), np.int64)
    axes[:, FORM] = forms
    return axes


@inner
def direction_axis(axes: Indices) -> int:
    """Return the place of a direction, which follows the inputs; 0 if there is none."""
    for j in range(axes.shape[0]):
        if axes[j, WEIGHT]:
            return axes.shape[0] - 1
    return 0


@inner
def weight_count(axis: Indices) -> int:
    """Return how many weights an axis has in the direction."""
    return max(axis[FORM], 1) if axis[WEIGHT] else 0


@inner
def weighed(axis: Indices, which: int, u: Array, out: Array) -> None:
    """Fill ``out`` with what one of those weights multiplies, at some values."""
    for i in range(u.size):
        out[i] = u[i] if axis[FORM] == LINE else 1.0 * (u[i] == which)


@inner
def position(axis: Indices, scaled: Array, code: float) -> tuple[float, float]:
    """Return a level's two coordinates."""
    levels = axis[FORM]
    level = min(max(int(code), 0), levels - 1)
    first = scaled[axis[POSITIONS] + level] if axis[COUNT] else 0.0
    has_second = axis[COUNT] > levels and level > 1
    return first, scaled[axis[POSITIONS] + levels + level - 2] if has_second else 0.0


@inner
def centre_and_floor(axis: Indices, scaled: Array) -> tuple[float, float, float]:
    """Return the positions' mean, and the squared gap between levels that have one position."""
    levels, x, y, squares = axis[FORM], 0.0, 0.0, 0.0
    for level in range(levels if axis[COUNT] else 0):
        own = position(axis, scaled, 1.0 * level)
        x, y = x + own[0] / levels, y + own[1] / levels
        squares += (own[0] ** 2 + own[1] ** 2) / levels
    return x, y, math.exp(-2 * (squares - x * x - y * y))


@inner
def other_gaps(axis: Indices, scaled: Array, floor: float, a: float, b: Array, out: Array) -> None:
    """Fill ``out`` with the gaps from one value to others, on a circle or in a category."""
    if axis[FORM] == CIRCLE:
        for j in range(b.size):
            out[j] = abs(math.sin(a - b[j]))
        return
    x, y = position(axis, scaled, a)
    for j in range(b.size):
        own = position(axis, scaled, b[j])
        out[j] = math.sqrt(floor + (x - own[0]) ** 2 + (y - own[1]) ** 2) * (a != b[j])


@inner
def along_position(
    axis: Indices, scaled: Array, which: int, h: Array, u: Array, rows: tuple[int, int], out: Array
) -> None:
    """Multiply a block's packed pairs h by half their squared gaps' derivative in one position."""
    levels, (x, y, floor) = axis[FORM], centre_and_floor(axis, scaled)
    second = which >= levels
    level = 1.0 * (which - levels + 2 if second else which)
    here = scaled[axis[POSITIONS] + which]
    of_floor, at = -2 * floor * (here - (y if second else x)) / levels, 0
    for i in range(rows[0], rows[1]):
        for j in range(i + 1, u.size):
            rate = of_floor
            if u[i] == level or u[j] == level:
                other = position(axis, scaled, u[i] + u[j] - level)
                rate += here - (other[1] if second else other[0])
            out[at] = h[at] * rate
            at += 1
