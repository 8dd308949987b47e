"""The user's runs, checked once for every entry point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base import limits
from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array
from bgasp._data.columns import (
    Columns,
    aligned,
    as_columns,
    as_table,
    describe_gaps,
    is_pandas,
    match_names,
)
from bgasp._data.repeats import SAME, first_equal_row, neighbours, says_something_new, varies

_PROBES = 256


@dataclass(frozen=True, eq=False)
class Runs:
    """Finite, read-only runs without repeats, in the user's units."""

    X: Array
    Y: Array
    noise: Array | None
    """Known variances, shaped like Y."""
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    labels: NDArray[Any]
    named_inputs: bool
    named_outputs: bool
    flat: bool
    """Whether y had one axis, so that results have no axis for outputs."""
    notes: tuple[str, ...] = ()
    logged: tuple[str, ...] = ()
    """The inputs that the user put on a log scale."""
    output_bounds: Array | None = None
    """``(2, k)`` limits that the outputs cannot pass, which may be infinite."""
    fitted: int | None = None
    """How many of the first runs the parameters were estimated on, if not all."""

    def __post_init__(self) -> None:
        for array in (self.X, self.Y, self.noise):
            if array is not None:
                array.flags.writeable = False

    def select(self, outputs: NDArray[np.int64]) -> "Runs":
        """Return the same runs with some of the outputs."""
        return replace(
            self,
            Y=self.Y[:, outputs],
            noise=None if self.noise is None else self.noise[:, outputs],
            outputs=tuple(self.outputs[j] for j in outputs),
            output_bounds=None if self.output_bounds is None else self.output_bounds[:, outputs],
        )

    def subset(self, rows: NDArray[np.int64]) -> "Runs":
        """Return some of the runs."""
        noise = None if self.noise is None else self.noise[rows]
        return replace(self, X=self.X[rows], Y=self.Y[rows], noise=noise, labels=self.labels[rows])

    def sample(self, count: int, seed: int) -> "Runs":
        """Return so many runs at random, and those that keep each input's and output's span."""
        rows = np.random.default_rng([seed, 5]).permutation(len(self.X))[:count]
        ends = [pick(each, axis=0) for each in (self.X, self.Y) for pick in (np.argmin, np.argmax)]
        return self.subset(np.union1d(rows, np.concatenate(ends)))

    @cached_property
    def probes(self) -> Array:
        """Points with each input's own spread, half of them moved towards the faces."""
        (n, d), count = self.X.shape, _PROBES
        shares = (np.argsort(np.random.default_rng(0).random((count, d)), axis=0) + 0.5) / count
        for start in (count // 2, 3 * count // 4):
            shares[start:] = (1 - np.cos(np.pi * shares[start:])) / 2
        levels = np.sort(self.X, axis=0)
        # The margin is the gap that is usual at that end, which on a log scale is tiny at one.
        few = max(n // 8, 1)
        below, above = (levels[few] - levels[0]) / few, (levels[-1] - levels[-1 - few]) / few
        below = np.where(np.isin(self.inputs, self.logged), np.minimum(below, levels[0] / 2), below)
        levels, ranks = np.vstack([levels[0] - below, levels, levels[-1] + above]), np.arange(n + 2)
        return np.transpose(
            [np.interp(shares[:, j] * (n + 1), ranks, levels[:, j]) for j in range(d)]
        )

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The smallest and largest value of each input."""
        return self.X.min(axis=0), self.X.max(axis=0)

    @cached_property
    def constant_inputs(self) -> NDArray[np.int64]:
        """The columns of X that never change."""
        return np.flatnonzero(~varies(self.X))

    @cached_property
    def contradiction(self) -> str | None:
        """Words for two runs that no interpolator can pass through, if there are such."""
        for i, (first, *_), _ in neighbours(self.X, SAME):
            differs = self.Y[i] != self.Y[first]
            if self.noise is not None:
                differs &= self.noise[i] + self.noise[first] == 0
            if differs.any():
                j = int(np.argmax(differs))
                which = "" if len(self.outputs) == 1 else f"{self.outputs[j]}: "
                return (
                    f"runs {self.labels[first]} and {self.labels[i]} have the same inputs but "
                    f"different outputs ({which}{self.Y[first, j]}, {self.Y[i, j]})"
                )
        return None


def _width(table: Any) -> int:
    return int(table.shape[1]) if table.ndim > 1 else 1


def _run_labels(index: Any, n: int) -> NDArray[Any]:
    if index is None or not index.is_unique:
        return np.arange(n)
    if index.dtype.kind in "iu":
        return np.array(index, np.int64)
    return np.array([str(label) for label in index], object)


def _input_names(columns: Columns) -> tuple[str, ...]:
    return columns.names or tuple(f"x{j + 1}" for j in range(columns.values.shape[1]))


def check_inputs(X: Any) -> tuple[Array, tuple[str, ...], Any]:
    """Return a copy of finite inputs that come without outputs, their names and any index."""
    table = as_table("X", X)
    if table.ndim:
        limits.check_size(len(table), _width(table), 1)
    columns = as_columns("X", table)
    inputs = _input_names(columns)
    if not np.isfinite(columns.values).all():
        raise ValueError(f"X has {describe_gaps(columns.values, inputs, columns.labels, 'run')}")
    if not (columns.values.size and varies(columns.values).any()):
        raise ValueError(f"no input varies in X, which has shape {table.shape}")
    return columns.values.copy(), inputs, columns.labels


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


def check_runs(X: Any, y: Any, noise: Any = None, *, drop_failed: bool = False) -> Runs:
    """Return the runs as checked copies, or raise an error that names what is wrong."""
    X, y = as_table("X", X), as_table("y", y)
    if X.ndim and y.ndim:
        limits.check_size(max(len(X), len(y)), _width(X), _width(y))
    left, right = as_columns("X", X), as_columns("y", y)
    n, d = left.values.shape
    k = right.values.shape[1]
    if 0 in (n, d, k):
        raise ValueError(f"there is nothing to fit: X has shape {X.shape} and y has {y.shape}")
    inputs = _input_names(left)
    outputs = right.names or (("y",) if k == 1 else tuple(f"y{j + 1}" for j in range(k)))
    index = right.labels if left.labels is None else left.labels
    labels = _run_labels(index, n)

    blocks, names = [left.values, aligned("y", right, index, n)], [*inputs, *outputs]
    if noise is not None:
        blocks.append(check_noise(noise, index, outputs, n))
        names += [f"noise of {name}" for name in outputs]
    table, notes = np.hstack(blocks), []

    finite = np.isfinite(table).all(axis=1)
    if not finite.all():
        gaps = describe_gaps(table, names, labels, "run")
        if not finite.any():
            raise ValueError(f"every run has failed: {gaps}")
        if not drop_failed:
            raise ValueError(f"{gaps}; mend them, or leave failed runs out with drop_failed=True")
        notes.append(f"Left out {counted((~finite).sum(), 'failed run')}: {gaps}.")
        table, labels = table[finite], labels[finite]

    if table[:, d + k :].any():
        new = first_equal_row(table) == np.arange(len(table))
    else:
        new = says_something_new(table[:, :d], table[:, d : d + k])
    if not new.all():
        merged = counted((~new).sum(), "repeated or all but repeated run")
        notes.append(f"Merged {merged}: {listing(labels[~new])}.")
        table, labels = table[new], labels[new]

    X, Y, variances = (np.array(part, order="C") for part in np.hsplit(table, [d, d + k]))
    if constant := [inputs[j] for j in np.flatnonzero(~varies(X))]:
        if len(constant) == d:
            raise ValueError(
                f"no input varies over {counted(len(X), 'distinct run')}, so there is nothing to "
                "emulate; at least 4 runs at different inputs are needed"
            )
        notes.append(f"Ignored {counted(len(constant), 'constant input')}: {listing(constant)}.")
    return Runs(
        X=X,
        Y=Y,
        noise=variances if variances.any() else None,
        inputs=inputs,
        outputs=outputs,
        labels=labels,
        named_inputs=left.names is not None,
        named_outputs=right.names is not None,
        flat=right.flat,
        notes=tuple(notes),
    )
