"""What the user knows of the runs' scales: inputs that act through their logs, and bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from bgasp._base.arguments import is_collection, listing, number
from bgasp._base.types import Array
from bgasp._data.columns import match_names
from bgasp._data.runs import Runs


def logged_names(log: Any, names: Sequence[str]) -> tuple[str, ...]:
    """Return the inputs that a ``log`` argument lists by name or position, in their own order."""
    chosen = set()
    for key in log if is_collection(log) else [log]:
        is_position = isinstance(key, Integral) and not isinstance(key, bool)
        if str(key) in names:
            chosen.add(str(key))
        elif is_position and 0 <= key < len(names):
            chosen.add(names[key])
        else:
            raise ValueError(
                f"log must list names or positions among {listing(names)}; got {key!r}"
            )
    return tuple(name for name in names if name in chosen)


def require_positive(argument: str, X: Array, runs: Runs) -> None:
    """Refuse points at which an input on a log scale is not positive."""
    for name in runs.logged:
        if (least := X[:, runs.inputs.index(name)].min(initial=1.0)) <= 0:
            raise ValueError(
                f"{name} is on a log scale, so it must be positive; {argument} has {least:g}"
            )


def _ends(what: str, pair: Any) -> tuple[float, float]:
    if not is_collection(pair) or len(pair) != 2:
        raise ValueError(
            f"{what} must be a pair such as (0, 1) or (0, None), or a dict of them; got {pair!r}"
        )
    low, high = (
        far if end is None or end == far else number(what, end)
        for end, far in zip(pair, (-np.inf, np.inf), strict=True)
    )
    if not low < high:
        raise ValueError(f"{what} must have low < high; got {pair!r}")
    return low, high


def _output_bounds(given: Any, runs: Runs) -> Array | None:
    bounds = np.array([[-np.inf], [np.inf]]).repeat(len(runs.outputs), axis=1)
    if isinstance(given, Mapping):
        if runs.left_out:
            given = {name: pair for name, pair in given.items() if str(name) in runs.outputs}
        places = match_names("y", [str(name) for name in given], runs.outputs)
        for j, pair in zip(places, given.values(), strict=True):
            bounds[:, j] = _ends(f"output_bounds of {runs.outputs[j]}", pair)
    elif given is not None:
        bounds.T[:] = _ends("output_bounds", given)
    return bounds if np.isfinite(bounds).any() else None


def checked(runs: Runs) -> Runs:
    """Return runs that keep to their own scales, or name one that does not."""
    require_positive("X", runs.X, runs)
    # A noisy run of a bounded quantity may lie past the bound.
    if runs.output_bounds is not None and not runs.observed.has_known_noise:
        (low, high), each = runs.output_bounds, runs.one_by_one()
        for i, j in np.argwhere((low > each.Y) | (high < each.Y))[:1]:
            raise ValueError(
                f"{runs.outputs[j]} is {each.Y[i, j]} in run {each.labels[i]}, outside its "
                f"output_bounds ({low[j]:g}, {high[j]:g}); mend the run or widen the bounds"
            )
    return runs


def with_known_scales(runs: Runs, log: Any, output_bounds: Any) -> Runs:
    """Return the runs with the ``log`` and ``output_bounds`` arguments of `bgasp.fit`."""
    logged, bounds = logged_names(log, runs.inputs), _output_bounds(output_bounds, runs)
    for kind, names in (("a category", runs.kinds.levels), ("periodic", runs.kinds.periods)):
        if both := [name for name in logged if name in names]:
            raise ValueError(f"{listing(both)} is {kind}, so it cannot be on a log scale")
    return checked(replace(runs, logged=logged, output_bounds=bounds))
