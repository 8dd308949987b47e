"""Where in a grid the names and the rows of numbers are."""

import fnmatch
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bgasp._columns import folded
from bgasp._tables.cells import is_missing, is_number, unprotected
from bgasp._tables.sources import Cells

_SAMPLE_CELLS = 30_000


class Header(NamedTuple):
    """A reading of a grid's first rows."""

    names: list[str] | None
    """A name, perhaps empty, for each column of the grid; None if there is no header."""
    first_row: int
    skipped: list[int]
    """Rows of text between the names and the numbers, such as units."""
    score: tuple[float, ...]
    """Higher is likelier: wanted names found, a header, the share of numbers, the width."""
    sample: Cells


def _found(wanted: Sequence[str], cells: Sequence[str]) -> int:
    names = {folded(unprotected(cell)) for cell in cells if cell}
    return sum(
        folded(each) in names or bool(fnmatch.filter(names, folded(each))) for each in wanted
    )


def _shifted(names: list[str], body: Cells) -> list[str]:
    """Move the names right if the first column is R's row names, which have none."""
    width = np.flatnonzero((body != "").any(axis=0))[-1] + 1
    labels = body[:, 0]
    unnamed_last = width > 1 and all(names[: width - 1]) and not any(names[width - 1 :])
    if unnamed_last and len(set(labels)) == len(labels):
        whole = all(label.isdecimal() for label in labels)
        if whole or not any(is_number(label) for label in labels):
            return ["", *names[:-1]]
    return names


def find_header(
    cells: Cells, comments: dict[int, list[str]], wanted: Sequence[str]
) -> Header | None:
    """Read the start of a grid, or return None if it has no column of numbers.

    The header is a row as wide as the table above its first row of numbers. Of several such rows it
    is the one with the most ``wanted`` names, and then the last that a blank row does not precede.
    """
    cells = np.frompyfunc(str.strip, 1, 1)(cells[: max(_SAMPLE_CELLS // cells.shape[1], 50)])
    filled = cells != ""
    number = np.vectorize(is_number, [bool])(cells)
    text = ~number & ~np.vectorize(is_missing, [bool])(cells)
    counts = number.sum(axis=1)
    if not counts.any():
        return None
    typical = 2 * counts > np.quantile(counts[counts > 0], 0.75, method="higher")
    numeric = 2 * number[typical].sum(axis=0) >= np.maximum((number | text)[typical].sum(axis=0), 1)
    clean = np.flatnonzero(typical & ~text[:, numeric].any(axis=1))
    if not len(clean):
        return None
    first, width = int(clean[0]), int(filled[typical].any(axis=0).sum())

    rows = {
        i: list(cells[i])
        for i in range(first)
        if 2 * filled[i, numeric].sum() > numeric.sum() or _found(wanted, cells[i])
    }
    for i, names in comments.items():
        if not rows and width - 1 <= sum(map(bool, names)) and len(names) <= cells.shape[1]:
            rows[i] = names + [""] * (cells.shape[1] - len(names))
    share = number[first:].sum() / filled[first:].sum()
    if not rows:
        # Only titles and notes may stand above the numbers, and they are narrow.
        first = int(np.flatnonzero(typical)[0])
        return Header(None, first, [], (0, 0, share, width), cells[first:])

    def rank(i: int) -> tuple[int, int, int, int]:
        starts_block = i - 1 not in rows
        return _found(wanted, rows[i]), sum(map(bool, rows[i])), starts_block, i

    at = max(rows, key=rank)
    between = [i for i in range(at + 1, first) if filled[i].any()]
    first = min([i for i in between if number[i].any() and typical[i]], default=first)
    body = cells[first:][filled[first:].any(axis=1)]
    names = [unprotected(name) for name in _shifted(rows[at], body)]
    fits = sum(map(bool, names)) in (width - 1, width) or all(np.array(names)[numeric])
    score = _found(wanted, names), fits, share, width
    return Header(names, first, [i for i in between if i < first], score, cells[first:])
