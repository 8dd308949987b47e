"""Anything that predicts, lowered to flat arrays. `predict`, `symbolic` and `export` all read them.

A *jet* has an axis before its last that holds a value, and then any derivatives in the inputs. A
*cell* is one output of one term of a mixture.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._base.workers import share_tiles
from bgasp._numerics.stack import mix
from bgasp._predictive.marginals import Components
from bgasp._process.output_scale import OutputScale, sd_per_scale

FLAT_DOUBLES = 2**22
"""A lowering that is no larger is kept. Past this, the arithmetic dwarfs what it would save."""
_CHUNK_CELLS, _LEAST_POINTS = 2**15, 16


class Asked(NamedTuple):
    """What is wanted at some points."""

    latent: bool
    spread: bool = True
    slopes: bool = False


class Batch(Protocol):
    """Some terms that one call serves. Their cells follow one another."""

    output_scale: OutputScale
    df: Array
    """Each cell's degrees of freedom."""

    def __call__(self, X: Array, asked: Asked) -> Array:
        """Return the jets of the cells' means and then of any sds, on that scale."""


class Lowerable(Protocol):
    """A term of a mixture."""

    @property
    def batch_key(self) -> Hashable:
        """What is equal for terms that can be in one batch."""

    @staticmethod
    def flat_size(terms: Sequence[Any]) -> float:
        """Return a batch's count of numbers; infinity if the compiled pass cannot predict it."""

    @staticmethod
    def batch(terms: Sequence[Any], spread: bool) -> Batch:
        """Return the batch of some such terms."""


Placed = tuple[Lowerable, float, Indices]
"""A term, with its weight and the places of its outputs."""


def _in_batches(terms: Iterable[Placed]) -> list[list[Placed]]:
    batches: dict[Hashable, list[Placed]] = {}
    for entry in terms:
        batches.setdefault(entry[0].batch_key, []).append(entry)
    return [*batches.values()]


def flat_size(terms: Iterable[Placed]) -> float:
    """Return how many numbers some terms would be lowered to, without lowering them."""
    return sum(each[0][0].flat_size([term for term, _, _ in each]) for each in _in_batches(terms))


class Lowered:
    """The batches of some mixtures' terms, and the weights that turn their cells into outputs.

    Without ``spread`` it can give only means.
    """

    def __init__(self, terms: Iterable[Placed], spread: bool = True) -> None:
        batches = _in_batches(terms)
        self.batches = [each[0][0].batch([term for term, _, _ in each], spread) for each in batches]
        entries = [entry for batch in batches for entry in batch]
        outputs = np.concatenate([places for _, _, places in entries])
        weights = np.concatenate([np.full(len(places), weight) for _, weight, places in entries])
        order, counts = np.argsort(outputs, kind="stable"), np.bincount(outputs)
        ranks = np.arange(counts.max())[:, None]
        self.cells = order[counts.cumsum() - counts + ranks * (ranks < counts)]
        """A column for each output lists its terms' cells, and repeats the first with no weight."""
        self.weights = weights[self.cells] * (ranks < counts)
        self.output_scale = OutputScale.end_to_end([batch.output_scale for batch in self.batches])
        self._counts, self._df = counts, np.concatenate([batch.df for batch in self.batches])

    def _cells_at(self, X: Array, asked: Asked) -> Array:
        found = [batch(X, asked) for batch in self.batches]
        return found[0] if len(found) == 1 else np.concatenate(found, axis=3)

    def _mixed(self, X: Array, asked: Asked) -> tuple[Array, Array]:
        self.output_scale.bend_jets(*(jets := self._cells_at(X, asked)))
        mean, variance = mix(self.cells, self.weights, jets)
        return mean, variance

    def jets(self, X: Array, asked: Asked, workers: int = 1) -> tuple[Array, Array]:
        """Return the jets of each output's mean and variance, the second only if it is wanted."""
        size = 1 + asked.slopes * X.shape[1]
        if 0 < len(X) <= (step := max(_CHUNK_CELLS // (size * self.cells.size), _LEAST_POINTS)):
            return self._mixed(X, asked)
        mean, variance = np.empty((2, len(X), size, self.cells.shape[1]))

        def work(start: int) -> None:
            chunk = slice(start, start + step)
            mean[chunk], variance[chunk] = self._mixed(X[chunk], asked)

        share_tiles(work, range(0, len(X), step), 0, workers)
        return mean, variance

    def components(self, X: Array, latent: bool, groups: Iterable[Indices]) -> Iterator[Components]:
        """Yield the mixtures of each group of outputs that have the same terms."""
        (means, sds), scale = self._cells_at(X, Asked(latent))[:, :, 0], self.output_scale
        for outputs in groups:
            cells = self.cells[: self._counts[outputs[0]], outputs].T
            df, flat = self._df[cells[0]], cells.ravel()
            limits = scale.limits[:, flat]
            own = OutputScale(scale.maps[flat], limits if np.isfinite(limits).any() else None)
            scales = sds[:, cells] / [sd_per_scale(each) for each in df]
            yield Components(means[:, cells], scales, self.weights[: len(df), outputs[0]], df, own)
