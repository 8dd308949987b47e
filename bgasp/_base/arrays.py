"""Small operations on arrays, which several layers share."""

from collections.abc import Iterator

import numpy as np

from bgasp._base.types import Array, Indices

CHUNK_CELLS = 2**21
"""How many numbers one working array may hold."""


def chunks(m: int, width: int) -> Iterator[slice]:
    """Split m points so that an array with ``width`` numbers a point stays small."""
    step = max(CHUNK_CELLS // width, 1)
    return (slice(start, start + step) for start in range(0, m, step))


def rms(values: Array, axis: int = 0) -> Array:
    """Return the root mean square along an axis."""
    return np.sqrt(np.mean(values**2, axis=axis))


def spaced(positions: Indices, most: int = 16) -> Indices:
    """Return at most so many of some runs or outputs, evenly spaced."""
    return positions[np.unique(np.linspace(0, len(positions) - 1, most).round().astype(int))]


def narrowed(rows: Array) -> Array:
    """Return rows with the same inner products, in no more columns than there are rows."""
    return np.transpose(np.linalg.qr(rows.T, mode="r"))
