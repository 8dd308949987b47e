"""A box of named inputs, and the map between it and the unit cube."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bgasp._base.arguments import is_collection, listing, number, whole
from bgasp._base.types import Array
from bgasp._data.columns import match_names, select_columns
from bgasp._data.known_scales import logged_names, require_positive
from bgasp._data.runs import Runs


def _pair(name: str, bounds: Any) -> tuple[float, float]:
    pair = tuple(bounds) if is_collection(bounds) else ()
    what = f"the bounds of {name}"
    if len(pair) != 2 or not number(what, pair[0]) < number(what, pair[1]):
        raise ValueError(f"{what} must be a pair (low, high) with low < high; got {bounds!r}")
    return float(pair[0]), float(pair[1])


class Box:
    """Bounds given as a count, a list of pairs or a mapping, some of them on a log scale."""

    def __init__(self, inputs: Any, log: Any = ()) -> None:
        self.named = isinstance(inputs, Mapping)
        if not is_collection(inputs):
            inputs = [(0, 1)] * whole("inputs, unless it lists bounds,", inputs, 1)
        if not self.named:
            inputs = {f"x{j + 1}": bounds for j, bounds in enumerate(inputs)}
        if not inputs:
            raise ValueError("inputs must give the bounds of at least one input")
        self.keys, self.names = list(inputs), tuple(str(name) for name in inputs)
        self.low, self.high = np.array([_pair(*item) for item in inputs.items()]).T
        self.logged = np.isin(self.names, logged_names(log, self.names))
        if names := [self.names[j] for j in np.flatnonzero(self.logged & (self.low <= 0))]:
            raise ValueError(f"a log scale needs positive bounds, which {listing(names)} lacks")

    def __len__(self) -> int:
        return len(self.names)

    def _warped(self, values: Array) -> Array:
        return np.log(values, out=np.array(values), where=self.logged)

    def values(self, U: Array) -> Array:
        """Return points of the unit cube in the inputs' units."""
        low, high = self._warped(self.low), self._warped(self.high)
        warped = low + U * (high - low)
        X = np.clip(np.exp(warped, out=warped, where=self.logged), self.low, self.high)
        return np.where(U == 0, self.low, np.where(U == 1, self.high, X))

    def from_unit(self, U: Array) -> Any:
        """Return `values`, as a DataFrame if the inputs have names."""
        if not self.named:
            return self.values(U)
        import pandas as pd

        return pd.DataFrame(self.values(U), columns=self.keys)

    def to_unit(self, argument: str, X: Any) -> Array:
        """Return points, which must lie in the box, on the unit cube."""
        values = select_columns(argument, X, self.names, self.named).values
        slack = 1e-9 * (self.high - self.low)
        outside = ((values < self.low - slack) | (values > self.high + slack)).any(axis=0)
        if outside.any():
            j = int(np.argmax(outside))
            raise ValueError(
                f"{argument} has values of {self.names[j]} outside ({self.low[j]:g}, "
                f"{self.high[j]:g}); give the bounds as inputs"
            )
        return self.scaled(np.clip(values, self.low, self.high))

    def scaled(self, values: Array) -> Array:
        """Undo `values`."""
        low, high = self._warped(self.low), self._warped(self.high)
        return (self._warped(values) - low) / np.where(high > low, high - low, 1.0)


def box_of(runs: Runs, bounds: Any, log: Any = ()) -> Box:
    """Return the runs' own box, with any bounds that are given, by name or for every input.

    The default ``log`` stands for the inputs that the fit had on a log scale.
    """
    log = runs.logged if isinstance(log, tuple) and not log else log
    pairs = dict(zip(runs.inputs, zip(*runs.box, strict=True), strict=True))
    if isinstance(bounds, Mapping):
        places = match_names("the emulator", [str(name) for name in bounds], runs.inputs)
        given = {runs.inputs[j]: pair for j, pair in zip(places, bounds.values(), strict=True)}
    elif bounds is None or (is_collection(bounds) and len(bounds) == len(pairs)):
        given = {} if bounds is None else dict(zip(runs.inputs, bounds, strict=True))
    else:
        raise ValueError(
            f"bounds must be a dict, or a pair for each of {listing(pairs)}; got {bounds!r}"
        )
    pairs |= {name: _pair(name, pair) for name, pair in given.items()}
    require_positive("bounds", np.array(list(pairs.values())).T, runs)
    # The emulator knows nothing of other values of an input that never changed.
    fixed = {runs.inputs[j]: runs.X[0, j] for j in runs.constant_inputs}
    box = Box(pairs | dict.fromkeys(fixed, (1, 2)), log)
    for j, value in zip(runs.constant_inputs, fixed.values(), strict=True):
        box.low[j], box.high[j], box.logged[j] = value, value, False
    return box
