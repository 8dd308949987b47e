"""Columns that number or name the runs."""

import re

import numpy as np

from bgasp._base.types import Array
from bgasp._cli.tables.cells import UNKNOWN
from bgasp._cli.tables.table import Table
from bgasp._data.columns import folded

_LABEL_NAME = re.compile(
    r"(?P<noun>run|case|sim|simulation|sample|row|job|trial|experiment|member|design|point|obs"
    r"|%?eval(?=id))?[-.]?(id|no|nr|num|number|index|idx|#)?\.?"
)
_NO_NAME = re.compile(r"|unnamed:\d+|\.\.\.1")


def _bare(name: str) -> str:
    """Return a folded name without any brackets round the whole of it."""
    return re.sub(r"^[\[(](.+)[\])]$", r"\1", folded(name))


def is_label_name(name: str) -> bool:
    """Say whether a name is one such as ``run``, ``Case No.`` or ``[run number]``, or is none."""
    return bool(_LABEL_NAME.fullmatch(_bare(name)) or _NO_NAME.fullmatch(_bare(name)))


def named_like_a_label(table: Table, column: int) -> bool:
    """Say whether a header calls a column by a name for the runs' numbers."""
    return table.has_header and is_label_name(table.names[column])


def _are_whole(values: Array) -> bool:
    return bool(len(values) and np.isfinite(values).all() and (values % 1 == 0).all())


def _in_order(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def counts_the_rows(values: Array) -> bool:
    """Say whether whole numbers go up or down with few gaps."""
    return _are_whole(values) and _in_order(values) and bool(np.ptp(values) < 2 * len(values))


def _present(table: Table, column: int) -> Array:
    values = table.numbers[:, column]
    return values[np.isfinite(values)]


def may_number_the_runs(table: Table, column: int) -> bool:
    """Say whether a column has such a name, and mostly distinct whole numbers from zero up."""
    if not named_like_a_label(table, column):
        return False
    values = _present(table, column)
    return _are_whole(values) and values.min() >= 0 and 3 * len(set(values)) >= len(values)


def numbers_the_runs(table: Table, column: int) -> bool:
    """Say whether a column's values bear out its name as the runs' numbers."""
    if not may_number_the_runs(table, column):
        return False
    values, name = _present(table, column), _bare(table.names[column])
    if _NO_NAME.fullmatch(name):
        return True
    # Job numbers have gaps, but so has a sweep over a current Id, whose name says less.
    match = _LABEL_NAME.fullmatch(name)
    listed = bool(match and match["noun"]) and _in_order(values)
    return len(set(values)) == len(values) and bool(listed or np.ptp(values) < 2 * len(values))


def written_labels(table: Table, column: int) -> list[str]:
    """Return a column's cells as text, in which ``007`` and ``7.0`` are both ``7``."""
    texts = table.texts.get(column, {})
    labels = [
        texts.get(i, "" if np.isnan(value) else f"{value:.16g}")
        for i, value in enumerate(table.numbers[:, column].tolist())
    ]
    return ["" if label in UNKNOWN else label for label in labels]
