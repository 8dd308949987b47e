"""Runs that repeat an earlier run, exactly or as far as float64 can tell."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bgasp._base.nearness import tree_of
from bgasp._base.types import Array, Indices

NEAR = 1e-5
"""Within this share of each input's span, a smooth kernel's correlation is 1 but for rounding."""
SAME = 1e-12
_STEEPEST, _CROWDED, _MANY = 1e3, 0.02, 500
_SPARSE = 2000
"""More runs than this may come near each other by chance, and those that do are not repeats."""


def varies(values: Array) -> NDArray[np.bool_]:
    """Say which columns change by more than rounding."""
    return np.ptp(values, axis=0) > 4 * np.finfo(float).eps * np.abs(values).max(axis=0)


def is_crowded(X: Array) -> NDArray[np.bool_]:
    """Say which columns are positive, and have most of their values in a sliver near zero."""
    low, high = X.min(axis=0), X.max(axis=0)
    if not (wide := (low > 0) & (low < _CROWDED * high)).any():
        return wide
    return wide & (np.median(X, axis=0) - low < _CROWDED * (high - low))


def first_equal_row(values: Array) -> NDArray[np.int64]:
    """Return, for each row, the position of the first row that equals it."""
    # Adding zero turns -0.0 into 0.0, whose bytes differ.
    rows = np.ascontiguousarray(values + 0.0)
    if len(rows) > _MANY and rows.size:
        _, first, back = np.unique(rows.view(f"V{rows[0].nbytes}"), True, True)
        return first[back.ravel()]
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), i) for i, row in enumerate(rows)], np.int64)


def neighbours(X: Array, reach: float) -> Iterator[tuple[int, NDArray[np.int64], Array]]:
    """Yield each run that has earlier ones within a share of every span, with them and the gaps."""
    X = X[:, varies(X)]
    # Runs that are spread over many decades are apart even where they are close to zero.
    X = np.hstack([X, np.log(X[:, is_crowded(X)])])
    U = (X - X.min(axis=0)) / np.ptp(X, axis=0)
    # Close runs are close along any direction, and one that no grid shares separates the rest.
    direction = np.sqrt(np.arange(U.shape[1]) + np.pi)
    key = U @ direction / max(direction.sum(), 1.0)
    order = np.argsort(key, kind="stable")
    first, last = (np.searchsorted(key[order], key + side * 2 * reach) for side in (-1, 1))
    if len(rows := np.flatnonzero(last - first > 1)) > _SPARSE:
        tree = tree_of(U[rows])
        rows = rows[tree.query(tree.data, 2, p=np.inf, distance_upper_bound=2 * reach)[0][:, 1] < 1]
    for i in rows:
        window = np.sort(order[first[i] : last[i]])
        window = window[window < i]
        gaps = np.abs(U[window] - U[i]).max(axis=1, initial=0.0)
        if (gaps <= reach).any():
            yield int(i), window[gaps <= reach], gaps[gaps <= reach]


def says_something_new(X: Array, Y: Array) -> NDArray[np.bool_]:
    """Say which runs are not near an earlier one whose outputs explain theirs.

    The others would each count as a degree of freedom and add only rounding error to the fit.
    """
    new = first_equal_row(np.hstack([X, Y])) == np.arange(len(X))
    distinct, spans = np.flatnonzero(new), np.nanmax(Y, axis=0) - np.nanmin(Y, axis=0)
    reach = NEAR * min(_SPARSE / len(X), 1.0) ** (2 / max(varies(X).sum(), 1))
    for i, earlier, gaps in neighbours(X[distinct], reach):
        run, others = distinct[i], distinct[earlier]
        agree = np.abs(Y[others] - Y[run]) <= (_STEEPEST * gaps[:, None] + SAME) * spans
        new[run] = not (agree.all(axis=1) & new[others]).any()
    return new


def twins(X: Array, among: Array) -> Indices:
    """Return the row of ``among`` that equals each row of X, or -1."""
    first = first_equal_row(np.vstack([among, X]))[len(among) :]
    return np.where(first < len(among), first, -1)
