"""Runs that have their outputs but lack an input. Such a run has not failed."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from bgasp._base.arguments import listing
from bgasp._cli.tables.cells import UNKNOWN, is_word
from bgasp._cli.tables.kinds import missing_levels
from bgasp._cli.tables.labels import written_labels
from bgasp._cli.tables.table import Table, on_lines


def _blank(table: Table, column: int, is_category: bool) -> NDArray[np.bool_]:
    """Say which rows have no value. A mistyped number or a formula has an error of its own."""
    if is_category:
        return missing_levels(table, column)
    blank = ~np.isfinite(table.numbers[:, column])
    for i, cell in table.texts.get(column, {}).items():
        blank[i] = is_word(cell) and cell not in UNKNOWN
    return blank & (column not in table.faults and not table.is_text(column))


def _condition(
    table: Table, columns: Sequence[int], blank: NDArray[np.bool_], given: NDArray[np.bool_]
) -> str | None:
    """Return words for a column whose levels tell the ``blank`` rows from the ``given`` ones."""
    found = []
    for j in columns:
        cells = written_labels(table, j) if table.cells is None else table.cells[:, j].tolist()
        labels = np.array([cell.strip() for cell in cells], object)
        off, on = set(labels[blank]), set(labels[given])
        # A column that has a new value in every run would tell any rows apart.
        repeats = len(off) < blank.sum() and 2 * len(off | on) <= (blank | given).sum()
        if on and repeats and not off & on:
            found.append(("" in off, len(off | on), j, sorted(off)))
    if not found:
        return None
    *_, j, levels = min(found)
    shown = listing(level or "blank" for level in levels).replace(" and ", " or ")
    return f"{table.label(j)!r} is {shown}"


def check_blanks(
    table: Table,
    inputs: Sequence[int],
    categories: Collection[int],
    others: Sequence[int],
    good: NDArray[np.bool_],
) -> bool:
    """Refuse an input that is blank, in the ``good`` runs, exactly at some levels of ``others``.

    Return whether any good run lacks an input all the same.
    """
    blanks = {j: rows for j in inputs if (rows := _blank(table, j, j in categories) & good).any()}
    for j, blank in blanks.items():
        given = good & ~blank
        if not (where := _condition(table, [k for k in others if k != j], blank, given)):
            continue
        values = np.sort(table.numbers[given, j])
        filler = "a level called unused" if j in categories else f"{values[len(values) // 2]:g}"
        raise ValueError(
            f"{table.source}, {on_lines(table.lines[blank])}: {table.label(j)!r} has no value "
            f"exactly where {where}, so it did not apply to those runs, which have their outputs. "
            f"Write the same value in all those cells, say {filler}, and in such rows of any table "
            "to predict or validate; or leave the column out with --inputs"
        )
    return bool(blanks)
