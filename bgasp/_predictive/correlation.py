"""The correlation of errors between points, and between outputs at different points.

With Sⱼ the symmetric root of output j's correlation matrix between the points, and C the
correlation between outputs, the block of outputs j and l is ``Cⱼₗ Sⱼ Sₗ``. That is positive
definite, and reaches Cⱼₗ at one point only as far as the two roots agree. The automatic emulator's
fits of outputs that err together differ by chance, so each takes in some of the others' matrices.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.types import Array, Indices
from bgasp._data.box import box_of
from bgasp._data.runs import Runs
from bgasp._predictive.copula import OutputCorrelation
from bgasp._predictive.mixture import Mixture
from bgasp._predictive.protocol import Predictive

_PREDICTORS, _JITTER, _STEP = 12, 1e-12, 1e-4
_FAINT = 1e-8
"""A variance that is this share of the others' is taken for rounding error."""


class ErrorCorrelation:
    """The roots of each group's correlation between points. Its outputs all take its first's."""

    def __init__(
        self, runs: Runs, groups: Sequence[tuple[Indices, Mixture]], outputs: OutputCorrelation,
        pooled: bool, latent: bool,
    ) -> None:  # fmt: skip
        self._runs, self._groups, self.outputs = runs, groups, outputs
        self._pooled, self._latent = pooled, latent
        self.group_of = np.empty(len(runs.outputs), int)
        """The place of each output's group."""
        for number, (places, _) in enumerate(groups):
            self.group_of[places] = number

    @cached_property
    def _firsts(self) -> list[Predictive]:
        return [mixture.select(np.array([0])).reduced(_PREDICTORS) for _, mixture in self._groups]

    def _correlations(self, number: int, X: Array) -> Array:
        if len(X) == 1 or self._groups[number][1].members[0].is_exact:
            return np.eye(len(X))
        V = self._firsts[number].covariance(X, self._latent).matrix
        sds = np.sqrt(np.maximum(V.diagonal(), _FAINT * V.diagonal().max() + 1e-300))
        V /= sds * sds[:, None]
        np.fill_diagonal(V, 1.0)
        return V

    @cached_property
    def _pooling(self) -> Array | None:
        if not self._pooled or len(self._groups) == 1:
            return None
        firsts = np.array([places[0] for places, _ in self._groups])
        weights = self.outputs.between(firsts, firsts) ** 4
        return weights / weights.sum(axis=1, keepdims=True)

    def _matrices(self, X: Array, columns: int) -> Iterator[Array]:
        """Yield the first columns of each group's matrix."""
        matrices = (
            self._correlations(number, X)[:, :columns] for number in range(len(self._groups))
        )
        if self._pooling is None:
            return matrices
        what = f"the outputs' correlations between {counted(len(X), 'point')}"
        limits.check_memory(what, len(self._groups) * len(X) * columns, "use fewer at a time")
        stack = np.fromiter(matrices, (np.float64, (len(X), columns)), len(self._groups))
        return (np.tensordot(weights, stack, 1) for weights in self._pooling)

    def roots(self, X: Array) -> Iterator[Array]:
        """Yield each group's ``(m, m)`` root."""
        for spectrum, vectors in map(_spectrum, self._matrices(X, len(X))):
            yield (vectors * spectrum) @ vectors.T

    def pullback(self, X: Array, by_roots: Array) -> Array:
        """Turn a gradient in the roots into one in the points, by central differences."""
        (m, d), box, total = X.shape, box_of(self._runs, None), np.zeros(X.shape)
        steps = box.steps(X, _STEP)
        moves = steps * np.eye(d)[:, None]
        matrices = self._matrices(np.vstack([X, *(X + moves), *(X - moves)]), m)
        for R, by_root in zip(matrices, by_roots, strict=True):
            spectrum, vectors = _spectrum(R[:m])
            rotated = vectors.T @ (by_root + by_root.T) @ vectors / (spectrum + spectrum[:, None])
            above, below = R[m:].reshape(2, d, m, m)
            total += ((above - below) * (vectors @ rotated @ vectors.T) * (1 - np.eye(m))).sum(2).T
        return total / np.where(steps, 2 * steps, 1.0)

    def between(
        self, X: Array, one: tuple[Indices, Indices], other: tuple[Indices, Indices]
    ) -> Array:
        """Return the correlations between two lists of errors, each given by points and outputs."""
        roots = np.array(list(self.roots(X)))
        roots /= np.linalg.norm(roots, axis=2, keepdims=True)
        A, B = (roots[self.group_of[j], i] for i, j in (one, other))
        return A @ B.T * self.outputs.between(one[1], other[1])


def _spectrum(R: Array) -> tuple[Array, Array]:
    """Return the square roots of the eigenvalues, and the eigenvectors."""
    values, vectors = np.linalg.eigh(R)
    return np.sqrt(np.maximum(values, _JITTER)), vectors
