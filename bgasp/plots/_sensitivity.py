"""The tables of `bgasp.sensitivity`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from bgasp.plots._figures import MOST_PANELS, legend_below, mark_levels, only_output, panels, plain
from bgasp.sensitivity import Propagation


def _check(table: pd.DataFrame, column: str, maker: str) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table:
        raise TypeError(f"this plot takes the result of bgasp.sensitivity.{maker}")
    if table.index.nlevels > 1:
        raise ValueError(f"a plot shows one output; pass table.loc[{table.index[0][0]!r}]")


def sobol(table: pd.DataFrame) -> Figure:
    """Plot what `bgasp.sensitivity.sobol` returned, with its intervals."""
    _check(table, "total", "sobol")
    figure, ax = plt.subplots(figsize=(6.4, 1.4 + 0.4 * len(table)), layout="constrained")
    places = np.arange(len(table))
    for shift, kind, label in ((-0.2, "first", "alone"), (0.2, "total", "with its interactions")):
        ax.barh(places + shift, table[kind], 0.38, label=label)
        ax.hlines(places + shift, table[f"{kind}_low"], table[f"{kind}_high"], color="black")
    ax.set_yticks(places, [plain(name) for name in table.index])
    ax.set_xlabel("Share of the output's variance")
    ax.invert_yaxis()
    legend_below(figure, ax)
    return figure


def main_effects(table: pd.DataFrame) -> Figure:
    """Plot what `bgasp.sensitivity.main_effects` returned, for the first 24 inputs that vary."""
    _check(table, "effect", "main_effects")
    curves = [pair for pair in table.groupby(level=0, sort=False) if np.ptp(pair[1]["value"])]
    figure, axes = panels(min(len(curves), MOST_PANELS), sharey=True)
    for ax, (name, own) in zip(axes, curves, strict=False):
        values = own["value"].to_numpy()
        if "level" in own and own["level"].notna().all():
            ax.vlines(values, own["low"], own["high"], alpha=0.25, linewidth=8)
            ax.plot(values, own["effect"], "o")
            ax.set_xlabel(plain(name))
            mark_levels(ax.xaxis, values, own["level"])
            continue
        ax.fill_between(values, own["low"], own["high"], alpha=0.25, linewidth=0)
        ax.plot(values, own["effect"], marker="" if (values % 1).any() or len(values) > 20 else "o")
        steps = np.diff(values)
        is_log = values[0] > 0 and steps[-1] > 1.5 * steps[0] and (values % 1).any()
        ax.set(xlabel=plain(name), xscale="log" if is_log else "linear")
    figure.supylabel("Main effect", fontsize="medium")
    return figure


def propagation(result: Propagation, thresholds: float | Sequence[float] = ()) -> Figure:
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
    ends = np.r_[result.quantile([1e-3, 1 - 1e-3]).value, marked]
    y, (figure, axes) = np.linspace(ends.min(), ends.max(), 300), panels(2, size=4.2)
    above, band = result.exceedance(y), {"alpha": 0.25, "linewidth": 0}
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
        axes[1].legend(frameon=False, fontsize="small", loc="lower left")
    legend_below(figure, axes[0])
    return figure
