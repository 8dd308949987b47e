"""Columns of inputs that are categories or whole numbers."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bgasp._cli.tables.cells import unprotected
from bgasp._cli.tables.table import Table, on_lines
from bgasp._data.kinds import Levels, looks_like_labels

_NO_LEVEL = ("", "NA", "N/A", "n/a", "NaN", "nan", "#N/A")
"""A word such as "none" is missing among numbers, but is a level among words."""


def looks_like_a_category(table: Table, column: int) -> bool:
    """Say whether a column of text has a few values, each in several runs."""
    cells = table.texts[column].values() if table.cells is None else _written(table, column)
    count = len(set(cells) - set(_NO_LEVEL))
    return count > 1 and not looks_like_labels(2 * count, len(table.numbers))


def are_whole(values: np.ndarray) -> bool:
    """Say whether some numbers are all whole, but for any that are missing."""
    known = values[np.isfinite(values)]
    return bool((np.abs(known) < 2**53).all() and not (known % 1).any())


def _integers(values: np.ndarray) -> Any:
    return pd.array(np.where(np.isfinite(values), values, np.nan), "Int64")


def _written(table: Table, column: int) -> list[str]:
    if table.cells is None:
        raise TypeError("this table was read without its text")
    return [unprotected(cell.strip()) for cell in table.cells[:, column].tolist()]


def missing_levels(table: Table, column: int) -> NDArray[np.bool_]:
    """Say which rows of a category have no level."""
    return np.isin(_written(table, column), _NO_LEVEL)


def _levels(table: Table, column: int, as_text: bool | None, gaps: str | None) -> pd.Categorical:
    """Return a column's levels. By default they are text, unless every cell is a number."""
    cells, numbers = _written(table, column), table.numbers[:, column]
    missing = missing_levels(table, column)
    if gaps and missing.any():
        raise ValueError(
            f"{table.source}, {on_lines(table.lines[missing])}: a value of "
            f"{table.label(column)!r} is missing; {gaps}"
        )
    is_numeric = np.isfinite(numbers[~missing]).all() and column not in table.units
    if is_numeric and not as_text:
        return pd.Categorical(_integers(numbers) if are_whole(numbers) else numbers)
    return pd.Categorical([None if cell in _NO_LEVEL else cell for cell in cells])


def _numbers(table: Table, column: int, values: np.ndarray) -> Any:
    """Return whole numbers as such if no cell has a decimal mark."""
    if table.cells is None or not are_whole(values):
        return values
    if any(table.decimal in cell for cell in _written(table, column)):
        return values
    return _integers(values)


def inputs_frame(
    table: Table, columns: Sequence[int], categories: Collection[int], gaps: str | None
) -> pd.DataFrame:
    """Return the columns of a new fit's inputs, each with the type that says what it is."""
    numeric = [j for j in columns if j not in categories]
    values = dict(zip(numeric, table.values(numeric, gaps).T, strict=True))
    each = (
        _numbers(table, j, values[j]) if j in values else _levels(table, j, None, gaps)
        for j in columns
    )
    return pd.DataFrame(dict(zip(map(table.label, columns), each, strict=True)))


def points_frame(
    table: Table,
    columns: Sequence[int],
    names: Sequence[str],
    levels: Mapping[str, Levels],
    gaps: str,
) -> pd.DataFrame:
    """Return the columns of some of an emulator's inputs, under its names for them."""
    places = dict(zip(names, columns, strict=True))
    numeric = [name for name in names if name not in levels]
    frame = pd.DataFrame(table.values([places[name] for name in numeric], gaps), columns=numeric)
    for name in levels.keys() & places.keys():
        frame[name] = _levels(table, places[name], isinstance(levels[name][0], str), gaps)
    return frame[list(names)]
