"""A box of named inputs, and the map between it and the unit cube."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from bgasp._base.arguments import is_collection, listing, number, whole
from bgasp._base.types import Array, Interval
from bgasp._data.columns import by_position, numbered_inputs, select_columns
from bgasp._data.kinds import Kinds
from bgasp._data.known_scales import logged_names, require_positive
from bgasp._data.marginals import Choices, FromScipy, Marginal, WholeNumbers, is_distribution
from bgasp._data.runs import Runs
from bgasp.inputs import Category, Integer

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

Input: TypeAlias = Union[Interval, "rv_frozen", Integer, Category]
Bounds: TypeAlias = Sequence[Input] | Mapping[str, Input]
"""A description of each input, in order or by name."""
Inputs: TypeAlias = int | Bounds
"""A box, or how many inputs a unit cube has."""


def _pair(name: str, bounds: Any) -> tuple[float, float]:
    pair = tuple(bounds) if is_collection(bounds) else ()
    what = f"the bounds of {name}"
    if pair and all(isinstance(each, str) for each in pair):
        raise ValueError(
            f"{what} must be numbers; for levels use bgasp.inputs.Category({bounds!r})"
        )
    if len(pair) != 2 or not number(what, pair[0]) < number(what, pair[1]):
        raise ValueError(
            f"{what} must be a pair (low, high) with low < high, a SciPy distribution, an Integer "
            f"or a Category; got {bounds!r}"
        )
    return float(pair[0]), float(pair[1])


def _is_pair(given: Any) -> bool:
    return not (isinstance(given, Integer | Category) or is_distribution(given))


def _marginal(name: str, given: Any, kinds: Kinds, logged: bool) -> Marginal:
    if isinstance(given, Category):
        return Choices(name, given, kinds.levels.get(name))
    if isinstance(given, Integer):
        return WholeNumbers(given, logged and given.low > 0)
    return FromScipy(name, given)


def _kinds_of(inputs: Mapping[str, Any]) -> Kinds:
    levels = {name: tuple(v.levels) for name, v in inputs.items() if isinstance(v, Category)}
    flags = tuple(name for name, own in levels.items() if {*map(type, own)} == {bool})
    return Kinds({name: own for name, own in levels.items() if name not in flags}, flags=flags)


class Box:
    """Inputs given as a count, a list or a mapping. A probability leads to each value.

    A `Category` has codes of its own levels, unless the ``kinds`` of some runs are given.
    """

    def __init__(self, inputs: Any, log: Any = (), kinds: Kinds | None = None) -> None:
        self.named = isinstance(inputs, Mapping)
        if not is_collection(inputs):
            inputs = [(0, 1)] * whole("inputs, unless it lists bounds,", inputs, 1)
        if not self.named:
            inputs = dict(zip(numbered_inputs(len(listed := [*inputs])), listed, strict=True))
        if not inputs:
            raise ValueError("inputs must give the bounds of at least one input")
        self.keys, self.names = list(inputs), tuple(str(name) for name in inputs)
        self.logged = np.isin(self.names, logged_names(log, self.names))
        items = list(zip(self.names, inputs.values(), strict=True))
        kinds = kinds or _kinds_of(dict(items))
        self.marginals: dict[int, Marginal] = {}
        """Those of the inputs that are not even over their interval, or its logarithm."""
        self.given, (self.low, self.high) = [v for _, v in items], np.empty((2, len(items)))
        for j, (name, given) in enumerate(items):
            if name in kinds.levels and not isinstance(given, Category):
                raise ValueError(
                    f"{name} is a category, so give a bgasp.inputs.Category of some of its levels, "
                    f"which are {listing(map(repr, kinds.levels[name]), 20)}"
                )
            if _is_pair(given):
                self.low[j], self.high[j] = self.given[j] = _pair(name, given)
            else:
                self.marginals[j] = own = _marginal(name, given, kinds, self.logged[j])
                self.low[j], self.high[j] = own.values(np.array([0.0, 1.0]))
        if names := [self.names[j] for j in np.flatnonzero(self.logged & (self.low <= 0))]:
            raise ValueError(f"a log scale needs positive bounds, which {listing(names)} lacks")
        self.logged &= [isinstance(each, tuple | Integer) for each in self.given]
        self.discrete = [j for j, each in self.marginals.items() if each.is_discrete]
        self.endless = [j for j, each in self.marginals.items() if not each.has_ends]
        """The inputs of which the probabilities 0 and 1 say nothing useful."""
        counts = tuple(self.names[j] for j in self.discrete)
        self.kinds = replace(kinds, whole=(*kinds.whole, *counts))

    def __len__(self) -> int:
        return len(self.names)

    def _warped(self, values: Array) -> Array:
        return np.log(values, out=np.array(values), where=self.logged)

    def values(self, U: Array) -> Array:
        """Return points of the unit cube in the inputs' units."""
        low, high = self._warped(self.low), self._warped(self.high)
        warped = low + U * (high - low)
        X = np.clip(np.exp(warped, out=warped, where=self.logged), self.low, self.high)
        X = np.where(U == 0, self.low, np.where(U == 1, self.high, X))
        for j, marginal in self.marginals.items():
            X[..., j] = marginal.values(np.broadcast_to(U, X.shape)[..., j])
        return X

    def written(self, X: Array) -> Any:
        """Return values as a DataFrame if the inputs have names or levels."""
        return self.kinds.frame(X, self.keys) if self.named or self.kinds.levels else X

    def from_unit(self, U: Array) -> Any:
        """Return `values`, `written`."""
        return self.written(self.values(U))

    def read(self, argument: str, X: Any) -> Array:
        """Undo `written`, for points that must lie in the box."""
        values = select_columns(argument, X, self.names, self.named, self.kinds).values
        slack = 1e-9 * (self.high - self.low)
        outside = ((values < self.low - slack) | (values > self.high + slack)).any(axis=0)
        if outside.any():
            j = int(np.argmax(outside))
            raise ValueError(
                f"{argument} has values of {self.names[j]} outside ({self.low[j]:g}, "
                f"{self.high[j]:g}); give the bounds as inputs"
            )
        return values

    def to_unit(self, argument: str, X: Any) -> Array:
        """Return points, which must lie in the box, on the unit cube."""
        return self.scaled(np.clip(self.read(argument, X), self.low, self.high))

    def scaled(self, values: Array) -> Array:
        """Undo `values`."""
        low, high = self._warped(self.low), self._warped(self.high)
        U = (self._warped(values) - low) / np.where(high > low, high - low, 1.0)
        for j, marginal in self.marginals.items():
            U[..., j] = marginal.shares(values[..., j])
        return U

    def nearest(self, X: Array) -> Array:
        """Return points at which each discrete input has a value of its own, near that given."""
        near, grid = np.array(X), self.values(np.linspace(0, 1, 1025)[:, None])
        for j in self.discrete:
            if ((own := np.unique(grid[:, j])) % 1).any():
                near[:, j] = own[((own[1:] + own[:-1]) / 2).searchsorted(X[:, j])]
            else:
                near[:, j] = self.values(self.scaled(X.round()))[:, j]
        return near

    def steps(self, X: Array, share: float) -> Array:
        """Return steps for differences at X: a share of each span, and none in a category."""
        is_number = [name not in self.kinds.levels for name in self.names]
        return share * np.where(self.logged, X, self.high - self.low) * is_number

    def placed(self, X: Array) -> Array:
        """Return points of about the unit cube, between which distance makes sense."""
        return self.kinds.placed(self.scaled(X), X, self.names)


def _as_the_runs_have_it(runs: Runs, j: int, pair: tuple[float, float]) -> Any:
    """Return the whole numbers between some bounds if the input is such, or else the bounds."""
    name, low, high = runs.inputs[j], math.ceil(pair[0]), math.floor(pair[1])
    # A circle's end is its start.
    high -= name in runs.kinds.periods and high - low == runs.kinds.periods[name][1]
    is_whole = name in runs.kinds.whole and -(2**52) < low < high < 2**52
    return Integer(low, high) if is_whole else pair


def described(runs: Runs, bounds: Any) -> dict[str, Any]:
    """Return what is given of some inputs, by name or for every input, under their own names."""
    if isinstance(bounds, Mapping):
        return {runs.inputs[j]: given for j, given in by_position(bounds, runs.inputs).items()}
    if bounds is None or (is_collection(bounds) and len(bounds) == len(runs.inputs)):
        return {} if bounds is None else dict(zip(runs.inputs, bounds, strict=True))
    raise ValueError(
        f"bounds must be a dict, or a pair for each of {listing(runs.inputs)}; got {bounds!r}"
    )


def box_of(runs: Runs, bounds: Any, log: Any = ()) -> Box:
    """Return the runs' own box, with whatever is `described` in its place.

    The default ``log`` stands for the inputs that the fit had on a log scale.
    """
    log = runs.logged if isinstance(log, tuple) and not log else log
    given, inputs = described(runs, bounds), {}
    for j, name in enumerate(runs.inputs):
        if levels := runs.kinds.levels.get(name):
            own: Any = Category([levels[int(code)] for code in np.unique(runs.explored.X[:, j])])
            inputs[name] = given.get(name, own)
        elif _is_pair(own := given.get(name, (runs.box[0][j], runs.box[1][j]))):
            is_fixed = j in runs.constant_inputs and name not in given
            inputs[name] = (1, 2) if is_fixed else _as_the_runs_have_it(runs, j, _pair(name, own))
        else:
            inputs[name] = own
    require_positive("bounds", Box(inputs, (), runs.kinds).low[None], runs)
    # The emulator knows nothing of other values of an input that never changed.
    fixed = [j for j in runs.constant_inputs if j not in runs.categories]
    box = Box(inputs | {runs.inputs[j]: (1, 2) for j in fixed}, log, runs.kinds)
    box.low[fixed], box.high[fixed], box.logged[fixed] = runs.X[0, fixed], runs.X[0, fixed], False
    return box
