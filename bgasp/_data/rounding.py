"""The grid to which a simulator's outputs were rounded, in whatever units they now have."""

import numpy as np

from bgasp._base.types import Array

_LEAST_LEVELS, _MOST_STEPS, _SLACK = 10, 2000, 1e-3


def rounding_sd(y: Array) -> float:
    """Return ``h / √12`` for the coarsest step h of which all gaps are multiples, or else 0.

    Fewer than ten distinct values could lie on a grid by design, so they have none.
    """
    gaps = np.diff(np.unique(y))
    gaps = np.sort(gaps[gaps > 1e-12 * np.abs(y).max()])
    if len(gaps) < _LEAST_LEVELS - 1:
        return 0.0
    steps = gaps[0] / np.arange(1, _MOST_STEPS + 1)
    for gap in gaps[1:]:
        multiples = gap / steps
        steps = steps[np.abs(multiples - multiples.round()) < _SLACK]
        if not len(steps):
            return 0.0
    return float(steps[0] / np.sqrt(12))
