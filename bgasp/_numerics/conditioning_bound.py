"""The upper bound on the ranges from the appendix of Gu, Palomo and Berger (2019)."""

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.axes import FORM, LINE, plain_axes
from bgasp._numerics.correlation import ISOTROPIC, PRODUCT, Correlation, correlation_matrix

_CONDITION_LIMIT = 1e16


def _inverse_range_for(kernel: Correlation, index: int, distance: float, target: float) -> float:
    """Return the inverse range at which one input's correlation over a distance is ``target``."""
    from scipy.optimize import brentq

    alone = Correlation(
        kernel.family[[index]], kernel.shape[[index]], plain_axes(np.array([LINE])), PRODUCT
    )
    ends = np.zeros((1, 1)), np.full((1, 1), distance)

    def excess(log_beta: float) -> float:
        return float(correlation_matrix(alone, *ends, np.exp([log_beta]), 1.0)[0, 0] - target)

    return float(np.exp(brentq(excess, -700.0, 300.0, xtol=1e-6)))


def smallest_inverse_ranges(kernel: Correlation, U: Array) -> Array:
    """Return the inverse ranges at which the condition number of R reaches 1e16.

    They give every input the same correlation g across its span, and g is found by bisection.
    """
    U = np.ascontiguousarray(np.unique(U, axis=1))
    kernel = kernel._replace(axes=plain_axes(kernel.axes[:, FORM]))
    spans = np.where(kernel.axes[:, FORM] == LINE, np.ptp(U, axis=1), 1.0)
    if kernel.structure == ISOTROPIC:
        spans = np.hypot.reduce(spans, keepdims=True)

    def inverse_ranges(logit: float) -> Array:
        g = 1 / (1 + np.exp(-logit))
        return np.array([_inverse_range_for(kernel, j, span, g) for j, span in enumerate(spans)])

    # At the lower end g is about 1e-100, which the Gaussian kernel needs for hundreds of runs.
    low, high = -230.0, 30.0
    while high - low > 0.01:
        middle = (low + high) / 2
        values = np.linalg.eigvalsh(correlation_matrix(kernel, U, U, inverse_ranges(middle), 1.0))
        if values[0] * _CONDITION_LIMIT > values[-1]:
            low = middle
        else:
            high = middle
    return inverse_ranges(low)
