"""Values of an emulator's outputs at other points, matched to them by name and paired by row."""

from typing import Any

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array
from bgasp._data.columns import aligned, as_columns, match_names
from bgasp._data.runs import Runs
from bgasp._data.tables import as_table, is_pandas, labels_of


def refuse_another_output(argument: str, table: Any, runs: Runs) -> None:
    """Refuse a column that is named as another output of the fit that these runs are part of."""
    name = str(getattr(table, "name", None))
    if table.ndim == 1 and name in runs.taken_from and name not in runs.outputs:
        raise ValueError(
            f"{argument} is named {name!r}, which is another output of the same fit, and this "
            f"emulator is of {listing(map(repr, runs.outputs))}; pass that column, or rename this"
        )


def outputs_like(y: Any, runs: Runs, index: Any, m: int) -> Array:
    """Return ``(m, k)`` values of the runs' outputs, for rows that have these labels or none."""
    table, k = as_table("y", y), len(runs.outputs)
    refuse_another_output("y", table, runs)
    if table.ndim == 0:
        table = np.full((m, k), table)
    if is_pandas(table) and table.ndim == 2:
        names = [str(name) for name in table.columns]
        if runs.named_outputs or set(runs.outputs) <= set(names):
            table = table.iloc[:, match_names("y", runs.outputs, names)]
    values = aligned("y", as_columns("y", table), index, m)
    if runs.left_out and values.shape[1] == k + len(runs.left_out):
        values = np.delete(values, runs.left_out, axis=1)
    if values.shape[1] != k:
        raise ValueError(
            f"y must have {counted(k, 'column')}, one for each output; got {table.shape}"
        )
    return values


def row_labels(index: Any, y: Any) -> Any:
    """Return the labels of some runs: those of their inputs, or else those of their outputs."""
    return labels_of(as_table("y", y)) if index is None else index
