"""The process at one setting of its parameters, conditioned on the runs.

For correlations r with the runs and a trend basis h, the mean is ``hᵀb + rᵀα``. The *spread* is the
mean squared error divided by the variance:

    1 - rᵀR~⁻¹r + sᵀ (HᵀR~⁻¹H)⁻¹ s,    s = h - HᵀR~⁻¹r.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from bgasp._base.types import Array, Indices
from bgasp._base.workers import share_tiles
from bgasp._numerics.correlation import correlation_matrix
from bgasp._numerics.factorisation import (
    INTERACTION,
    NUGGET,
    TRANSFORM,
    DenseArrays,
    factorise,
    kernel_of,
    noise_ratios,
    warped,
)
from bgasp._numerics.lapack import solve
from bgasp._numerics.outputs import Outputs
from bgasp._process.solver import Within

EPSILON = float(np.finfo(float).eps)
_TILE = 2**17


def working_jitter(n: int) -> float:
    """Return the least jitter at which n runs give a density that is smooth enough to search.

    A factorisation succeeds from about ``n`` rounding errors. At that size the log determinant is
    still as noisy as the differences that an optimiser has to resolve.
    """
    return 16 * n * EPSILON


def no_outputs(arrays: DenseArrays) -> Outputs:
    """Return the statistics of no output at all, for work on the correlations alone."""
    return Outputs(np.empty((0, len(arrays.counts))), np.empty((0, len(arrays.replicated))))


class DenseConditioned:
    """The kriging predictor of some outputs, whose least-squares trend is already taken out.

    ``least_squares`` keeps that trend, where the default re-estimates it by generalised least
    squares. ``known_trend`` also leaves its uncertainty out. Unless ``keep``, the n × n factor is
    made again whenever it is needed. Where the factorisation fails, as it may on another machine
    than that of the fit, the jitter is raised.
    """

    level = 1.0
    """The mean of the kernel's diagonal at the runs."""

    def __init__(
        self,
        arrays: DenseArrays,
        outputs: Outputs,
        scaled: Array,
        *,
        least_squares: bool = False,
        known_trend: bool = False,
        keep: bool = True,
    ) -> None:
        (q, n), Y, self.scaled = arrays.H.shape, outputs.means, scaled
        while True:
            worked, factor, rows, T, self.bound = self._factorise(arrays, Y)
            if worked:
                break
            if arrays.jitter > 1e-4:
                raise np.linalg.LinAlgError("the correlation matrix is not positive definite")
            arrays = arrays._replace(jitter=max(10 * arrays.jitter, working_jitter(n)))
        self.arrays, self.Y = arrays, Y
        self.kernel = kernel_of(arrays)
        self.seen_runs = self._warped(arrays.U)
        self.nugget = float(self.bound + (1 - self.bound) * scaled[NUGGET])
        self.known_trend = known_trend
        self._factor = factor if keep else None
        self.basis = rows[:q].copy()
        self.unmix = lapack.dtrtri(T[:q], lower=True)[0] if q else np.empty((0, 0))
        """The trend coefficients' covariance is the variance times ``unmix.T @ unmix``."""

        self.least_squares = least_squares
        residuals = rows[q:] + T[q:] @ self.basis if least_squares else rows[q:]
        self.coefficients = np.zeros((len(Y), q)) if least_squares else T[q:] @ self.unmix
        self.squares = np.einsum("ij,ij->i", residuals, residuals)
        self.scatter = (outputs.scatter**2 / self.ratios[arrays.replicated]).T
        """Each replicated site's part of `squares` that lies within it."""
        self.squares += self.scatter.sum(axis=0)
        self.alpha = blas.dtrsm(1.0, factor.T, residuals.T, lower=True, trans_a=True)

    def _factorise(self, arrays: DenseArrays, Y: Array) -> tuple[bool, Array, Array, Array, float]:
        worked, _, factor, rows, T, bound, _ = factorise(arrays, Y, self.scaled)
        return worked, factor, rows, T, bound

    @cached_property
    def ratios(self) -> Array:
        """Each site's λ: one run's noise and jitter, over the variance."""
        return noise_ratios(self.arrays, self.scaled, self.bound, self.level)[0]

    @property
    def within(self) -> Within | None:
        """That of any derivatives."""
        return None

    def _diagonal(self, U: Array) -> Array | float:
        """Return the kernel's value for each point with itself."""
        return 1.0

    @property
    def jitter(self) -> float:
        """What had to be added to the diagonal."""
        return self.arrays.jitter * self.level

    def predict(
        self,
        U: Array,
        h: Array,
        spread: bool = True,
        workers: int = 1,
        near: Array | None = None,
        kept: dict[int, Array] | None = None,
    ) -> tuple[Array, Array]:
        """Return ``(m, k)`` means and, if asked, spreads, a tile of points at a time."""
        (n, k), m = self.alpha.shape, U.shape[1]
        means, spreads = np.empty((m, k)), np.empty(m if spread else 0)
        factor, step = self.factor() if spread else spreads, max(_TILE // n, 256)
        # One large array gets large pages. A fault for each small page costs as much as the work.
        store = np.empty((0 if kept is None or spread else m, n))

        def work(start: int) -> None:
            tile = slice(start, start + step)
            own = np.ascontiguousarray(U[:, tile])
            r = kept.pop(start, None) if kept else None
            r = self.correlate(own) if r is None else r
            means[tile] = self.mean(r, h[:, tile])
            if spread:
                spreads[tile] = self.spread(factor, own, r, h[:, tile])
            elif kept is not None:
                store[tile] = r
                kept[start] = store[tile]

        share_tiles(work, range(0, m, step), n, workers)
        return means, spreads

    def at_runs(self, runs: Indices, means: Array) -> Array:
        """Mend the means at some runs, to whose own correlation the jitter belongs."""
        return means + self.jitter * self.alpha[runs]

    def coloured(self, white: Array) -> Array:
        """Turn rows of independent normal values into ones with the runs' correlations."""
        return white @ np.tril(self.factor()).T

    def overlaps(self) -> Array:
        """Return the inner products of the outputs' whitened residuals."""
        return self.Y @ self.alpha

    def leave_out(self) -> tuple[Array, Array]:
        """Return the ``(n, k)`` errors and ``(n, 1)`` precisions of leaving each run out."""
        return self.leave_out_groups([])

    def leave_out_groups(self, partitions: Sequence[Sequence[Indices]]) -> tuple[Array, Array]:
        """Do `leave_out` with the rest of each run's group F, by ``(Z_FᵀZ_F)⁻¹ Z_FᵀZy``.

        Of several partitions, the one that a run is missed most under counts.
        """
        whitener = self.whitener()
        precision = np.maximum(np.einsum("ij,ij->j", whitener, whitener), 1e-100)[:, None]
        errors, worst = self.alpha / precision, np.full(len(precision), -1.0)
        white = whitener @ self.Y.T if partitions else whitener
        for rows in (rows for groups in partitions for rows in groups if len(rows) > 1):
            left, sizes, right = np.linalg.svd(whitener[:, rows], full_matrices=False)
            root = right.T / np.maximum(sizes, 1e-14 * sizes[0] + 1e-50)
            own = root @ (left.T @ white)
            is_worse = (misses := np.abs(own).sum(axis=1)) > worst[rows]
            at = rows[is_worse]
            errors[at], worst[at] = own[is_worse], misses[is_worse]
            precision[at, 0] = 1 / (root[is_worse] ** 2).sum(axis=1)
        return errors, precision

    def factor(self) -> Array:
        """Return the lower Cholesky factor. Its upper triangle holds rubbish."""
        if self._factor is None:
            return self._factorise(self.arrays, self.Y[:0])[1].T
        return self._factor.T

    def _warped(self, U: Array) -> Array:
        axes = self.kernel.axes
        return warped(U, self.scaled, axes)[0] if len(self.scaled[len(axes) : TRANSFORM]) else U

    def correlate(self, A: Array, B: Array | None = None) -> Array:
        """Return the correlations of some points with others, by default with the runs."""
        others = self.seen_runs if B is None else self._warped(B)
        return correlation_matrix(
            self.kernel, self._warped(A), others, self.scaled, self.scaled[INTERACTION]
        )

    def mean(self, r: Array, h: Array) -> Array:
        """Return the ``(m, k)`` means."""
        return np.dot(r, self.alpha) + np.dot(self.coefficients, h).T

    def _whiten(self, factor: Array, r: Array, h: Array) -> tuple[Array, Array]:
        # SciPy's own wrapper would hold the GIL.
        solve(factor.T, r, False)
        explained = r.T
        unexplained = h[:0] if self.known_trend else self.unmix @ h - self.basis @ explained
        return explained, unexplained

    def spread(self, factor: Array, U: Array, r: Array, h: Array) -> Array:
        """Return the ``(m,)`` spreads without the nugget, overwriting ``r``."""
        W, S = self._whiten(factor, r, h)
        spread = self._diagonal(U) - np.einsum("ij,ij->j", W, W) + np.einsum("ij,ij->j", S, S)
        # A difference from 1 cannot be known to better than a few rounding errors.
        return np.maximum(spread, 4 * EPSILON * self.level) + self.jitter

    def joint_spread(self, U: Array, h: Array) -> Array:
        """Return the ``(m, m)`` matrix whose diagonal is `spread`."""
        W, S = self._whiten(self.factor(), self.correlate(U), h)
        matrix = self.correlate(U, U) - W.T @ W + S.T @ S
        matrix[np.diag_indices_from(matrix)] += self.jitter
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
        """Estimate the smallest eigenvalue of R~ over `level`, to within a small factor."""
        return float(lapack.dpocon(self.factor(), self.level, uplo="L")[0])
