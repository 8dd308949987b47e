"""Write tables as CSV in which the user's text stays text."""

import sys
from collections.abc import Collection, Sequence
from typing import TextIO

import numpy as np
import pandas as pd

from bgasp._cli.tables.cells import is_number, protected, to_number
from bgasp._cli.tables.table import Table

_WITH_POINT = str.maketrans(",", ".", ".")


def _as_written(table: Table, column: int, cells: list[str]) -> list[str]:
    """Return cells as they were, but with the decimal point that the new columns have."""
    cells = [cell.strip() for cell in cells]
    if table.decimal == "." or table.is_text(column):
        return cells
    return [
        cell.translate(_WITH_POINT) if "," in cell and to_number(cell, ",") is not None else cell
        for cell in cells
    ]


def rows_of(table: Table, rows: slice, inputs: Collection[int]) -> pd.DataFrame:
    """Return some rows: the inputs as the numbers that were read, and the rest as their text."""
    columns: list[pd.Series | np.ndarray] = []
    for j, numbers in enumerate(table.numbers[rows].T):
        if j not in inputs and table.cells is not None:
            cells = _as_written(table, j, table.cells[rows, j].tolist())
            columns.append(pd.Series(cells, dtype=object))
        elif (abs(numbers) < 2**53).all() and (numbers % 1 == 0).all():
            columns.append(numbers.astype(int))
        else:
            columns.append(numbers)
    return pd.DataFrame(dict(enumerate(columns)))


def _inert(cell: object) -> object:
    """Protect text from a spreadsheet. A signed number is no formula."""
    if not isinstance(cell, str) or (safe := protected(cell)) == cell:
        return cell
    return cell if is_number(cell) else safe


def write_csv(frame: pd.DataFrame, names: Sequence[str] | None, file: TextIO) -> None:
    """Write rows with every digit, after a header if there are ``names``."""
    frame = frame.set_axis(range(frame.shape[1]), axis=1)
    for j in frame.select_dtypes(exclude=["number", "bool"]):
        frame[j] = frame[j].astype(object).map(_inert)
    header = False if names is None else [protected(name) for name in names]
    frame.to_csv(file, header=header, index=False, lineterminator="\n")


def print_frame(frame: pd.DataFrame) -> None:
    """Write a whole table to standard output."""
    write_csv(frame, list(frame.columns), sys.stdout)
