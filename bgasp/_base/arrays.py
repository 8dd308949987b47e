"""Small operations on arrays, which several layers share."""

from collections.abc import Callable, Iterator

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


def central_differences(function: Callable[[Array], Array], X: Array, steps: Array) -> Array:
    """Return ``(..., m, 1 + d, k)`` jets at X, of a function from points to ``(..., points, k)``.

    A derivative is zero where its step is.
    """
    (m, d), moves = X.shape, steps[:, None] * np.eye(X.shape[1])
    points = X[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)
    values = function(points.reshape(-1, d))
    values = values.reshape(*values.shape[:-2], m, 1 + 2 * d, values.shape[-1])
    centre, above, below = np.split(values, [1, 1 + d], axis=-2)
    slopes = (above - below) / np.where(steps, 2 * steps, 1.0)[..., None]
    return np.ascontiguousarray(np.concatenate([centre, slopes], axis=-2))
