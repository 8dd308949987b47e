"""Emulators and designs."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from bgasp._api.emulator import Emulator, record_of
from bgasp._averaging.pilot import spaced
from bgasp._base.types import Array, Table
from bgasp._data.box import box_of
from bgasp._data.columns import match_names
from bgasp._data.known_scales import require_positive
from bgasp._data.run_checks import check_inputs
from bgasp._data.runs import Runs
from bgasp._fitted.prediction import at_points
from bgasp.plots._curves import fitted_curves, is_curve
from bgasp.plots._figures import MOST_PANELS, legend_below, mark_kind, only_output, panels, plain

_MOST_PAIRED, _MOST_MARKED, _MOST_DOTS = 8, 20, 1000


def _along(runs: Runs, j: int, count: int) -> Array:
    """Return values across one input's span, evenly spaced on its own scale."""
    values = box_of(runs, None).values(np.linspace(0, 1, count)[:, None])[:, j]
    return np.unique(values) if _is_discrete(runs, j) else values


def _is_discrete(runs: Runs, j: int) -> bool:
    return j in runs.categories or runs.inputs[j] in runs.kinds.whole


def _axis_scale(runs: Runs, j: int) -> str:
    return "log" if runs.inputs[j] in runs.logged else "linear"


def _slices(emulator: Emulator, chosen: list[int], at: Array, level: float, alone: bool) -> Figure:
    runs = record_of(emulator).runs
    figure, axes = panels(len(chosen), sharey=True)
    for ax, j in zip(axes, chosen, strict=True):
        values = _along(runs, j, 400 if alone or j in runs.categories else 80)
        points = np.where(np.arange(len(at)) == j, values[:, None], at)
        prediction = at_points(record_of(emulator), points)
        band = {"alpha": 0.25, "linewidth": 0, "label": f"{level:.0%} interval"}
        if _is_discrete(runs, j) and (j in runs.categories or len(values) <= _MOST_MARKED):
            ax.vlines(values, *prediction.interval(level), **band | {"linewidth": 8})
            ax.plot(values, prediction.mean, "o", label="mean")
        else:
            ax.fill_between(values, *prediction.interval(level), **band)
            ax.plot(values, prediction.mean, label="mean")
        if alone:
            some = spaced(np.arange(len(runs.values)), _MOST_DOTS)
            label = "runs" if len(some) == len(runs.values) else f"{len(some):,} of the runs"
            x, y, size = (
                runs.X[runs.sites[some], j],
                runs.values[some, 0],
                4 if len(some) < 100 else 2,
            )
            ax.plot(x, y, "o", color="black", markersize=size, label=label)
        else:
            ax.axvline(at[j], color="0.6", linestyle=":", label="where the other panels hold it")
        ax.set(xlabel=plain(runs.inputs[j]), xscale=_axis_scale(runs, j))
        mark_kind(ax.xaxis, runs.kinds, runs.inputs[j])
    figure.supylabel(plain(runs.outputs[0]), fontsize="medium")
    legend_below(figure, axes[0])
    return figure


def _surface(emulator: Emulator, chosen: list[int], at: Array, level: float) -> Figure:
    runs, (figure, axes) = record_of(emulator).runs, panels(2, size=4.8)
    grid = np.meshgrid(*(_along(runs, j, 60) for j in chosen))
    points = np.tile(at, (grid[0].size, 1))
    points[:, chosen] = np.reshape(grid, (2, -1)).T
    prediction = at_points(record_of(emulator), points)
    width = np.ptp(prediction.interval(level), axis=0)
    titles = f"Mean of {plain(runs.outputs[0])}", f"Width of the {level:.0%} interval"
    for ax, values, title, colours in zip(
        axes, (prediction.mean, width), titles, ("viridis", "Oranges"), strict=True
    ):
        figure.colorbar(ax.contourf(*grid, values.reshape(grid[0].shape), 16, cmap=colours), ax=ax)
        if len(runs.X) <= _MOST_DOTS:
            ax.scatter(*runs.X[:, chosen].T, s=18, color="white", edgecolor="black", clip_on=False)
        ax.set_title(title)
        for axis, j in zip("xy", chosen, strict=True):
            ax.set(**{f"{axis}label": plain(runs.inputs[j]), f"{axis}scale": _axis_scale(runs, j)})
    return figure


def fit(
    emulator: Emulator,
    inputs: str | Sequence[str] | None = None,
    *,
    at: Table | None = None,
    level: float = 0.95,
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
        The probability of the band.
    """
    emulator = emulator if is_curve(emulator) else only_output(emulator, "emulator")
    runs = record_of(emulator).runs
    varying = np.setdiff1d(np.arange(len(runs.inputs)), runs.constant_inputs).tolist()
    chosen = varying[:MOST_PANELS]
    if inputs is not None:
        names = [inputs] if isinstance(inputs, str) else [str(name) for name in inputs]
        chosen = match_names("the emulator", names, runs.inputs)
    centre = box_of(runs, None).values(np.full(len(runs.inputs), 0.5))
    # Between two levels nothing is known, and the runs' own mean obeys any tie.
    centre = runs.X.mean(axis=0) if runs.shape.ties else centre
    for j in runs.categories:
        centre[j] = np.bincount(runs.X[:, j].astype(int)).argmax()
    centre[runs.shape.two_level_inputs] = runs.box[0][runs.shape.two_level_inputs]
    if at is not None:
        centre = runs.read("at", at).values[0]
        require_positive("at", centre[None], runs)
    if is_curve(emulator):
        return fitted_curves(record_of(emulator), chosen, centre, level)
    if len(chosen) == 2 and not any(_is_discrete(runs, j) for j in chosen):
        return _surface(emulator, chosen, centre, level)
    return _slices(emulator, chosen, centre, level, len(varying) == 1)


def inert_inputs(emulator: Emulator, threshold: float = 0.1) -> Figure:
    """Plot each input's normalised inverse range, and any probability that it is inert."""
    table = only_output(emulator, "emulator").inert_inputs(threshold)
    figure, ax = plt.subplots(figsize=(6.4, 1.3 + 0.3 * len(table)), layout="constrained")
    colours = np.where(table["inert"], "0.6", "C0")
    bars = ax.barh(np.arange(len(table)), table["normalised_inverse_range"], color=colours)
    if "probability_inert" in table:
        words = [f"{p:.0%} inert" if p >= 0.005 else "" for p in table["probability_inert"]]
        ax.bar_label(bars, words, padding=12, fontsize="small")
    ax.axvline(threshold, color="C3", linestyle=":", label=f"inert below {threshold:g}")
    ax.set_yticks(np.arange(len(table)), [plain(name) for name in table.index])
    ax.set_xlabel("Normalised inverse range")
    ax.invert_yaxis()
    legend_below(figure, ax)
    return figure


def design(X: Table) -> Figure:
    """Plot a design's runs in each pair of its first eight inputs."""
    values, names, _, kinds, _ = check_inputs(X)
    d = min(len(names), _MOST_PAIRED)
    if d == 1:
        figure, ax = plt.subplots(figsize=(6.4, 1.2), layout="constrained")
        ax.plot(values[:, 0], np.zeros(len(values)), "o")
        ax.set(xlabel=plain(names[0]), yticks=[])
        mark_kind(ax.xaxis, kinds, names[0])
        return figure
    side = max(4.5, 1.5 * d)
    figure, axes = plt.subplots(
        d - 1, d - 1, figsize=(side, side), sharex="col", sharey="row", squeeze=False,
        layout="constrained",
    )  # fmt: skip
    for i, j in itertools.product(range(d - 1), repeat=2):
        if j > i:
            axes[i, j].remove()
            continue
        axes[i, j].scatter(values[:, j], values[:, i + 1], s=40 / d)
        axes[i, j].set(xlabel=plain(names[j]), ylabel=plain(names[i + 1]))
        mark_kind(axes[i, j].xaxis, kinds, names[j])
        mark_kind(axes[i, j].yaxis, kinds, names[i + 1])
        axes[i, j].label_outer()
    return figure
