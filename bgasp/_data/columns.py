"""Turn whatever holds the user's numbers into named float64 columns."""

import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array, Indices
from bgasp._data.kinds import Kinds, as_number, codes
from bgasp._data.pairing import Rows, row_order
from bgasp._data.tables import as_table, is_pandas, labels_of


class Columns(NamedTuple):
    """A matrix with a row for each run, and whatever labels came with it."""

    values: Array
    names: tuple[str, ...] | None
    labels: Any
    """A pandas index, if the user gave labels."""
    flat: bool
    """Whether the source had one axis."""
    levels: Indices | None = None
    """The code of each row's fidelity, unless all are at the finest."""


def numbered_inputs(d: int) -> tuple[str, ...]:
    """Return the names of d inputs that came without any."""
    return tuple(f"x{j + 1}" for j in range(d))


def output_names(columns: Columns) -> tuple[str, ...]:
    """Return the names of some outputs: their own, or else y, or y1, y2 and so on."""
    k = columns.values.shape[1]
    return columns.names or (("y",) if k == 1 else tuple(f"y{j + 1}" for j in range(k)))


def _floats(what: str, values: Any) -> Array:
    if is_pandas(values):
        if values.dtype.kind in "iufb":
            return values.to_numpy(np.float64, na_value=np.nan)
        values = values.to_numpy(object, na_value=np.nan)
    if values.dtype.kind in "cmMV":
        raise ValueError(f"{what} must hold real numbers; got {values.dtype} values")
    try:
        numbers = values.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        example = next((value for value in values.flat if as_number(value) is None), None)
        raise ValueError(
            f"{what} must hold real numbers; got {example!r}. Code it as numbers or leave it out"
        ) from None
    return numbers.filled(np.nan) if np.ma.isMaskedArray(numbers) else np.asarray(numbers)


def as_columns(argument: str, table: Any) -> Columns:
    """Convert what `as_table` returned. The result may share memory with it."""
    if table.ndim not in (1, 2):
        raise ValueError(
            f"{argument} must have one row for each run and at most two axes; "
            f"got shape {table.shape}"
        )
    if table.ndim == 1:
        name = getattr(table, "name", None)
        own = None if name is None else (str(name),)
        return Columns(_floats(argument, table)[:, None], own, labels_of(table), True)
    if not is_pandas(table):
        return Columns(_floats(argument, table), None, None, False)

    names = tuple(str(name) for name in table.columns)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"{argument} has more than one column named {listing(map(repr, repeated))}"
        )
    if all(dtype.kind in "iufb" for dtype in table.dtypes):
        values = table.to_numpy(np.float64, na_value=np.nan)
    else:
        values = np.column_stack(
            [_floats(f"column {name!r} of {argument}", each) for name, each in table.items()]
        )
    return Columns(values, names, labels_of(table), False)


def coded(argument: str, table: Any, names: Sequence[str], kinds: Kinds) -> Columns:
    """Do `as_columns` for a table of these inputs, in which a level becomes its code."""
    flat = table.ndim == 1
    if not kinds.levels or table.shape[1:] != (len(names),) * (not flat) or table.ndim == 0:
        return as_columns(argument, table)
    parts = []
    for j, name in enumerate(names[: 1 if flat else None]):
        cells = table if flat else table.iloc[:, j] if is_pandas(table) else table[:, j]
        if name in kinds.levels:
            parts.append(codes(argument, name, cells, kinds.levels[name]))
        else:
            parts.append(_floats(f"column {name!r} of {argument}", cells))
    like = as_columns(argument, table.isna() if is_pandas(table) else np.zeros(table.shape))
    return like._replace(values=np.column_stack(parts))


def folded(name: str) -> str:
    """Return a name without its case, spaces and underscores."""
    return "".join(unicodedata.normalize("NFKC", name).replace("_", " ").split()).casefold()


def match_names(argument: str, wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """Return where each wanted column is, letting case and spaces differ if that is unambiguous."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    taken, rivals = set(wanted), Counter(folded(name) for name in set(wanted) - set(available))
    for position, name in enumerate(available):
        exact.setdefault(name, []).append(position)
        if name not in taken:
            loose.setdefault(folded(name), []).append(position)
    found = [exact.get(name) or loose.get(folded(name), []) for name in wanted]
    if missing := [name for name, places in zip(wanted, found, strict=True) if not places]:
        raise ValueError(
            f"{argument} has no column {listing(map(repr, missing))}; "
            f"its columns are {listing(map(repr, available), 20)}"
        )
    for name, places in zip(wanted, found, strict=True):
        if len(places) > 1 or (name not in exact and rivals[folded(name)] > 1):
            candidates = listing(repr(available[place]) for place in places)
            raise ValueError(
                f"it is not clear which column of {argument} is {name!r}, given {candidates}; "
                "use the exact name once"
            )
    return [places[0] for places in found]


def column_of(key: Any, names: Sequence[str]) -> int:
    """Return the place in X of an input that is given by its name or its position."""
    is_position = isinstance(key, Integral) and not isinstance(key, bool) and str(key) not in names
    if is_position and key in range(len(names)):
        return int(key)
    return match_names("X", [str(key)], names)[0]


def by_position(given: Mapping[Any, Any], names: Sequence[str]) -> dict[int, Any]:
    """Return values given by the names of an emulator's inputs or outputs, by their positions."""
    items = list(given.items())
    places = match_names("the emulator", [str(name) for name, _ in items], names)
    return {j: value for j, (_, value) in zip(places, items, strict=True)}


def describe_gaps(values: Array, names: Sequence[str], labels: Any, noun: str) -> str:
    """Say which rows and columns are not finite."""
    gaps = ~np.isfinite(values)
    rows, columns = np.flatnonzero(gaps.any(axis=1)), np.flatnonzero(gaps.any(axis=0))
    shown = rows if labels is None else np.asarray(labels)[rows]
    return (
        f"NaN or infinity in {noun}{'s' if len(rows) > 1 else ''} {listing(shown)} "
        f"(column{'s' if len(columns) > 1 else ''} "
        f"{listing(repr(names[j]) for j in columns.tolist())})"
    )


def chosen_columns(argument: str, data: Any, names: Sequence[str], by_name: bool) -> Any:
    """Return a table of known columns: by name from a table, by position from an array.

    Unless ``by_name``, the names are bgasp's own, and a table with others goes by position too.
    """
    table, width = as_table(argument, data), len(names)
    if is_pandas(table) and table.ndim == 1 and width > 1:
        table = table.to_numpy() if labels_of(table) is None else table.to_frame().T
    if is_pandas(table) and table.ndim == 2:
        available = [str(name) for name in table.columns]
        if by_name or set(names) <= set(available):
            table = table.iloc[:, match_names(argument, names, available)]
    elif table.ndim == 0 or (table.ndim == 1 and width > 1 and table.size == width):
        table = table.reshape(1, -1)
    if table.ndim <= 2 and (table.shape[1:] or (1,)) != (width,):
        raise ValueError(
            f"{argument} must have {counted(width, 'column')} ({listing(names)}); "
            f"got shape {table.shape}"
        )
    return table


def select_columns(
    argument: str, data: Any, names: Sequence[str], by_name: bool, kinds: Kinds | None = None
) -> Columns:
    """Return the finite values of `chosen_columns`. `Columns` are taken to be checked already."""
    if isinstance(data, Columns):
        return data
    kinds = kinds or Kinds()
    columns = coded(argument, chosen_columns(argument, data, names, by_name), names, kinds)
    if not np.isfinite(columns.values).all():
        gaps = describe_gaps(columns.values, names, columns.labels, "row")
        raise ValueError(f"{argument} has {gaps}")
    return (
        columns._replace(values=kinds.wrapped(columns.values, names)) if kinds.periods else columns
    )


def aligned(argument: str, columns: Columns, index: Any, rows: int, first: str = "X") -> Array:
    """Return the values in the order of the first table's rows, which have these labels or none."""
    order = row_order(Rows(first, rows, index), Rows(argument, len(columns.values), columns.labels))
    return columns.values if order is None else columns.values[order]
