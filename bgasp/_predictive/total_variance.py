"""The law of total variance: ``E = Σ wᵢ mᵢ`` and ``Var = Σ wᵢ vᵢ + Σ wᵢ (mᵢ - E)²``."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from bgasp._base.types import Array

Square: TypeAlias = Callable[[Array], Array]
"""What the square of a mean is: that of each entry, or an outer product."""


def total_moments(
    parts: Iterable[tuple[Array | float, Array, Array]], square: Square = np.square
) -> tuple[Array, Array]:
    """Return a mixture's mean and variance, from each part's weight, mean and variance in turn.

    After the first, a part may be several that are stacked on one more axis, in front.
    """
    rest = iter(parts)
    weight, origin, variance = next(rest)
    # Differences from one part keep their digits when the outputs are far from zero.
    shift, second = np.zeros_like(origin), weight * variance
    for weight, mean, variance in rest:
        gap, is_stack = mean - origin, mean.ndim > origin.ndim
        shift += (weight * gap).sum(axis=0) if is_stack else weight * gap
        if second.size:
            moment = weight * (variance + square(gap))
            second += moment.sum(axis=0) if is_stack else moment
    return origin + shift, second - square(shift) if second.size else second


def total_of_stack(
    weights: Array, means: Array, variances: Array, square: Square = np.square
) -> tuple[Array, Array]:
    """Do `total_moments` for parts that lie along the first axis."""
    first = weights[0], means[0], variances[0]
    return total_moments([first, (weights[1:], means[1:], variances[1:])], square)


def total_mean_and_sd(parts: Iterable[tuple[Array | float, Array, Array]]) -> tuple[Array, Array]:
    """Do `total_moments` with standard deviations, which may be empty if they are not wanted."""
    mean, variance = total_moments((weight, mean, sd**2) for weight, mean, sd in parts)
    return mean, np.sqrt(np.maximum(variance, 0.0))
