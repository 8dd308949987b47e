"""The moments of mixtures with their derivatives in the inputs.

A *jet* has an axis of length ``1 + d`` before its last: a value, and then its derivatives.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from bgasp._base.arrays import chunks
from bgasp._base.types import Array, Indices
from bgasp._predictive.protocol import Jets
from bgasp._predictive.total_variance import total_of_stack


def squared(jets: Array) -> Array:
    """Return the jets of the squares, by ``(f²)' = 2 f f'``."""
    square = 2 * jets * jets[..., :1, :]
    square[..., 0, :] /= 2
    return square


class Differentiable(Protocol):
    """A term of a mixture. One call of compiled code serves all those with the same key."""

    @property
    def batch_key(self) -> Hashable:
        """What is equal for terms that can be differentiated together."""

    @property
    def jet_width(self) -> int:
        """How many numbers one derivative at one point takes to work out."""

    @staticmethod
    def batch(terms: Sequence[Any], latent: bool, spread: bool) -> Jets:
        """Return the jets of some such terms, whose outputs follow one another."""


class Derivatives:
    """The `Jets` of mixtures, given every term with its weight and the places of its outputs."""

    def __init__(
        self, terms: Iterable[tuple[Differentiable, float, Indices]], latent: bool, spread: bool
    ) -> None:
        batches: dict[Hashable, list[tuple[Differentiable, float, Indices]]] = {}
        for entry in terms:
            batches.setdefault(entry[0].batch_key, []).append(entry)
        self._batches = [
            batch[0][0].batch([term for term, _, _ in batch], latent, spread)
            for batch in batches.values()
        ]
        entries = [entry for batch in batches.values() for entry in batch]
        outputs = np.concatenate([places for _, _, places in entries])
        weights = np.concatenate([np.full(len(places), weight) for _, weight, places in entries])
        # A column for each output lists its terms' cells, and repeats the first with no weight.
        order, counts = np.argsort(outputs, kind="stable"), np.bincount(outputs)
        ranks = np.arange(counts.max())[:, None]
        self._cells = order[counts.cumsum() - counts + ranks * (ranks < counts)]
        self._weights = (weights[self._cells] * (ranks < counts))[:, None, None]
        self._width = max(self._cells.size, *(batch[0][0].jet_width for batch in batches.values()))

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """Return the jets of the mean and of the variance."""
        m, d = X.shape
        mean, variance = np.zeros((2, m, 1 + d, self._cells.shape[1]))
        for chunk in chunks(m, 4 * (1 + d) * self._width):
            cells = np.concatenate([batch(X[chunk]) for batch in self._batches], axis=3)
            means, variances = cells[..., self._cells].transpose(0, 3, 1, 2, 4)
            mean[chunk], variance[chunk] = total_of_stack(self._weights, means, variances, squared)
        return mean, variance
