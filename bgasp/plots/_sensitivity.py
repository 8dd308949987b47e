"""The tables of `bgasp.sensitivity`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure, FigureBase

from bgasp.plots._canvas import INSET, MOST_PANELS, Canvas, Where, only_output
from bgasp.plots._text import plain
from bgasp.plots._ticks import mark_levels, name_rows
from bgasp.sensitivity._propagation import Propagation, without_tails


def _check(table: pd.DataFrame, column: str, maker: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise TypeError(f"this plot takes the result of bgasp.sensitivity.{maker}")
    if table.index.nlevels > 1:
        raise ValueError(f"a plot shows one output; pass table.loc[{table.index[0][0]!r}]")


def sobol(table: pd.DataFrame, *, ax: Where = None, figure: FigureBase | None = None) -> Figure:
    """Plot what `bgasp.sensitivity.sobol` returned, with its intervals."""
    _check(table, "total", "sobol")
    panel = (canvas := Canvas(ax, figure)).strip(1.4 + 0.4 * len(table))
    places = np.arange(len(table))
    for shift, kind, label in ((-0.2, "first", "alone"), (0.2, "total", "with its interactions")):
        panel.barh(places + shift, table[kind], 0.38, label=label)
        panel.hlines(places + shift, table[f"{kind}_low"], table[f"{kind}_high"], color="black")
    name_rows(panel, table.index)
    panel.set_xlabel("Share of the output's variance")
    canvas.legend(panel)
    return canvas.finished()


def _effect(ax: Any, own: pd.DataFrame) -> None:
    values = own["value"].to_numpy()
    if "level" in own and own["level"].notna().all():
        ax.vlines(values, own["low"], own["high"], alpha=0.25, linewidth=8)
        ax.plot(values, own["effect"], "o")
        mark_levels(ax.xaxis, values, own["level"])
        return
    ax.fill_between(values, own["low"], own["high"], alpha=0.25, linewidth=0)
    ax.plot(values, own["effect"], marker="" if (values % 1).any() or len(values) > 20 else "o")
    steps = np.diff(values)
    is_log = values[0] > 0 and steps[-1] > 1.5 * steps[0] and (values % 1).any()
    ax.set_xscale("log" if is_log else "linear")


def main_effects(
    table: pd.DataFrame, *, ax: Where = None, figure: FigureBase | None = None
) -> Figure:
    """Plot what `bgasp.sensitivity.main_effects` returned, for the first 24 inputs that vary."""
    _check(table, "effect", "main_effects")
    curves = [pair for pair in table.groupby(level=0, sort=False) if np.ptp(pair[1]["value"])]
    axes = (canvas := Canvas(ax, figure)).panels(min(len(curves), MOST_PANELS), sharey=True)
    for panel, (name, own) in zip(axes, curves, strict=False):
        _effect(panel, own)
        panel.set_xlabel(plain(name))
    canvas.ylabel("Main effect")
    return canvas.finished()


def propagation(
    result: Propagation,
    thresholds: float | Sequence[float] = (),
    *,
    ax: Where = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Plot one output's distribution and the chance of passing each value, with their intervals.

    Parameters
    ----------
    result
        What `bgasp.sensitivity.propagate` returned.
    thresholds
        Values to mark, with the probability of passing them.
    """
    if not isinstance(result, Propagation):
        raise TypeError("this plot takes the result of bgasp.sensitivity.propagate")
    result, marked = only_output(result, "result"), np.ravel(thresholds)
    rough = without_tails(result)
    ends = np.r_[rough.quantile([1e-3, 1 - 1e-3]).value, marked]
    y, canvas = np.linspace(ends.min(), ends.max(), 300), Canvas(ax, figure)
    axes = canvas.panels(2, size=4.2)
    above, band = rough.exceedance(y), {"alpha": 0.25, "linewidth": 0}
    axes[0].plot(y, 1 - above.value, label="median")
    words = f"{result.level:.0%} interval for the emulator's uncertainty"
    axes[0].fill_between(y, 1 - above.high, 1 - above.low, label=words, **band)
    axes[1].plot(y, above.value)
    axes[1].fill_between(y, above.low, above.high, **band)
    axes[0].set(xlabel=plain(result.outputs[0]), ylabel="Probability of staying under")
    axes[1].set(xlabel=plain(result.outputs[0]), ylabel="Probability of passing")
    axes[1].set(yscale="log", ylim=(3e-4, 1.3))
    for threshold in marked:
        value, low, high = result.exceedance(threshold)
        label = f"{threshold:g}: {value:.2g} ({low:.2g} to {high:.2g})"
        axes[1].axvline(threshold, color="0.4", linestyle=":", label=label)
        axes[1].legend(loc="lower left", **INSET)
    canvas.legend(axes[0])
    return canvas.finished()
