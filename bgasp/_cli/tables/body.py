"""Turn the rows below a header into numbers and text."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array
from bgasp._cli.tables.alignment import Alignment
from bgasp._cli.tables.cells import UNKNOWN, decimal_mark, is_missing, is_number, shape, to_number
from bgasp._cli.tables.grid import Cells, Grid, padded
from bgasp._cli.tables.header import Header
from bgasp._cli.tables.sample import JUDGED_COLUMNS
from bgasp._cli.tables.table import NAME_THE_HEADER, Table, on_lines
from bgasp._cli.tables.text import COMMENT_MARK

_CHUNK_CELLS = 500_000


def _is_full(cells: Sequence[str], header: Header) -> bool:
    """Say whether cells have numbers where the runs do."""
    own = [cells[j] for j in header.numeric if j < len(cells)]
    enough = len(own) == len(header.numeric) and any(map(is_number, own))
    return enough and all(is_number(cell) or is_missing(cell) for cell in own)


def _likeness(header: Header) -> Callable[[str], bool]:
    """Return a test of whether a label is like some run's or, if a whole number, like most."""
    labels = [
        row[0] for row in header.sample if not is_missing(row[0]) and any(map(is_number, row))
    ]
    shapes = set(map(shape, labels))
    # Labels such as 0040 all have one length, and other numbers have any.
    lengths = Counter(len(each) for each in labels if re.fullmatch(r"0\d+", each))
    plain = sum(map(is_number, labels)) - lengths.total()

    def is_like(label: str) -> bool:
        if label.isdecimal():
            return 2 * (plain + lengths[len(label)]) > len(labels)
        return shape(label) in shapes

    return is_like


def _marked_runs(grid: Grid, header: Header, notes: list[str]) -> dict[int, list[str]]:
    """Return the comment lines that are runs whose label starts with the mark, as in ``#4``."""
    if max(grid.comments, default=-1) <= header.row:
        return {}
    runs, left_out, is_like = {}, [], _likeness(header)
    after_label = header._replace(numeric=[j for j in header.numeric if j])
    for i, line in grid.comments.items():
        if i <= header.row:
            continue
        cells, rest = grid.split(line), COMMENT_MARK.sub("", line, 1)
        bare = grid.split(rest)
        label = bare[0].strip() if bare else ""
        # A mark before a space, or before a label like the others, was put there to hide the row.
        hides = rest.startswith(" ") or is_like(label)
        may_label = 0 not in header.numeric or label.isdecimal()
        if may_label and not hides and _is_full(cells, after_label):
            runs[i] = cells
        elif _is_full(cells, header) or _is_full(bare, header):
            left_out.append(i + 1)
    if runs:
        notes.append(
            f"Kept {on_lines([i + 1 for i in runs])}, where a comment mark seems part of a label; "
            "a space after the mark makes a comment."
        )
    if left_out:
        notes.append(f"Skipped {on_lines(left_out)}: commented out.")
    return runs


def _alignment(grid: Grid, header: Header, width: int) -> Alignment:
    """Return the places of the first rows that have so many cells and are not mere text."""
    whole = [
        grid.lines[i]
        for i, cells in enumerate(header.sample, header.first_row)
        if cells[width - 1] and _is_full(cells, header)
    ]
    return Alignment(whole, width, grid.split)


def _rows(grid: Grid, header: Header, notes: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each line that is not empty."""
    marked, alignment = _marked_runs(grid, header, notes), None
    width = header.numeric[-1] + 1 if header.width <= JUDGED_COLUMNS else header.width
    for i, cells in enumerate(grid.rows()):
        if i in marked:
            cells = marked[i]
        elif i < header.first_row or not "".join(cells).strip():
            continue
        if grid.lines and len(cells) < width and any(map(is_number, cells)):
            alignment = alignment or _alignment(grid, header, width)
            cells = alignment.place(grid.lines[i])
        yield i + 1, cells


def _chunks(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[NDArray[np.int64], Cells]]:
    lines, chunk, size = [], [], 0
    for line, cells in rows:
        lines.append(line)
        chunk.append(cells)
        size += len(cells)
        if size >= _CHUNK_CELLS and len(chunk) >= 10:
            yield np.array(lines), padded(chunk)
            lines, chunk, size = [], [], 0
    if chunk:
        yield np.array(lines), padded(chunk)


def _convert(cells: Cells, decimal: str) -> tuple[Array, NDArray[np.bool_]]:
    """Return the numbers, and which cells are text."""
    numbers, text = np.full(cells.shape, np.nan), np.zeros(cells.shape, bool)
    for j, column in enumerate(cells.T):
        try:
            # Python would read "1_2" as 12.
            if decimal == "." and "_" not in "".join(column):
                numbers[:, j] = column.astype(np.float64)
                continue
        except ValueError:
            pass
        found = [to_number(cell, decimal) for cell in column]
        numbers[:, j], text[:, j] = found, [each is None for each in found]
    return numbers, text


def _is_remark(row: Cells, numbers: Array, header: Header) -> bool:
    """Say whether a row with text in it is a note or the header again."""
    words = [cell.strip() for cell in row if cell.strip()]
    if words == [name for name in header.names or () if name]:
        return True
    if not np.isnan(numbers).all() or is_missing(row[0]) or header.width < 2:
        return False
    return len(words) == 1 or (0 in header.numeric and not any(cell[0].isdigit() for cell in words))


def _moves_names(row: Cells, header: Header) -> bool:
    """Say whether a row is a second header, which has the first one's names in other columns."""
    places = {name: j for j, name in enumerate(header.names or ()) if name}
    words = [(cell.strip(), j) for j, cell in enumerate(row) if cell.strip()]
    if [word for word, _ in words] == [name for name in header.names or () if name]:
        return False
    moved = [places[word] != j for word, j in words if word in places]
    return any(moved) and 2 * len(moved) > max(len(words), 2)


def _stacked(blocks: Sequence[np.ndarray], width: int, blank: object) -> np.ndarray:
    whole = np.full((sum(map(len, blocks)), width), blank, blocks[0].dtype)
    for block, end in zip(blocks, np.cumsum([len(block) for block in blocks]), strict=True):
        whole[end - len(block) : end, : block.shape[1]] = block
    return whole


def _refuse_misfit(table: Table, grid: Grid, header: Header) -> None:
    """Refuse names and values that differ in number: a row has split in the wrong places."""
    last = max((j for j, name in enumerate(table.names) if name), default=len(table.names))
    beyond = np.isfinite(table.numbers[:, last + 1 :]).any(axis=1)
    if beyond.any() and not grid.named:
        comma = " or a decimal comma" * (grid.name == ",")
        raise ValueError(
            f"line {table.lines[beyond][0]} has more values than the header on line "
            f"{header.row + 1} has names; look for a missing name{comma}, or {NAME_THE_HEADER}"
        )
    surplus = grid.lines and table.has_header and last >= header.width and last not in table.texts
    if surplus and not _alignment(grid, header, header.width).stands_over(grid.lines[header.row]):
        raise ValueError(
            f"line {header.row + 1} has {last + 1} names for {header.width} columns of values; put "
            "quotes round a name that has a space in it, write NaN in a column that is blank, or "
            + NAME_THE_HEADER
        )


def read_body(
    source: str, grid: Grid, header: Header, decimal: str | None, notes: list[str], verbatim: bool
) -> Table:
    """Read every row. If ``verbatim``, keep the text of each cell too."""
    decimal = decimal or decimal_mark(header.sample[:, :JUDGED_COLUMNS].ravel(), grid.name)
    blocks, written, lines, count = [], [], [], 0
    skipped = [row + 1 for row in header.skipped]
    texts: dict[int, dict[int, str]] = {}
    for own_lines, cells in _chunks(_rows(grid, header, notes)):
        numbers, text = _convert(cells, decimal)
        keep = np.ones(len(cells), bool)
        for i in np.flatnonzero(text.any(axis=1)).tolist():
            keep[i] = not _is_remark(cells[i], numbers[i], header)
            if not keep[i] and _moves_names(cells[i], header) and np.isfinite(numbers[i:]).any():
                raise ValueError(
                    f"line {own_lines[i]} has names of line {header.row + 1} in other columns, so "
                    f"it starts another table; keep one in the file, or {NAME_THE_HEADER}"
                )
        skipped += own_lines[~keep].tolist()
        cells, text = cells[keep], text[keep]
        for i, j in np.argwhere(text).tolist():
            texts.setdefault(j, {})[count + i] = cells[i, j].strip()
            if cells[i, j] in UNKNOWN:
                cells[i, j] = ""
        if verbatim:
            written.append(cells.astype(np.dtypes.StringDType()))
        blocks.append(numbers[keep])
        lines.append(own_lines[keep])
        count += len(cells)
    if not count:
        raise ValueError("it has no rows of numbers")
    if header.above:
        above = on_lines([row + 1 for row in header.above])
        notes.append(f"Skipped {above}: numbers above the header, which is line {header.row + 1}.")
    if any(header.names or ()) and all(map(is_number, filter(None, header.names or ()))):
        notes.append(f"Took the numbers on line {header.row + 1} as the columns' names.")
    if skipped:
        notes.append(f"Skipped {on_lines(skipped)}: not a run.")

    width = max(len(header.names or ()), *(block.shape[1] for block in blocks))
    names, numbers = padded([header.names or []], width)[0], _stacked(blocks, width, np.nan)
    filled = set(np.flatnonzero(~np.isnan(numbers).all(axis=0)).tolist())
    used = [j for j, name in enumerate(names) if name or j in texts or j in filled]
    table = Table(
        source,
        [names[j] for j in used],
        header.names is not None,
        numbers[:, used],
        {new: texts[j] for new, j in enumerate(used) if j in texts},
        np.concatenate(lines),
        notes,
        decimal,
        _stacked(written, width, "")[:, used] if verbatim else None,
    )
    _refuse_misfit(table, grid, header)
    return table
