"""The positions of a category's levels, which say how alike they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bgasp._base.types import Array, Indices

SPREAD = 0.5
"""The prior's standard deviation. It keeps the gaps near equal unless the runs say otherwise."""
MOST_LEVELS = 40
"""More than this are all equally alike."""


def position_count(levels: int) -> int:
    """Return how many numbers place so many levels: on a line for three, and else in a plane."""
    return 0 if not 3 <= levels <= MOST_LEVELS else 3 if levels == 3 else 2 * levels - 2


def position_labels(name: str, levels: Sequence[Any]) -> list[str]:
    """Return a name for each of those numbers."""
    labels = [f"{name}={each}" for each in levels] + [f"{name}={v} (2nd)" for v in levels[2:]]
    return labels[: position_count(len(levels))]


def positions_like(features: Array) -> Array:
    """Return positions of the prior's size whose gaps are like those between rows of features."""
    levels = len(features)
    left, sizes, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
    plane = np.zeros((levels, 2))
    plane[:, : len(sizes)] = (left * np.copysign(sizes, left[0]))[:, :2]
    points = plane @ [1, 1j] * SPREAD / max(np.sqrt((plane**2).sum() / levels), 1e-300)
    # Where all of one coordinate is zero, the density is level in it.
    points += 0.1 * SPREAD * np.exp(2.4j * np.arange(levels))
    if levels > 3:
        points *= np.exp(-1j * np.angle(points[1] - points[0]))
    return np.r_[points.real, points.imag[2:] - points.imag[0]][: position_count(levels)]


def level_summaries(codes: Array, levels: int, Y: Array | None) -> Array:
    """Return each level's mean and standard deviation of a few standardised outputs."""
    if Y is None:
        return np.zeros((levels, 1))
    Y = Y[:, :: 1 + Y.shape[1] // 8]
    Z = (Y - Y.mean(axis=0)) / np.maximum(np.ptp(Y, axis=0), 1e-300)
    members: Indices = codes == np.arange(levels)[:, None]
    shares = members / np.maximum(members.sum(axis=1, keepdims=True), 1)
    means = shares @ Z
    return np.hstack([means, np.sqrt(np.maximum(shares @ Z**2 - means**2, 0.0))])
