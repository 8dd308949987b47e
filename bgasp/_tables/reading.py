"""Read a file as named columns of numbers and of text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bgasp._arguments import choice, listing
from bgasp._columns import Array
from bgasp._files import readable_file
from bgasp._tables.cells import decimal_mark, is_number, to_number
from bgasp._tables.header import Header, find_header
from bgasp._tables.sources import SEPARATORS, Cells, Grid, decode, sheet_grids, text_grids

_TOTALS = re.compile(r"(?i)(grand |sub)?(total|sum|mean|average|median|min|max|sd|std|stdev)s?\W*")


class Dialect(NamedTuple):
    """What the user has said about a file. None is found from the file itself."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a file."""

    path: Path
    names: list[str]
    """Empty for a column without one."""
    has_header: bool
    numbers: Array
    """NaN where a cell is missing or is text."""
    texts: dict[int, dict[int, str]]
    """The cells that are text, by column and row."""
    lines: NDArray[np.int64]
    notes: list[str]

    def is_text(self, column: int) -> bool:
        """Say whether a column has more text than numbers."""
        return len(self.texts.get(column, ())) > np.isfinite(self.numbers[:, column]).sum()

    def label(self, column: int) -> str:
        """Return the name by which a column is chosen."""
        return self.names[column] or f"column{column + 1}"

    def values(self, columns: Sequence[int], gaps: str | None) -> Array:
        """Return columns of numbers. Given the advice ``gaps``, missing ones are an error."""
        for j in columns:
            for i, cell in self.texts.get(j, {}).items():
                hint = (
                    "see --decimal" if is_number(cell) else "mend it, or empty it if the run failed"
                )
                raise ValueError(
                    f"{self.path}, line {self.lines[i]}: {cell!r} in column {self.label(j)!r} is "
                    f"not a number; {'code the column as numbers' if self.is_text(j) else hint}"
                )
        values = self.numbers[:, columns]
        if gaps and not (finite := np.isfinite(values)).all():
            lines = self.lines[~finite.all(axis=1)]
            names = [repr(self.label(j)) for j in np.array(columns)[~finite.all(axis=0)]]
            raise ValueError(
                f"{self.path}, line{'s' * (len(lines) > 1)} {listing(lines)}: a value of "
                f"{listing(names)} is missing or infinite; {gaps}"
            )
        return values


def _choose(grids: Sequence[Grid], wanted: Sequence[str], sheets: bool) -> tuple[Grid, Header]:
    readings, trouble = [], ""
    for grid in grids:
        try:
            header = find_header(next(grid.chunks()), grid.comments, wanted)
        except (pd.errors.ParserError, pd.errors.EmptyDataError, StopIteration) as error:
            header, trouble = None, f" ({str(error).strip()})"
        if header:
            readings.append((grid, header))
    if not readings:
        raise ValueError(f"it has no rows of numbers{trouble}")
    best = max(readings, key=lambda pair: pair[1].score)
    rivals = [grid.name for grid, header in readings if header.score[0] == best[1].score[0]]
    if sheets and len(rivals) > 1:
        raise ValueError(f"sheets {listing(map(repr, rivals))} all have runs; choose with --sheet")
    return best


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


def _body(grid: Grid, first_row: int) -> Iterator[tuple[NDArray[np.int64], Cells]]:
    """Yield the line numbers and cells of the rows that are not empty."""
    seen = 0
    for cells in grid.chunks():
        rows = np.arange(seen, seen + len(cells))
        keep = (rows >= first_row) & np.array([bool("".join(row).strip()) for row in cells])
        yield rows[keep] + 1, cells[keep]
        seen += len(cells)


def _is_not_a_run(row: Cells, numbers: Array, names: list[str]) -> bool:
    """Say whether a row with text in it is a note, the header again, or a row of totals."""
    words = [cell.strip() for cell in row if cell.strip()]
    is_note = len(words) == 1 and bool(row[0].strip()) and sum(map(bool, names)) > 1
    repeats = [cell.strip() for cell in row] == names
    return bool((is_note and np.isnan(numbers).all()) or repeats or _TOTALS.fullmatch(words[0]))


def _read(path: Path, wanted: Sequence[str], dialect: Dialect) -> Table:
    data, notes = path.read_bytes(), list[str]()
    if is_workbook := data.startswith(b"PK\x03\x04"):
        grids = sheet_grids(data, dialect.sheet)
    else:
        grids = text_grids(decode(data, dialect.encoding, notes), dialect.separator)
    del data
    grid, header = _choose(grids, wanted, is_workbook)
    decimal = dialect.decimal or decimal_mark(header.sample.flat, grid.name)
    names = header.names or [""] * header.sample.shape[1]

    blocks, lines, skipped, count = [], [], [row + 1 for row in header.skipped], 0
    texts: dict[int, dict[int, str]] = {}
    for own_lines, cells in _body(grid, header.first_row):
        numbers, text = _convert(cells, decimal)
        keep = np.ones(len(cells), bool)
        for i in np.flatnonzero(text.any(axis=1)).tolist():
            keep[i] = not _is_not_a_run(cells[i], numbers[i], names)
        skipped += own_lines[~keep].tolist()
        cells, text = cells[keep], text[keep]
        for i, j in np.argwhere(text).tolist():
            texts.setdefault(j, {})[count + i] = cells[i, j].strip()
        blocks.append(numbers[keep])
        lines.append(own_lines[keep])
        count += len(cells)
    if skipped:
        notes.append(f"Skipped line{'s' * (len(skipped) > 1)} {listing(skipped)}: not a run.")

    numbers = np.vstack(blocks)
    used = [
        j for j, name in enumerate(names) if name or j in texts or not np.isnan(numbers[:, j]).all()
    ]
    table = Table(
        path,
        [names[j] for j in used],
        header.names is not None,
        numbers[:, used],
        {used.index(j): cells for j, cells in texts.items()},
        np.concatenate(lines),
        notes,
    )
    _refuse_overflow(table)
    return table


def _refuse_overflow(table: Table) -> None:
    """Refuse numbers past the last name: their row has split in the wrong places."""
    last = max((j for j, name in enumerate(table.names) if name), default=len(table.names))
    beyond = np.isfinite(table.numbers[:, last + 1 :]).any(axis=1)
    if beyond.any():
        raise ValueError(
            f"line {table.lines[beyond][0]} has more values than the header has names; look for a "
            "missing name, or a decimal comma in a comma-separated file"
        )


def read_table(path: Path, wanted: Sequence[str], dialect: Dialect) -> Table:
    """Read a text file or a workbook. Names that are ``wanted`` help to find the header."""
    choice("--separator", dialect.separator, (None, *SEPARATORS))
    choice("--decimal", dialect.decimal, (None, ".", ","))
    path = readable_file(path)
    try:
        return _read(path, wanted, dialect)
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).strip()}") from None
