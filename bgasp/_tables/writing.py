"""Write tables as CSV in which the user's text stays text."""

import sys
from collections.abc import Sequence
from typing import Any, TextIO

import pandas as pd

from bgasp._tables.cells import protected
from bgasp._tables.reading import Table


def rows_of(table: Table, rows: slice) -> pd.DataFrame:
    """Return some rows of a table as they were read, with whole numbers kept whole."""
    columns: list[Any] = []
    for j, numbers in enumerate(table.numbers[rows].T):
        if j in table.texts:
            own = table.texts[j]
            cells = enumerate(numbers.tolist(), rows.start)
            columns.append(pd.Series([own.get(i, number) for i, number in cells], dtype=object))
        elif (abs(numbers) < 2**53).all() and (numbers % 1 == 0).all():
            columns.append(numbers.astype(int))
        else:
            columns.append(numbers)
    return pd.DataFrame(dict(enumerate(columns)))


def write_csv(frame: pd.DataFrame, names: Sequence[str] | None, file: TextIO) -> None:
    """Write rows with every digit, after a header if there are ``names``."""
    frame = frame.set_axis(range(frame.shape[1]), axis=1)
    for j in frame.select_dtypes(exclude=["number", "bool"]):
        frame[j] = frame[j].map(lambda cell: protected(cell) if isinstance(cell, str) else cell)
    header = False if names is None else [protected(name) for name in names]
    frame.to_csv(file, header=header, index=False, lineterminator="\n")


def print_frame(frame: pd.DataFrame) -> None:
    """Write a whole table to standard output."""
    write_csv(frame, list(frame.columns), sys.stdout)
