"""The log posterior on the log scale, which the optimiser, Laplace and the samplers all call.

``free`` holds the estimated entries of the scaled parameters, each through its link.
"""

import math
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.compilation import compiled, inlined
from bgasp._numerics.correlation import fill
from bgasp._numerics.factorisation import NUGGET, TRANSFORM, DenseArrays
from bgasp._numerics.lapack import dot
from bgasp._numerics.likelihood import Terms, log_density
from bgasp._numerics.outputs import Outputs, Pair
from bgasp._numerics.warps import Heights, warp_outputs

LOG, LOGIT, IDENTITY = 0, 1, 2
_log_density = inlined(log_density)


class Coordinates(NamedTuple):
    """How ``free`` fills the scaled parameters, and the priors that need no factorisation."""

    base: Array
    """Scaled parameters whose fixed entries are set."""
    estimated: Indices
    links: Indices
    normal_mean: Array
    normal_sd: Array
    """Those of each free parameter's normal prior. Without one the sd is infinite."""
    weights: Array
    """The jointly robust prior's C, then 1 for the nugget; empty under another prior."""
    a: float
    b: float
    tilt: Array
    """``tilt @ free`` is added. Every Jacobian between the priors' scales has this form."""


@compiled
def log_jointly_robust(x: Array, weights: Array, a: float, b: float) -> tuple[float, Array]:
    """Return ``a log t - b t`` with ``t = weights @ x`` (Gu 2016), and its gradient in x."""
    t = dot(weights, x)
    gradient = np.empty(weights.size)
    for i in range(weights.size):
        gradient[i] = (a / t - b) * weights[i]
    return a * math.log(t) - b * t, gradient


@compiled
def to_scaled(coordinates: Coordinates, free: Array) -> Array:
    """Return the scaled parameters that ``free`` stands for."""
    scaled = np.empty(coordinates.base.size)
    for i in range(scaled.size):
        scaled[i] = coordinates.base[i]
    for i in range(free.size):
        if coordinates.links[i] == LOGIT:
            scaled[coordinates.estimated[i]] = 1 / (1 + math.exp(-free[i]))
        else:
            is_log = coordinates.links[i] == LOG
            scaled[coordinates.estimated[i]] = math.exp(free[i]) if is_log else free[i]
    return scaled


@compiled
def to_free_gradient(coordinates: Coordinates, scaled: Array, gradient: Array) -> Array:
    """Turn a gradient from `log_density` into one in ``free``."""
    out = np.empty(coordinates.estimated.size)
    for i in range(out.size):
        at = coordinates.estimated[i]
        out[i] = gradient[at]
        if at == scaled.size + NUGGET:
            out[i] *= scaled[at]
        elif coordinates.links[i] == LOGIT:
            out[i] *= scaled[at] * (1 - scaled[at])
    return out


@compiled
def with_priors(
    coordinates: Coordinates,
    free: Array,
    scaled: Array,
    density: tuple[float, Array, Pair],
    outputs: tuple[Pair, Pair, Array, float],
) -> tuple[float, Array]:
    """Return the log posterior and its gradient, from `log_density` of `warp_outputs`."""
    (value, natural, by_outputs), (_, moves, log_jacobians, by_transform) = density, outputs
    natural[TRANSFORM] += by_transform
    for j in range(log_jacobians.size):
        value += log_jacobians[j]
        natural[TRANSFORM] += dot(moves[0][j], by_outputs[0][j])
        natural[TRANSFORM] += dot(moves[1][j], by_outputs[1][j])
    size = coordinates.weights.size
    if size:
        covered = np.empty(size)
        for i in range(size):
            covered[i] = scaled[i if i < size - 1 else scaled.size + NUGGET]
        prior, slopes = log_jointly_robust(
            covered, coordinates.weights, coordinates.a, coordinates.b
        )
        value += prior
        natural[NUGGET] += slopes[-1]
        for i in range(size - 1):
            natural[i] += slopes[i] * scaled[i]
    gradient = to_free_gradient(coordinates, scaled, natural)
    for i in range(free.size):
        value += coordinates.tilt[i] * free[i]
        gradient[i] += coordinates.tilt[i]
        away = free[i] - coordinates.normal_mean[i]
        value -= 0.5 * (away / coordinates.normal_sd[i]) ** 2
        gradient[i] -= away / coordinates.normal_sd[i] ** 2
    if np.isfinite(value + dot(gradient, gradient)):
        return value, gradient
    fill(gradient, 0.0)
    return -np.inf, gradient


@compiled
def log_posterior(
    arrays: DenseArrays,
    Y: Outputs,
    heights: Heights,
    terms: Terms,
    coordinates: Coordinates,
    free: Array,
    differentiate: bool,
) -> tuple[float, Array]:
    """Return the log posterior up to a constant, and its gradient in ``free`` if asked."""
    scaled = to_scaled(coordinates, free)
    outputs = warp_outputs(Y, heights, scaled[TRANSFORM])
    density = _log_density(arrays, Outputs(*outputs[0]), scaled, terms, differentiate)
    return with_priors(coordinates, free, scaled, density, outputs)
