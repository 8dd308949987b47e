"""The levels at which a study measures intervals, and its figures between them."""

import numpy as np
import xarray as xr
from scipy import special

from bgasp._base.arguments import number
from bgasp._base.types import Array

LEVELS = np.arange(1, 100) / 100
COARSE_LEVELS = np.array(
    [0.01, 0.2, 0.4, 0.5, 0.6, 0.68, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9999]
)
"""Those of the figures that have another axis too. They also reach into the tails."""


def check_level(level: float) -> float:
    """Refuse a level that a study does not reach."""
    return number("level", level, COARSE_LEVELS[0], COARSE_LEVELS[-1])


def normal_scores(levels: Array | float) -> Array:
    """Return the half-lengths of a standard normal's central intervals."""
    return special.ndtri((1 + np.asarray(levels)) / 2)


def at_level(values: xr.DataArray, level: float, is_a_share: bool) -> xr.DataArray:
    """Interpolate a figure: a share in the level, and a length in its normal score.

    Beyond the levels that it has, the figure is NaN.
    """
    dim = "level" if "level" in values.coords else "coarse_level"
    values = values if dim in values.dims else values.expand_dims(dim)
    grid = values[dim].to_numpy()
    if (same := np.isclose(grid, level, rtol=1e-9)).any():
        return values.isel({dim: same.argmax()}, drop=True)
    if not 0 < (i := int(np.searchsorted(grid, level))) < len(grid):
        return values.isel({dim: 0}, drop=True) * np.nan
    places = np.array([grid[i - 1], level, grid[i]])
    low, here, high = places if is_a_share else normal_scores(places)
    below, above = (values.isel({dim: j}, drop=True) for j in (i - 1, i))
    return (below * (high - here) + above * (here - low)) / (high - low)
