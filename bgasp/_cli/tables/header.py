"""Where in a grid the names and the rows of numbers are."""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bgasp._cli.tables.alignment import spaced_names
from bgasp._cli.tables.cells import is_number, unprotected
from bgasp._cli.tables.grid import Cells, Grid
from bgasp._cli.tables.sample import JUDGED_COLUMNS, Layout, Sample
from bgasp._cli.tables.text import COMMENT_MARK
from bgasp._data.columns import folded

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
    above: Sequence[int] = ()
    """Rows of numbers above the names, such as a table of settings."""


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


def _split(grid: Grid, line: str, width: int) -> list[str]:
    names = grid.split(line)
    names = spaced_names(line, width) if grid.lines and len(names) != width else names
    return [name.strip() for name in names]


def _names(grid: Grid, sample: Sample, row: int, width: int, wanted: Sequence[str]) -> list[str]:
    """Return the names in a row, which may be a comment."""
    if (line := grid.comments.get(row)) is None:
        return _split(grid, grid.lines[row], width) if grid.lines else list(sample.cells[row])
    names = _split(grid, COMMENT_MARK.sub("", line, 1).strip(" "), width)
    if grid.name == "tab" and len(names) > width and not names[0]:
        names = names[1:]
    # The mark may be part of a name, as in "%RH".
    marked = _split(grid, line, width)
    is_part = len(marked) == len(names) and _found(wanted, marked) > _found(wanted, names)
    return marked if is_part else names


def _commented(
    grid: Grid, sample: Sample, first: int, width: int, wanted: Sequence[str]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the comments that may hold the names: the last, or one that only units follow."""
    is_last = True
    for i in sorted((i for i in grid.comments if i < first), reverse=True):
        names = _names(grid, sample, i, width, wanted)
        if not any(re.search(r"[^-=_*+#%~ ]", name) for name in names):
            continue
        count, found = sum(map(bool, names)), _found(wanted, names)
        if count < width - 1:
            return
        if found or (is_last and count <= width and not all(map(is_number, names))):
            yield i, names
        if count > width and not is_last:
            return
        is_last = False


def _likeliest_row(grid: Grid, sample: Sample, first: int, wanted: Sequence[str]) -> int | None:
    """Return the row of names above row ``first``, which holds numbers.

    It is a row as wide as the table. Of several such rows it is the one with the most ``wanted``
    names, and then the last that a blank row does not precede.
    """
    if (layout := sample.layout(first)) is None:
        return None
    numeric, width = layout.numeric, layout.width
    rows = {
        i: _names(grid, sample, i, width, wanted)
        for i in range(first)
        if 2 * sample.filled[i, numeric].sum() > len(numeric) or _found(wanted, sample.cells[i])
    }
    # Between spaces, any sentence of the right length would pass for names.
    if not (rows and grid.lines):
        rows |= dict(_commented(grid, sample, first, width, wanted))

    def rank(i: int) -> tuple[int, ...]:
        is_plain, count = i not in grid.comments, sum(map(bool, rows[i]))
        # Between spaces, a row with more words than there are columns is more likely a title.
        fullness = -1 if grid.lines and count > width else count
        found = _found(wanted, rows[i])
        # A setting such as "load, 3.5" may have a wanted name too.
        only_names = found > 0 and not sample.counts[i]
        return found, is_plain, fullness, only_names, is_plain and i - 1 not in rows, i

    return max(rows, key=rank, default=None)


def _header_at(grid: Grid, sample: Sample, at: int, wanted: Sequence[str]) -> Header | None:
    """Take a row as the names. Only the rows below it show what the columns are."""
    if (layout := sample.layout(at + 1)) is None:
        return None
    typical, numeric, width, first = layout
    cells, filled, number = sample.cells, sample.filled, sample.number
    first = int(typical.argmax()) if first is None else first
    between = [i for i in range(at + 1, first) if filled[i].any()]
    # A row of units may hold a 1, but another number at its start, or after a label, makes a run.
    has_value = (number & (cells[:, :JUDGED_COLUMNS] != "1")).any(axis=1)
    after_label = number[:, numeric[:1]].all(axis=1) & filled[:, numeric].all(axis=1)
    starts_as_run = has_value & (number[:, 0] | after_label | (numeric == [0, 1]))
    like_runs = starts_as_run | typical | (sample.counts > 0) & ~sample.text[:, numeric].any(axis=1)
    first = min((i for i in between if like_runs[i]), default=first)
    written = _names(grid, sample, at, width, wanted)
    names = [*written, *[""] * (cells.shape[1] - len(written))]
    names = [
        unprotected(name) for name in _shifted(names, cells[first:][filled[first:].any(axis=1)])
    ]
    fits = sum(map(bool, names)) in (width - 1, width) or all(names[j] for j in numeric)
    # A split that gives each column a name of its own beats one that must assume R's row names.
    exact = bool(fits and sum(map(bool, written)) == width)
    score = _found(wanted, names), fits + exact, sample.share(first), width
    skipped = [i for i in between if i < first]
    return Header(names, at, first, skipped, score, cells[first:], numeric, width)


def _no_header(sample: Sample, layout: Layout, first: int) -> Header:
    score = 0, 0, sample.share(first), layout.width
    return Header(None, -1, first, [], score, sample.cells[first:], layout.numeric, layout.width)


def _past_preamble(grid: Grid, sample: Sample, upper: Header, wanted: Sequence[str]) -> Header:
    """Return the header of a longer table further down, if the upper one only holds settings.

    It does if it has fewer of the ``wanted`` names, or none of them and a single row.
    """
    rows = np.flatnonzero(sample.counts)
    for i in np.flatnonzero((sample.counts == 0) & sample.text.any(axis=1)).tolist():
        above, names = rows[(upper.first_row <= rows) & (rows < i)], sample.cells[i]
        if not 0 < len(above) < (rows > i).sum():
            continue
        is_single = len(above) == 1 and upper.names and not upper.score[0]
        is_new = is_single and not set(names) & set(upper.names or ()) - {""}
        if not (is_new or _found(wanted, names) > upper.score[0]):
            continue
        lower = _header_at(grid, sample, i, wanted)
        if not lower or lower.score[1] < (1 if lower.score[0] else 2):
            continue
        # A header that is only repeated has runs above it.
        own = list(filter(None, names))
        earlier = (_names(grid, sample, k, lower.width, wanted) for k in range(i))
        if any(_found(own, each) == len(own) for each in earlier):
            continue
        # Numbers with no header of their own may be the start of the same table.
        if upper.names or lower.width != sample.filled[above[0]].sum():
            upper = lower._replace(above=[*upper.above, *above.tolist()])
    return upper


def find_header(grid: Grid, wanted: Sequence[str]) -> Header | None:
    """Read the start of a grid, or return None if it has no column of numbers."""
    sample = Sample(grid, 0)
    if (layout := sample.layout(int(grid.named))) is None:
        return None
    if grid.named:
        cells = sample.cells
        return Header(list(cells[0]), 0, 1, [], (), cells[1:], layout.numeric, layout.width)
    if layout.first is None:
        return None
    at = _likeliest_row(grid, sample, layout.first, wanted)
    header = None if at is None else _header_at(grid, sample, at, wanted)
    # Only titles and notes may stand above numbers that have no names, and they are narrow.
    header = header or _no_header(sample, layout, int(layout.typical.argmax()))
    header = _past_preamble(grid, sample, header, wanted)
    numbers = np.flatnonzero(sample.counts > sample.text.sum(axis=1))
    return header._replace(above=sorted({*header.above, *numbers[numbers < header.row].tolist()}))


def given_header(grid: Grid, wanted: Sequence[str], line: int) -> Header | None:
    """Do `find_header` for a user who has said which line it is, or 0 if there is none."""
    if grid.named:
        if line != 1:
            raise ValueError(f"a Parquet file names its own columns, so --header {line} is wrong")
        return find_header(grid, wanted)
    if line > grid.height:
        raise ValueError(f"--header {line} is past its end")
    sample = Sample(grid, max(line - 1, 0))
    if not line:
        layout = sample.layout(0)
        return layout and _no_header(sample, layout, 0)
    if not (sample.filled[line - 1].any() or line - 1 in grid.comments):
        raise ValueError(f"--header {line} names an empty line; count from 1, empty lines too")
    return _header_at(grid, sample, line - 1, wanted)
