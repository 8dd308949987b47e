"""Where in a grid the names and the rows of numbers are."""

import fnmatch
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bgasp._cli.tables.alignment import spaced_names
from bgasp._cli.tables.cells import is_missing, is_number, quantity, unprotected
from bgasp._cli.tables.grid import Cells, Grid, padded
from bgasp._cli.tables.text import COMMENT_MARK
from bgasp._data.columns import folded

_SAMPLE_CELLS = 30_000
_MOST_CELLS = 800_000
JUDGED_COLUMNS = 600
"""How many of a wide table's columns are enough to tell its header from its runs."""
_UNIT = re.compile(r"(?<=.)(\([^()]*\)|\[[^\[\]]*\])$")


class Header(NamedTuple):
    """A reading of a grid's first rows."""

    names: list[str] | None
    """A name, perhaps empty, for each column of the grid; None if there is no header."""
    row: int
    """The row of the names, or -1."""
    first_row: int
    skipped: list[int]
    """Rows of text between the names and the numbers, such as units."""
    score: tuple[float, ...]
    """Higher is likelier: wanted names found, a header, the share of numbers, the width."""
    sample: Cells
    """The first rows from ``first_row``."""
    numeric: list[int]
    """The columns that hold mostly numbers there."""
    width: int


def without_unit(name: str) -> str:
    """Return a folded name such as ``stress(mpa)`` without its brackets."""
    return _UNIT.sub("", name) if name.endswith((")", "]")) else name


def _found(wanted: Sequence[str], cells: Sequence[str]) -> int:
    names = {folded(unprotected(cell)) for cell in cells if cell}
    names |= {without_unit(name) for name in names}
    return sum(
        each in names or bool(set(each) & set("*?[") and fnmatch.filter(names, each))
        for each in map(folded, wanted)
    )


def _shifted(names: list[str], body: Cells) -> list[str]:
    """Move the names right if the first column is R's row names, which have none."""
    width = np.flatnonzero((body != "").any(axis=0))[-1] + 1
    labels = body[:, 0]
    unnamed_last = width > 1 and all(names[: width - 1]) and not any(names[width - 1 :])
    if unnamed_last and len(set(labels)) == len(labels):
        whole = all(label.isdecimal() for label in labels)
        if whole or not any(is_number(label) for label in labels):
            return ["", *names[: width - 1]]
    return names


def _sample(grid: Grid) -> Cells:
    rows, lengths, size = [], [], 0
    for row in grid.rows():
        rows.append([cell.strip() for cell in row])
        lengths += [len(row)] * any(row)
        size += len(row)
        if size >= _SAMPLE_CELLS and len(lengths) >= 50:
            break
        if size >= _MOST_CELLS and sum(2 * each > max(lengths) for each in lengths) >= 4:
            break
    return padded(rows)


def _commented(
    grid: Grid, first: int, width: int, wanted: Sequence[str], split: Callable[[str], list[str]]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the comments that may hold the names: the last, or one that only units follow."""
    is_last = True
    for i in sorted((i for i in grid.comments if i < first), reverse=True):
        line = grid.comments[i]
        names = [name.strip() for name in split(COMMENT_MARK.sub("", line, 1).strip(" "))]
        if not any(re.search(r"[^-=_*+#%~ ]", name) for name in names):
            continue
        if grid.name == "tab" and len(names) > width and not names[0]:
            names = names[1:]
        # The mark may be part of a name, as in "%RH".
        marked = [name.strip() for name in split(line)]
        if len(marked) == len(names) and _found(wanted, marked) > _found(wanted, names):
            names = marked
        count, found = sum(map(bool, names)), _found(wanted, names)
        if count < width - 1:
            return
        if found or (is_last and count <= width and not all(map(is_number, names))):
            yield i, names
        if count > width and not is_last:
            return
        is_last = False


def find_header(grid: Grid, wanted: Sequence[str]) -> Header | None:
    """Read the start of a grid, or return None if it has no column of numbers.

    The header is a row as wide as the table above its first row of numbers. Of several such rows it
    is the one with the most ``wanted`` names, and then the last that a blank row does not precede.
    """
    cells = _sample(grid)
    if not cells.size:
        return None
    filled, judged = cells != "", cells[:, :JUDGED_COLUMNS]
    number = np.vectorize(is_number, [bool])(judged)
    if not number.any():
        number = np.vectorize(lambda cell: quantity(cell) is not None, [bool])(judged)
    text = ~number & ~np.vectorize(is_missing, [bool])(judged)
    counts = number.sum(axis=1)
    if not counts[grid.named :].any():
        return None
    typical = 2 * counts > np.quantile(counts[counts > 0], 0.75, method="higher")
    mostly = 2 * number[typical].sum(axis=0) >= np.maximum((number | text)[typical].sum(axis=0), 1)
    numeric, width = np.flatnonzero(mostly).tolist(), int(filled[typical].any(axis=0).sum())
    if grid.named:
        return Header(list(cells[0]), 0, 1, [], (), cells[1:], numeric, width)
    clean = np.flatnonzero(typical & ~text[:, numeric].any(axis=1))
    if not len(clean):
        return None
    first = int(clean[0])

    def split(line: str) -> list[str]:
        cells = grid.split(line)
        return spaced_names(line, width) if grid.lines and len(cells) != width else cells

    rows = {
        i: split(grid.lines[i]) if grid.lines else list(cells[i])
        for i in range(first)
        if 2 * filled[i, numeric].sum() > len(numeric) or _found(wanted, cells[i])
    }
    # Between spaces, any sentence of the right length would pass for names.
    if not (rows and grid.lines):
        rows |= dict(_commented(grid, first, width, wanted, split))
    share = number[first:].sum() / filled[first:, :JUDGED_COLUMNS].sum()
    if not rows:
        # Only titles and notes may stand above the numbers, and they are narrow.
        first = int(np.flatnonzero(typical)[0])
        return Header(None, -1, first, [], (0, 0, share, width), cells[first:], numeric, width)

    def rank(i: int) -> tuple[int, bool, int, bool, int]:
        is_plain, count = i not in grid.comments, sum(map(bool, rows[i]))
        # Between spaces, a row with more words than there are columns is more likely a title.
        fullness = -1 if grid.lines and count > width else count
        return _found(wanted, rows[i]), is_plain, fullness, is_plain and i - 1 not in rows, i

    at = max(rows, key=rank)
    between = [i for i in range(at + 1, first) if filled[i].any()]
    # A row of units may hold a 1, but another number at its start makes it a run that failed.
    starts_as_run = number[:, 0] & (number & (judged != "1")).any(axis=1)
    like_runs = starts_as_run | typical | ((counts > 0) & ~text[:, numeric].any(axis=1))
    runs = [i for i in between if like_runs[i]]
    first = min(runs, default=first)
    names = [*rows[at], *[""] * (cells.shape[1] - len(rows[at]))]
    names = [
        unprotected(name) for name in _shifted(names, cells[first:][filled[first:].any(axis=1)])
    ]
    fits = sum(map(bool, names)) in (width - 1, width) or all(names[j] for j in numeric)
    # A split that gives each column a name of its own beats one that must assume R's row names.
    exact = bool(fits and sum(map(bool, rows[at])) == width)
    score = _found(wanted, names), fits + exact, share, width
    skipped = [i for i in between if i < first]
    return Header(names, at, first, skipped, score, cells[first:], numeric, width)
