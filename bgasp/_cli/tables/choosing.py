"""Which columns of a table the user means."""

import fnmatch
import shlex
from collections.abc import Collection, Sequence

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._cli.tables.header import without_unit
from bgasp._cli.tables.kinds import looks_like_a_category
from bgasp._cli.tables.labels import counts_the_rows, may_number_the_runs, numbers_the_runs
from bgasp._cli.tables.table import NAME_THE_HEADER, Table, labels_of
from bgasp._data.columns import folded, match_names
from bgasp._data.runs import Runs


def choose_columns(source: str, names: Sequence[str], requests: Sequence[str]) -> list[int]:
    """Return the columns that names, comma-separated lists and patterns such as ``y*`` ask for."""
    if not requests:
        return []
    labels = labels_of(names)
    keys = [folded(label) for label in labels]
    known, chosen = set(keys), list[int]()
    where = source + ("" if any(names) else ", which has no header row,")
    for request in requests:
        for name in [request] if folded(request) in known else request.split(","):
            key, like = folded(name), []
            if key not in known:
                fitting = set(fnmatch.filter(keys, key))
                like = [j for j, each in enumerate(keys) if each in fitting]
                if not like:
                    bare = [j for j, each in enumerate(keys) if without_unit(each) == key]
                    like = bare if len(bare) == 1 else []
            chosen += like or match_names(where, [name], labels)
    return list(dict.fromkeys(chosen))


def _hint(table: Table, column: int) -> str:
    if not (table.is_text(column) and looks_like_a_category(table, column)):
        return ""
    name = shlex.quote(table.label(column))
    return f" It looks like a category; to use it, add --categorical {name}."


def default_inputs(
    table: Table, taken: Collection[int], categories: Sequence[int], label: int | None
) -> list[int]:
    """Return the categories and the other columns of numbers; note those that are left out.

    ``label`` is the column that matched the rows with a second file's.
    """
    reasons = {}
    free = [j for j in range(len(table.names)) if j not in taken and j not in categories]
    for j in free:
        if table.is_text(j):
            reasons[j] = "holds text"
        elif j not in table.texts and np.isnan(table.numbers[:, j]).all():
            reasons[j] = "is empty"
        elif numbers_the_runs(table, j):
            reasons[j] = "numbers the runs"
    if label in free and (categories or set(free) - {label, *reasons}):
        reasons.setdefault(label, "labels the runs in both files")
    table.notes.extend(
        f"Column {table.label(j)!r} {why}, so it is not an input." + _hint(table, j)
        for j, why in reasons.items()
    )
    inputs = [j for j in free if j not in reasons]
    if not (inputs or categories):
        raise ValueError(
            f"{table.source} has no column left to be an input; name some with --inputs"
        )
    for j in inputs:
        if table.has_header and not table.names[j]:
            doubt = "has no name"
        elif may_number_the_runs(table, j):
            doubt = "is named like a run number but does not count the runs"
        elif len(inputs) > 1 and counts_the_rows(table.numbers[:, j]):
            doubt = "counts the rows, like a run number"
        else:
            continue
        raise ValueError(
            f"{table.source}: column {table.label(j)!r} {doubt}, so it may not be an input; "
            "name the inputs with --inputs" + f", or {NAME_THE_HEADER}" * (not table.names[j])
        )
    return sorted([*inputs, *categories])


def input_columns(table: Table, runs: Runs) -> list[int]:
    """Return where an emulator's inputs are: by name, or in order if one side has no names."""
    labels, inputs = table.labels, runs.inputs
    by_name = {folded(name) for name in inputs} <= {folded(label) for label in labels}
    if by_name or (table.has_header and runs.named_inputs):
        return match_names(table.source, inputs, labels)
    columns = [j for j in range(len(labels)) if not may_number_the_runs(table, j)]
    columns = [j for j in columns if runs.categories or not table.is_text(j)]
    if len(columns) != len(inputs):
        raise ValueError(
            f"{table.source} has {counted(len(columns), 'column')} of numbers for "
            f"{counted(len(inputs), 'input')}; give it a header that names {listing(inputs, 20)}"
        )
    table.notes.append(f"Took the columns in order as {listing(inputs, 20)}.")
    return columns
