"""The scale on which a kernel sees the inputs, before any warp that is learned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bgasp._base.arguments import for_each_input, listing
from bgasp._base.types import Array
from bgasp._data.repeats import varies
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


class InputScale:
    """Takes the inputs that a model uses, or their logs, to the unit cube.

    Constant inputs are left out. An isotropic model divides all by the largest span, and has one
    range for them all. A kernel function has none.
    """

    def __init__(self, model: Model, inputs: DesignInputs) -> None:
        self.inputs, self.isotropic = tuple(inputs.names), model.structure == "isotropic"
        X = inputs.X if inputs.spanned is None else inputs.spanned
        self.varying = np.flatnonzero(varies(X) & _is_active(model, self.inputs))
        if not len(self.varying):
            raise ValueError(f"none of the active inputs varies: {listing(model.active or ())}")
        self.names = [self.inputs[j] for j in self.varying]
        self._logged = np.flatnonzero([name in inputs.logged for name in self.names])
        self.symbols = [f"log({name})" if name in inputs.logged else name for name in self.names]
        """The names of what is scaled."""
        self._fitted = values = self._chosen(X)
        self.origin, spans = values.min(axis=0), np.ptp(values, axis=0)
        self.unit = np.full_like(spans, spans.max()) if self.isotropic else spans
        self.range_unit = self.unit[:1] if self.isotropic else self.unit
        self.range_names = ["distance"] if self.isotropic else self.names
        if callable(model.kernel):
            self.range_unit, self.range_names = np.empty(0), []

    def _chosen(self, X: Array) -> Array:
        if not len(self._logged):
            return X if len(self.varying) == X.shape[1] else X[:, self.varying]
        chosen = X[:, self.varying]
        chosen[:, self._logged] = np.log(chosen[:, self._logged])
        return chosen

    def forward(self, X: Array) -> Array:
        """Return ``(m, d)`` points in the numerics' units, with a row for each input."""
        return np.ascontiguousarray(((self._chosen(X) - self.origin) / self.unit).T)

    def lengths(self, X: Array) -> Array:
        """Return ``dx / du`` at each point, with a column for each input that is used."""
        lengths = np.tile(self.unit, (len(X), 1))
        lengths[:, self._logged] *= X[:, self.varying[self._logged]]
        return lengths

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
        positive = self.origin > 0
        positive[self._logged] = False
        return np.log1p(self.unit / np.where(positive, self.origin, np.nan))

    def designed_warps(self) -> Array:
        """Return `log_warps` where the runs are far more even on a log scale, and 0 elsewhere."""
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
        return warps


def _is_active(model: Model, names: Sequence[str]) -> Any:
    if model.active is None:
        return True
    if unknown := [repr(name) for name in model.active if name not in names]:
        raise ValueError(f"active names {listing(unknown)}, but the inputs are {listing(names)}")
    return np.isin(names, list(model.active))
