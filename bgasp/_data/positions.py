"""Where many outputs lie along the curve that they make."""

import re
from collections.abc import Sequence

import numpy as np

from bgasp._base.types import Array

_NUMBER = re.compile(r"(?:(?<![\w.])-)?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


def positions(outputs: Sequence[str]) -> tuple[Array, str]:
    """Return the outputs' places, and what those are called.

    If the names differ only in one number that rises or falls, as in ``mass_2003``, that is the
    place. Otherwise they are counted from 1.
    """
    patterns = {_NUMBER.sub("#", name) for name in outputs}
    if len(patterns) == 1 and (count := len(_NUMBER.findall(outputs[0]))):
        numbers = np.array([_NUMBER.findall(name) for name in outputs], float).reshape(-1, count)
        moving = numbers[:, np.ptp(numbers, axis=0) > 0]
        if moving.shape[1] == 1 and abs(np.sign(np.diff(moving[:, 0])).sum()) == len(outputs) - 1:
            return moving[:, 0], f"Output, {outputs[0]} to {outputs[-1]}"
    return np.arange(1.0, len(outputs) + 1, dtype=np.float64), "Output, in order"
