"""The groups of runs that a user knows to belong together."""

from typing import Any

import numpy as np
import pandas as pd

from bgasp._base.arguments import counted, is_collection, listing
from bgasp._base.types import Indices
from bgasp._data.repeats import first_equal_row
from bgasp._data.runs import Runs


def _by_inputs(runs: Runs, names: list[str]) -> Any:
    if unknown := [repr(name) for name in names if name not in runs.inputs]:
        raise ValueError(
            f"groups names {listing(unknown)}, but the inputs are {listing(runs.inputs)}; for "
            "another column, give its label for each run"
        )
    return first_equal_row(runs.X[:, [runs.inputs.index(name) for name in names]])


def _by_labels(runs: Runs, groups: Any) -> Any:
    """Pair labels with the runs. A fit without labels of its own knows each run by its row."""
    labels, own = pd.Series(groups), pd.Index(runs.observed.labels)
    if isinstance(groups, pd.Series) and labels.index.is_unique:
        labels.index = labels.index.astype(str) if own.dtype.kind not in "iu" else labels.index
        if own.isin(labels.index).all():
            return labels[own].to_numpy()
    if len(labels) == len(own):
        return labels.to_numpy()
    if own.dtype.kind in "iu" and own.min() >= 0 and own.is_monotonic_increasing:
        has_lost_rows = len(runs.failed) or runs.notes
        if has_lost_rows and own.max() < len(labels):
            return labels.to_numpy()[own]
    raise ValueError(
        f"groups must have a label for each of {counted(len(own), 'run')}, or name the inputs that "
        f"a group's runs share; got {counted(len(labels), 'label')}"
    )


def groups_of_sites(runs: Runs, groups: Any) -> Indices:
    """Return each site's group, from the names of some inputs or a label for each run."""
    groups = [groups] if isinstance(groups, str) else groups
    if not is_collection(groups) or any(map(is_collection, groups)):
        raise TypeError(f"groups must be a label for each run, or names of inputs; got {groups!r}")
    are_names = all(isinstance(each, str) for each in groups)
    if are_names and len(groups) <= len(runs.inputs) and len(groups) != len(runs.observed.labels):
        codes = pd.factorize(_by_inputs(runs, list(groups)))[0]
    else:
        of_runs = pd.factorize(_by_labels(runs, groups))[0]
        if (of_runs < 0).any():
            raise ValueError(f"groups has no label for run {runs.observed.labels[of_runs < 0][0]}")
        # A site's replicates go together, with the group of the last.
        codes = np.empty(len(runs.X), np.int64)
        codes[runs.observed.sites] = of_runs
    if not np.ptp(codes):
        raise ValueError("groups puts every run in one group, so none can be left out")
    return np.unique(codes, return_inverse=True)[1]
