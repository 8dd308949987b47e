"""Which rows are near each other."""

from typing import Any

import numpy as np

from bgasp._base.types import Array, Indices


def tree_of(places: Array) -> Any:
    """Return SciPy's search tree of some rows."""
    from scipy.spatial import KDTree

    return KDTree(places, 32, balanced_tree=False)


def some_rows(n: int, most: int) -> Indices:
    """Return all of n rows, or so many at random, the same every time."""
    return np.arange(n) if n <= most else np.sort(np.random.default_rng(0).choice(n, most, False))


def farthest_first(places: Array, radius: float, most: int, first: Indices) -> Indices:
    """Add to some rows the one that is farthest from them, until all are within a radius."""
    chosen, squares = [*first], tree_of(places[first]).query(places)[0] ** 2
    while len(chosen) < most and squares[far := int(np.argmax(squares))] > radius**2:
        chosen.append(far)
        steps = places - places[far]
        squares = np.minimum(squares, np.einsum("ij,ij->i", steps, steps))
    return np.sort(chosen)
