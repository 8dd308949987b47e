"""Read a file as a table: first its header, which is cheap, and then its rows."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bgasp._base.arguments import choice, listing
from bgasp._cli.dialect import Dialect
from bgasp._cli.tables.body import read_body
from bgasp._cli.tables.cells import UNCALCULATED
from bgasp._cli.tables.formats import STANDARD_INPUT, format_of, read_bytes, unpacked
from bgasp._cli.tables.grid import Grid
from bgasp._cli.tables.header import Header, find_header, given_header
from bgasp._cli.tables.parquet import parquet_grid
from bgasp._cli.tables.summaries import shared_labels, without_summaries
from bgasp._cli.tables.table import NAME_THE_HEADER, RECALCULATE, Table
from bgasp._cli.tables.text import SEPARATORS, decode, text_grids
from bgasp._cli.tables.units import without_units
from bgasp._cli.tables.workbooks import sheet_grids


@contextlib.contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {str(error).strip()}") from None


class TableFile(NamedTuple):
    """A file whose header has been found."""

    source: str
    grid: Grid
    header: Header
    decimal: str | None
    notes: list[str]

    def rows(self, verbatim: bool = False) -> Table:
        """Read every row, summaries too. If ``verbatim``, keep their text."""
        notes = [*self.notes]
        with _naming(self.source):
            table = read_body(self.source, self.grid, self.header, self.decimal, notes, verbatim)
            return without_units(table)

    @contextlib.contextmanager
    def finding_columns(self) -> Iterator[None]:
        """Add to an error about the columns where their names came from."""
        try:
            yield
        except ValueError as error:
            if self.grid.named:
                raise
            taken = f"Line {self.header.row + 1}" if self.header.names else "No line"
            raise ValueError(
                f"{error}. {taken} was taken as the header; if that is wrong, {NAME_THE_HEADER}"
            ) from None

    def points(self) -> Table:
        """Read the rows as points to predict at, and keep their text."""
        return without_summaries(self.rows(verbatim=True), are_runs=False)


def runs_in(*tables: Table) -> list[Table]:
    """Return the rows that are runs, of one table or of the inputs' and the outputs'."""
    labels, runs = shared_labels(*tables) if len(tables) == 2 else (), []
    for table in tables:
        with _naming(table.source):
            runs.append(without_summaries(table, labels, are_runs=True))
    return runs


def _readings(
    attempts: Iterable[Sequence[Grid]], wanted: Sequence[str], line: int | None
) -> list[tuple[Grid, Header]]:
    """Return the grids that have numbers, from the first attempt in which any has."""
    readings, trouble = [], None
    for grids in attempts:
        for grid in grids:
            try:
                header = (
                    find_header(grid, wanted) if line is None else given_header(grid, wanted, line)
                )
                if header:
                    readings.append((grid, header))
            except ValueError as error:
                trouble = trouble or error
        if trouble and not any(any(header.score[:1]) for _, header in readings):
            raise trouble
        if readings:
            return readings
    if line:
        raise ValueError(f"it has no rows of numbers below line {line}, which --header names")
    raise ValueError(
        f"it has no rows of numbers; if it does, give --separator or {NAME_THE_HEADER}"
    )


def _best_sheet(
    grids: Sequence[Grid], wanted: Sequence[str], line: int | None
) -> tuple[Grid, Header]:
    try:
        readings = _readings([grids], wanted, line)
    except ValueError:
        if any(UNCALCULATED in row for grid in grids for row in grid.rows()):
            raise ValueError(f"its formulas have no saved results; {RECALCULATE}") from None
        raise
    most = max(header.score[0] for _, header in readings)
    rivals = [(grid, header) for grid, header in readings if header.score[0] == most]
    if len(rivals) > 1:
        names = listing(repr(grid.name) for grid, _ in rivals)
        raise ValueError(f"sheets {names} all have runs; choose with --sheet")
    return rivals[0]


def open_table(path: Path, wanted: Sequence[str], dialect: Dialect) -> TableFile:
    """Find the header of a file, or of standard input. Names that are ``wanted`` help."""
    choice("--separator", dialect.separator, (None, *SEPARATORS))
    choice("--decimal", dialect.decimal, (None, ".", ","))
    if (line := dialect.header) is not None and line < 0:
        raise ValueError(f"--header must be a line counted from 1, or 0 for no header; got {line}")
    source = "standard input" if path == STANDARD_INPUT else str(path)
    data, notes = read_bytes(path), list[str]()
    with _naming(source):
        data = unpacked(data)
        kind = format_of(data, path.suffix)
        if kind == "xlsx":
            try:
                grid, header = _best_sheet(sheet_grids(data, dialect.sheet, notes), wanted, line)
            except ValueError as error:
                raise ValueError(". ".join([str(error), *notes])) from None
            notes.insert(0, f"Read sheet {grid.name!r}.")
            source = f"{source} (sheet {grid.name!r})"
        elif kind == "parquet":
            grid, header = _readings([[parquet_grid(data)]], wanted, line)[0]
        else:
            start = max((line or 0) - 1, 0)
            attempts = text_grids(decode(data, dialect.encoding, notes), dialect.separator, start)
            del data
            grid, header = max(_readings(attempts, wanted, line), key=lambda pair: pair[1].score)
    return TableFile(source, grid, header, dialect.decimal, notes)
