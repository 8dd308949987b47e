"""The process at one point, conditioned on the runs.

For correlations r with the runs and a trend basis h, the mean is ``hᵀb + rᵀα``. The *spread* is the
mean squared error divided by the variance:

    1 - rᵀR~⁻¹r + sᵀ (HᵀR~⁻¹H)⁻¹ s,    s = h - HᵀR~⁻¹r.
"""

import numpy as np
from scipy.linalg import blas, lapack

from bgasp._numerics.compilation import Array
from bgasp._numerics.correlation import Correlation, correlation_matrix
from bgasp._numerics.factorisation import INTERACTION, NUGGET, Process, factorise
from bgasp._numerics.lapack import solve

EPSILON = float(np.finfo(float).eps)


def working_jitter(n: int) -> float:
    """Return the least jitter at which n runs give a density that is smooth enough to search.

    A factorisation succeeds from about ``n`` rounding errors. At that size the log determinant is
    still as noisy as the differences that an optimiser has to resolve.
    """
    return 16 * n * EPSILON


class Conditional:
    """The kriging predictor of the rows of Y, whose least-squares trend is already taken out.

    ``least_squares`` keeps that trend, where the default re-estimates it by generalised least
    squares. ``known_trend`` also leaves its uncertainty out. Unless ``keep``, the n × n factor is
    made again whenever it is needed. Where the factorisation fails, as it may on another machine
    than that of the fit, the jitter is raised.
    """

    def __init__(
        self,
        process: Process,
        Y: Array,
        point: Array,
        *,
        least_squares: bool = False,
        known_trend: bool = False,
        keep: bool = True,
    ) -> None:
        q, n = process.H.shape
        while True:
            worked, _, factor, rows, T, self.bound, _ = factorise(process, Y, point)
            if worked:
                break
            if process.jitter > 1e-4:
                raise np.linalg.LinAlgError("the correlation matrix is not positive definite")
            process = process._replace(jitter=max(10 * process.jitter, working_jitter(n)))
        self.process, self.point, self.Y = process, point, Y
        self.kernel = Correlation(process.family, process.shape, process.structure)
        self.nugget = float(self.bound + (1 - self.bound) * point[NUGGET])
        self.known_trend = known_trend
        self._factor = factor if keep else None
        self.basis = rows[:q].copy()
        self.unmix = lapack.dtrtri(T[:q], lower=True)[0] if q else np.empty((0, 0))
        """The trend coefficients' covariance is the variance times ``unmix.T @ unmix``."""

        self.least_squares = least_squares
        residuals = rows[q:] + T[q:] @ self.basis if least_squares else rows[q:]
        self.coefficients = np.zeros((len(Y), q)) if least_squares else T[q:] @ self.unmix
        self.squares = np.einsum("ij,ij->i", residuals, residuals)
        self.alpha = blas.dtrsm(1.0, factor.T, residuals.T, lower=True, trans_a=True)

    def factor(self) -> Array:
        """Return the lower Cholesky factor. Its upper triangle holds rubbish."""
        if self._factor is None:
            return factorise(self.process, self.Y[:0], self.point)[2].T
        return self._factor.T

    def correlate(self, A: Array, B: Array | None = None) -> Array:
        """Return the correlations of some points with others, by default with the runs."""
        others = self.process.U if B is None else B
        return correlation_matrix(self.kernel, A, others, self.point, self.point[INTERACTION])

    def mean(self, r: Array, h: Array) -> Array:
        """Return the ``(m, k)`` means."""
        return np.dot(r, self.alpha) + np.dot(self.coefficients, h).T

    def _whiten(self, factor: Array, r: Array, h: Array) -> tuple[Array, Array]:
        # SciPy's own wrapper would hold the GIL.
        solve(factor.T, r, False)
        explained = r.T
        unexplained = h[:0] if self.known_trend else self.unmix @ h - self.basis @ explained
        return explained, unexplained

    def spread(self, factor: Array, r: Array, h: Array) -> Array:
        """Return the ``(m,)`` spreads without the nugget, overwriting ``r``."""
        W, S = self._whiten(factor, r, h)
        spread = 1 - np.einsum("ij,ij->j", W, W) + np.einsum("ij,ij->j", S, S)
        # A difference from 1 cannot be known to better than a few rounding errors.
        return np.maximum(spread, 4 * EPSILON) + self.process.jitter

    def joint_spread(self, U: Array, h: Array) -> Array:
        """Return the ``(m, m)`` matrix whose diagonal is `spread`."""
        W, S = self._whiten(self.factor(), self.correlate(U), h)
        matrix = self.correlate(U, U) - W.T @ W + S.T @ S
        matrix[np.diag_indices_from(matrix)] += self.process.jitter
        return matrix

    def whitener(self) -> Array:
        """Return Z with ``α = ZᵀZy``: L⁻¹, less the trend's directions if that is re-estimated."""
        # Each step works in place, so that a large fit holds one more n × n array at most.
        Z = lapack.dtrtri(self.factor(), lower=True, overwrite_c=self._factor is None)[0]
        np.copyto(Z.T, 0.0, where=np.tri(len(Z), k=-1, dtype=bool))
        if self.least_squares or not len(self.basis):
            return Z
        return blas.dgemm(-1.0, self.basis.T, self.basis @ Z, 1.0, Z, overwrite_c=True)

    def smallest_eigenvalue(self) -> float:
        """Estimate the smallest eigenvalue of R~, to within a small factor."""
        return float(lapack.dpocon(self.factor(), 1.0, uplo="L")[0])
