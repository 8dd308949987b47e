"""Emulators and designs."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure, FigureBase

from bgasp._api.emulator import Emulator, record_of
from bgasp._base.arrays import spaced
from bgasp._base.types import Array, Table
from bgasp._data.box import box_of
from bgasp._data.columns import match_names
from bgasp._data.known_scales import require_positive
from bgasp._data.run_checks import check_inputs
from bgasp._data.runs import Runs
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp.plots._canvas import MOST_PANELS, Canvas, Where, only_output
from bgasp.plots._curves import fitted_curves, is_curve
from bgasp.plots._text import plain
from bgasp.plots._ticks import mark_kind, name_rows

_MOST_PAIRED, _MOST_MARKED, _MOST_DOTS = 8, 20, 1000
_THIN = 0.02
"""A band under this share of a panel's height is hidden by its line."""


def _along(runs: Runs, j: int, count: int) -> Array:
    """Return values across one input's span, evenly spaced on its own scale."""
    values = box_of(runs, None).values(np.linspace(0, 1, count)[:, None])[:, j]
    return np.unique(values) if _is_discrete(runs, j) else values


def _is_discrete(runs: Runs, j: int) -> bool:
    return j in runs.categories or runs.inputs[j] in runs.kinds.whole


def _axis_scale(runs: Runs, j: int) -> str:
    return "log" if runs.inputs[j] in runs.logged else "linear"


def _is_marked(runs: Runs, j: int, values: Array) -> bool:
    return _is_discrete(runs, j) and (j in runs.categories or len(values) <= _MOST_MARKED)


def _widening(curves: list[Array]) -> float:
    """Return a round factor that makes bands visible, or 1 if they are so as they stand."""
    height = np.ptp(np.hstack([each[1:] for each in curves]))
    width = np.quantile(np.hstack([each[2] - each[1] for each in curves]), 0.9)
    if not 1e-12 * height < width < _THIN * height:
        return 1.0
    factors = np.outer(10.0 ** np.arange(13), [1, 2, 5]).ravel()
    return factors[factors <= 5 * _THIN * height / width].max()


def _slices(
    canvas: Canvas, record: FitRecord, chosen: list[int], at: Array, level: float, alone: bool
) -> Figure:
    runs, axes = record.runs, canvas.panels(len(chosen), sharey=True)
    grids = [_along(runs, j, 400 if alone or j in runs.categories else 80) for j in chosen]
    curves = []
    for j, values in zip(chosen, grids, strict=True):
        points = np.where(np.arange(len(at)) == j, values[:, None], at)
        prediction = at_points(record, points)
        curves.append(np.array([prediction.mean, *prediction.interval(level)]))
    factor = _widening(curves)
    for ax, j, values, (mean, *ends) in zip(axes, chosen, grids, curves, strict=True):
        if _is_marked(runs, j, values):
            band, line = partial(ax.vlines, linewidth=8), "o"
        else:
            band, line = partial(ax.fill_between, linewidth=0), "-"
        ax.plot(values, mean, line, label="mean")
        band(values, *ends, color="C0", alpha=0.25, label=f"{level:.0%} interval")
        if factor > 1:
            wider, words = mean + factor * (np.array(ends) - mean), f"{factor:,.0f} times as wide"
            band(values, *wider, color="0.85", zorder=0, label=f"the same, drawn {words}")
        if alone:
            some = spaced(np.arange(count := len(runs.observed.values)), _MOST_DOTS)
            label = "runs" if len(some) == count else f"{len(some):,} of the runs"
            x, y = runs.X[runs.observed.sites[some], j], runs.observed.values[some, 0]
            ax.plot(x, y, "o", color="black", markersize=4 if len(some) < 100 else 2, label=label)
        else:
            ax.axvline(at[j], color="0.6", linestyle=":", label="where the other panels hold it")
        ax.set(xlabel=plain(runs.inputs[j]), xscale=_axis_scale(runs, j))
        mark_kind(ax.xaxis, runs.kinds, runs.inputs[j])
    canvas.ylabel(plain(runs.outputs[0]))
    canvas.legend(axes[0])
    return canvas.finished()


def _surface(
    canvas: Canvas, record: FitRecord, chosen: list[int], at: Array, level: float
) -> Figure:
    runs, axes = record.runs, canvas.panels(2, size=4.8)
    grid = np.meshgrid(*(_along(runs, j, 60) for j in chosen))
    points = np.tile(at, (grid[0].size, 1))
    points[:, chosen] = np.reshape(grid, (2, -1)).T
    prediction = at_points(record, points)
    width = np.ptp(prediction.interval(level), axis=0)
    titles = f"Mean of {plain(runs.outputs[0])}", f"Width of the {level:.0%} interval"
    for ax, values, title, colours in zip(
        axes, (prediction.mean, width), titles, ("viridis", "Oranges"), strict=True
    ):
        filled = ax.contourf(*grid, values.reshape(grid[0].shape), 16, cmap=colours)
        ax.figure.colorbar(filled, ax=ax)
        if len(runs.X) <= _MOST_DOTS:
            ax.scatter(*runs.X[:, chosen].T, s=18, color="white", edgecolor="black", clip_on=False)
        ax.set_title(title)
        for axis, j in zip("xy", chosen, strict=True):
            ax.set(**{f"{axis}label": plain(runs.inputs[j]), f"{axis}scale": _axis_scale(runs, j)})
    return canvas.finished()


def fit(
    emulator: Emulator,
    inputs: str | Sequence[str] | None = None,
    *,
    at: Table | None = None,
    level: float = 0.95,
    ax: Where = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Plot the mean and its band: a curve in one input, maps in two, and slices in more.

    Parameters
    ----------
    emulator
        Of one output; or of five or more, which are drawn as curves at three values of each input.
    inputs
        The names of the inputs to show; by default the first 24 that vary.
    at
        The point through which slices pass; by default the centre of the runs' box. An input that
        was fitted with ``log`` has a log axis, and its centre is the geometric one.
        A category is held at its commonest level.
    level
        The probability of the band. One that is too thin to see is also drawn wider, in grey.
    """
    canvas = Canvas(ax, figure)
    emulator = emulator if is_curve(emulator) else only_output(emulator, "emulator")
    record = record_of(emulator)
    runs = record.runs
    varying = np.setdiff1d(np.arange(len(runs.inputs)), runs.constant_inputs).tolist()
    chosen = varying[:MOST_PANELS]
    if inputs is not None:
        names = [inputs] if isinstance(inputs, str) else [str(name) for name in inputs]
        chosen = match_names("the emulator", names, runs.inputs)
    centre = box_of(runs, None).values(np.full(len(runs.inputs), 0.5))
    # Between two levels nothing is known, and the runs' own mean obeys any tie.
    centre = runs.explored.X.mean(axis=0) if runs.explored.shape.ties else centre
    for j in runs.categories:
        centre[j] = np.bincount(runs.X[:, j].astype(int)).argmax()
    centre[runs.explored.shape.two_level_inputs] = runs.box[0][runs.explored.shape.two_level_inputs]
    if at is not None:
        centre = runs.read("at", at).values[0]
        require_positive("at", centre[None], runs)
    if is_curve(emulator):
        return fitted_curves(canvas, record, chosen, centre, level)
    if len(chosen) == 2 and not any(_is_discrete(runs, j) for j in chosen):
        return _surface(canvas, record, chosen, centre, level)
    return _slices(canvas, record, chosen, centre, level, len(varying) == 1)


def inert_inputs(
    emulator: Emulator,
    threshold: float = 0.1,
    *,
    ax: Where = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Plot each input's normalised inverse range, and any probability that it is inert."""
    table = only_output(emulator, "emulator").inert_inputs(threshold)
    panel = (canvas := Canvas(ax, figure)).strip(1.3 + 0.3 * len(table))
    colours = np.where(table["inert"], "0.6", "C0")
    bars = panel.barh(np.arange(len(table)), table["normalised_inverse_range"], color=colours)
    if "probability_inert" in table:
        words = [f"{p:.0%} inert" if p >= 0.005 else "" for p in table["probability_inert"]]
        panel.bar_label(bars, words, padding=6, fontsize="small", backgroundcolor="white")
    panel.axvline(threshold, color="C3", linestyle=":", label=f"inert below {threshold:g}")
    name_rows(panel, table.index)
    panel.set_xlabel("Normalised inverse range")
    canvas.legend(panel)
    return canvas.finished()


def design(X: Table, *, ax: Where = None, figure: FigureBase | None = None) -> Figure:
    """Plot a design's runs in each pair of its first eight inputs."""
    values, names, _, kinds, _ = check_inputs(X)
    canvas, d = Canvas(ax, figure), min(len(names), _MOST_PAIRED)
    if d == 1:
        panel = canvas.strip(1.2)
        panel.plot(values[:, 0], np.zeros(len(values)), "o")
        panel.set(xlabel=plain(names[0]), yticks=[])
        mark_kind(panel.xaxis, kinds, names[0])
        return canvas.finished()
    side, pairs = max(4.5, 1.5 * d), [(i, j) for i in range(d - 1) for j in range(i + 1)]
    axes = canvas.cells(pairs, (side, side), sharex="col", sharey="row")
    size = 40 / d * min(1, (200 / len(values)) ** 0.5)
    for panel, (i, j) in zip(axes, pairs, strict=True):
        panel.scatter(values[:, j], values[:, i + 1], s=size, linewidths=0.5 * (size > 2))
        panel.set(xlabel=plain(names[j]), ylabel=plain(names[i + 1]))
        mark_kind(panel.xaxis, kinds, names[j])
        mark_kind(panel.yaxis, kinds, names[i + 1])
        if ax is None:
            panel.label_outer()
    return canvas.finished()
