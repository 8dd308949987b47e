"""The checks that turn what a user passes into `Runs`."""

from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgasp._base import limits
from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array
from bgasp._data.circles import periods_of
from bgasp._data.columns import (
    Columns,
    aligned,
    as_columns,
    coded,
    describe_gaps,
    match_names,
    numbered_inputs,
    output_names,
)
from bgasp._data.gradients import read_gradients, with_gradients
from bgasp._data.kinds import Kinds
from bgasp._data.observations import Observations
from bgasp._data.repeats import first_equal_row, says_something_new, varies
from bgasp._data.runs import Runs
from bgasp._data.tables import as_table, is_pandas

_LEAST_RUNS = 4


def _width(table: Any) -> int:
    return int(table.shape[1]) if table.ndim > 1 else 1


def _check_size(X: Any, runs: int, outputs: int) -> None:
    """Refuse a table that is past a limit. That on the runs counts their sites."""
    sites, inputs = runs, _width(X)
    if limits.RUNS < runs <= limits.REPLICATES and inputs <= limits.INPUTS:
        what = f"{counted(runs, 'run')} of {counted(outputs, 'output')}"
        limits.check_memory(what, 8.0 * runs * (inputs + outputs), "fit the outputs in batches")
        found = len(np.unique(first_equal_row(read_inputs("X", X)[0].values)))
        sites = found if found <= limits.RUNS else runs
    limits.check_size(sites, inputs, outputs, exact=False)


def run_labels(index: Any, n: int) -> NDArray[Any]:
    """Return what names the runs: a table's index, or else their positions."""
    if index is None or not index.is_unique:
        return np.arange(n)
    if index.dtype.kind in "iu":
        return np.array(index, np.int64)
    return np.array([str(label) for label in index], object)


def _input_names(columns: Columns) -> tuple[str, ...]:
    return columns.names or numbered_inputs(columns.values.shape[1])


def read_inputs(argument: str, table: Any, periodic: Any = None) -> tuple[Columns, Kinds]:
    """Return the values of what `as_table` returned, and the kinds that they are of."""
    kinds = Kinds.of(table)
    if not kinds.levels:
        columns = as_columns(argument, table)
    elif table.ndim == 1:
        columns = coded(argument, table, list(kinds.levels), kinds)
    else:
        names = as_columns(argument, table.isna()).names or ()
        columns = coded(argument, table, names, kinds)
    names = _input_names(columns)
    kinds = replace(kinds, periods=periods_of(periodic, columns.values, names))
    if both := [name for name in kinds.periods if name in kinds.levels]:
        raise ValueError(f"{listing(both)} is a category, so it has no period; give it as numbers")
    return columns._replace(values=kinds.wrapped(columns.values, names)), kinds


class CheckedInputs(NamedTuple):
    """Finite inputs that come without outputs."""

    values: Array
    names: tuple[str, ...]
    labels: Any
    """A pandas index, or None."""
    kinds: Kinds
    named: bool

    def as_numbers(self, caller: str) -> Array:
        """Return the values, for a method that is not defined for categories."""
        if self.kinds.levels:
            raise ValueError(
                f"{caller} is defined for numbers alone, and {listing(self.kinds.levels)} of X is "
                "a category; leave it out"
            )
        return self.values


def check_inputs(X: Any) -> CheckedInputs:
    """Return a checked copy of inputs that come without outputs."""
    table = as_table("X", X)
    if table.ndim:
        limits.check_size(len(table), _width(table), 1)
    columns, kinds = read_inputs("X", table)
    inputs = _input_names(columns)
    if not np.isfinite(columns.values).all():
        raise ValueError(f"X has {describe_gaps(columns.values, inputs, columns.labels, 'run')}")
    if not (columns.values.size and varies(columns.values).any()):
        raise ValueError(f"no input varies in X, which has shape {table.shape}")
    return CheckedInputs(columns.values.copy(), inputs, columns.labels, kinds, bool(columns.names))


def check_noise(noise: Any, index: Any, outputs: tuple[str, ...], n: int) -> Array:
    """Return known variances with a row for each run and a column for each output."""
    table = as_table("noise", noise)
    if table.ndim == 0:
        table = np.full(n, table)
    if is_pandas(table) and _width(table) > 1:
        table = table.iloc[:, match_names("noise", outputs, [str(name) for name in table.columns])]
    values = aligned("noise", as_columns("noise", table), index, n)
    if values.shape[1] not in (1, len(outputs)):
        raise ValueError(
            f"noise must have one column or one for each of {counted(len(outputs), 'output')}; "
            f"got shape {values.shape}"
        )
    if (values < 0).any():
        raise ValueError(f"noise is a variance and cannot be negative; got {np.nanmin(values):g}")
    return np.broadcast_to(values, (n, len(outputs)))


def _notes_of_failures(
    good: NDArray[np.bool_], left_out: NDArray[np.bool_], labels: Any, outputs: tuple[str, ...]
) -> list[str]:
    notes, kept = [], good[:, ~left_out]
    if (whole := ~kept.any(axis=1)).any():
        notes.append(f"Left out {counted(whole.sum(), 'failed run')}: {listing(labels[whole])}.")
    if (partly := ~kept.all(axis=1) & ~whole).any():
        names = compress(compress(outputs, ~left_out), np.asarray(~kept[partly].all(axis=0)))
        notes.append(
            f"Some outputs failed in {counted(partly.sum(), 'run')} ({listing(labels[partly])}), "
            f"and keep their other runs: {listing(names)}."
        )
    if left_out.any():
        notes.append(
            f"Left out {counted(left_out.sum(), 'output')} with fewer than {_LEAST_RUNS} good "
            f"runs: {listing(compress(outputs, left_out))}."
        )
    return notes


def notes_of_what_is_gone(runs: Runs) -> tuple[str, ...]:
    """Return the notes that checking these runs again could not give, as what they name is gone."""
    return tuple(note for note in runs.notes if note.startswith(("Left out ", "Merged ")))


def _without_repeats(runs: Runs) -> Runs:
    """Gather a noisy simulator's runs by site, or else merge those that say nothing new.

    Where some replicates differ, those that happen to agree are evidence too.
    """
    if (gathered := runs.by_site()) is not runs:
        return gathered
    if runs.observed.has_known_noise:
        table = np.hstack([runs.X, runs.Y, runs.observed.variances])
        new = first_equal_row(table) == np.arange(len(table))
    else:
        new = says_something_new(runs.X, runs.Y)
    if new.all():
        return runs
    merged = counted((~new).sum(), "repeated or all but repeated run")
    notes = (*runs.notes, f"Merged {merged}: {listing(runs.labels[~new])}.")
    return replace(runs.subset(np.flatnonzero(new)), notes=notes)


def check_runs(
    X: Any, y: Any, noise: Any = None, *, may_fail: float = 0, periodic: Any = None,
    gradients: Any = None,
) -> Runs:  # fmt: skip
    """Return the runs as checked copies, or raise an error that names what is wrong.

    The first ``may_fail`` of them may hold NaN or infinity.
    """
    X, y = as_table("X", X), as_table("y", y)
    if X.ndim and y.ndim:
        _check_size(X, max(len(X), len(y)), _width(y))
    (left, kinds), right = read_inputs("X", X, periodic), as_columns("y", y)
    n, d = left.values.shape
    k = right.values.shape[1]
    if 0 in (n, d, k):
        raise ValueError(f"there is nothing to fit: X has shape {X.shape} and y has {y.shape}")
    inputs = _input_names(left)
    outputs = output_names(right)
    index = right.labels if left.labels is None else left.labels
    labels = every_label = run_labels(index, n)
    G = None if gradients is None else read_gradients(gradients, inputs, outputs, index, n)

    blocks, names = [left.values, aligned("y", right, index, n)], [*inputs, *outputs]
    if noise is not None:
        blocks.append(check_noise(noise, index, outputs, n))
        names += [f"noise of {name}" for name in outputs]
    table, notes = np.hstack(blocks), []

    failed, left_out = table[:0, :d], np.zeros(k, bool)
    if not np.isfinite(table).all():
        gaps = describe_gaps(table, names, labels, "run")
        good = np.isfinite(table[:, d:]).reshape(n, -1, k).all(axis=1)
        good &= (placed := np.isfinite(table[:, :d]).all(axis=1))[:, None]
        if not good.any():
            raise ValueError(f"every run has failed: {gaps}")
        if not good[np.arange(n) >= may_fail].all():
            rest = np.arange(n) >= may_fail
            gaps = describe_gaps(table[rest], names, labels[rest], "run")
            raise ValueError(f"{gaps}; mend them, or leave failed runs out with drop_failed=True")
        left_out = good.sum(axis=0) < min(_LEAST_RUNS, good.sum(axis=0).max())
        notes += _notes_of_failures(good, left_out, labels, outputs)
        values = np.where(np.tile(good, len(blocks) - 1), table[:, d:], np.nan)
        table = np.hstack([table[:, :d], values[:, np.tile(~left_out, len(blocks) - 1)]])
        outputs = tuple(compress(outputs, ~left_out))
        kept, k = good[:, ~left_out].any(axis=1), len(outputs)
        failed, table, labels = table[placed & ~kept, :d], table[kept], labels[kept]
        table[:, d + k :] = np.nan_to_num(table[:, d + k :])

    X, Y, variances = (np.array(part, order="C") for part in np.hsplit(table, [d, d + k]))
    runs = Runs(
        X=X,
        observed=Observations(Y, labels, variances if variances.any() else None),
        inputs=inputs,
        outputs=outputs,
        named_inputs=left.names is not None,
        named_outputs=right.names is not None,
        flat=right.flat,
        notes=tuple(notes),
        failed=failed,
        dropped_outputs=tuple(np.flatnonzero(left_out).tolist()),
        kinds=kinds,
    )
    runs = _without_repeats(runs)
    limits.check_size(len(runs.X), d, k, exact=False)
    if G is not None:
        runs = with_gradients(runs, G[np.isin(every_label, runs.labels)][:, ~left_out])
    if not (constant := [inputs[j] for j in runs.constant_inputs]):
        return runs
    if len(constant) == d:
        raise ValueError(
            f"no input varies over {counted(len(runs.observed.values), 'distinct run')}, so "
            "there is nothing to emulate; add runs at different inputs"
        )
    note = f"Ignored {counted(len(constant), 'constant input')}: {listing(constant)}."
    return replace(runs, notes=(*runs.notes, note))
