"""What each of a model's ``transform`` settings does to some runs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array
from bgasp._data.runs import Runs
from bgasp._numerics import scales
from bgasp._numerics.warps import LEAST_BEND, Heights
from bgasp._process.model import Transform
from bgasp._process.output_scale import OutputScale
from bgasp._process.refusal import UnsuitableModelError

_LARGEST = 1e140
"""Squares of predictions stay finite if a scale is straightened here."""
_SMALLEST = 1e-300
"""A logit's slope stays finite at this distance from its pole."""
_LOG_RANGE = 0.1
"""Where the outputs' range is less than this share of their size, a logarithm changes nothing."""
_QUIET, _FEW_REPLICATES = 0.003, 10
"""Noise of this share of the variance has one mean and median. A learned scale costs each run."""
_TIED_SHARE = {"log": 0.25, "estimate": 0.05}
"""Runs that are tied at an end pull a scale's pole towards themselves, and say nothing of it."""


def _ends(runs: Runs) -> tuple[Array, Array]:
    """Return each output's least value and its range, among the runs that fixed the parameters."""
    fitted = runs.spanned[1]
    low, span = fitted.min(axis=0), np.ptp(fitted, axis=0)
    return low, np.where(span > 0, span, 1.0)


def _gaps(distances: Array) -> Array:
    """Return each column's least distance that is not zero."""
    return np.where(distances > 0, distances, np.inf).min(axis=0)


def _margins(runs: Runs, bounds: Array) -> Array:
    """Return how far past each of the ``(2, k)`` bounds a logit's pole must lie.

    A run on a bound stands for anything that is nearer to it than to the next run.
    """
    distances, least = (
        np.abs(runs.observed.values[:, None] - bounds),
        np.spacing(np.abs(bounds)) + _SMALLEST,
    )
    gaps = np.minimum(_gaps(np.abs(runs.spanned[1][:, None] - bounds)), bounds[1] - bounds[0])
    return np.where((distances < least).any(axis=0), np.maximum(gaps / 2, least), 0.0)


def output_scale(
    transform: Transform, runs: Runs, bend: float = 0.0, headroom: float = np.inf
) -> OutputScale:
    """Return a model's scale for some runs, where ``bend`` is that of a learned scale.

    A scale that could overshoot goes on as a straight line from the height ``headroom``. That
    leaves the runs' likelihood as it is, and keeps an overshoot from growing exponentially.
    """
    maps, Y = np.zeros((len(runs.outputs), scales.WIDTH)), runs.observed.values
    columns = maps.T
    if transform == "log":
        columns[scales.FORM], columns[scales.SPAN] = (
            scales.LOG,
            np.abs(runs.spanned[1]).max(axis=0) * np.sign(Y[0]),
        )
    elif transform == "estimate":
        (low, span), size = _ends(runs), max(abs(bend), LEAST_BEND)
        ends = (runs.spanned[1].max(axis=0), -span) if bend < 0 else (low, span)
        columns[scales.FORM], columns[[scales.ORIGIN, scales.SPAN]] = scales.LEARNED, ends
        columns[scales.BEND], columns[scales.GROWTH] = size, math.expm1(size)
    elif transform == "logit" and runs.output_bounds is not None:
        low, high = runs.output_bounds + _margins(runs, runs.output_bounds) * [[-1], [1]]
        columns[scales.FORM] = scales.LOGIT
        columns[[scales.ORIGIN, scales.END, scales.SPAN]] = low, high, high - low
    if transform in ("log", "estimate"):
        span = columns[scales.SPAN]
        highest = ((Y - columns[scales.ORIGIN]) / span).max(axis=0)
        columns[scales.KNEE] = np.maximum(
            np.minimum(headroom, _LARGEST / np.maximum(abs(span), 1)), highest
        )
    return OutputScale(maps, runs.output_bounds)


def heights(transform: Transform, runs: Runs, unit: Array, terms: int) -> Heights:
    """Return what the density needs to learn a scale, for outputs in some units.

    A flat prior on a trend's q terms takes q dimensions from the outputs, so the Jacobian enters
    with the power (n - q) / n, as in Box and Cox (1964).
    """
    n, sites = len(runs.observed.sites), runs.observed.sites
    if transform != "estimate":
        return Heights(np.empty((0, n)), np.empty((0, n)), np.empty(0), 1.0, sites)
    low, span = _ends(runs)
    u = (runs.observed.values - low) / span
    moved = u.copy()
    for end, side in ((0, 1), (1, -1)):
        tied = (u == end) & ((u == end).sum(axis=0) > 1)
        moved += tied * side * np.minimum(_gaps(np.abs(u - end)), 1.0) / 2
    return Heights(
        np.array(u.T, order="C"), np.array(moved.T, order="C"), span / unit, 1 - terms / n, sites
    )


def _wrong_sign(Y: Array) -> NDArray[np.bool_]:
    """Say which outputs are zero, or have the sign that is rarer in their column."""
    return np.where(np.median(Y, axis=0) < 0, Y >= 0, Y <= 0)


def is_possible(transform: Transform, runs: Runs) -> NDArray[np.bool_]:
    """Say which outputs can be put on a scale."""
    k, bounds = len(runs.outputs), runs.output_bounds
    if transform is not None and runs.observed.has_known_noise:
        return np.zeros(k, bool)
    if transform == "logit":
        return np.zeros(k, bool) if bounds is None else np.isfinite(bounds[1] - bounds[0])
    return (
        _wrong_sign(runs.observed.values).sum(axis=0) == 0
        if transform == "log"
        else np.ones(k, bool)
    )


def worth_trying(runs: Runs) -> list[Transform]:
    """Return the transforms that all the outputs allow, and that may help most of them."""
    Y = runs.observed.values
    low, high = Y.min(axis=0), Y.max(axis=0)
    at_low, at_high = ((end == Y).sum(axis=0) for end in (low, high))
    most = {name: max(share * len(Y), 2) for name, share in _TIED_SHARE.items()}
    helps: dict[Transform, Any] = {
        None: True,
        "log": (np.where(high < 0, at_high, at_low) <= most["log"])
        & (high - low > _LOG_RANGE * np.abs(Y).min(axis=0)),
        "logit": True,
        "estimate": np.maximum(at_low, at_high) <= most["estimate"],
    }
    if runs.observed.replicates:
        # A bent scale predicts the median, and of a noisy simulator one wants the mean.
        is_quiet = runs.observed.pure_error <= _QUIET * Y.var(axis=0)
        helps |= {name: helps[name] & is_quiet for name in helps if name}
        helps["estimate"] &= len(Y) <= _FEW_REPLICATES * len(runs.X)
    return [name for name in helps if is_possible(name, runs).all() and np.mean(helps[name]) >= 0.5]


def refuse_transform(transform: Transform, runs: Runs) -> None:
    """Refuse runs that cannot be put on a model's scale."""
    if transform == "log" and _wrong_sign(runs.observed.values).any():
        rows, columns = np.nonzero(_wrong_sign(runs.observed.values))
        value = (
            f"{runs.outputs[columns[0]]} is {runs.observed.values[rows[0], columns[0]]:g} in run "
            f"{runs.one_by_one().labels[rows[0]]}"
        )
        raise UnsuitableModelError(
            f'transform="log" needs positive outputs, or only negative ones, but {value}; use '
            "another transform",
            f"{value}, and the emulator was fitted on a log scale to outputs of one sign",
        )
    if transform is not None and runs.observed.has_known_noise:
        raise ValueError(
            f'noise is a variance of the outputs and cannot go with transform="{transform}"; '
            "transform the outputs yourself, and give the variance on that scale"
        )
    if transform == "logit" and not is_possible(transform, runs).all():
        raise ValueError('transform="logit" needs both ends of output_bounds for every output')
