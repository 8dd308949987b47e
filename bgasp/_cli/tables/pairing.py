"""Match the rows of a file of inputs with those of a file of outputs."""

import itertools
from collections.abc import Collection

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._base.types import Indices
from bgasp._cli.tables.kinds import are_whole
from bgasp._cli.tables.labels import (
    counts_the_rows,
    may_number_the_runs,
    named_like_a_label,
    written_labels,
)
from bgasp._cli.tables.table import Table
from bgasp._data.columns import folded
from bgasp._data.pairing import Rows, UnalignedLabelsError, row_order


def _identifies(table: Table, column: int) -> bool:
    """Say whether a column is one of labels, as a status or a level that repeats is not."""
    if not table.is_text(column):
        return may_number_the_runs(table, column)
    is_distinct = len(set(written_labels(table, column))) == len(table.lines)
    return is_distinct or named_like_a_label(table, column)


def _numbers_and_names(table: Table, column: int) -> bool:
    """Say whether a column has distinct labels such as 0, 1, 2 and ``base``."""
    if column not in table.texts or not are_whole(table.numbers[:, column]):
        return False
    return len(set(written_labels(table, column))) == len(table.lines)


def _candidates(table: Table, taken: Collection[int]) -> list[int]:
    """Return the columns of labels, with last a row number that has no name and says the least."""
    columns = [j for j in range(len(table.names)) if j not in taken and _identifies(table, j)]
    return sorted(columns, key=lambda j: not table.names[j])


def _shared(inputs: Table, outputs: Table, taken: Collection[int]) -> list[tuple[int, int]]:
    places = {folded(name): j for j, name in enumerate(outputs.names) if name and j not in taken}
    return [(i, places[key]) for i, key in enumerate(map(folded, inputs.names)) if key in places]


def _label_columns(inputs: Table, outputs: Table, taken: Collection[int]) -> tuple[int, int] | None:
    """Return a column of labels from each file, by choice two of the same name."""
    pairs = [
        (i, j)
        for i, j in _shared(inputs, outputs, taken)
        if _identifies(inputs, i)
        or _identifies(outputs, j)
        or counts_the_rows(np.sort(inputs.numbers[:, i]))
        or (_numbers_and_names(inputs, i) and _numbers_and_names(outputs, j))
    ]
    pairs.sort(key=lambda pair: not named_like_a_label(inputs, pair[0]))
    for i, j in itertools.product(_candidates(inputs, ()), _candidates(outputs, taken)):
        both_named = named_like_a_label(inputs, i) and named_like_a_label(outputs, j)
        overlap = set(written_labels(inputs, i)) & set(written_labels(outputs, j))
        if overlap or (both_named and inputs.is_text(i) == outputs.is_text(j)):
            pairs.append((i, j))
    return pairs[0] if pairs else None


def _order(inputs: Table, outputs: Table, columns: tuple[int, int] | None) -> Indices | None:
    """Do `row_order`, with errors that name the files' lines."""
    tables = inputs, outputs
    left, right = map(written_labels, tables, columns) if columns else (None, None)
    if len(inputs.lines) != len(outputs.lines):
        alone = sorted(set(left or ()) ^ set(right or ()))
        which = f" (in only one: {listing(alone)})" if alone else ""
        raise ValueError(
            f"{inputs.source} has {counted(len(inputs.lines), 'run')} but {outputs.source} has "
            f"{len(outputs.lines):,}{which}; both need a row for each run, with NaN if it failed"
        )
    size = len(inputs.lines)
    try:
        return row_order(Rows(inputs.source, size, left), Rows(outputs.source, size, right))
    except UnalignedLabelsError as error:
        unmatched = error.only_first, error.only_second
    sides = list(zip(tables, columns or (), unmatched, strict=True))
    names = " and ".join(f"{table.label(j)!r} of {table.source}" for table, j, _ in sides)
    for table, j, rows in sides:
        for row in rows[:1]:
            raise ValueError(
                f"{table.source}, line {table.lines[row]}: run {written_labels(table, j)[row]!r} "
                f"is in only one of columns {names}; give the runs the same labels, or remove a "
                "column of labels"
            )
    raise ValueError(
        f"labels repeat in columns {names}, and are in different orders; give each run a label of "
        "its own"
    )


def _check_shared_values(inputs: Table, outputs: Table, taken: Collection[int]) -> None:
    """Refuse a column of both files that differs by more than a printout's rounding."""
    for i, j in _shared(inputs, outputs, taken):
        left, right = inputs.numbers[:, i], outputs.numbers[:, j]
        both = np.flatnonzero(np.isfinite(left) & np.isfinite(right))
        if not len(both) or named_like_a_label(inputs, i):
            continue
        tolerance = 0.01 * (np.ptp(left[both]) or abs(left[both[0]]))
        for row in both[abs(left[both] - right[both]) > tolerance][:1]:
            raise ValueError(
                f"{inputs.label(i)!r} is {left[row]:g} on line {inputs.lines[row]} of "
                f"{inputs.source} but {right[row]:g} on line {outputs.lines[row]} of "
                f"{outputs.source}; put the runs in the same order, or number them in both files"
            )


def paired(
    inputs: Table, outputs: Table, taken: Collection[int], notes: list[str]
) -> tuple[Table, int | None]:
    """Return the outputs' table in the order of the inputs'. ``taken`` are its chosen columns.

    Also return the inputs' column that matched the rows, if it can be nothing but a label.
    """
    columns = _label_columns(inputs, outputs, taken)
    if (order := _order(inputs, outputs, columns)) is not None:
        outputs = outputs.take(order)
    _check_shared_values(inputs, outputs, taken)
    if not columns:
        notes.append("Paired the two files' rows in order, as they share no column of labels.")
        return outputs, None
    notes.append(f"Matched the two files' rows by {inputs.label(columns[0])!r}.")
    # A file of outputs that repeats the inputs may be matched by one of them.
    is_label = columns[0] in inputs.texts or _shared(inputs, outputs, taken) == [columns]
    return outputs, columns[0] if is_label else None
