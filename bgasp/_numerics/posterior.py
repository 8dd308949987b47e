"""The log posterior on the log scale, which the optimiser, Laplace and the samplers all call.

``theta`` holds the free entries of a point: logs, and the logit of the interaction.
"""

import math
from typing import NamedTuple

import numpy as np

from bgasp._numerics.compilation import Array, Indices, compiled
from bgasp._numerics.correlation import fill
from bgasp._numerics.factorisation import INTERACTION, NUGGET, Process
from bgasp._numerics.lapack import dot
from bgasp._numerics.likelihood import Terms, log_density

INTERACTION_SD = 4.0
"""The standard deviation of the normal prior on the logit of the interaction."""


class Coordinates(NamedTuple):
    """How ``theta`` fills a point, and the prior's terms that need no factorisation."""

    base: Array
    """A point whose fixed entries are set."""
    free: Indices
    weights: Array
    """The jointly robust prior's C, then 1 for the nugget; empty under another prior."""
    a: float
    b: float
    tilt: Array
    """``tilt @ theta`` is added. Every Jacobian between the priors' scales has this form."""


@compiled
def log_jointly_robust(x: Array, weights: Array, a: float, b: float) -> tuple[float, Array]:
    """Return ``a log t - b t`` with ``t = weights @ x`` (Gu 2016), and its gradient in x."""
    t = dot(weights, x)
    gradient = np.empty(weights.size)
    for i in range(weights.size):
        gradient[i] = (a / t - b) * weights[i]
    return a * math.log(t) - b * t, gradient


@compiled
def to_point(coordinates: Coordinates, theta: Array) -> Array:
    """Return the point that ``theta`` stands for."""
    point = np.empty(coordinates.base.size)
    for i in range(point.size):
        point[i] = coordinates.base[i]
    for i in range(theta.size):
        if coordinates.free[i] == point.size + INTERACTION:
            point[INTERACTION] = 1 / (1 + math.exp(-theta[i]))
        else:
            point[coordinates.free[i]] = math.exp(theta[i])
    return point


@compiled
def to_theta_gradient(coordinates: Coordinates, point: Array, gradient: Array) -> Array:
    """Turn a gradient in log beta, nugget, interaction and log variance into one in ``theta``."""
    out = np.empty(coordinates.free.size)
    for i in range(out.size):
        at = coordinates.free[i]
        out[i] = gradient[at]
        if at == point.size + NUGGET:
            out[i] *= point[at]
        elif at == point.size + INTERACTION:
            out[i] *= point[at] * (1 - point[at])
    return out


@compiled
def log_posterior(
    process: Process,
    Y: Array,
    terms: Terms,
    coordinates: Coordinates,
    theta: Array,
    differentiate: bool,
) -> tuple[float, Array]:
    """Return the log posterior up to a constant, and its gradient in ``theta`` if asked."""
    point = to_point(coordinates, theta)
    value, natural, _ = log_density(process, Y, point, terms, differentiate)
    if coordinates.weights.size:
        prior, slopes = log_jointly_robust(point, coordinates.weights, coordinates.a, coordinates.b)
        value += prior
        natural[NUGGET] += slopes[-1]
        for i in range(slopes.size - 1):
            natural[i] += slopes[i] * point[i]
    gradient = to_theta_gradient(coordinates, point, natural)
    for i in range(theta.size):
        value += coordinates.tilt[i] * theta[i]
        gradient[i] += coordinates.tilt[i]
        if coordinates.free[i] == point.size + INTERACTION:
            value -= 0.5 * (theta[i] / INTERACTION_SD) ** 2
            gradient[i] -= theta[i] / INTERACTION_SD**2
    if np.isfinite(value + dot(gradient, gradient)):
        return value, gradient
    fill(gradient, 0.0)
    return -np.inf, gradient
