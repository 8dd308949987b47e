"""Whatever holds the user's numbers, as an array or a pandas object, and the labels of its rows.

A pandas object always has an index. One that a conversion made up is marked, and is not a label.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bgasp._data.pairing import Rows, row_order

if TYPE_CHECKING:
    import pandas

_MADE_UP = "(position, not a label)"


def is_pandas(value: Any) -> bool:
    """Say whether this is a Series or a DataFrame, without importing pandas to find out."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def labels_of(table: Any) -> "pandas.Index | None":
    """Return the labels that the user gave to the rows of what `as_table` returned."""
    return table.index if is_pandas(table) and table.index.name != _MADE_UP else None


def for_the_user(table: Any) -> Any:
    """Return rows of such a table without the mark on a made-up index."""
    return table if labels_of(table) is not None else table.rename_axis(index=None)


def stacked_by_output(
    frames: Sequence["pandas.DataFrame"], outputs: Sequence[str], flat: bool
) -> "pandas.DataFrame":
    """Stack a table for each output under the level ``output``, unless y had only one axis."""
    import pandas as pd

    return frames[0] if flat else pd.concat(frames, keys=outputs, names=["output"])


def _without_labels(table: Any) -> Any:
    return table.reset_index(drop=True).rename_axis(index=_MADE_UP)


def _converted(data: Any) -> Any:
    """Convert an object of xarray, Arrow or polars."""
    import pandas as pd

    if not is_pandas(table := data.to_pandas()):
        return np.asarray(table)
    if hasattr(data, "indexes"):
        is_labelled = next(iter(data.dims), None) in data.indexes
    else:
        # Arrow keeps a range index as a note beside the rows, which does not move with them.
        is_labelled = not isinstance(table.index, pd.RangeIndex)
    return table if is_labelled else _without_labels(table)


def _as_column(argument: str, data: Any) -> Any:
    """Return a Series, or plain values that have no labels."""
    if isinstance(data, Mapping):
        return sys.modules["pandas"].Series(data)
    return as_table(argument, data) if hasattr(data, "to_pandas") else data


def _from_columns(argument: str, data: Mapping[Any, Any]) -> Any:
    """Join a dict's columns by the rule that pairs rows."""
    import pandas as pd

    columns = {name: _as_column(argument, values) for name, values in data.items()}
    labelled = [
        (name, Rows(f"column {name!r} of {argument}", len(values), labels))
        for name, values in columns.items()
        if (labels := labels_of(values)) is not None
    ]
    for name, rows in labelled[1:]:
        if (order := row_order(labelled[0][1], rows)) is not None:
            columns[name] = columns[name].iloc[order]
    plain = {name: v.array if isinstance(v, pd.Series) else v for name, v in columns.items()}
    try:
        table = pd.DataFrame([plain] if all(np.ndim(v) == 0 for v in plain.values()) else plain)
    except ValueError as error:
        raise ValueError(f"{argument} must be a rectangular table of numbers: {error}") from None
    return table.set_axis(labelled[0][1].labels) if labelled else _without_labels(table)


def as_table(argument: str, data: Any) -> Any:
    """Return a pandas object if the data has names, else an array. It may share the memory."""
    if is_pandas(data) or (isinstance(data, np.ndarray) and data.dtype.names is None):
        return data
    if hasattr(data, "to_pandas") and getattr(data, "ndim", 2) <= 2:
        return _converted(data)
    if isinstance(data, Mapping):
        return _from_columns(argument, data)
    try:
        if isinstance(data, np.ndarray):
            import pandas as pd

            return _without_labels(pd.DataFrame(data))
        if isinstance(data, Sequence) and any(map(np.ma.isMaskedArray, data)):
            return np.ma.stack(data)
        return np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{argument} must be a rectangular table of numbers: {error}") from None
