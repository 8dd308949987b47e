"""The logarithms of expected improvement and of a chance, which never underflow.

A search can then find its way from where both are all but zero (Ament and others 2023).
"""

import numpy as np
from scipy.special import logsumexp

from bgasp._base.types import Array
from bgasp._numerics.mixture import student_cdf, student_logpdf
from bgasp._predictive.marginals import Components

_FAR, _FARTHEST = -30.0, 1e30


def _log_tail(z: Array, df: Array) -> tuple[Array, Array]:
    """Return the logs of ``P(T < z)`` and of ``E max(z - T, 0)``, for a Student t.

    Far out they are the density times ``(1 + z²/ν) / |z|`` and ``(1 + z²/ν)² / (z² (1 - 1/ν))``.
    """
    near, far = np.maximum(z, _FAR), np.minimum(z, _FAR)
    chance = student_cdf(near, df)
    gain = near * chance + (1 + (1 + near**2) / (df - 1)) * np.exp(student_logpdf(near, df))
    density, ratio = student_logpdf(far, df), np.log1p(far**2 / df) - np.log(-far)
    return (
        np.where(z > _FAR, np.log(chance), density + ratio),
        np.where(z > _FAR, np.log(gain), density + 2 * ratio - np.log1p(-1 / df)),
    )


def _scores(parts: Components, limit: float, sign: float) -> Array:
    z = parts.standardised(np.full((len(parts.location), 1), limit))[:, 0]
    return np.clip(sign * z, -_FARTHEST, _FARTHEST)


def log_chance(parts: Components, low: float, high: float) -> Array:
    """Return the log chance that one output lies between limits, which may be infinite."""
    bounds = parts.output_scale.limits[:, 0]
    # The mass that lies on a bound meets a limit there.
    pairs = ((low, -1.0, low > bounds[0]), (high, 1.0, high < bounds[1]))
    scores = [_scores(parts, limit, sign) for limit, sign, counts in pairs if counts]
    if not scores:
        return np.zeros(len(parts.location))
    logs = _log_tail(np.min(scores, axis=0), parts.df)[0]
    if len(scores) > 1:
        beyond = _log_tail(-np.max(scores, axis=0), parts.df)[0]
        logs += np.log(-np.expm1(np.minimum(beyond - logs, -1e-15)))
    return logsumexp(logs + np.log(parts.weights), axis=1)


def log_expected_improvement(parts: Components, best: float, sign: float) -> Array:
    """Return the log of ``E max(sign (best - y), 0)`` for one output.

    On a transformed scale there may be no such expectation, so a component counts as its
    probability of improvement times the improvement at its mean on that scale, given that it
    improves.
    """
    z, scale = _scores(parts, best, sign), parts.scale[:, 0]
    log_probability, log_gain = _log_tail(z, parts.df)
    step = scale * np.exp(log_gain - log_probability)
    at_best = parts.output_scale.forward(np.full(scale.shape, best))
    improved = np.where(
        z > 0, parts.location[:, 0] + sign * (scale * z - step), at_best - sign * step
    )
    improved = np.where(z < _FARTHEST, improved, parts.location[:, 0])
    gains = np.maximum(
        sign * (best - parts.output_scale.back(improved)), 1e-15 * abs(best) + 1e-300
    )
    return logsumexp(log_probability + np.log(gains) + np.log(parts.weights), axis=1)
