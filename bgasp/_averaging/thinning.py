"""The automatic emulator of runs that crowd together, as in sweeps, fine grids and piles.

A likelihood is ruled by the shortest distances, and users ask about the gaps. So the members are
learned from a part of the runs that spreads over the box, and the rest are their `Detail`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.average import average
from bgasp._averaging.many_runs import ESTIMATED_RUNS, average_of_all
from bgasp._base.arrays import rms, spaced
from bgasp._base.workers import Pool
from bgasp._data.runs import Runs
from bgasp._inference.result import Fit, Options
from bgasp._predictive.joined import Group
from bgasp._predictive.member import with_fits
from bgasp._process.deletion import LeftOut
from bgasp._process.detail import Detail
from bgasp._process.model import Model

_ROUNDS, _CHECKED = 4, 400


class _Residuals(NamedTuple):
    """What a part of the runs leaves of the others, for a typical output."""

    are_large: bool
    are_noise: bool

    @classmethod
    def of(cls, groups: Sequence[Group], detail: Detail) -> "_Residuals":
        runs, sizes = detail.runs, []
        # A run counts for the part of the box that it is nearest to.
        by_place, some = detail.gaps.nearest[1], spaced(np.arange(len(runs.X)), _CHECKED)
        nearby = detail.nearby(runs.X[some], skipped=1)
        rows = np.r_[by_place, some, nearby.rows]
        for outputs, mixture in (g for g in groups if not g.heaviest.is_exact):
            residuals = (
                runs.Y[rows][:, outputs]
                - mixture.reduced().mean_and_sd(runs.X[rows], spread=False)[0]
            )
            placed, own, around = np.split(residuals, [len(by_place), len(by_place) + len(some)])
            in_gaps = rms(LeftOut.of([mixture.members[0].fit.predictor(keep=False)]).misses)
            sizes.append([rms(placed), rms(own), rms(own - nearby.kriged(around)), in_gaps])
        if not sizes:
            return cls(False, False)
        placed, own, rough, in_gaps = np.hstack(sizes)
        of_its_own, of_the_gaps = tuning.ROUGH_DETAIL
        is_noise = rough > np.maximum(of_its_own * own, of_the_gaps * in_gaps)
        return cls(np.mean(placed > tuning.LOST_DETAIL * in_gaps) >= 0.5, np.mean(is_noise) >= 0.5)


def _with_detail(group: Group, detail: Detail) -> Group:
    own = detail.select(group.outputs)

    def extended(fit: Fit) -> Fit:
        return replace(fit, gp=fit.gp.with_detail(own))

    return Group(group.outputs, with_fits(group.mixture, extended))


def _thinned(runs: Runs, method: str, options: Options, pool: Pool) -> list[Group] | None:
    """Return the average of a spread part of the runs, or None if all of them should serve."""
    n, gaps = len(runs.X), runs.shape.gaps
    if runs.observed.are_noisy or not (radius := gaps.crowding) or runs.contradiction:
        return None
    # The outputs' scales must serve every run.
    ends, found = np.unique([runs.Y.argmin(axis=0), runs.Y.argmax(axis=0)]), None
    if gaps.folds and not gaps.folds.along:
        ends = np.union1d(ends, gaps.isolated(radius))
    for _ in range(_ROUNDS):
        rows = gaps.spread(radius, ESTIMATED_RUNS, ends)
        if len(rows) > tuning.MOST_KEPT * n and n <= ESTIMATED_RUNS:
            break
        groups = average(None, runs.part(rows), method, options, pool, components=False)
        residuals = _Residuals.of(groups, detail := Detail.of(runs, radius))
        if residuals.are_noise:
            return None
        found, radius = [_with_detail(group, detail) for group in groups], radius / 2
        if not residuals.are_large or len(rows) >= ESTIMATED_RUNS:
            break
    return found


def average_of_any_design(
    models: Sequence[Model] | None, runs: Runs, method: str, options: Options, pool: Pool
) -> list[Group]:
    """Return a mixture for each group of outputs. A user's own models always have all the runs."""
    found = None if models else _thinned(runs, method, options, pool)
    return found or average_of_all(models, runs, method, options, pool)
