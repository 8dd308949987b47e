"""The least or greatest value of one output, under limits on others."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from bgasp._acquisition.goal import Answer, Goal, Scorer, Spread, is_constant
from bgasp._acquisition.improvement import log_chance, log_expected_improvement
from bgasp._acquisition.optimiser import best_point
from bgasp._acquisition.space import Space
from bgasp._base.arguments import is_collection, listing, number, positive, store
from bgasp._base.types import Array, Indices
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._predictive.marginals import Components

_MARGINS = 0.3, 0.8, 1.6
"""By how many sds a local search keeps inside the limits."""
_SURE, _NEGLIGIBLE, _MOST_RUNS = 0.9, 1e-5, 1000


class _Improvement(Scorer):
    """Expected improvement on the best run that meets the limits, times the chance of meeting them.

    Under noise it has the factor ``1 - noise sd / sd`` (Huang, Allen, Notz and Zeng 2006).
    """

    goal: "Minimise"
    margins: tuple[float, ...] = _MARGINS

    @cached_property
    def at_runs(self) -> tuple[Indices, Array, Array]:
        """Some runs in the space, the best first, with their latent outputs and misses."""
        runs, (sign, limits) = self.record.runs, (self.goal.sign, self.goal.limits)
        rows = np.flatnonzero(self.space.holds(runs.X) | (not self.space.is_narrowed))
        rows = rows[np.isfinite(runs.Y[rows]).all(axis=1)]
        spans = np.maximum(np.nanstd(runs.Y, axis=0), 1e-300)

        def ranked(rows: Indices, Y: Array) -> tuple[Indices, Array, Array]:
            misses = (np.maximum(np.maximum(limits[0] - Y, Y - limits[1]), 0) / spans).sum(axis=1)
            order = np.lexsort((sign * Y[:, 0], misses))[:_MOST_RUNS]
            return rows[order], Y[order], misses[order]

        found = ranked(rows, runs.Y[rows])
        if self.repeats and len(rows):
            return ranked(
                found[0], self.record.predictive.mean_and_sd(runs.X[found[0]], True, False)[0]
            )
        return found

    @property
    def best(self) -> float | None:
        """The output of the best run that meets the limits, if one does."""
        _, Y, misses = self.at_runs
        return float(Y[0, 0]) if len(Y) and not misses[0] else None

    def parts(self, X: Array) -> Iterator[list[Components]]:
        """Yield each output's distribution, for some points at a time."""
        blocks = (block for _, block in self.record.predictive.blocks(X, True))
        return map(list, zip(*[blocks] * len(self.record.groups), strict=True))

    def log_feasible(self, parts: list[Components]) -> Array:
        """Return the log of the chance of meeting the limits, taken to be independent."""
        pairs = zip(parts, self.goal.limits.T, is_constant(self.record), strict=True)
        each = (log_chance(own, *limits) for own, limits, is_same in pairs if not is_same)
        return sum(each, start=np.zeros(len(parts[0].location)))

    def _logs(self, parts: list[Components]) -> Array:
        logs, best = self.log_feasible(parts), self.best
        if best is None and np.isinf(self.goal.limits).all():
            # No run lies in the space, so anything is an improvement.
            best = self.goal.sign * np.nanmax(self.goal.sign * self.record.runs.Y[:, 0])
        return (
            logs
            if best is None
            else logs + log_expected_improvement(parts[0], best, self.goal.sign)
        )

    def log_worth(self, X: Array) -> Array:
        logs = np.concatenate([*map(self._logs, self.parts(X))])
        if self.repeats:
            prediction = at_points(self.record, X)
            shares = (prediction.noise_sd / np.maximum(prediction.sd, 1e-300)).reshape(len(X), -1)
            logs += np.log(np.maximum(1 - shares.min(axis=1), 1e-12))
        return logs

    def hints(self) -> Array:
        return self.record.runs.X[self.at_runs[0][:5]]

    def doubts(self) -> list[str]:
        if self.best is not None or np.isinf(self.goal.limits).all():
            return []
        limited = np.array(self.record.runs.outputs)[np.isfinite(self.goal.limits).any(axis=0)]
        where = " within these bounds and fixed values" * self.space.is_narrowed
        words = f"no run so far meets the limits on {listing(limited)}{where}"
        return [f"{words}, so these runs seek to meet them"]

    def leads(self, starts: Array) -> Iterator[Array]:
        """Search on the means, since an optimum tends to lie in a thin corner between limits."""
        for start in np.vstack([self.hints()[:1], starts[:1]]):
            for margin in self.margins:
                yield (found := self._constrained(start, margin))
                start = found[0]

    def _constrained(self, start: Array, margin: float) -> Array:
        space, moving, limits = self.space, self.space.continuous, self.goal.limits
        (origin,), jets = space.scaled(start[None]), self.record.predictive.derivatives(True)
        sides, outputs = np.nonzero(np.isfinite(limits) & ~is_constant(self.record))
        signs, ends = 1.0 - 2 * sides, limits[sides, outputs]

        @lru_cache(maxsize=1)
        def rows_at(*u: float) -> Array:
            """Return the jets of the objective and of each limit's slack, in the search's cube."""
            origin[moving] = u
            step = np.where(origin < 0.5, 1e-6, -1e-6) * np.isin(range(len(origin)), moving)
            X = space.values(np.array([origin, origin + step]))
            (mean,), (variance,) = jets(X[:1])
            sd = (
                variance
                / np.sqrt(np.maximum(variance[0], 1e-300))
                / np.r_[1, [2] * len(origin)][:, None]
            )
            rows = np.c_[
                self.goal.sign * mean[:, 0], signs * mean[:, outputs] - margin * sd[:, outputs]
            ]
            rows[0, 1:] -= signs * ends
            rates = (X[1] - X[0])[moving] / step[moving]
            return np.nan_to_num(np.vstack([rows[0], rows[1 + moving] * rates[:, None]]))

        first = rows_at(*origin[moving])
        units, shift = np.maximum(np.linalg.norm(first[1:], axis=0), 1e-300), first[0, 0]
        slack = {
            "type": "ineq",
            "fun": lambda u: (rows_at(*u)[0] / units)[1:],
            "jac": lambda u: (rows_at(*u)[1:] / units)[:, 1:].T.copy(),
        }
        with np.errstate(all="ignore"):
            found = minimize(
                lambda u: ((rows_at(*u)[0, 0] - shift) / units[0], rows_at(*u)[1:, 0] / units[0]),
                origin[moving], jac=True, method="SLSQP", bounds=[(0, 1)] * len(moving),
                constraints=[slack] * bool(len(ends)), options={"maxiter": 40, "ftol": 1e-7},
            )  # fmt: skip
        origin[moving] = np.nan_to_num(found.x)
        return space.values(origin[None])


class _Predicted(_Improvement):
    """Ranks points by the predicted output, among those that are likely to meet the limits."""

    margins = 1.3, 1.7, 2.3

    def __call__(self, X: Array) -> Array:
        """Return minus a squashed output, or for a doubtful point something less."""
        with np.errstate(all="ignore"):
            logs = np.concatenate([*map(self.log_feasible, self.parts(X))])
        logs[self.space.record.may_fail(X)] -= 1
        values, Y = (
            self.record.predictive.mean_and_sd(X, True, False)[0, :, 0],
            self.record.runs.Y[:, 0],
        )
        gains = np.arcsinh(self.goal.sign * (np.nanmedian(Y) - values) / (np.nanstd(Y) or 1.0))
        return np.where(
            logs >= np.log(_SURE), gains, np.nan_to_num(logs, nan=-1e100).clip(-1e100) - 1e3
        )


def _limits(name: str, given: object) -> tuple[float, float]:
    pair = tuple(given) if is_collection(given) else ()
    if len(pair) != 2 or pair == (None, None):
        raise ValueError(
            f"the limits on {name} must be (low, high), of which one may be None; got {given!r}"
        )
    ends = zip(pair, (-np.inf, np.inf), strict=True)
    low, high = (
        end if each in (None, end) else number(f"a limit on {name}", each) for each, end in ends
    )
    if low >= high:
        raise ValueError(f"the limits on {name} must have low < high; got {given!r}")
    return low, high


@dataclass(frozen=True)
class Minimise(Goal):
    """The least value of an output, among the inputs at which others stay within limits.

    Runs go where the expected improvement on the best run that meets the limits, times the chance
    of meeting them, is greatest (Schonlau, Welch and Jones 1998). Until one meets them, that chance
    alone counts. For a noisy simulator the goal is about its mean.

    The answer is the output at ``point``, the predicted best of those with a ``probability`` of 0.9
    of meeting the limits. ``best_run`` has the inputs and outputs of the best run that was really
    made and met them. Either is None if there is none.

    Parameters
    ----------
    output
        Its name. An emulator of one output needs none.
    subject_to
        ``(low, high)`` for some outputs by name. One end may be None.
    tolerance
        The answer is settled when no run is expected to improve by so much. By default it is 10⁻⁵
        of the runs' median distance from their median output.

    Examples
    --------
    >>> X = bgasp.designs.maximin(12, {"width": (1, 3), "depth": (1, 3)}, seed=0)
    >>> Y = {"mass": X["width"] * X["depth"], "stress": 8 / X["width"] / X["depth"] ** 2}
    >>> goal = bgasp.goals.Minimise("mass", subject_to={"stress": (None, 2)})
    >>> round(bgasp.fit(X, Y).answer(goal, bounds=[(1, 3), (1, 3)]).value, 1)
    2.0
    """

    output: str | None = None
    subject_to: Mapping[str, tuple[float | None, float | None]] | None = None
    _: KW_ONLY
    tolerance: float | None = None
    limits: Array = field(init=False, repr=False, compare=False)
    sign: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.output, str | None) or not isinstance(
            self.subject_to, Mapping | None
        ):
            raise ValueError(
                "give the output's name, and subject_to as a dict of (low, high) by name"
            )
        limits = {name: _limits(name, each) for name, each in (self.subject_to or {}).items()}
        own = limits.pop(self.output or "", (-np.inf, np.inf))
        store(self, outputs=(self.output, *limits), limits=np.transpose([own, *limits.values()]))
        if self.tolerance is not None:
            positive("tolerance", self.tolerance)

    def scorer(self, record: FitRecord, space: Space, rng: np.random.Generator) -> Scorer:
        """Return what scores points."""
        own, same, (low, high) = (
            _Improvement(self, record, space, rng),
            is_constant(record),
            self.limits,
        )
        values = np.nanmax(record.runs.Y, axis=0)
        is_blind = (same & ((values < low) | (values > high))).any() or (
            same[0] and own.best is not None
        )
        if not is_blind:
            return own
        spread = Spread(self, record, space, rng)
        spread.warnings = own.doubts()
        return spread

    def answer(
        self, record: FitRecord, space: Space, level: float, rng: np.random.Generator
    ) -> Answer:
        """Return the answer."""
        runs, predicted = record.runs, _Predicted(self, record, space, rng)
        title = f"{'Least' if self.sign > 0 else 'Greatest'} {runs.outputs[0]}"
        x, score = best_point(predicted)
        best_run, settled = None, False
        if (best := predicted.best) is not None:
            row = predicted.at_runs[0][:1]
            outputs = space.record.runs.Y[(runs.X[row] == space.record.runs.X).all(axis=1).argmax()]
            best_run = pd.concat(
                [_as_series(space, runs.X[row]), pd.Series(outputs, space.record.runs.outputs)]
            )
        elif score < -999 or isinstance(self.scorer(record, space, rng), Spread):
            return Answer(
                title,
                np.nan,
                np.nan,
                np.nan,
                False,
                dict.fromkeys(("best_run", "point", "probability")),
            )
        marginals = record.predictive.marginals(x, True)
        value, ends = (
            marginals.moments()[0, 0, 0],
            marginals.quantile([(1 - level) / 2, (1 + level) / 2])[:, 0, 0],
        )
        with np.errstate(all="ignore"):
            chance = float(np.exp(predicted.log_feasible(next(predicted.parts(x))))[0])
        if (
            best is not None
            and not predicted.repeats
            and (score < -999 or self.sign * (value - best) >= 0)
        ):
            x, value, ends, chance = runs.X[row], best, np.array([best, best]), 1.0
        Y = runs.Y[:, 0]
        least = self.tolerance or _NEGLIGIBLE * np.nanmedian(np.abs(Y - np.nanmedian(Y)))
        # A gain that lies too near a run to be suggested can never be made.
        is_spent = best is not None and not predicted.repeats and predicted.is_all_but_a_run(x)[0]
        if best is not None and least and (is_spent or self.sign * (best - value) < least / _SURE):
            scorer = self.scorer(record, space, rng)
            with np.errstate(all="ignore"):
                worth = scorer.log_worth(best_point(scorer)[0])[0]
            settled = worth < np.log(least) and not is_constant(record)[0]
        details = {"best_run": best_run, "point": _as_series(space, x), "probability": chance}
        return Answer(title, float(value), float(ends[0]), float(ends[1]), bool(settled), details)


def _as_series(space: Space, x: Array) -> pd.Series:
    frame = space.frame(x)
    return (
        (frame if (frame.dtypes == np.float64).all() else frame.astype(object)).iloc[0].rename(None)
    )


@dataclass(frozen=True)
class Maximise(Minimise):
    """The greatest value of an output. It is otherwise as `Minimise`."""

    sign: ClassVar[float] = -1.0
