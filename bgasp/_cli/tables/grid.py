"""A file as rows of text, before anything is known of what they mean."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.object_]
"""An array of strings, with a row for each line."""


class Grid(NamedTuple):
    """One way to see a file as rows of cells."""

    name: str
    """The sheet, or the key of the separator."""
    rows: Callable[[], Iterator[list[str]]]
    """The cells of each line. A comment has none."""
    height: int
    lines: Sequence[str] = ()
    """The text itself if white space separates the cells, since their places then matter."""
    comments: Mapping[int, str] = {}
    """Lines that start with a comment mark, by row."""
    split: Callable[[str], list[str]] = str.split
    named: bool = False
    """Whether the format itself says that the first row holds the names."""


def padded(rows: Sequence[Sequence[str]], width: int = 1) -> Cells:
    """Return rows as an array of at least this width, filled out with empty cells."""
    width = max(width, max(map(len, rows), default=0))
    even = [row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows]
    return np.array(even, object).reshape(len(rows), width)
