"""The automatic emulator of runs that crowd together, as in sweeps, fine grids and piles.

A likelihood is ruled by the shortest distances, and users ask about the gaps. So the members are
learned from a part of the runs that spreads over the box, and the rest are their `Detail`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bgasp._averaging import tuning
from bgasp._averaging.average import average
from bgasp._averaging.condensing import condensed
from bgasp._averaging.many_runs import ESTIMATED_RUNS, average_of_all
from bgasp._averaging.spread import corrected_average
from bgasp._base.arrays import rms, spaced
from bgasp._base.workers import Pool
from bgasp._data.runs import Runs
from bgasp._inference.result import Fit, Options
from bgasp._predictive.joined import Group
from bgasp._predictive.member import average_of, with_fits
from bgasp._process.deletion import LeftOut
from bgasp._process.detail import Detail
from bgasp._process.model import Model

_FINEST, _SPARSE, _CHECKED = 8, 4, 400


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


def _conditioned(group: Group, runs: Runs) -> Group:
    """Return a group with the same parameters on more runs, and with a spread that suits those."""
    members = group.mixture.given(runs.select(group.outputs)).members
    fits = [replace(member.fit, unseen=0) for member in members]
    weights = np.array([member.weight for member in members])
    if group.heaviest.is_exact:
        return Group(group.outputs, average_of(fits, weights))
    left_out = [member.deletions() for member in average_of(fits, weights).members]
    misses = np.tensordot(weights, [each.misses for each in left_out], 1)
    return Group(group.outputs, condensed(corrected_average(fits, weights, left_out, misses)))


def _log_error(groups: Sequence[Group], labels: ArrayLike) -> float:
    """Return the mean over the outputs of the log of the error in folds, at some of the runs."""
    logs = []
    for _, mixture in (group for group in groups if not group.heaviest.is_exact):
        runs = mixture.members[0].checked_runs
        misses = runs.Y - mixture.leave_one_out().moments[0]
        logs += [*np.log(rms(misses[np.isin(runs.labels, labels)]) + 1e-300)]
    return float(np.mean(logs))


def _thinned(runs: Runs, method: str, options: Options, pool: Pool) -> list[Group] | None:
    """Return the average of a spread part of the runs, or None if all of them should serve."""
    n, gaps = len(runs.X), runs.shape.gaps
    if runs.observed.are_noisy or not (radius := gaps.crowding) or runs.contradiction:
        return None
    # The outputs' scales must serve every run.
    rows = np.unique([runs.Y.argmin(axis=0), runs.Y.argmax(axis=0)])
    if gaps.folds and not gaps.folds.along and not gaps.folds.are_levels:
        rows = np.union1d(rows, gaps.isolated(radius))
    rows, least = gaps.spread(radius, ESTIMATED_RUNS, rows), 2 * len(runs.inputs) + 4
    # Where the runs fill little of their box, a gap can span nearly all of them.
    while len(rows) < least and radius > gaps.spacing:
        rows = gaps.spread(radius := radius / 2, ESTIMATED_RUNS, rows)
    if len(rows) > tuning.MOST_KEPT * n and n <= ESTIMATED_RUNS:
        return None
    labels = runs.labels[rows]

    def learned(part: Runs) -> list[Group]:
        return average(None, part, method, options, pool, components=False)

    def kept(part: Runs) -> list[Group]:
        return [_conditioned(group, part) for group in groups]

    groups, smallest = learned(runs.part(rows)), radius / _FINEST
    while True:
        residuals = _Residuals.of(groups, detail := Detail.of(runs, radius))
        # Among many runs that have no residual, any residual looks like noise.
        if residuals.are_noise and len(rows) <= max(len(labels), n / _SPARSE):
            return None
        is_coarse = residuals.are_large and radius > smallest
        finer = gaps.spread(radius / 2, ESTIMATED_RUNS, rows) if is_coarse else rows
        # Parameters are learned from shorter distances only if those of the gaps fail there.
        tried = (way(runs.part(finer)) for way in (kept, learned) if len(finer) > len(rows))
        better = (each for each in tried if _log_error(each, labels) < _log_error(groups, labels))
        if not (found := next(better, None)):
            return [_with_detail(group, detail) for group in groups]
        groups, rows, radius = found, finer, radius / 2


def average_of_any_design(
    models: Sequence[Model] | None, runs: Runs, method: str, options: Options, pool: Pool
) -> list[Group]:
    """Return a mixture for each group of outputs. A user's own models always have all the runs."""
    found = None if models else _thinned(runs, method, options, pool)
    return found or average_of_all(models, runs, method, options, pool)
