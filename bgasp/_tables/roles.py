"""Which columns of a table are the inputs, the outputs and the runs' labels."""

import fnmatch
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bgasp._arguments import counted, listing
from bgasp._columns import folded, match_names
from bgasp._tables.reading import Dialect, Table, read_table

_LABEL_NAME = re.compile(
    r"(run|case|sim|simulation|sample|row|job|trial|experiment|member|design|point|obs)?"
    r"[-.]?(id|no|nr|num|number|index|idx|#)?\.?|unnamed:\d+|\.\.\.1"
)


class RunsTable(NamedTuple):
    """The arguments of `bgasp.fit` that a table holds, and notes on what was left out."""

    X: pd.DataFrame
    y: Any
    noise: Any
    notes: list[str]


def choose_columns(table: Table, requests: Sequence[str]) -> list[int]:
    """Return the columns that names, comma-separated lists and patterns such as ``y*`` ask for."""
    labels = [table.label(j) for j in range(len(table.names))]
    known, chosen = {folded(label) for label in labels}, []
    for request in requests:
        for name in [request] if folded(request) in known else request.split(","):
            like = [
                j
                for j, each in enumerate(labels)
                if fnmatch.fnmatchcase(folded(each), folded(name))
            ]
            if like and folded(name) not in known:
                chosen += like
                continue
            where = str(table.path) + ("" if table.has_header else ", which has no header row,")
            chosen += match_names(where, [name], labels)
    return list(dict.fromkeys(chosen))


def _counts_the_runs(values: np.ndarray) -> bool:
    if not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    dense = np.ptp(values) < 2 * len(values)
    return bool((values % 1 == 0).all() and dense and ((steps > 0).all() or (steps < 0).all()))


def _labels_the_runs(table: Table, column: int) -> bool:
    """Say whether a column is named like a run number and holds mostly distinct whole numbers."""
    name, values = table.names[column], table.numbers[:, column]
    values = values[np.isfinite(values)]
    is_named_so = _LABEL_NAME.fullmatch(folded(name)) and table.has_header
    return bool(is_named_so and (values % 1 == 0).all() and 3 * len(set(values)) >= len(values))


def _default_inputs(table: Table, taken: set[int], notes: list[str]) -> list[int]:
    reasons = {}
    for j in sorted(set(range(len(table.names))) - taken):
        if table.is_text(j):
            reasons[j] = "holds text"
        elif np.isnan(table.numbers[:, j]).all():
            reasons[j] = "is empty"
        elif _labels_the_runs(table, j):
            reasons[j] = "numbers the runs"
    notes += [
        f"Column {table.label(j)!r} {why}, so it is not an input." for j, why in reasons.items()
    ]
    inputs = [j for j in range(len(table.names)) if j not in taken and j not in reasons]
    if not inputs:
        raise ValueError(f"{table.path} has no column left to be an input; name some with --inputs")
    for j in inputs:
        if table.has_header and not table.names[j]:
            doubt = "has no name"
        elif len(inputs) > 1 and _counts_the_runs(table.numbers[:, j]):
            doubt = "counts the rows, like a run number"
        else:
            continue
        raise ValueError(
            f"{table.path}: column {table.label(j)!r} {doubt}, so it may not be an input; "
            "name the inputs with --inputs"
        )
    return inputs


def _run_labels(table: Table, taken: set[int]) -> pd.Index:
    for j in sorted(set(range(len(table.names))) - taken):
        values = table.numbers[:, j]
        if _labels_the_runs(table, j):
            texts = table.texts.get(j, {})
            whole = np.isfinite(values).all() and np.abs(values).max() < 2**53
            labels = pd.Index(values.astype(np.int64) if whole else list(texts.values()))
            if len(labels) == len(values) and labels.is_unique:
                return labels
    return pd.RangeIndex(1, len(table.numbers) + 1)


def read_runs(
    path: Path,
    dialect: Dialect,
    outputs: Sequence[str],
    inputs: Sequence[str],
    noise: Sequence[str],
    gaps: str | None,
) -> RunsTable:
    """Read a table's runs. Without ``inputs``, every other column of numbers is one.

    ``gaps`` is the advice that ends the error about missing values; None lets them through.
    """
    wanted = [name for each in [*outputs, *inputs] for name in {each, *each.split(",")}]
    table = read_table(path, wanted, dialect)
    notes = list(table.notes)
    of_outputs, of_noise = choose_columns(table, outputs), choose_columns(table, noise)
    taken = {*of_outputs, *of_noise}
    of_inputs = choose_columns(table, inputs) if inputs else _default_inputs(table, taken, notes)
    if both := [repr(table.label(j)) for j in of_inputs if j in taken]:
        raise ValueError(f"{listing(both)} cannot be both an input and an output")
    if not inputs:
        names = listing((table.label(j) for j in of_inputs), 20)
        notes.append(f"Using {counted(len(of_inputs), 'input')}: {names}.")

    table.values([*of_inputs, *of_outputs, *of_noise], gaps)
    index = _run_labels(table, {*taken, *of_inputs})
    X, y = (
        pd.DataFrame(table.numbers[:, columns], index, [table.label(j) for j in columns])
        for columns in (of_inputs, of_outputs)
    )
    variances = table.numbers[:, of_noise] if of_noise else None
    return RunsTable(X, y.iloc[:, 0] if len(of_outputs) == 1 else y, variances, notes)


def known_runs(table: Table, inputs: Sequence[str], outputs: Sequence[str]) -> tuple[Any, Any]:
    """Return the values of an emulator's inputs and outputs."""
    labels = [table.label(j) for j in range(len(table.names))]
    columns = match_names(str(table.path), [*inputs, *outputs], labels)
    values = table.values(columns, "mend or remove those rows")
    return values[:, : len(inputs)], values[:, len(inputs) :]


def input_columns(table: Table, inputs: Sequence[str], named: bool, notes: list[str]) -> list[int]:
    """Return where an emulator's inputs are: by name, or in order if one side has no names."""
    labels = [table.label(j) for j in range(len(table.names))]
    by_name = {folded(name) for name in inputs} <= {folded(label) for label in labels}
    if by_name or (table.has_header and named):
        return match_names(str(table.path), inputs, labels)
    columns = [
        j for j in range(len(labels)) if not (table.is_text(j) or _labels_the_runs(table, j))
    ]
    if len(columns) != len(inputs):
        raise ValueError(
            f"{table.path} has {counted(len(columns), 'column')} of numbers for "
            f"{counted(len(inputs), 'input')}; give it a header that names {listing(inputs, 20)}"
        )
    notes.append(f"Took the columns in order as {listing(inputs, 20)}.")
    return columns
