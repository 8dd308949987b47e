"""A Gaussian-process classifier, by expectation propagation.

    P(failure at x) = Φ(f(x)),    cov f = c + s² Matérn 5/2(‖β (x - x′)‖).

Each input has its own inverse range β. A site's runs with the same outcome share one factor. The
result is averaged with that of f = constant, by their evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

from bgasp._base.arrays import chunks
from bgasp._base.matern import matern, matern_slope
from bgasp._base.types import Array, Indices

_CONSTANT = 4.0
"""The variance c, under which any rate of failure from 0.1% to 99.9% is likely."""
_LOG_SD, _LOG_INVERSE_RANGE = (0.5, 1.5), (0.0, 1.0)
"""The normal priors of log s and of each log β √d, for d inputs that span 1."""
_OCCAM = 3.0
"""How far the log evidence at the mode is taken to exceed that with s and β integrated out."""
_SWEEPS, _DAMPING, _SETTLED, _STEPS = 60, 0.7, 1e-3, 40


class _Posterior(NamedTuple):
    """The latent values' normal approximation, with its log evidence."""

    alpha: Array
    whitener: Array
    """W, with which the covariance given the runs is ``K - KᵀWᵀWK``."""
    log_evidence: float


class Classifier:
    """Learns from ``counts`` runs at each row of ``places``, which all ``failed`` or all did not.

    ``inputs`` gives each column's input, since a category or an angle has several.
    """

    def __init__(self, places: Array, inputs: Indices, failed: Array, counts: Array) -> None:
        self._places, self._inputs, self._counts = places, inputs, counts
        self._signs, d = np.where(failed, 1.0, -1.0), inputs.max() + 1
        self._factors = np.zeros((2, len(places)))
        """The precision and the precision times the mean of one run's factor at each row."""
        self._prior = np.transpose([_LOG_SD, *[_LOG_INVERSE_RANGE] * d])
        self._prior[0, 1:] -= np.log(d) / 2
        centre, sd = self._prior
        constant = self._propagate(np.full((len(places),) * 2, _CONSTANT))
        self._rate = self._chance(constant, np.full((1, len(places)), _CONSTANT), _CONSTANT).item()
        mode = optimize.minimize(
            self._objective, centre, jac=True, method="L-BFGS-B",
            bounds=centre[:, None] + np.outer(sd, [-4, 4]),
            options={"maxfun": _STEPS, "ftol": 1e-5},
        )  # fmt: skip
        self._logs = mode.x
        self._posterior = self._propagate(self._covariance(mode.x, places))
        self._weight = special.expit(-mode.fun - constant.log_evidence - _OCCAM)
        """The posterior probability that the inputs matter at all."""

    def _distances(self, logs: Array, points: Array) -> Array:
        betas = np.exp(logs[1:])[self._inputs]
        return cdist(points * betas, self._places * betas)

    def _covariance(self, logs: Array, points: Array) -> Array:
        return _CONSTANT + np.exp(2 * logs[0]) * matern(self._distances(logs, points))

    def _propagate(self, K: Array) -> _Posterior:
        """Match every factor's moments at once, from where the last call left them."""
        counts, signs = self._counts, self._signs
        for _ in range(_SWEEPS):
            (tau, nu), root = self._factors, np.sqrt(counts * self._factors[0])
            factor = linalg.cholesky(np.eye(len(K)) + root * K * root[:, None], lower=True)
            whitener = linalg.lapack.dtrtri(factor, lower=True)[0] * root
            explained, shift = whitener @ K, counts * nu
            alpha = shift - whitener.T @ (explained @ shift)
            mean, variance = K @ alpha, K.diagonal() - (explained**2).sum(axis=0)
            # The cavity leaves one run out.
            v = 1 / np.maximum(1 / variance - tau, 1e-12)
            m = v * (mean / variance - nu)
            z = signs * m / np.sqrt(1 + v)
            log_mass = special.log_ndtr(z)
            ratio = np.exp(-(z**2) / 2 - log_mass) / np.sqrt(2 * np.pi)
            curvature = np.clip(ratio * (z + ratio), 0.0, 1.0) / (1 + v)
            matched = np.array([curvature, curvature * m + signs * ratio / np.sqrt(1 + v)])
            matched /= 1 - curvature * v
            if (
                np.abs((matched - self._factors) * [variance, np.sqrt(variance)] * counts).max()
                < _SETTLED
            ):
                break
            self._factors = self._factors + _DAMPING * (matched - self._factors)
        each = log_mass + (np.log(v / variance) + m**2 / v - mean**2 / variance) / 2
        log_evidence = counts @ each + shift @ mean / 2 - np.log(factor.diagonal()).sum()
        return _Posterior(alpha, whitener, float(log_evidence))

    def _objective(self, logs: Array) -> tuple[float, Array]:
        """Return minus the log posterior of log s and log β, and its gradient."""
        distances, variance = self._distances(logs, self._places), np.exp(2 * logs[0])
        K, slopes = variance * matern(distances), variance * matern_slope(distances)
        alpha, whitener, log_evidence = self._propagate(_CONSTANT + K)
        by_entry = (np.outer(alpha, alpha) - whitener.T @ whitener) / 2
        G, V = by_entry * slopes, self._places * np.exp(logs[1:])[self._inputs]
        by_column = -2 * (G.sum(axis=0) @ V**2 - np.einsum("ij,ij->j", V, G @ V))
        gradient = np.r_[2 * np.sum(by_entry * K), np.bincount(self._inputs, by_column)]
        away = (logs - self._prior[0]) / self._prior[1]
        return away @ away / 2 - log_evidence, away / self._prior[1] - gradient

    @staticmethod
    def _chance(posterior: _Posterior, k: Array, prior_variance: float) -> Array:
        variance = prior_variance - ((k @ posterior.whitener.T) ** 2).sum(axis=1)
        return special.ndtr(k @ posterior.alpha / np.sqrt(1 + variance.clip(0)))

    def probability(self, points: Array) -> Array:
        """Return the chance of failure at some places."""
        found, variance = np.empty(len(points)), _CONSTANT + np.exp(2 * self._logs[0])
        for chunk in chunks(len(points), 4 * len(self._places)):
            k = self._covariance(self._logs, points[chunk])
            found[chunk] = self._chance(self._posterior, k, variance)
        return self._weight * found + (1 - self._weight) * self._rate
