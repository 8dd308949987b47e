"""Inputs that come round again, such as angles and times of day."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bgasp._base.arguments import positive
from bgasp._base.types import Array
from bgasp._data.columns import column_of

_WIDE_GAP = 0.25


def _middle_of_a_wide_gap(x: Array, period: float) -> float | None:
    """Return the middle of the part of a circle that some values avoid, if there is one."""
    ordered = np.unique(x % period)
    gaps = np.diff(ordered, append=ordered[0] + period)
    *others, widest = np.sort(gaps)
    if widest <= max(_WIDE_GAP * period, 2 * max(others, default=0.0)):
        return None
    return float(ordered[np.argmax(gaps)] + widest / 2)


def _splits(angle: float, x: Array, period: float) -> bool:
    """Say whether an angle lies between the least and the greatest value as they are written."""
    return bool((angle - x.min()) % period < np.ptp(x))


def _start(x: Array, period: float) -> float:
    """Return where to cut a circle: as the values are written, unless that splits their arc."""
    if not len(x := x[np.isfinite(x)]):
        return 0.0
    if (middle := _middle_of_a_wide_gap(x, period)) is not None and _splits(middle, x, period):
        return middle % period - period
    fitting = (s for s in (0.0, -period / 2) if s <= x.min() and x.max() <= s + period)
    return next(fitting, float(x.min()) if np.ptp(x) < period else 0.0)


def periods_of(periodic: Any, X: Array, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Check the ``periodic`` argument of `bgasp.fit`, and return each circle's start and period."""
    if periodic is None:
        return {}
    if not isinstance(periodic, Mapping):
        raise ValueError(
            f'periodic must give each period by name, as in {{"hour": 24}}; got {periodic!r}'
        )
    found = {}
    for key, given in periodic.items():
        j = column_of(key, names)
        period = positive(f"the period of {names[j]}", given)
        found[names[j]] = _start(X[:, j], period), period
    return found


def arc(x: Array, start: float, period: float) -> tuple[float, float]:
    """Return the ends of what some values cover: the whole circle, unless they avoid a part."""
    middle = _middle_of_a_wide_gap(x, period)
    if middle is None or _splits(middle, x, period):
        return start, start + period
    return float(x.min()), float(x.max())
