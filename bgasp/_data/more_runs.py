"""Some runs, and more of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bgasp._base.types import Array, Indices
from bgasp._data.columns import Columns, chosen_columns
from bgasp._data.gradients import as_given, read_gradients, with_gradients
from bgasp._data.known_scales import checked
from bgasp._data.new_outputs import outputs_like, row_labels
from bgasp._data.run_checks import check_noise, check_runs, notes_of_what_is_gone
from bgasp._data.runs import Runs
from bgasp._data.tables import is_pandas

_KEPT = (
    "named_inputs",
    "named_outputs",
    "flat",
    "logged",
    "output_bounds",
    "dropped_outputs",
    "taken_from",
    "fidelity",
)


def with_new_levels(old: Runs, X: Any) -> Runs:
    """Return the same runs, knowing of any other levels that some points have."""
    if not old.categories or isinstance(X, Columns):
        return old
    table = chosen_columns("X", X, old.inputs, old.named_inputs)
    cells = (table.to_numpy(object) if is_pandas(table) else table).reshape(len(table), -1)
    kinds = old.kinds.with_levels_of({old.inputs[j]: cells[:, j] for j in old.categories})
    return replace(old, kinds=kinds)


def _all_gradients(old: Runs, gradients: Any, index: Any, m: int) -> Array:
    """Return the old runs' derivatives and then the new ones'."""
    G = np.full((len(old.X) + m, len(old.outputs), len(old.inputs)), np.nan)
    if (earlier := as_given(old.observed)[0]) is not None:
        G[: len(old.X)] = earlier
    if gradients is not None:
        G[len(old.X) :] = read_gradients(gradients, old.inputs, old.outputs, index, m)
    return G


def _as_rows(y: Any, old: Runs, m: int) -> Any:
    """Take the several outputs of a single run for a row."""
    if m == 1 and len(old.outputs) + len(old.dropped_outputs) > 1 and np.ndim(y) == 1:
        return y.to_dict() if isinstance(y, pd.Series) else [y]
    return y


def with_more_runs(
    old: Runs, X: Any, y: Any, noise: Any, drop_failed: bool = False, gradients: Any = None
) -> Runs:
    """Return all the runs, checked as those of a fit are."""
    points, old = old.read("X", X), old.one_by_one()
    m, y = len(points.values), _as_rows(y, old, len(points.values))
    Y = np.vstack([old.Y, outputs_like(y, old, points.labels, m)])
    points = points._replace(labels=row_labels(points.labels, y))
    if noise is None and old.observed.has_known_noise:
        raise ValueError(
            "the earlier runs have known noise, so give the new runs' noise, if only 0"
        )
    if noise is not None:
        earlier = old.observed.variances
        noise = np.vstack([earlier, check_noise(noise, points.labels, old.outputs, m)])

    labels = pd.Index([*old.labels, *(() if points.labels is None else points.labels)])
    if len(labels) != len(Y) or not labels.is_unique:
        start = len(old.X) + len(old.failed)
        start = start if old.labels.dtype == object else max(start, old.labels.max() + 1)
        labels = pd.Index([*old.labels, *range(start, start + m)])
    frame = pd.DataFrame(np.vstack([old.X, points.values]), labels, old.inputs)
    outputs, forgiven = pd.DataFrame(Y, labels, old.outputs), len(Y if drop_failed else old.X)
    runs = check_runs(frame, outputs, noise, may_fail=forgiven)
    if (faults := as_given(old.observed)[1]) or gradients is not None:
        G = _all_gradients(old, gradients, points.labels, m)[labels.isin(runs.labels)]
        # Without new derivatives, what was found of the old ones stands.
        runs = with_gradients(
            replace(runs, kinds=old.kinds), G, None if gradients is not None else faults
        )
    failed = np.vstack([old.failed, runs.failed])
    kept = {name: getattr(old, name) for name in _KEPT}
    kept["notes"] = (*notes_of_what_is_gone(old), *runs.notes)
    return checked(
        replace(runs, failed=failed, kinds=old.kinds.still_true_of(runs.X, runs.inputs), **kept)
    )


def levels_with_more_runs(
    levels: Sequence[Runs], X: Any, codes: Indices | None, y: Any, noise: Any, drop_failed: bool
) -> list[Runs]:
    """Give each level of fidelity the new runs that have its code. Without codes they are fine."""
    levels = [with_new_levels(runs, X) for runs in levels]
    points, fine = levels[-1].read("X", X), levels[-1]
    m, y = len(points.values), _as_rows(y, fine, len(points.values))
    Y, labels = outputs_like(y, fine, points.labels, m), row_labels(points.labels, y)
    noise = None if noise is None else check_noise(noise, labels, fine.outputs, m)
    for code in np.unique(codes := np.full(m, len(levels) - 1) if codes is None else codes):
        rows = codes == code
        own = Columns(points.values[rows], None, None if labels is None else labels[rows], False)
        known = None if noise is None else noise[rows]
        levels[code] = with_more_runs(levels[code], own, Y[rows], known, drop_failed)
    return levels
