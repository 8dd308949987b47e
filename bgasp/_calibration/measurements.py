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
        """Return the points for each set of the unknown inputs, which has a row for all or each."""
        X = np.tile(self.X, (len(values), 1, 1))
        X[:, :, self.unknown] = values.reshape(len(values), -1, len(self.unknown))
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
    table, _, labels, *_ = by_point_and_output("observed", observed, runs, points)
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


def cell_numbers(observed: Table, runs: Runs, points: Points) -> tuple[Array, int]:
    """Return where each output at each point stood in the user's table, and that table's size.

    Its cells are counted row by row. An output that it lacks gets NaN.
    """
    table = as_table("observed", observed)
    numbers = np.arange(float(table.size)).reshape(table.shape)
    if is_pandas(table):
        numbers = table.isna() * 0.0 + numbers
    return by_point_and_output("observed", numbers, runs, points).values, table.size


def covariance_of(
    matrix: Table, numbers: Array, size: int, measured: Measurements, runs: Runs
) -> Array:
    """Return the noise's covariance, given for the table's cells, its values or one of its rows."""
    table, places = as_table("noise_covariance", matrix), numbers[measured.entries].astype(int)
    n, width = len(places), size // len(numbers)
    V = as_columns("noise_covariance", table).values if table.ndim == 2 else np.empty((0, 1))
    if V.shape not in [(each, each) for each in (size, n, width)]:
        raise ValueError(
            "noise_covariance must be a square matrix with a row for each of "
            f"{counted(n, 'value')} of observed, row by row, or for each of its columns; got "
            f"shape {table.shape}"
        )
    check_covariance(V)
    is_of_a_row = len(V) not in (size, n)
    at = places % width if is_of_a_row else places if len(V) == size else places.argsort().argsort()
    if is_pandas(table) and len(V) == width and set(map(str, table.columns)) <= set(runs.outputs):
        wanted = [runs.outputs[j] for j in measured.columns]
        at = np.array(match_names("noise_covariance", wanted, [*map(str, table.columns)]))
    return V[np.ix_(at, at)] * (not is_of_a_row or measured.rows[:, None] == measured.rows)


def check_covariance(V: Array) -> None:
    """Refuse a square matrix that is no covariance."""
    if not np.isfinite(V).all() or not np.allclose(V, V.T, rtol=1e-6, atol=1e-12 * np.abs(V).max()):
        raise ValueError("noise_covariance must be finite and symmetric")
    try:
        np.linalg.cholesky(V)
    except np.linalg.LinAlgError:
        raise ValueError(
            "noise_covariance is not positive definite: its least eigenvalue is "
            f"{np.linalg.eigvalsh(V)[0]:.3g}. It holds variances and covariances, not sds"
        ) from None
