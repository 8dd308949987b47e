"""Sobol indices and main effects."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from bgasp import designs
from bgasp._api.emulator import Emulator, record_of
from bgasp._base.arguments import probability, warn
from bgasp._base.types import Array, InputNames
from bgasp._base.workers import blas_threads, track
from bgasp._data.box import Bounds, Box, box_of
from bgasp._data.tables import stacked_by_output
from bgasp._fitted.far import far_from_the_runs
from bgasp._predictive.protocol import Paths
from bgasp.designs._hypercubes import generator
from bgasp.designs._pick_freeze import pick_freeze
from bgasp.sensitivity._assumptions import doubts_about

ANCHORS, FUNCTIONS = 256, 16
"""At how many points each function of sample paths is exact, and how many functions there are."""
_SOBOL_POINTS, _EFFECT_POINTS, _GRID = 2048, 64, np.linspace(0, 1, 21)
_REACH, _CELLS = 2.5, 2**14
"""An effect is shown to so many normal scores, and discrete values are found in so many cells."""
Measure = Callable[[Paths, Box, int], Array]


def _over_paths(
    emulator: Emulator,
    bounds: Bounds | None,
    log: InputNames,
    seed: int | None,
    level: float,
    measure: Measure,
) -> tuple[Box, list[Array]]:
    """Return, for each output, the median and the interval's ends of a measure of its paths."""
    runs = record_of(emulator).runs
    box = box_of(runs, bounds, log)
    rng = generator(seed)
    tail = (1 - probability("level", level)) / 2
    of_design = [
        f"these effects cannot be believed, as {reason}"
        for reason in runs.explored.shape.warnings()
    ]
    far = far_from_the_runs(record_of(emulator), box.values(designs.sobol(ANCHORS, len(box), 0)))
    warn(*(of_design or [*doubts_about(runs, box, bounds), *far]), stacklevel=3)
    results, outputs = [], range(len(emulator.outputs))

    def anchors() -> Array:
        return box.values(designs.sobol(ANCHORS, len(box), int(rng.integers(2**63))))

    with blas_threads(len(runs.X)):
        for j in track(outputs, len(outputs), "Sensitivity", None):
            functions = record_of(emulator[j]).mixture.paths(FUNCTIONS, anchors, True, rng)
            values = np.concatenate(
                [measure(paths, box, int(rng.integers(2**63))) for paths in functions]
            )
            results.append(np.quantile(values, [0.5, tail, 1 - tail], axis=0))
    return box, results


def _indices(paths: Paths, box: Box, seed: int) -> Array:
    """Return each path's first-order ``Var E(y | xⱼ) / Var y`` and total Sobol indices."""
    d = len(box)
    at_a, at_b, *each = map(paths, pick_freeze(box, _SOBOL_POINTS, seed))
    mixed = np.array(each)
    if np.ptp(at_a) <= 1e-13 * np.abs(at_a).max():
        return np.zeros((len(at_a), 2, d))
    result = stats.sobol_indices(func={"f_A": at_a, "f_B": at_b, "f_AB": mixed}, n=_SOBOL_POINTS)
    both = [np.reshape(index, (len(at_a), d)) for index in (result.first_order, result.total_order)]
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
        The independent distribution of each input, or of some by name: ``(low, high)``, a SciPy
        distribution, an ``Integer`` or a ``Category``. By default it is uniform over the runs' box.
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

    Warns
    -----
    EmulatorWarning
        If the runs look far from the distribution that is assumed.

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
    return stacked_by_output(frames, emulator.outputs, record_of(emulator).runs.flat)


def _grid(box: Box, j: int) -> tuple[Array, Array]:
    """Return shares of one input at which to show its effect, and the probability of each."""
    shares = stats.norm.cdf(_REACH * (2 * _GRID - 1)) if j in box.endless else _GRID
    if j in box.discrete:
        marginal, fine = box.marginals[j], (np.arange(_CELLS) + 0.5) / _CELLS
        shares, counts = np.unique(marginal.shares(marginal.values(fine)), return_counts=True)
        if box.names[j] in box.kinds.levels or len(shares) <= len(_GRID):
            return shares, counts / _CELLS
        shares = shares[(_GRID * (len(shares) - 1)).round().astype(int)]
    return shares, np.diff(np.r_[0.0, (shares[1:] + shares[:-1]) / 2, 1.0])


def _effects(paths: Paths, box: Box, seed: int) -> Array:
    """Return each path's main effects ``E(y | xⱼ) - E y``, one input's after another's."""
    d = len(box)
    others, curves = designs.sobol(_EFFECT_POINTS, d, seed), []
    for j in range(d):
        shares, weights = _grid(box, j)
        U = np.where(np.arange(d) == j, shares[:, None, None], others).reshape(-1, d)
        curve = paths(box.values(U)).reshape(-1, len(shares), _EFFECT_POINTS).mean(axis=2)
        curves.append(curve - (curve @ weights)[:, None])
    return np.hstack(curves)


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
    and the effect's ``low`` and ``high``. A discrete input has a row for each of its values, up to
    21 of a number. If there are categories, ``level`` names a level and ``value`` is its code.

    Examples
    --------
    >>> X = bgasp.designs.maximin(20, 2, seed=1, ends=True)
    >>> emulator = bgasp.fit(X, 2 * X[:, 0] + X[:, 1])
    >>> float(bgasp.sensitivity.main_effects(emulator).loc["x1", "effect"].max().round(2))
    1.0
    """
    box, results = _over_paths(emulator, bounds, log, seed, level, _effects)
    grids = [box.values(_grid(box, j)[0][:, None])[:, j] for j in range(len(box))]
    index = pd.Index(np.repeat(emulator.inputs, [len(grid) for grid in grids]), name="input")
    names, levels = ["value", "effect", "low", "high"], box.kinds.levels
    frames = [pd.DataFrame(np.c_[np.hstack(grids), effects.T], index, names) for effects in results]
    for frame in frames if levels else ():
        pairs = zip(index, frame["value"], strict=True)
        words = [levels[name][int(code)] if name in levels else None for name, code in pairs]
        frame["level"] = np.array(words, object)
    return stacked_by_output(frames, emulator.outputs, record_of(emulator).runs.flat)
