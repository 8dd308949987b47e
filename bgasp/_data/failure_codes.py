"""Outputs such as -9999, which a simulator writes in place of a result."""

import re
from collections.abc import Sequence

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.types import Array

_FAR, _FAR_FOR_NINES = 5.0, 1.0
"""A code lies this many times as far from the other values as those span. The top of a real cliff
may lie a few times as far, but is seldom a number such as 999."""
_LEAST_OTHERS, _MOST_CODES = 5, 3


def _is_far_above(value: float, others: Array) -> bool:
    """Say whether a value lies far above some sorted, distinct ones."""
    top, middle = others[-1], others[len(others) // 2]
    far = _FAR_FOR_NINES if re.fullmatch(r"9{3,}", f"{abs(value):.15g}".replace(".", "")) else _FAR
    if value - top <= far * (top - others[0]):
        return False
    # Outputs that span decades leave wide gaps below a real ceiling, but not in the logarithm.
    return bool(others[0] <= 0 or np.log(value / top) > np.log(top / middle))


def _codes(y: Array) -> list[float]:
    """Return the repeated values, at either end, that lie far from all the others."""
    values, counts = np.unique(y[np.isfinite(y)], return_counts=True)
    low, high = (int(np.cumprod(ends[:_MOST_CODES] > 1).sum()) for ends in (counts, counts[::-1]))
    trials = sorted(np.ndindex(low + 1, high + 1), key=sum, reverse=True)
    for below, above in trials:
        others = values[below : len(values) - above]
        if (
            len(others) >= _LEAST_OTHERS
            and (not below or _is_far_above(-values[below - 1], -others[::-1]))
            and (not above or _is_far_above(values[-above], others))
        ):
            return np.setdiff1d(values, others).tolist()
    return []


def failure_codes(Y: Array, outputs: Sequence[str], bounds: Array | None) -> dict[str, str]:
    """Return words about each output that seems to hold a code. One on a given bound is real."""
    ends = np.fmin.reduce(Y), np.fmax.reduce(Y)
    found = {}
    for j in np.flatnonzero(np.any([(end == Y).sum(axis=0) > 1 for end in ends], axis=0)).tolist():
        y = Y[:, j]
        if codes := [code for code in _codes(y) if bounds is None or code not in bounds[:, j]]:
            is_code = np.isin(y, codes)
            found[outputs[j]] = (
                f"{outputs[j]} is {' or '.join(f'{code:.10g}' for code in codes)} in "
                f"{is_code.sum():,} runs, far from all its other values "
                f"({np.nanmin(y[~is_code]):.4g} to {np.nanmax(y[~is_code]):.4g})"
            )
    return found


def warning_of(found: dict[str, str], remedy: str) -> list[str]:
    """Return one message about what `failure_codes` found, if it found any."""
    if not found:
        return []
    first, *others = found
    likewise = f" (likewise for {listing(others)})" * bool(others)
    return [f"{found[first]}{likewise}. If that is a code for a failed run, {remedy}"]
