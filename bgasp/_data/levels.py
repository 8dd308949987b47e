"""Runs at several levels of fidelity: parted into levels, and put together again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.nearness import farthest_first
from bgasp._base.types import Array
from bgasp._data.fidelity import Fidelity
from bgasp._data.folds import Folds
from bgasp._data.kinds import Levels
from bgasp._data.observations import Observations
from bgasp._data.repeats import twins
from bgasp._data.runs import Runs

_LEAST_RUNS, _STACKED_RUNS = 3, 300


def by_level(runs: Runs, j: int, levels: Levels) -> list[Runs]:
    """Part runs whose input j has the levels' codes. Each part lacks that input."""
    name, runs, parts = runs.inputs[j], runs.one_by_one(), list[Runs]()
    if name in (*runs.logged, *runs.kinds.periods):
        raise ValueError(f"{name} is the fidelity, so it has no log scale and no period")
    for code in range(len(levels)):
        own = runs.subset(np.flatnonzero(runs.X[:, j] == code))
        X, failed = (np.delete(each[each[:, j] == code], j, 1) for each in (own.X, own.failed))
        inputs = runs.inputs[:j] + runs.inputs[j + 1 :]
        known = own.observed.known if own.observed.variances.any() else None
        observed = replace(own.observed, known=known)
        own = replace(own, X=X, observed=observed, failed=failed, inputs=inputs).by_site()
        fidelity = Fidelity(name, j, levels[: code + 1], X[:0], X[:0])
        parts.append(replace(own, fidelity=fidelity))
    return parts


def check_level(runs: Runs) -> None:
    """Refuse a level of fidelity whose runs are too few or too many."""
    if not (fidelity := runs.fidelity):
        return
    where, counts = f"{fidelity.name} = {fidelity.levels[-1]}", np.isfinite(runs.Y).sum(axis=0)
    if counts.min() < _LEAST_RUNS:
        raise ValueError(
            f"{runs.outputs[counts.argmin()]} has {counted(counts.min(), 'distinct run')} at "
            f"{where}, and each level needs {_LEAST_RUNS}; add runs, or leave that level out"
        )
    if len(fidelity.levels) > 1 and len(runs.X) > limits.FINER_RUNS:
        raise ValueError(
            f"{counted(len(runs.X), 'run')} at {where} are past the limit of "
            f"{limits.FINER_RUNS:,} for a level above the coarsest; fit that level alone"
        )


def with_input(runs: Runs, name: str, values: Array) -> Runs:
    """Return the same runs with one more input, which is the last. Their folds are the same."""
    while name in runs.inputs:
        name += "'"
    return replace(
        runs, X=np.column_stack([runs.X, values]), inputs=(*runs.inputs, name), fidelity=None,
        failed=np.empty((0, 0)), frame=None, inherited_folds=runs.folds,
    )  # fmt: skip


def _spread_part(coarse: Runs, fine: Runs) -> Runs:
    """Return as many coarse runs as a search can take, starting from those at the fine sites."""
    if len(coarse.X) <= _STACKED_RUNS:
        return coarse
    first = np.union1d(twins(fine.X, coarse.X).clip(0), [0])[: _STACKED_RUNS // 2]
    rows = farthest_first(coarse.shape.gaps.placed(coarse.X), 0.0, _STACKED_RUNS, first)
    return coarse.subset(np.sort(rows))


def stacked(coarser: Sequence[Runs], fine: Runs, name: str, levels: Levels) -> Runs:
    """Return the runs of all the levels, the finest last, with the level as a last input.

    A fine run is left out with any coarser one at its site, which a new point will not have.
    """
    parts = [*(_spread_part(runs, fine).one_by_one() for runs in coarser), fine.one_by_one()]
    X, Y = np.vstack([each.X for each in parts]), np.vstack([each.Y for each in parts])
    labels = np.array(
        [f"{label} ({v})" for each, v in zip(parts, levels, strict=True) for label in each.labels],
        object,
    )
    known = np.vstack([each.observed.variances for each in parts])
    codes = np.repeat(np.arange(len(parts), dtype=np.float64), [len(each.X) for each in parts])
    runs = replace(
        fine, X=np.column_stack([X, codes]), inputs=(*fine.inputs, name), fidelity=None, frame=None,
        observed=Observations(Y, labels, known if known.any() else None), failed=np.empty((0, 0)),
        kinds=replace(fine.kinds, levels={**fine.kinds.levels, name: levels}), inherited_folds=None,
    ).by_site()  # fmt: skip
    sites, own = runs.X[:, :-1], fine.folds or Folds((np.arange(len(fine.X)),), (), ())
    twin = twins(sites, fine.X)
    if own.are_levels or not (fine.folds or (twin >= 0).sum() > len(fine.X)):
        return runs
    groups = np.where(twin >= 0, own.partitions[0][twin], own.size + np.arange(len(sites)))
    folds = own._replace(partitions=(np.unique(groups, return_inverse=True)[1],))
    return replace(runs, inherited_folds=folds)
