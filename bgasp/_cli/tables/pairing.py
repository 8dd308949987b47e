"""Match the rows of a file of inputs with those of a file of outputs."""

import itertools
from collections.abc import Collection

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._cli.tables.labels import (
    counts_the_rows,
    may_number_the_runs,
    named_like_a_label,
    written_labels,
)
from bgasp._cli.tables.table import Table
from bgasp._data.columns import folded


def _identifies(table: Table, column: int) -> bool:
    """Say whether a column is one of labels, as a status or a level that repeats is not."""
    if not table.is_text(column):
        return may_number_the_runs(table, column)
    is_distinct = len(set(written_labels(table, column))) == len(table.lines)
    return is_distinct or named_like_a_label(table, column)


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
    ]
    pairs.sort(key=lambda pair: not named_like_a_label(inputs, pair[0]))
    for i, j in itertools.product(_candidates(inputs, ()), _candidates(outputs, taken)):
        both_named = named_like_a_label(inputs, i) and named_like_a_label(outputs, j)
        overlap = set(written_labels(inputs, i)) & set(written_labels(outputs, j))
        if overlap or (both_named and inputs.is_text(i) == outputs.is_text(j)):
            pairs.append((i, j))
    return pairs[0] if pairs else None


def _by_label(inputs: Table, outputs: Table, i: int, j: int) -> Table:
    left, right = written_labels(inputs, i), written_labels(outputs, j)
    if left == right:
        return outputs
    columns = f"{inputs.label(i)!r} of {inputs.source} and {outputs.label(j)!r} of {outputs.source}"
    for table, own, other in ((inputs, left, set(right)), (outputs, right, set(left))):
        for line, label in zip(table.lines, own, strict=True):
            if label not in other:
                raise ValueError(
                    f"{table.source}, line {line}: run {label!r} is in only one of columns "
                    f"{columns}; give the runs the same labels, or remove a column of labels"
                )
    if len(set(right)) < len(right):
        raise ValueError(
            f"labels repeat in columns {columns}, and are in different orders; give each run a "
            "label of its own"
        )
    rows = {label: row for row, label in enumerate(right)}
    return outputs.take(np.array([rows[label] for label in left]))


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


def paired(inputs: Table, outputs: Table, taken: Collection[int], notes: list[str]) -> Table:
    """Return the outputs' table in the order of the inputs'. ``taken`` are its chosen columns."""
    columns = _label_columns(inputs, outputs, taken)
    if len(inputs.lines) != len(outputs.lines):
        alone = ""
        if columns:
            left, right = written_labels(inputs, columns[0]), written_labels(outputs, columns[1])
            if labels := sorted(set(left) ^ set(right)):
                alone = f" (in only one: {listing(labels)})"
        raise ValueError(
            f"{inputs.source} has {counted(len(inputs.lines), 'run')} but {outputs.source} has "
            f"{len(outputs.lines):,}{alone}; both need a row for each run, with NaN if it failed"
        )
    if columns:
        outputs = _by_label(inputs, outputs, *columns)
        notes.append(f"Matched the two files' rows by {inputs.label(columns[0])!r}.")
    else:
        notes.append("Paired the two files' rows in order, as they share no column of labels.")
    _check_shared_values(inputs, outputs, taken)
    return outputs
