"""The user's runs, once they have been checked."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array, Indices
from bgasp._data.circles import arc
from bgasp._data.columns import Columns, select_columns
from bgasp._data.design_shape import DesignShape
from bgasp._data.failure_codes import failure_codes
from bgasp._data.fidelity import Fidelity
from bgasp._data.folds import Folds
from bgasp._data.kinds import Kinds
from bgasp._data.observations import Observations, RunLabels
from bgasp._data.repeats import SAME, first_equal_row, neighbours, says_something_new, varies

_PROBES = 256
_RUNS_AN_INPUT, _DENSE = 20, (80, 250)


@dataclass(frozen=True, eq=False)
class Runs:
    """Read-only runs without repeats, in the user's units. X has a row for each site.

    A process is fitted to one of `by_good_runs`, in which no output has failed.
    """

    X: Array
    observed: Observations
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    named_inputs: bool
    named_outputs: bool
    flat: bool
    """Whether y had one axis, so that results have no axis for outputs."""
    notes: tuple[str, ...] = ()
    logged: tuple[str, ...] = ()
    """The inputs that the user put on a log scale."""
    output_bounds: Array | None = None
    """``(2, k)`` limits that the outputs cannot pass, which may be infinite."""
    frame: tuple[Array, Array] | None = None
    """The X and Y that fixed the scales, if the parameters were estimated on other runs."""
    failed: Array = field(default_factory=lambda: np.empty((0, 0)))
    """The inputs of the runs in which every output failed."""
    dropped_outputs: tuple[int, ...] = ()
    """The places, in the y that was given, of outputs that had too few good runs."""
    kinds: Kinds = field(default_factory=Kinds)
    taken_from: tuple[str, ...] = ()
    """All the outputs of a fit, if these are the runs of one of them."""
    inherited_folds: Folds | None = None
    """Those of the sweeps or the grid that these runs are a `part` of."""
    fidelity: Fidelity | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "failed", self.failed.reshape(-1, self.X.shape[1]))
        self.X.flags.writeable = False

    @cached_property
    def Y(self) -> Array:
        """Each site's mean of each output."""
        return self.observed.means

    @property
    def labels(self) -> RunLabels:
        """What names each site."""
        return self.observed.site_labels

    @property
    def size(self) -> int:
        """How many rows the covariance matrix of one output has: its sites and its derivatives."""
        return len(self.X) + self.observed.derivative_count

    def select(self, outputs: NDArray[np.int64]) -> "Runs":
        """Return the same runs with some of the outputs."""
        if not self.dropped_outputs and np.array_equal(outputs, np.arange(len(self.outputs))):
            return self
        return replace(
            self,
            observed=self.observed.select(outputs),
            outputs=tuple(self.outputs[j] for j in outputs),
            output_bounds=None if self.output_bounds is None else self.output_bounds[:, outputs],
            frame=self.frame and (self.frame[0], self.frame[1][:, outputs]),
            dropped_outputs=(),
        )

    def with_outputs(self, Y: Array, names: tuple[str, ...] | None = None) -> "Runs":
        """Return the same sites with other values, to which no noise, bound or scale applies."""
        return replace(
            self, observed=Observations(Y, self.labels), outputs=names or self.outputs,
            output_bounds=None, frame=None, dropped_outputs=(),
        )  # fmt: skip

    @property
    def can_show_noise(self) -> bool:
        """Whether the runs can tell noise from detail that they are too sparse to follow."""
        inputs = len(self.inputs) - len(self.constant_inputs)
        return self.observed.measure_noise or len(self.X) >= np.clip(
            _RUNS_AN_INPUT * inputs, *_DENSE
        )

    def one_by_one(self) -> "Runs":
        """Return the same runs with a row for each."""
        if (observed := self.observed.one_by_one()) is self.observed:
            return self
        return replace(self, X=self.X[self.observed.sites], observed=observed, inherited_folds=None)

    def by_site(self) -> "Runs":
        """Undo `one_by_one`. Runs whose known noise or failed outputs differ stay apart."""
        if (observed := self.observed.by_site(self.X)) is None:
            return self
        return replace(self, X=self.X[observed.firsts], observed=observed, inherited_folds=None)

    def good(self) -> "Runs":
        """Return the runs in which no output failed. The others join the `failed` ones."""
        if (works := np.isfinite(self.Y).all(axis=1)).all():
            return self
        rows = np.flatnonzero(works)
        if not (kept := self.subset(rows).one_by_one().by_site()).observed.are_noisy:
            kept = self.subset(rows[says_something_new(self.X[rows], self.Y[rows])])
        return replace(kept, failed=np.vstack([self.failed, self.X[~works]]))

    def by_good_runs(self) -> list[tuple[NDArray[np.int64], "Runs"]]:
        """Return groups of outputs that failed in the same runs, each with its good runs.

        Outputs with gradients share no matrix, so each is a group.
        """
        if self.observed.has_gradients:
            return [(j, self.select(j).good()) for j in np.arange(len(self.outputs))[:, None]]
        if (works := np.isfinite(self.Y)).all():
            return [(np.arange(len(self.outputs)), self)]
        first = first_equal_row(works.T.astype(np.float64))
        groups = (np.flatnonzero(first == each) for each in np.unique(first))
        return [(outputs, self.select(outputs).good()) for outputs in groups]

    @property
    def spanned(self) -> tuple[Array, Array]:
        """The X and Y over which scales are laid."""
        return self.frame or (self.X, self.observed.values)

    @property
    def explored(self) -> "Runs":
        """The sites at which anything is known: these, and those of coarser runs."""
        return self._with_coarser_sites or self

    @cached_property
    def _with_coarser_sites(self) -> "Runs | None":
        if not self.fidelity or not len(self.fidelity.coarser_sites):
            return None
        X = np.unique(np.vstack([self.X, self.fidelity.coarser_sites]), axis=0)
        observed = Observations(np.empty((len(X), 0)), np.arange(len(X)))
        return replace(self, X=X, observed=observed, fidelity=None, inherited_folds=None)

    @cached_property
    def shape(self) -> DesignShape:
        """The patterns in the inputs that leave something unseen."""
        return DesignShape(self.X, self.inputs, self.kinds, self.logged)

    @cached_property
    def failure_codes(self) -> dict[str, str]:
        """Words about each output that seems to hold a code for failure."""
        return failure_codes(self.observed.values, self.outputs, self.output_bounds)

    @cached_property
    def categories(self) -> list[int]:
        """The columns of X that hold codes."""
        return [j for j, name in enumerate(self.inputs) if name in self.kinds.levels]

    def read(self, argument: str, points: Any, any_level: bool = False) -> Columns:
        """Return a user's points, in the form that X has."""
        levels, fidelity = None, None if isinstance(points, Columns) else self.fidelity
        if fidelity:
            points, levels = fidelity.codes_in(argument, points, len(self.inputs))
        columns = select_columns(argument, points, self.inputs, self.named_inputs, self.kinds)
        if not fidelity or levels is None or (levels == len(fidelity.levels) - 1).all():
            return columns
        if not any_level:
            raise ValueError(
                f"this is about the finest level, {fidelity.name} = {fidelity.levels[-1]}, and "
                f"{argument} has rows at a coarser one; leave them out"
            )
        return columns._replace(levels=levels)

    def written(self, X: Array) -> Any:
        """Undo `read`. Points are a DataFrame if the inputs have names or levels."""
        return self.kinds.frame(X, self.inputs) if self.named_inputs or self.categories else X

    def subset(self, rows: NDArray[np.int64]) -> "Runs":
        """Return some of the runs."""
        folds = self.inherited_folds and self.inherited_folds.at(rows)
        return replace(self, X=self.X[rows], observed=self.observed.at(rows), inherited_folds=folds)

    @property
    def folds(self) -> Folds | None:
        """What to leave out together, if runs are far nearer to others than a new point will be."""
        return self.inherited_folds or self.shape.gaps.folds

    def part(self, rows: Indices) -> "Runs":
        """Return some runs that stand for them all. Their own gaps would not show any sweeps."""
        has_sweeps = self.folds and (self.folds.along or self.folds.are_levels)
        return replace(self, inherited_folds=self.folds if has_sweeps else None).subset(rows)

    def without(self, rows: Indices) -> "Runs":
        """Return the runs at the other sites."""
        rest = self.subset(np.setdiff1d(np.arange(len(self.X)), rows))
        if not rest.fidelity:
            return rest
        return replace(rest, fidelity=replace(rest.fidelity, withheld=self.X[rows]))

    def sample(self, count: int, seed: int) -> "Runs":
        """Return random runs of that `size`, and those that keep each input's and output's span."""
        order = np.random.default_rng([seed, 5]).permutation(len(self.X))
        some = self.with_ends(order[: count // (1 + self.observed.has_gradients)])
        return replace(some, observed=some.observed.within(count))

    def with_ends(self, rows: Indices) -> "Runs":
        """Return some runs, and those that keep each input's and output's span."""
        ends = [pick(each, axis=0) for each in (self.X, self.Y) for pick in (np.argmin, np.argmax)]
        return self.part(np.union1d(rows, np.concatenate(ends)))

    @cached_property
    def probes(self) -> Array:
        """Points with each input's own spread, half of them moved towards the faces."""
        (n, d), count = self.explored.X.shape, _PROBES
        shares = (np.argsort(np.random.default_rng(0).random((count, d)), axis=0) + 0.5) / count
        for start in (count // 2, 3 * count // 4):
            shares[start:] = (1 - np.cos(np.pi * shares[start:])) / 2
        levels = np.sort(self.explored.X, axis=0)
        # The margin is the gap that is usual at that end, which on a log scale is tiny at one.
        few = max(n // 8, 1)
        below, above = (levels[few] - levels[0]) / few, (levels[-1] - levels[-1 - few]) / few
        below = np.where(np.isin(self.inputs, self.logged), np.minimum(below, levels[0] / 2), below)
        levels, ranks = np.vstack([levels[0] - below, levels, levels[-1] + above]), np.arange(n + 2)
        for j in self.categories:
            shares[:, j] = (np.floor(shares[:, j].argsort().argsort() * n / count) + 1) / (n + 1)
        probes = np.transpose(
            [np.interp(shares[:, j] * (n + 1), ranks, levels[:, j]) for j in range(d)]
        )
        probes[:, self.categories] = probes[:, self.categories].round()
        return self.kinds.wrapped(probes, self.inputs)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The smallest and largest value of each input, or the ends of its circle."""
        X = self.explored.X
        low, high = X.min(axis=0), X.max(axis=0)
        for name, circle in self.kinds.periods.items():
            j = self.inputs.index(name)
            low[j], high[j] = arc(X[:, j], *circle)
        return low, high

    def beyond_the_box(self, X: Array) -> NDArray[np.bool_]:
        """Say in which inputs some points pass the `box` by more than the runs' own steps."""
        low, high = self.box
        beyond = (low > X) | (high < X)
        return beyond & ~self.explored.shape.gaps.within_reach(X) if beyond.any() else beyond

    def as_numbers(self) -> "Runs":
        """Return the same runs, in which whole numbers may take any value."""
        return (
            replace(self, kinds=replace(self.kinds, whole=(), flags=()))
            if self.kinds.whole
            else self
        )

    def at_levels_not_run(self, X: Array) -> NDArray[np.bool_]:
        """Say which points have a level of each category that no good run has."""
        each = [~np.isin(X[:, j], self.explored.X[:, j]) for j in self.categories]
        return np.reshape(each, (len(each), len(X))).T.astype(bool)

    @cached_property
    def constant_inputs(self) -> NDArray[np.int64]:
        """The columns of X that never change."""
        return np.flatnonzero(~varies(self.explored.X))

    @cached_property
    def contradiction(self) -> str | None:
        """Words for two runs that no interpolator can pass through, if there are such."""
        observed = self.observed
        scatter, exact = observed.summarised(observed.values)[1], observed.variances == 0
        for site in observed.replicated[((scatter > 0) & exact[observed.replicated]).any(1)][:1]:
            runs = self.subset(np.array([site])).one_by_one()
            other = np.flatnonzero(np.nan_to_num(runs.Y - runs.Y[0]).any(axis=1))[0]
            if words := runs.subset(np.array([0, other])).contradiction:
                return words
        for i, (first, *_), _ in neighbours(self.X, SAME):
            differs = (self.Y[i] != self.Y[first]) & exact[i] & exact[first]
            if differs.any():
                j = int(np.argmax(differs))
                which = "" if len(self.outputs) == 1 else f"{self.outputs[j]}: "
                return (
                    f"runs {self.labels[first]} and {self.labels[i]} have the same inputs but "
                    f"different outputs ({which}{self.Y[first, j]}, {self.Y[i, j]})"
                )
        return None
