"""What was observed, and at which values of the known inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array, Indices, Table
from bgasp._data.columns import Columns, aligned, as_columns, match_names, select_columns
from bgasp._data.known_scales import require_positive
from bgasp._data.new_outputs import refuse_another_output
from bgasp._data.runs import Runs
from bgasp._data.tables import as_table, is_pandas, labels_of

if TYPE_CHECKING:
    import pandas

MOST_OBSERVATIONS = 2000


@dataclass(frozen=True, eq=False)
class Points:
    """``(m, d)`` points whose unknown inputs are still to be filled in."""

    X: Array
    labels: "pandas.Index | None"
    unknown: Indices

    def at(self, values: Array) -> Array:
        """Return the points for each row of values of the unknown inputs, one set after another."""
        X = np.tile(self.X, (len(values), 1, 1))
        X[:, :, self.unknown] = values[:, None]
        return X.reshape(-1, self.X.shape[1])


def known_points(runs: Runs, unknown: Indices, at: Table | None) -> Points:
    """Read the known inputs. Those that never changed in the runs may be left out."""
    table: Any = None if at is None else as_table("at", at)
    named = (
        table is not None
        and is_pandas(table)
        and (table.ndim == 2 or table.index.dtype.kind == "O")
    )
    given = [*map(str, table.columns if table.ndim == 2 else table.index)] if named else []
    if both := [runs.inputs[j] for j in unknown if runs.inputs[j] in given]:
        raise ValueError(f"{listing(both)} cannot be both unknown and given in at")
    idle = [j for j in runs.constant_inputs if runs.inputs[j] not in given]
    known = np.setdiff1d(np.arange(len(runs.inputs)), [*unknown, *idle])
    names = [runs.inputs[j] for j in known]
    if table is None and names:
        raise ValueError(f"give the values of {listing(names)} in at, or add that to unknown")
    if table is None:
        return Points(runs.X[:1].copy(), None, unknown)
    if not names:
        raise ValueError("every input is unknown, so at has nothing to give; leave it out")
    table = table.to_frame().T if named and table.ndim == 1 else table
    columns = select_columns("at", table, names, runs.named_inputs, runs.kinds)
    X = np.tile(runs.X[0], (len(columns.values), 1))
    X[:, known] = columns.values
    require_positive("at", X, runs)
    return Points(X, columns.labels, unknown)


@dataclass(frozen=True, eq=False)
class Measurements:
    """A value for some outputs at some points."""

    points: Points
    rows: Indices
    columns: Indices
    values: Array

    @property
    def entries(self) -> tuple[Indices, Indices]:
        """Each value's point and output."""
        return self.rows, self.columns

    def names(self, outputs: Sequence[str]) -> list[str]:
        """Return words for each value."""
        points, labels = self.points, self.points.labels
        where = range(len(points.X)) if labels is None or not labels.is_unique else labels
        pairs = zip(self.rows, self.columns, strict=True)
        return [outputs[j] + f" in row {where[i]}" * (len(points.X) > 1) for i, j in pairs]


def by_point_and_output(argument: str, data: Any, runs: Runs, points: Points) -> Columns:
    """Return an ``(m, k)`` table in the points' order, with NaN for outputs that are not named.

    If there is one point, the table may have any number of rows.
    """
    table, k, m = as_table(argument, data), len(runs.outputs), len(points.X)
    if argument == "observed":
        refuse_another_output(argument, table, runs)
    if is_pandas(table) and table.ndim == 1:
        by_name = labels_of(table) is not None and set(map(str, table.index)) <= set(runs.outputs)
        if m == 1 and k > 1 and not by_name and table.index.dtype.kind in "iuf":
            table = table.to_numpy()
        elif m == 1 and (k > 1 or by_name):
            table = as_table(argument, table.to_dict())
        elif k == 1:
            table = table.rename(runs.outputs[0])
    if not is_pandas(table) and table.ndim < 2:
        table = table.reshape((1, -1) if k > 1 and m == 1 else (-1, 1))
    given = as_columns(argument, table)
    if m > 1 and len(given.values) != m:
        raise ValueError(f"at has {counted(m, 'row')}, but {argument} has {len(given.values):,}")
    values = given.values if m == 1 else aligned(argument, given, points.labels, m, "at")
    labels = given.labels if m == 1 or points.labels is None else points.labels
    if given.names and (runs.named_outputs or set(given.names) <= set(runs.outputs)):
        whole = np.full((len(values), k), np.nan)
        whole[:, match_names("the emulator", given.names, runs.outputs)] = values
        return Columns(whole, runs.outputs, labels, False)
    if runs.dropped_outputs and values.shape[1] == k + len(runs.dropped_outputs):
        values = np.delete(values, runs.dropped_outputs, axis=1)
    if values.shape[1] != k:
        raise ValueError(
            f"{argument} must have a value for each of {counted(k, 'output')}, with NaN where "
            f"there is none, or name the outputs; got shape {np.shape(data)}"
        )
    return Columns(values, runs.outputs, labels, False)


def measurements_of(observed: Table, runs: Runs, points: Points) -> Measurements:
    """Read the observations. Several rows at one point are repeated measurements."""
    table, _, labels, _ = by_point_and_output("observed", observed, runs, points)
    if len(table) > 1:
        X = points.X.repeat(len(table) // len(points.X), axis=0)
        points = Points(X, labels, points.unknown)
    if np.isinf(table).any():
        raise ValueError("observed has an infinite value; use NaN for one that is missing")
    rows, columns = np.nonzero(~np.isnan(table))
    if not 0 < len(rows) <= MOST_OBSERVATIONS:
        raise ValueError(
            f"observed must have from 1 to {MOST_OBSERVATIONS:,} values; got {len(rows):,}"
            + ". Average neighbouring ones, or set some to NaN" * bool(len(rows))
        )
    return Measurements(points, rows, columns, table[rows, columns])
