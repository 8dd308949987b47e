"""An output's scale, for tensors."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bgasp._data.runs import Runs
from bgasp._numerics import scales
from bgasp._numerics.warps import LEAST_BEND
from bgasp._process.model import Transform
from bgasp._process.transforms import heights, output_scale


def _warp(u: Any, a: Any) -> tuple[Any, Any]:
    """Return `bgasp._numerics.warps.warp` and its slope."""
    a = a + pt.switch(pt.abs(a) < LEAST_BEND, 2 * LEAST_BEND, 0.0)
    size, start = pt.abs(a), pt.switch(a < 0, 1.0, 0.0)
    height = start + pt.sign(a) * u
    inside, growth = pt.maximum(height, 0.0), pt.expm1(size)
    slope = growth / (size * (1 + growth * inside))
    w = pt.log1p(growth * inside) / size + slope * (height - inside)
    return start + pt.sign(a) * w, slope


def forward_tensor(
    transform: Transform, Y: Any, bend: Any, runs: Runs, terms: int, signs: Any
) -> tuple[Any, Any]:
    """Return ``(k, n)`` outputs on a model's scale, and the sum of their log Jacobians.

    A learned scale and a logit are laid over the ``runs``, and the trend has so many ``terms``. A
    logarithm is of outputs with these ``(k, 1)`` signs.
    """
    if transform is None:
        return Y, 0.0
    if transform == "log":
        logs = pt.log(signs * Y)
        return signs * logs, -logs.sum()
    columns = output_scale(transform, runs).maps.T[..., None]
    above, span = Y - columns[scales.ORIGIN], columns[scales.SPAN]
    if transform == "logit":
        below = columns[scales.END] - Y
        return pt.log(above / below), pt.log(1 / above + 1 / below).sum()
    known = heights(transform, runs, np.ones(1), terms)
    slopes = _warp(above / span + (known.for_jacobian - known.u), bend)[1]
    warped = columns[scales.ORIGIN] + span * _warp(above / span, bend)[0]
    return warped, known.power * pt.log(slopes).sum()
