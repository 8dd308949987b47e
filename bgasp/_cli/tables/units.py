"""Columns in which a unit follows each number, as in ``12 Pa`` or ``5%``."""

import re
from dataclasses import replace

import numpy as np

from bgasp._cli.tables.cells import quantity, to_number
from bgasp._cli.tables.labels import named_like_a_label
from bgasp._cli.tables.table import Table

_SERIAL = re.compile(r"[0-9a-f]+")
"""Labels such as 2a and 2b, or a hash, which only look like numbers in mixed units."""


def _mixture(table: Table, column: int, found: dict[int, tuple[str, str]]) -> str | None:
    """Return words for two cells whose units differ, if there are such. Zero needs no unit."""
    first, texts, numbers = min(found), table.texts[column], table.numbers[:, column]
    bare = np.flatnonzero(np.isfinite(numbers) & (numbers != 0)).tolist()
    others = [i for i, (_, unit) in found.items() if unit != found[first][1]] + bare
    if not others:
        return None
    i = min(others)
    return (
        f"line {table.lines[i]}: {texts.get(i, f'{numbers[i]:g}')!r} in column "
        f"{table.label(column)!r} is not in the unit of {texts[first]!r} on line "
        f"{table.lines[first]}; write the column in one unit, or leave it out with --inputs"
    )


def without_units(table: Table) -> Table:
    """Read the numbers of each column that has one unit throughout."""
    numbers, texts, units, faults = table.numbers, dict(table.texts), {}, {}
    for j, cells in table.texts.items():
        if named_like_a_label(table, j) or not table.is_text(j):
            continue
        found = {i: each for i, cell in cells.items() if (each := quantity(cell))}
        if 2 * len(found) <= len(cells):
            continue
        if fault := _mixture(table, j, found):
            if not all(_SERIAL.fullmatch(cell) for cell in cells.values()):
                faults[j] = fault
            continue
        values = {i: to_number(digits, table.decimal) for i, (digits, _) in found.items()}
        numbers = numbers.copy() if numbers is table.numbers else numbers
        numbers[list(values), j] = list(values.values())
        units[j] = found[min(found)][1]
        texts[j] = {i: cell for i, cell in cells.items() if values.get(i) is None}
    texts = {j: cells for j, cells in texts.items() if cells}
    return replace(table, numbers=numbers, texts=texts, units=units, faults=faults)
