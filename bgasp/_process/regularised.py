"""The iterative regularised predictor of Ranjan, Haynes and Karsten (2011).

It puts ``F = sum_{k=1}^M δ^(k-1) (R + δ I)^-k`` in the place of R⁻¹. In the eigenvectors of R that
sum is diagonal and has a closed form, so every M costs the same.
"""

import copy

import numpy as np
from scipy.linalg import solve_triangular

from bgasp._base.types import Array
from bgasp._process.conditioned import EPSILON, DenseConditioned


class Regularised(DenseConditioned):
    """Equations 14 and 15 of the paper. The variance stays that of the fit, as they advise."""

    def __init__(self, fitted: DenseConditioned, iterations: int) -> None:
        self.__dict__.update(fitted.__dict__)
        values, self._vectors = np.linalg.eigh(self.correlate(self.arrays.U))
        self._values = np.maximum(values, 1e-200)
        self._H, self._Y = self.arrays.H @ self._vectors, self.Y @ self._vectors
        self.iterate(iterations)

    def iterate(self, iterations: int) -> None:
        """Set the number of terms."""
        delta = self.nugget + self.arrays.jitter
        log_left = -iterations * np.log1p(self._values / delta)
        self._filter = -np.expm1(log_left) / self._values
        weighted = self._H * self._filter
        self._estimator = np.linalg.solve(weighted @ self._H.T, weighted)
        if not self.least_squares:
            self.coefficients = self._Y @ self._estimator.T
        residuals = self._Y - self.coefficients @ self._H
        self.alpha = self._vectors @ (residuals * self._filter).T
        self.misses = self._vectors @ (residuals * np.exp(log_left)).T
        """The ``(n, k)`` outputs less the predictor at the runs."""

    def iterated(self, iterations: int) -> "Regularised":
        """Return the predictor for another M, without decomposing R again."""
        other = copy.copy(self)
        other.iterate(iterations)
        return other

    def _weights(self, r: Array, h: Array) -> tuple[Array, Array]:
        """Return r and the C for which the predictor is ``C y``, both in the eigenvectors."""
        r = r @ self._vectors
        C = r * self._filter
        return r, C if self.known_trend else C + (h.T - C @ self._H.T) @ self._estimator

    def spread(self, factor: Array, U: Array, r: Array, h: Array) -> Array:
        """Return ``1 - 2 Cᵀr + CᵀRC``."""
        r, C = self._weights(r, h)
        spread = 1 - np.einsum("ij,ij->i", C, 2 * r - C * self._values)
        return np.maximum(spread, 4 * EPSILON * (1 + np.einsum("ij,ij->i", C, C)))

    def joint_spread(self, U: Array, h: Array) -> Array:
        """Return the ``(m, m)`` matrix whose diagonal is `spread`."""
        r, C = self._weights(self.correlate(U), h)
        half = C @ (r - C * self._values / 2).T
        return self.correlate(U, U) - half - half.T


def log_mahalanobis(factor: Array, errors: Array, variance: Array) -> Array:
    """Return the paper's ξ for each column: ``log10(eᵀ (σ² L Lᵀ)⁻¹ e)``."""
    whitened = solve_triangular(factor, errors, lower=True, check_finite=False)
    with np.errstate(divide="ignore"):
        return np.log10((whitened**2).sum(axis=0) / variance)
