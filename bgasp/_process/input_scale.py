"""The scale on which a kernel sees the inputs, before any warp that is learned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bgasp._base.arguments import for_each_input, listing
from bgasp._base.types import Array, Indices
from bgasp._data.kinds import Kinds
from bgasp._data.repeats import varies
from bgasp._data.runs import Runs
from bgasp._numerics.axes import CIRCLE, LINE
from bgasp._process.levels import MOST_LEVELS
from bgasp._process.model import Model

_LEAST_LOG_SPAN, _LEAST_LEVELS = np.log(5.0), 4


class DesignInputs(NamedTuple):
    """A design's ``(n, d)`` inputs in the user's units."""

    X: Array
    names: Sequence[str]
    logged: Sequence[str] = ()
    """Those that the user put on a log scale."""
    spanned: Array | None = None
    """The inputs that fix the scale, if they are not X."""
    kinds: Kinds = Kinds()
    counts: Array | None = None
    """How many runs each row stands for; by default one."""
    has_gradients: bool = False

    @classmethod
    def of(cls, runs: Runs) -> "DesignInputs":
        """Return the inputs of some runs."""
        known = runs.kinds, runs.observed.counts, runs.observed.has_gradients
        return cls(runs.X, runs.inputs, runs.logged, runs.spanned[0], *known)


class InputScale:
    """Takes the inputs that a model uses, or their logs, to the unit cube.

    Constant inputs are left out. An isotropic model divides all by the largest span, and has one
    range for them all. A kernel function has none. A category keeps its codes, and a circle gets
    the period π, so that no gap in either is over 1.
    """

    def __init__(self, model: Model, inputs: DesignInputs) -> None:
        self.inputs, self.isotropic = tuple(inputs.names), model.structure == "isotropic"
        X = inputs.X if inputs.spanned is None else inputs.spanned
        self.varying = np.flatnonzero(varies(X) & _is_active(model, self.inputs))
        if not len(self.varying):
            raise ValueError(f"none of the active inputs varies: {listing(model.active or ())}")
        self.names = [self.inputs[j] for j in self.varying]
        self.logged = np.flatnonzero([name in inputs.logged for name in self.names])
        self.symbols = [f"log({name})" if name in inputs.logged else name for name in self.names]
        """The names of what is scaled."""
        self._fitted = values = self._chosen(X)
        self.origin, spans = values.min(axis=0), np.ptp(values, axis=0)
        self.forms = np.zeros(len(self.names), np.int64)
        """The form of each one's axis."""
        for j, name in enumerate(self.names):
            if name in inputs.kinds.levels:
                self.forms[j], self.origin[j], spans[j] = len(inputs.kinds.levels[name]), 0.0, 1.0
            elif name in inputs.kinds.periods:
                start, period = inputs.kinds.periods[name]
                self.forms[j], self.origin[j], spans[j] = CIRCLE, start, period / np.pi
        self.lines = np.flatnonzero(self.forms == LINE)
        """Those that can have a warp and a term in the trend."""
        self.line_names = [self.names[j] for j in self.lines]
        self.weight_counts = np.where(
            self.forms <= MOST_LEVELS, np.maximum(self.forms, self.forms == LINE), 0
        )
        """How many weights each has in a direction: one for a line, and one for each level."""
        if not len(self.lines) or np.count_nonzero(self.weight_counts) < 2:
            self.weight_counts[:] = 0
        _refuse_forms(model, self.names, self.forms)
        self.unit = np.full_like(spans, spans.max()) if self.isotropic else spans
        self.range_unit = self.unit[:1] if self.isotropic else self.unit
        self.range_names = ["distance"] if self.isotropic else self.names
        if callable(model.kernel):
            self.range_unit, self.range_names = np.empty(0), []

    def weight_labels(self, kinds: Kinds) -> list[str]:
        """Return a name for each weight in a direction."""
        return [
            f"{name}={level}" if name in kinds.levels else name
            for name, count in zip(self.names, self.weight_counts, strict=True)
            for level in kinds.levels.get(name, [None])[:count]
        ]

    def _chosen(self, X: Array) -> Array:
        if not len(self.logged):
            return X if len(self.varying) == X.shape[1] else X[:, self.varying]
        chosen = X[:, self.varying]
        chosen[:, self.logged] = np.log(chosen[:, self.logged])
        return chosen

    def forward(self, X: Array) -> Array:
        """Return ``(m, d)`` points in the numerics' units, with a row for each input."""
        return np.ascontiguousarray(((self._chosen(X) - self.origin) / self.unit).T)

    def lengths(self, X: Array) -> Array:
        """Return ``dx / du`` at each point, with a column for each input that is used."""
        lengths = np.tile(self.unit, (len(X), 1))
        lengths[:, self.logged] *= X[:, self.varying[self.logged]]
        return lengths

    def steps(self, X: Array, share: float) -> Array:
        """Return a step for differences in every input. It is 0 for a category or one not used."""
        steps = np.zeros(X.shape)
        steps[:, self.varying] = share * self.lengths(X) * (self.forms <= 0)
        return steps

    def for_each_range(self, argument: str, setting: Any) -> list[Any]:
        """Spread a setting over the ranges."""
        if not self.range_names:
            return []
        values = for_each_input(argument, setting, self.inputs)
        values = [values[j] for j in self.varying]
        if self.isotropic and len(set(values)) > 1:
            raise ValueError(f"an isotropic model has one range, so {argument} must be one value")
        return values[: len(self.range_unit)]

    @property
    def log_warps(self) -> Array:
        """The warp that is each input's logarithm; NaN where there is none."""
        positive = (self.origin > 0) & (self.forms == LINE)
        positive[self.logged] = False
        return np.log1p(self.unit / np.where(positive, self.origin, np.nan))

    def designed_warps(self) -> Array:
        """Return each line's `log_warps` if its runs are far more even on a log scale, or 0."""
        warps = np.zeros(len(self.names))
        for j in np.flatnonzero(self.log_warps > _LEAST_LOG_SPAN):
            levels = np.unique(self._fitted[:, j])
            even = np.linspace(0, 1, len(levels))
            as_given, in_logs = (
                np.abs((each - each[0]) / np.ptp(each) - even).mean()
                for each in (levels, np.log(levels))
            )
            if len(levels) >= _LEAST_LEVELS and in_logs < as_given / 2:
                warps[j] = self.log_warps[j]
        return warps[self.lines]


def _refuse_forms(model: Model, names: Any, forms: Indices) -> None:
    if not (others := [names[j] for j in np.flatnonzero(forms != LINE)]):
        return
    if callable(model.kernel) and (circles := [names[j] for j in np.flatnonzero(forms == CIRCLE)]):
        raise ValueError(
            f"a kernel function decides how {listing(circles)} acts, so it cannot go with "
            "periodic; use pm.gp.cov.Periodic in the function"
        )
    by_distance = {
        "an isotropic kernel": model.structure == "isotropic",
        "a nugget that interpolates": getattr(model.nugget, "interpolate", False),
    }
    for what in (words for words, applies in by_distance.items() if applies):
        raise ValueError(
            f"{what} needs a straight distance between runs, and there is none in a category or a "
            f"periodic input such as {others[0]}; use another"
        )


def _is_active(model: Model, names: Sequence[str]) -> Any:
    if model.active is None:
        return True
    if unknown := [repr(name) for name in model.active if name not in names]:
        raise ValueError(f"active names {listing(unknown)}, but the inputs are {listing(names)}")
    return np.isin(names, list(model.active))
