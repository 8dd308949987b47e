"""The figures of one forecast against the truth."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import spatial, special

from bgasp._base.arrays import rms, spaced
from bgasp._base.types import Array, Indices
from bgasp.studies._forecasts import Forecast
from bgasp.studies._levels import COARSE_LEVELS, LEVELS, normal_scores
from bgasp.studies._truths import JOINT_POINTS, Replicate

DISTANCES = ("nearest", "near", "far", "farthest")
_BAND_POINTS, _BAND_VALUES, _PATHS = 50, 2000, 999
_ALL_LEVELS = np.r_[LEVELS, COARSE_LEVELS]
_FINE, _COARSE = slice(len(LEVELS)), slice(len(LEVELS), None)


def distance_quarters(data: Replicate, logged: tuple[int, ...]) -> Indices:
    """Put the new points in quarters by their distance from the nearest run, in the unit box."""
    both = pd.concat([pd.DataFrame(data.X), pd.DataFrame(data.new)], ignore_index=True)
    columns = []
    for j, (_, column) in enumerate(both.items()):
        if column.dtype.kind in "iufb":
            values = np.log(column.to_numpy(float)) if j in logged else column.to_numpy(float)
            columns.append((values - values.min()) / (np.ptp(values) or 1.0))
        else:
            columns.append(pd.get_dummies(column).to_numpy(float) / np.sqrt(2))
    runs, new = np.split(np.nan_to_num(np.column_stack(columns)), [len(data.X)])
    ranks = spatial.KDTree(runs).query(new)[0].argsort(kind="stable").argsort()
    return ranks * len(DISTANCES) // len(ranks)


def _simultaneous_level(
    forecast: Forecast, truth: Array, low: Array, high: Array, rng: np.random.Generator
) -> float:
    """Return the least level at which the sup-t band holds every output at some of the points.

    The band is an interval stretched alike at every point, until it holds that share of the paths.
    """
    m, k = truth.shape
    rows = spaced(np.arange(min(m, JOINT_POINTS)), min(_BAND_POINTS, max(_BAND_VALUES // k, 1)))
    if (paths := forecast.paths(rows, _PATHS, rng)) is None:
        return np.nan
    centre, width = (low + high)[rows] / 2, (high - low)[rows]
    errors = np.abs(np.concatenate([truth[None, rows], paths]) - centre)
    # An output that is known exactly needs no band, unless it is wrong.
    ratios = np.where(width > 0, errors / width, np.where(errors > 1e-9 * abs(centre), np.inf, 0))
    largest = ratios.max(axis=(1, 2))
    return ((largest[1:] < largest[0]).sum() + 0.5) / (_PATHS + 1)


def scores(
    forecast: Forecast, data: Replicate, quarters: Indices, rng: np.random.Generator
) -> dict[str, Any]:
    """Return those figures that a forecast allows. A level is the last axis."""
    truth, z = forecast.aligned(data.truth), normal_scores(_ALL_LEVELS)
    ends = forecast.quantiles(np.r_[-z, z])
    checked = [forecast.mean] if ends is None else [each[_FINE] for each in np.split(ends, 2)]
    if not all(np.isfinite(each).all() for each in (truth, *checked)):
        raise ValueError("a new point's output or its prediction is NaN or infinite")
    errors = rms(forecast.mean - truth)
    found: dict[str, Any] = {"rmse": rms(errors), "output_rmse": errors}
    if ends is None:
        return found
    if (densities := forecast.log_density(truth)) is not None:
        found |= {"log_score": densities.mean(), "output_log_score": densities.mean(axis=0)}

    low, high = np.split(ends, 2)
    misses = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    by_point = {
        "coverage": misses == 0,
        "length": high - low,
        "interval_score": high - low + 2 / (1 - _ALL_LEVELS[:, None, None]) * misses,
    }
    for name, values in by_point.items():
        found[f"output_{name}"] = values[_COARSE].mean(axis=1).T
    if data.conditional:
        mean, sd = (each[:, None] for each in data.conditional)
        below, above = (special.ndtr((each - mean) / sd) for each in (low, high))
        by_point["exact_coverage"] = above - below
    for name, values in by_point.items():
        pooled = values.mean(axis=(1, 2))
        found |= {name: pooled[_FINE], f"coarse_{name}": pooled[_COARSE]}
    members = quarters[:, None] == np.arange(len(DISTANCES))
    inside = by_point["coverage"][_COARSE].mean(axis=2)
    found["distance_coverage"] = (inside @ members / members.sum(axis=0)).T
    usual = np.searchsorted(LEVELS, 0.8)
    found["simultaneous_level"] = _simultaneous_level(forecast, truth, low[usual], high[usual], rng)
    return found
