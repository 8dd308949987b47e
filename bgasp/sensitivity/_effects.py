"""Sobol indices and main effects."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from bgasp import designs
from bgasp._api.emulator import Emulator, record_of
from bgasp._base.arguments import EmulatorWarning, probability
from bgasp._base.types import Array, Bounds, InputNames
from bgasp._base.workers import blas_threads, track
from bgasp._data.box import Box, box_of
from bgasp.designs._hypercubes import generator
from bgasp.sensitivity._paths import path_functions

_SOBOL_POINTS, _EFFECT_POINTS, _GRID = 2048, 64, np.linspace(0, 1, 21)
Measure = Callable[[Callable[[Array], Array], Box, int], Array]


def _over_paths(
    emulator: Emulator,
    bounds: Bounds | None,
    log: InputNames,
    seed: int | None,
    level: float,
    measure: Measure,
) -> tuple[Box, list[Array]]:
    """Return, for each output, the median and the interval's ends of a measure of its paths."""
    box, rng, tail = (
        box_of(record_of(emulator).runs, bounds, log),
        generator(seed),
        (1 - probability("level", level)) / 2,
    )
    for message in record_of(emulator).runs.shape.warnings():
        warnings.warn(
            f"these effects cannot be believed, as {message}", EmulatorWarning, stacklevel=3
        )
    results, outputs = [], range(len(emulator.outputs))
    with blas_threads(len(record_of(emulator).runs.X)):
        for j in track(outputs, len(outputs), "Sensitivity", None):
            functions = path_functions(record_of(emulator[j]).mixtures[0], box, rng)
            values = np.concatenate(
                [measure(each, box, int(rng.integers(2**63))) for each in functions]
            )
            results.append(np.quantile(values, [0.5, tail, 1 - tail], axis=0))
    return box, results


def _joined(emulator: Emulator, frames: list[pd.DataFrame]) -> pd.DataFrame:
    return (
        frames[0]
        if record_of(emulator).runs.flat
        else pd.concat(frames, keys=emulator.outputs, names=["output"])
    )


def _indices(paths: Callable[[Array], Array], box: Box, seed: int) -> Array:
    d = len(box)
    A, B = (box.values(half) for half in np.hsplit(designs.sobol(_SOBOL_POINTS, 2 * d, seed), 2))
    at_a, at_b = paths(A), paths(B)
    mixed = np.array([paths(np.where(np.arange(d) == j, B, A)) for j in range(d)])
    if np.ptp(at_a) <= 1e-13 * np.abs(at_a).max():
        return np.zeros((len(at_a), 2, d))
    result = stats.sobol_indices(func={"f_A": at_a, "f_B": at_b, "f_AB": mixed}, n=_SOBOL_POINTS)
    both = [np.reshape(each, (len(at_a), d)) for each in (result.first_order, result.total_order)]
    return np.clip(np.stack(both, axis=1), 0, 1)


def sobol(
    emulator: Emulator,
    bounds: Bounds | None = None,
    seed: int | None = None,
    *,
    log: InputNames = (),
    level: float = 0.95,
) -> pd.DataFrame:
    """Return each input's share of the output's variance, alone and with its interactions.

    The indices are worked out for each of 400 sample paths of the emulator. So their intervals hold
    its uncertainty, and also the small error of the integration.

    Parameters
    ----------
    emulator
        Any emulator. A nugget's noise is left out.
    bounds
        ``(low, high)`` for each input, or for some by name; by default the runs' box.
    seed
        None gives other paths at every call.
    log
        The inputs that are uniform in their logarithm. The default ``()`` stands for the ``log`` of
        the fit, and ``[]`` for none.
    level
        The probability of the intervals.

    Returns
    -------
    pandas.DataFrame
        By input, or by output and input: the medians ``first`` and ``total``, and ``first_low``,
        ``first_high``, ``total_low`` and ``total_high``.

    Examples
    --------
    >>> X = bgasp.designs.maximin(20, 2, seed=1)
    >>> emulator = bgasp.fit(X, 2 * X[:, 0] + X[:, 1])
    >>> bgasp.sensitivity.sobol(emulator, seed=1)["first"].round(2).tolist()
    [0.8, 0.2]
    """
    names = ["first", "total", "first_low", "first_high", "total_low", "total_high"]
    index, frames = pd.Index(emulator.inputs, name="input"), []
    for median, low, high in _over_paths(emulator, bounds, log, seed, level, _indices)[1]:
        frames.append(
            pd.DataFrame(np.transpose([*median, low[0], high[0], low[1], high[1]]), index, names)
        )
    return _joined(emulator, frames)


def _effects(paths: Callable[[Array], Array], box: Box, seed: int) -> Array:
    d = len(box)
    others, curves = designs.sobol(_EFFECT_POINTS, d, seed), []
    for j in range(d):
        U = np.where(np.arange(d) == j, _GRID[:, None, None], others).reshape(-1, d)
        curves.append(paths(box.values(U)).reshape(-1, len(_GRID), _EFFECT_POINTS).mean(axis=2))
    effects = np.stack(curves, axis=1)
    return effects - np.trapezoid(effects, _GRID)[..., None]


def main_effects(
    emulator: Emulator,
    bounds: Bounds | None = None,
    seed: int | None = None,
    *,
    log: InputNames = (),
    level: float = 0.95,
) -> pd.DataFrame:
    """Return how the output's average over the other inputs departs from its overall average.

    The arguments are those of `sobol`. Each input has 21 rows, with its ``value``, the ``effect``,
    and the effect's ``low`` and ``high``.

    Examples
    --------
    >>> X = bgasp.designs.maximin(20, 2, seed=1, ends=True)
    >>> emulator = bgasp.fit(X, 2 * X[:, 0] + X[:, 1])
    >>> float(bgasp.sensitivity.main_effects(emulator).loc["x1", "effect"].max().round(2))
    1.0
    """
    box, results = _over_paths(emulator, bounds, log, seed, level, _effects)
    values = box.values(np.tile(_GRID[:, None], len(box))).T.ravel()
    index = pd.Index(np.repeat(emulator.inputs, len(_GRID)), name="input")
    names = ["value", "effect", "low", "high"]
    frames = [pd.DataFrame(np.c_[values, each.reshape(3, -1).T], index, names) for each in results]
    return _joined(emulator, frames)
