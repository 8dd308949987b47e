"""A smooth map from all real vectors into a box."""

import math

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.compilation import compiled, inner


@inner
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@compiled
def soft_clip(z: Array, low: Array, high: Array) -> tuple[Array, Array, float, Array]:
    """Return ``z + softplus(low - z) - softplus(z - high)``; either bound may be infinite.

    It is almost the identity away from the bounds, so it does not bend a posterior that lies there.
    After it come its slopes, its log Jacobian, and the gradient of that.
    """
    inside, slopes, gradient, log_jacobian = (
        np.empty(z.size),
        np.empty(z.size),
        np.empty(z.size),
        0.0,
    )
    for i in range(z.size):
        below, above = _softplus(low[i] - z[i]), _softplus(z[i] - high[i])
        inside[i] = min(max(z[i] + below - above, low[i]), high[i])
        log_slope = math.log(-math.expm1(low[i] - high[i])) - below - above
        slopes[i], gradient[i] = math.exp(log_slope), math.exp(-above) - math.exp(-below)
        log_jacobian += log_slope
    return inside, slopes, log_jacobian, gradient
