"""The sheets of an xlsx workbook as grids."""

import io
import re
import warnings
import zipfile
from contextlib import closing
from typing import NamedTuple

from bgasp._base.arguments import listing
from bgasp._cli.tables.cells import UNCALCULATED, text_of
from bgasp._cli.tables.grid import Grid


class _Sheet(NamedTuple):
    hidden: bool
    rows: list[list[object]]


def _read(data: bytes, wanted: str | None, *, results: bool) -> dict[str, _Sheet]:
    """Return every sheet, with rows if it is to be used. Formulas give their results or text."""
    from openpyxl import load_workbook

    sheets = {}
    with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=results)) as book:
        for sheet in book.worksheets:
            hidden = sheet.sheet_state != "visible"
            used = not hidden if wanted is None else sheet.title == wanted
            # Some programs record a wrong size, which would cut the sheet short.
            sheet.reset_dimensions()
            rows = [
                [
                    "" if cell.value is None and cell.data_type == "str" else cell.value
                    for cell in row
                ]
                for row in (sheet.iter_rows() if used else ())
            ]
            sheets[sheet.title] = _Sheet(hidden, rows)
    return sheets


def _mark_uncalculated(data: bytes, wanted: str | None, sheets: dict[str, _Sheet]) -> None:
    """Mark the formulas that a program wrote and no spreadsheet has worked out."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        if not any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts):
            return
        book = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
    formulas = [
        (row, j)
        for name, sheet in _read(data, wanted, results=False).items()
        for row, written in zip(sheets[name].rows, sheet.rows, strict=True)
        for j, formula in enumerate(written)
        if formula is not None and formula != row[j]
    ]
    # XlsxWriter stores 0 as every result, and asks for a calculation when the file is opened.
    placeholders = b'fullCalcOnLoad="1"' in book and not any(row[j] for row, j in formulas)
    for row, j in formulas:
        if row[j] is None or (placeholders and row[j] == 0):
            row[j] = UNCALCULATED


def sheet_grids(data: bytes, wanted: str | None, notes: list[str]) -> list[Grid]:
    """Return the sheet of this name, or else those that are visible."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets = _read(data, wanted, results=True)
            _mark_uncalculated(data, wanted, sheets)
    except Exception as error:
        raise ValueError(f"it is not a readable xlsx workbook ({error})") from None
    if wanted is not None and wanted not in sheets:
        raise ValueError(f"it has no sheet {wanted!r}; its sheets are {listing(map(repr, sheets))}")
    if wanted is None and (hidden := [repr(name) for name in sheets if sheets[name].hidden]):
        plural = "s" * (len(hidden) > 1)
        notes.append(f"Skipped hidden sheet{plural} {listing(hidden)}; --sheet reads one by name.")

    def grid(name: str) -> Grid:
        rows = sheets[name].rows
        return Grid(name, lambda: ([text_of(value) for value in row] for row in rows), len(rows))

    return [grid(name) for name in sheets if sheets[name].rows]
