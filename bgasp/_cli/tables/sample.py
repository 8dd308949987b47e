"""The first rows of a grid: which cells are numbers, and the columns that those make."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgasp._cli.tables.cells import is_missing, is_number, quantity
from bgasp._cli.tables.grid import Cells, Grid, padded

_SAMPLE_CELLS = 30_000
_MOST_CELLS = 800_000
JUDGED_COLUMNS = 600
"""How many of a wide table's columns are enough to tell its header from its runs."""


class Layout(NamedTuple):
    """The columns of the rows that hold most of the numbers."""

    typical: NDArray[np.bool_]
    """Which rows those are."""
    numeric: list[int]
    """The columns that hold mostly numbers there."""
    width: int
    first: int | None
    """The first such row with no text in those columns."""


def _first_rows(grid: Grid, start: int) -> Cells:
    rows: list[list[str]] = [[]] * start
    lengths, size = [], 0
    for row in itertools.islice(grid.rows(), start, None):
        rows.append([cell.strip() for cell in row])
        lengths += [len(row)] * any(row)
        size += len(row)
        if size >= _SAMPLE_CELLS and len(lengths) >= 50:
            break
        if size >= _MOST_CELLS and sum(2 * each > max(lengths) for each in lengths) >= 4:
            break
    return padded(rows)


class Sample:
    """A grid's first rows, in which those above ``start`` are empty."""

    def __init__(self, grid: Grid, start: int) -> None:
        self.cells = _first_rows(grid, start)
        self.filled, judged = self.cells != "", self.cells[:, :JUDGED_COLUMNS]
        self.number = np.vectorize(is_number, [bool])(judged)
        if not self.number.any():
            self.number = np.vectorize(lambda cell: quantity(cell) is not None, [bool])(judged)
        self.text = ~self.number & ~np.vectorize(is_missing, [bool])(judged)
        self.counts = self.number.sum(axis=1)

    def layout(self, start: int) -> Layout | None:
        """Return the layout of the rows from ``start``, or None if they have no numbers."""
        counts = self.counts * (np.arange(len(self.counts)) >= start)
        if not counts.any():
            return None
        typical = 2 * counts > np.quantile(counts[counts > 0], 0.75, method="higher")
        numbers, texts = self.number[typical].sum(axis=0), self.text[typical].sum(axis=0)
        numeric = np.flatnonzero(numbers >= np.maximum(texts, 1)).tolist()
        clean = np.flatnonzero(typical & ~self.text[:, numeric].any(axis=1)).tolist()
        width = int(self.filled[typical].any(axis=0).sum())
        return Layout(typical, numeric, width, min(clean, default=None))

    def share(self, start: int) -> float:
        """Return the share of numbers among the cells from a row on."""
        return float(self.counts[start:].sum() / self.filled[start:, :JUDGED_COLUMNS].sum())
