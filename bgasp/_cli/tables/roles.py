"""The inputs, the outputs and the labels of the runs in one file or two."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bgasp._base import limits
from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array
from bgasp._cli.dialect import Dialect
from bgasp._cli.tables.blanks import check_blanks
from bgasp._cli.tables.cells import is_number
from bgasp._cli.tables.choosing import choose_columns, default_inputs, input_columns
from bgasp._cli.tables.formats import STANDARD_INPUT
from bgasp._cli.tables.kinds import are_whole, inputs_frame, points_frame
from bgasp._cli.tables.labels import is_label_name, may_number_the_runs, named_like_a_label
from bgasp._cli.tables.pairing import paired
from bgasp._cli.tables.reading import TableFile, open_table, runs_in
from bgasp._cli.tables.table import Table
from bgasp._data.columns import folded, match_names
from bgasp._data.runs import Runs

MEND_ROWS = "mend or remove those rows"
_NO_INPUT = (
    "fill it in or remove the line, leave the column out with --inputs, or use --categorical if a "
    "word such as none is one of its levels"
)


class RunsTable(NamedTuple):
    """The arguments of `bgasp.fit` that a table holds, and notes on what was left out."""

    X: pd.DataFrame
    y: pd.Series | pd.DataFrame
    noise: Array | None
    notes: list[str]
    derivatives: Array


def _open(
    path: Path, outputs_from: Path | None, dialect: Dialect, inputs: list[str], outputs: list[str]
) -> tuple[TableFile, TableFile]:
    """Return the files of the inputs and of the outputs, which may be one."""
    if outputs_from is None:
        if dialect.outputs_header is not None:
            raise ValueError("--header is given twice, but there is no --outputs-from")
        file = open_table(path, outputs + inputs, dialect)
        return file, file
    if path == outputs_from == STANDARD_INPUT:
        raise ValueError("only one of the two tables can come from standard input")
    # Within one workbook, --sheet says where the inputs are, and the outputs are found by name.
    other = dialect._replace(sheet=None) if path == outputs_from else dialect
    if dialect.outputs_header is not None:
        other = other._replace(header=dialect.outputs_header)
    return open_table(path, inputs, dialect), open_table(outputs_from, outputs, other)


def _runs(files: tuple[TableFile, TableFile], verbatim: bool = False) -> tuple[Table, Table]:
    """Return the runs in the files of the inputs and of the outputs, which may be one."""
    second = [] if files[0] is files[1] else [files[1].rows()]
    tables = runs_in(files[0].rows(verbatim), *second)
    return tables[0], tables[-1]


def _with_cells(table: Table, file: TableFile) -> Table:
    """Read a table again for the text of its cells, which takes too much memory to keep unasked."""
    if table.cells is not None:
        return table
    whole = file.rows(verbatim=True)
    return replace(table, cells=whole.take(np.searchsorted(whole.lines, table.lines)).cells)


def _check_width(
    left: TableFile,
    right: TableFile,
    inputs: Sequence[str],
    outputs: Sequence[str],
    noise: Sequence[str],
) -> None:
    """Refuse too many inputs or outputs from the header alone, as reading them would be slow."""
    if max(left.header.width, right.header.width) <= limits.INPUTS:
        return
    names, others = (each.header.names or [""] * each.header.width for each in (left, right))
    of_outputs = choose_columns(right.source, others, outputs)
    count = len(choose_columns(left.source, names, inputs))
    if not inputs and len(of_outputs) <= limits.OUTPUTS:
        taken = {*of_outputs, *choose_columns(right.source, others, noise)} if left is right else ()
        first_run = enumerate(zip(names, left.header.sample[0], strict=False))
        count = sum(
            j not in taken and is_number(cell) and not (left.header.names and is_label_name(name))
            for j, (name, cell) in first_run
        )
    if count > limits.INPUTS or len(of_outputs) > limits.OUTPUTS:
        runs = min(left.grid.height - left.header.first_row, limits.RUNS)
        limits.check_size(runs, count, len(of_outputs), exact=False)


def _run_labels(table: Table, taken: Collection[int]) -> pd.Index:
    for j in range(len(table.names)):
        if j in taken or not named_like_a_label(table, j):
            continue
        values = table.numbers[:, j]
        whole = may_number_the_runs(table, j) and bool((abs(values) < 2**53).all())
        texts = [cell for _, cell in sorted(table.texts.get(j, {}).items())]
        labels = pd.Index(values.astype(np.int64) if whole else texts)
        if len(labels) == len(values) and labels.is_unique:
            return labels
    return pd.RangeIndex(1, len(table.numbers) + 1)


def _notes(left: Table, right: Table) -> list[str]:
    if left is right:
        return list(left.notes)
    return [f"{table.source}: {note}" for table in (left, right) for note in table.notes]


def _have_outputs(values: Array) -> NDArray[np.bool_]:
    return np.asarray(np.isfinite(values).reshape(len(values), -1).any(axis=1))


def _each_name(requests: Sequence[str]) -> list[str]:
    return [name for each in requests for name in {each, *each.split(",")}]


def read_runs(
    path: Path,
    dialect: Dialect,
    outputs: Sequence[str],
    inputs: Sequence[str],
    noise: Sequence[str],
    gaps: str | None,
    outputs_from: Path | None = None,
    categorical: Sequence[str] = (),
    derivatives: Sequence[str] = (),
) -> RunsTable:
    """Read a table's runs. Without ``inputs``, every other column of numbers is one.

    ``gaps`` is the advice that ends the error about missing values; None lets them through.
    The outputs and their noise are read from ``outputs_from`` if that is given. A column is
    a category if ``categorical`` names it, or if ``inputs`` does and it holds text.
    """
    files = _open(
        path, outputs_from, dialect, _each_name([*inputs, *categorical]), _each_name(outputs)
    )
    _check_width(*files, inputs, outputs, [*noise, *derivatives])
    (left, right), notes, label = _runs(files), list[str](), None
    with files[1].finding_columns():
        of_outputs = choose_columns(right.source, right.names, outputs)
    of_noise = choose_columns(right.source, right.names, noise)
    of_derivatives = match_names(right.source, derivatives, right.labels)
    taken = {*of_outputs, *of_noise, *of_derivatives}
    if right is not left:
        right, label = paired(left, right, taken, notes)
        chosen = {folded(right.names[j]) for j in taken} - {""}
        taken = {j for j, name in enumerate(left.names) if folded(name) in chosen}
    with files[0].finding_columns():
        named = choose_columns(left.source, left.names, inputs)
        categories = choose_columns(left.source, left.names, categorical)
    # Only its text shows whether a cell of a column of words is empty, or a level such as "none".
    has_gaps = any(left.is_text(j) and len(own) < len(left.lines) for j, own in left.texts.items())
    written = _with_cells(left, files[0]) if has_gaps else left
    of_inputs = [*dict.fromkeys(named + categories)]
    if not named:
        of_inputs = default_inputs(written, taken, categories, label)
    categories += filter(left.is_text, named)
    if both := [repr(left.label(j)) for j in of_inputs if j in taken]:
        raise ValueError(f"{listing(both)} cannot be both an input and an output")
    if not inputs:
        names = listing((left.label(j) for j in of_inputs), 20)
        notes.append(f"Using {counted(len(of_inputs), 'input')}: {names}.")

    index = _run_labels(left, {*taken, *of_inputs})
    if categories or any(are_whole(left.numbers[:, j]) for j in of_inputs):
        written = _with_cells(written, files[0])
    good = _have_outputs(right.numbers[:, of_outputs])
    others = [j for j in range(len(left.names)) if j in of_inputs or left.is_text(j)]
    has_blanks = check_blanks(written, of_inputs, categories, others, good)
    advice = _NO_INPUT if gaps and has_blanks else gaps
    X = inputs_frame(written, of_inputs, categories, advice).set_axis(index)
    y = pd.DataFrame(right.values(of_outputs, gaps), index, [right.label(j) for j in of_outputs])
    variances = right.values(of_noise, gaps) if of_noise else None
    notes = _notes(left, right) + notes
    slopes = right.values(of_derivatives, None)
    return RunsTable(X, y.iloc[:, 0] if len(of_outputs) == 1 else y, variances, notes, slopes)


def with_every_input(runs: RunsTable) -> RunsTable:
    """Leave out the runs that have an output but lack an input, which a fit would call failed."""
    X, y, noise, notes, slopes = runs
    gaps = X.isna() | X.isin([np.inf, -np.inf])
    lacks = gaps.any(axis=1).to_numpy() & _have_outputs(y.to_numpy())
    if not lacks.any():
        return runs
    names = listing(map(repr, X.columns[gaps[lacks].any()]))
    if gaps.any(axis=1).all():
        raise ValueError(f"every run lacks a value of {names}; name other inputs with --inputs")
    note = (
        f"Left out {counted(lacks.sum(), 'run')} with outputs but no value of {names}: "
        f"{listing(X.index[lacks])}."
    )
    noise = None if noise is None else noise[~lacks]
    return RunsTable(X[~lacks], y[~lacks], noise, [*notes, note], slopes[~lacks])


def _points(table: Table, columns: Sequence[int], runs: Runs, gaps: str) -> pd.DataFrame:
    """Return an emulator's inputs, and its column of fidelity if the table has that."""
    names, levels = runs.inputs, runs.kinds.levels
    if (fidelity := runs.fidelity) and folded(fidelity.name) in map(folded, table.labels):
        columns = [*columns, *match_names(table.source, [fidelity.name], table.labels)]
        names, levels = (*names, fidelity.name), {**levels, fidelity.name: fidelity.levels}
    return points_frame(table, columns, names, levels, gaps)


def known_runs(
    path: Path, dialect: Dialect, runs: Runs, outputs_from: Path | None, noise: Sequence[str]
) -> tuple[pd.DataFrame, Array, Array | None, list[str]]:
    """Return an emulator's inputs and outputs, any noise variances, and notes on the reading."""
    inputs, outputs = runs.inputs, runs.outputs
    files = _open(path, outputs_from, dialect, list(inputs), list(outputs))
    (left, right), notes = (
        _runs(files, verbatim=bool(runs.categories or runs.fidelity)),
        list[str](),
    )
    if outputs_from is None:
        with files[0].finding_columns():
            columns = match_names(left.source, [*inputs, *outputs], left.labels)
        of_inputs, of_outputs = columns[: len(inputs)], columns[len(inputs) :]
    else:
        with files[0].finding_columns():
            of_inputs = match_names(left.source, inputs, left.labels)
        with files[1].finding_columns():
            of_outputs = match_names(right.source, outputs, right.labels)
    of_noise = choose_columns(right.source, right.names, noise)
    if right is not left:
        right, _ = paired(left, right, {*of_outputs, *of_noise}, notes)
    X = _points(left, of_inputs, runs, MEND_ROWS)
    Y = right.values(of_outputs, MEND_ROWS)
    variances = right.values(of_noise, MEND_ROWS) if of_noise else None
    return X, Y, variances, _notes(left, right) + notes


def read_points(path: Path, dialect: Dialect, runs: Runs) -> tuple[Table, list[int], pd.DataFrame]:
    """Return a table of points, where an emulator's inputs are in it, and their values."""
    file = open_table(path, runs.inputs, dialect)
    table, advice = file.points(), "every input needs a value"
    with file.finding_columns():
        columns = input_columns(table, runs)
    return table, columns, _points(table, columns, runs, advice)
