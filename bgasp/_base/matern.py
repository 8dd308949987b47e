"""The Matérn 5/2 correlation, for arrays and tensors that the compiled kernels cannot take."""

from typing import Any

import numpy as np


def matern(distances: Any, length: Any = 1.0) -> Any:
    """Return ``(1 + t + t²/3) exp(-t)``, at ``t = √5 d / length``."""
    t = distances * (5**0.5 / length)
    return (1 + t * (1 + t / 3)) * np.exp(-t)


def matern_slope(distances: Any) -> Any:
    """Return minus twice its derivative in the squared distance, at a length of 1."""
    t = 5**0.5 * distances
    return 5 / 3 * (1 + t) * np.exp(-t)
