"""The correlation of errors between points, and between outputs at different points.

With Sⱼ the symmetric root of output j's correlation matrix between the points, and C the
correlation between outputs, the block of outputs j and l is ``Cⱼₗ Sⱼ Sₗ``. So each output keeps its
own correlations, and the whole is positive definite.
"""

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._data.box import box_of
from bgasp._fitted.record import FitRecord
from bgasp._uses.joint.outputs import output_correlation

_PREDICTORS, _JITTER, _STEP = 12, 1e-12, 1e-4
_FAINT = 1e-8
"""A variance that is this share of the others' is taken for rounding error."""


class PointCorrelation:
    """The roots of each mixture's correlation between points. Its outputs all take its first's."""

    def __init__(self, record: FitRecord, latent: bool) -> None:
        self._record, self._latent = record, latent
        self._firsts = [each.select(np.array([0])) for each in record.mixtures]
        self.mixture_of = np.empty(len(record.runs.outputs), int)
        """The place of each output's mixture."""
        for number, mixture in enumerate(record.mixtures):
            self.mixture_of[mixture.outputs] = number

    def _correlations(self, number: int, X: Array) -> Array:
        if len(X) == 1 or self._firsts[number].fits[0].gp.exact.all():
            return np.eye(len(X))
        V = self._firsts[number].covariance(X, self._latent, most=_PREDICTORS)[1]
        sds = np.sqrt(np.maximum(V.diagonal(), _FAINT * V.diagonal().max() + 1e-300))
        V /= sds * sds[:, None]
        np.fill_diagonal(V, 1.0)
        return V

    @staticmethod
    def _spectrum(R: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(R)
        return np.sqrt(np.maximum(values, _JITTER)), vectors

    def root(self, number: int, X: Array) -> Array:
        """Return one mixture's ``(m, m)`` root."""
        sizes, vectors = self._spectrum(self._correlations(number, X))
        return (vectors * sizes) @ vectors.T

    def pullback(self, number: int, X: Array, by_root: Array) -> Array:
        """Turn a derivative in one mixture's root into one in the points, by differences."""
        (m, d), box = X.shape, box_of(self._record.runs, None)
        steps = _STEP * np.where(box.logged, X, box.high - box.low)
        moves = steps * np.eye(d)[:, None]
        R = self._correlations(number, np.vstack([X, *(X + moves), *(X - moves)]))
        sizes, vectors = self._spectrum(R[:m, :m])
        rotated = vectors.T @ (by_root + by_root.T) @ vectors / (sizes + sizes[:, None])
        by_correlation = vectors @ rotated @ vectors.T * (1 - np.eye(m))
        above, below = R[m:, :m].reshape(2, d, m, m)
        return ((above - below) * by_correlation).sum(axis=2).T / np.where(steps, 2 * steps, 1.0)

    def between(
        self, X: Array, one: tuple[Indices, Indices], other: tuple[Indices, Indices]
    ) -> Array:
        """Return the correlations between two lists of errors, each given by points and outputs."""
        needed = np.unique(self.mixture_of[np.r_[one[1], other[1]]])
        roots = np.array([self.root(number, X) for number in needed])
        roots /= np.linalg.norm(roots, axis=2, keepdims=True)
        A, B = (roots[needed.searchsorted(self.mixture_of[j]), i] for i, j in (one, other))
        return A @ B.T * output_correlation(self._record).between(one[1], other[1])
