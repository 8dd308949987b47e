"""The tables of `bgasp.sensitivity`."""

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from bgasp.plots._figures import MOST_PANELS, legend_below, panels, plain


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
        ax.fill_between(values, own["low"], own["high"], alpha=0.25, linewidth=0)
        ax.plot(values, own["effect"])
        even = np.allclose(np.diff(values), np.diff(values).mean(), rtol=1e-3, atol=0)
        ax.set(xlabel=plain(name), xscale="linear" if even or values[0] <= 0 else "log")
    figure.supylabel("Main effect", fontsize="medium")
    return figure
