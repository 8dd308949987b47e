"""Patterns in a design that leave something unseen: few levels, ties, axes alone and gaps."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgasp._base.arguments import counted, listing
from bgasp._base.types import Array, Indices
from bgasp._data.gaps import Gaps
from bgasp._data.kinds import Kinds
from bgasp._data.repeats import is_crowded, varies

_MOST_LEVELS, _RUNS_A_LEVEL, _LEVEL_WIDTH = 10, 2.5, 0.02
_TIE = 5e-3
"""An input is tied to others if they leave this share of its standard deviation unexplained."""
_LEAST_STEPS = 5
_OFF = 0.05
"""A point is off a level or a tie if it misses by this share of the gap or standard deviation."""


class Tie(NamedTuple):
    """A linear relation ``X @ weights = constant`` that every run obeys."""

    weights: Array
    constant: float
    slack: float

    def words(self, names: Sequence[str]) -> str:
        """Write the relation, such as ``x1 + x2 = 1``."""
        text = ""
        for j in np.flatnonzero(self.weights).tolist():
            size = f"{abs(self.weights[j]):.3g}"
            text += f" {'+-'[int(self.weights[j] < 0)]} {f'{size} ' * (size != '1')}{names[j]}"
        constant = 0.0 if abs(self.constant) < self.slack / 10 else self.constant
        return f"{text.removeprefix(' +').strip()} = {constant:.3g}"


class DesignShape:
    """What the arrangement of some runs' inputs cannot show. Categories have no part in it."""

    def __init__(
        self, X: Array, names: Sequence[str], kinds: Kinds, logged: Sequence[str] = ()
    ) -> None:
        self._logged = logged
        self._X, self._names, self._kinds = X, names, kinds
        self._varying = np.flatnonzero(varies(X) & [name not in kinds.levels for name in names])

    @cached_property
    def _unit(self) -> Array:
        """The varying inputs on the unit cube, through their logs if they span many decades."""
        X = self._X[:, self._varying]
        X = np.log(X, out=X, where=is_crowded(X))
        return (X - X.min(axis=0)) / np.ptp(X, axis=0)

    @cached_property
    def one_at_a_time(self) -> bool:
        """Whether nearly every run differs from one base point in one input at most."""
        U = self._unit
        # With two inputs the base value may be held by just under half of the runs.
        base = np.median(U, axis=0) if U.shape[1] > 2 else [_commonest(each) for each in U.T]
        moved = (np.abs(U - base) > 1e-6).sum(axis=1)
        return bool(U.shape[1] > 1 and np.mean(moved <= 1) >= 0.95)

    @cached_property
    def levels(self) -> dict[int, Indices]:
        """For each input that takes few values but for rounding, which of them each run has."""
        U = self._unit
        most = min(_MOST_LEVELS, int(len(U) / _RUNS_A_LEVEL))
        if most < 2 or self.one_at_a_time:
            return {}
        ordered = np.sort(U, axis=0)
        gaps = np.diff(ordered, axis=0)
        widest = -np.sort(-gaps, axis=0)[: most - 1]
        settled = (widest > 0) & (1 - widest.cumsum(axis=0) < _LEVEL_WIDTH * widest)
        found = {}
        for j in np.flatnonzero(settled.any(axis=0)):
            edges = ordered[1:, j][gaps[:, j] >= widest[np.argmax(settled[:, j]), j]]
            found[int(self._varying[j])] = edges.searchsorted(U[:, j], "right")
        return found

    @cached_property
    def sparse_levels(self) -> dict[int, Indices]:
        """The `levels` of the inputs that can take other values in between, unlike a flag."""
        return {
            j: level
            for j, level in self.levels.items()
            if self._names[j] not in self._kinds.whole or np.ptp(self._X[:, j]) > level.max()
        }

    @cached_property
    def two_level_inputs(self) -> list[int]:
        """The inputs that the runs have only at their two ends."""
        return [j for j, level in self.levels.items() if level.max() == 1]

    def between_levels(self, X: Array) -> NDArray[np.bool_]:
        """Say which points lie between the ends of each of `two_level_inputs`."""
        runs = self._X[:, self.two_level_inputs]
        shares = (X[:, self.two_level_inputs] - runs.min(axis=0)) / np.ptp(runs, axis=0)
        return np.abs(shares - 0.5) < 0.5 - _OFF

    @cached_property
    def ties(self) -> list[Tie]:
        """The linear relations among the inputs, if there are enough runs to show one."""
        X = self._X[:, self._varying]
        if len(X) < 1.2 * X.shape[1] + 3 or not X.size:
            return []
        sds = X.std(axis=0)
        Z, found = (X - X.mean(axis=0)) / sds, []
        unexplained = np.abs(np.diag(np.linalg.qr(Z, mode="r"))) / np.sqrt(len(X))
        for j in np.flatnonzero(unexplained < _TIE):
            others = np.flatnonzero(unexplained[:j] >= _TIE)
            shares = np.linalg.lstsq(Z[:, others], Z[:, j])[0]
            others = others[np.abs(shares) > 4 * _TIE]
            shares, weights = np.linalg.lstsq(Z[:, others], Z[:, j])[0], np.zeros(len(self._names))
            weights[self._varying[others]] = -shares * sds[j] / sds[others]
            weights[self._varying[j]] = 1.0
            weights *= np.sign(weights[np.flatnonzero(weights)[0]])
            found.append(Tie(weights, float((self._X @ weights).mean()), _OFF * sds[j]))
        return found

    def off_ties(self, X: Array) -> NDArray[np.bool_]:
        """Say which points break each tie."""
        each = [np.abs(X @ tie.weights - tie.constant) > tie.slack for tie in self.ties]
        return np.reshape(each, (len(each), len(X))).T.astype(bool)

    @cached_property
    def gaps(self) -> Gaps:
        """The geometry of the runs."""
        return Gaps(self._X, self._names, self._kinds, self._logged)

    @property
    def _steps(self) -> int:
        """How many values of one input every simulation has, if the table is plainly so."""
        if not (folds := self.gaps.folds) or len(folds.along) != 1:
            return 0
        j = list(self._names).index(folds.along[0])
        simulations = len(np.unique(np.delete(self._X, j, axis=1), axis=0))
        steps = len(np.unique(self._X[:, j]))
        return steps if steps * simulations == len(self._X) and steps >= _LEAST_STEPS else 0

    def tie_words(self) -> str:
        """Return the ties, in words."""
        return listing((tie.words(self._names) for tie in self.ties), 3)

    def warnings(self) -> list[str]:
        """Return what a user must know before relying on an emulator of these runs."""
        found = []
        if self.one_at_a_time:
            found.append(
                "the runs vary one input at a time, so interactions between inputs are unknown "
                "and no check on these runs can show them; add runs that vary several at once, "
                "as from bgasp.designs.extend"
            )
        if self.ties:
            found.append(
                f"the inputs are tied: {self.tie_words()} in every run. The runs cannot tell "
                "their effects apart, and say nothing of points that break the tie; leave one "
                "input of each tie out"
            )
        return found

    def notes(self) -> list[str]:
        """Return what is worth knowing, but may well be intended."""
        found = []
        if sparse := self.sparse_levels:
            counts = (f"{self._names[j]} ({each.max() + 1})" for j, each in sparse.items())
            found.append(f"Few levels, between which the runs show nothing: {listing(counts)}.")
        if (folds := self.gaps.folds) and not (folds.along or folds.are_levels):
            count = counted(folds.size, "tight cluster")
            found.append(f"The runs lie in {count}, so they show the box as so many runs would.")
        if folds and (steps := self._steps):
            found.append(
                f"The table looks like {len(self._X) // steps:,} curves with a row for each of "
                f"{steps:,} values of {folds.along[0]}. A row for each curve, with an output for "
                "each of those values, would be faster."
            )
        return found


def _commonest(values: Array) -> float:
    distinct, counts = np.unique(values.round(6), return_counts=True)
    return float(distinct[np.argmax(counts)])
