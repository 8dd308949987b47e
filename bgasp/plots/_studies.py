"""The results of studies."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure, FigureBase

from bgasp._api.emulator import Emulator, record_of
from bgasp._fitted.inert import normalised
from bgasp.plots._canvas import MOST_PANELS, Canvas, Where
from bgasp.plots._text import plain
from bgasp.plots._ticks import name_rows

if TYPE_CHECKING:
    import xarray

    from bgasp.studies import PriorSensitivity


def ranks(
    result: "xarray.Dataset", *, ax: Where = None, figure: FigureBase | None = None
) -> Figure:
    """Plot how far the ranks of `bgasp.studies.sbc` are from uniform, with the band that passes.

    A curve that is high on the left and low on the right shows a posterior that is too narrow. One
    hump shows draws that are too large, and one dip draws that are too small.
    """
    if "rank" not in getattr(result, "data_vars", ()):
        raise TypeError("result must be what bgasp.studies.sbc returned")
    ends = result["at_most"]
    uniform = (ends + 1) / len(ends)
    shares = (result["rank"] <= ends).sum("replicate") / result["rank"].count("replicate")
    axes = (canvas := Canvas(ax, figure)).panels(result.sizes["quantity"], sharey=True)
    for panel, name in zip(axes, result["quantity"].values, strict=True):
        low, high = (result[each] - uniform for each in ("band_low", "band_high"))
        panel.fill_between(uniform, low, high, color="0.88", lw=0, label="A right method")
        panel.plot(uniform, shares.sel(quantity=name) - uniform, label="This method")
        p_value = float(result["p_value"].sel(quantity=name))
        panel.set(title=f"{plain(name)}, p = {p_value:.2g}", xlabel="Rank of the true value")
        panel.set_xlim(0, 1)
    canvas.ylabel("Excess share at or below")
    canvas.legend(axes[0])
    return canvas.finished()


def _with_bars(ax: Any, places: Any, table: Any, column: str, **style: Any) -> None:
    """Draw a column as dots, with a line from ``low`` to ``high`` where the table has those."""
    ax.plot(table[column], places, "o", markersize=4, **style)
    if "low" in table:
        ax.hlines(places, table["low"], table["high"], color=style["color"])


def _inert(emulator: Emulator) -> Any:
    """Return one prior's table of inert inputs, with 95% intervals if it has draws."""
    table, fit = emulator.inert_inputs(), record_of(emulator).heaviest.fit
    if fit.draws is not None:
        draws = normalised(fit, np.concatenate(fit.scaled_draws))
        table["low"], table["high"] = np.quantile(draws, [0.025, 0.975], 0)
    return table


def _by_prior(result: "PriorSensitivity") -> dict[str, Any]:
    """Return tables of a ``value`` and its interval for each prior, by their panels' labels."""
    found, tables = result.predictions, {}
    for key, words in (
        ("shift", "Shift of the mean, in the first prior's sds"),
        ("width_ratio", "Width of the 95% intervals, over the first prior's"),
    ):
        table = found.assign(value=found[key])
        if result.pointwise is not None:
            points = result.pointwise.groupby("prior", sort=False)[key]
            table = table.assign(low=points.quantile(0.1), high=points.quantile(0.9))
            words += " (bars: the middle 80% of the points)"
        tables[words] = table
    if result.comparison is not None:
        own = result.comparison.loc[found.index]
        lost, reach = own["elpd_diff"].abs(), 2 * own["dse"]
        words = "Leave-one-out log density lost (bars: two standard errors)"
        tables[words] = own.assign(value=lost, low=lost - reach, high=lost + reach)
    return tables


def prior_sensitivity(
    result: "PriorSensitivity", *, ax: Where = None, figure: FigureBase | None = None
) -> Figure:
    """Plot the ranges, inert inputs, predictions and fit of `bgasp.studies.prior_sensitivity`.

    Where bars of different colours overlap, the difference between those priors is small beside
    what the runs leave open. Point estimates have no bars on their ranges.
    """
    if not hasattr(result, "emulators"):
        raise TypeError("result must be what bgasp.studies.prior_sensitivity returned")
    names, tables, canvas = list(result.emulators), _by_prior(result), Canvas(ax, figure)
    axes = canvas.panels(1 + (result.inert is not None) + len(tables), 3, 4.2)
    for i, name in enumerate(names):
        own, colour = result.ranges.loc[name], f"C{i}"
        places = np.arange(len(own)) + 0.7 * ((i + 0.5) / len(names) - 0.5)
        _with_bars(axes[0], places, own, "estimate", color=colour, label=plain(name))
        if result.inert is not None:
            inert = _inert(result.emulators[name]).loc[own.index]
            _with_bars(axes[1], places, inert, "normalised_inverse_range", color=colour)
        for panel, table in zip(axes[-len(tables) :], tables.values(), strict=True):
            _with_bars(panel, [i], table.iloc[[i]], "value", color=colour)
    bars = " (bars: 95% intervals)" * ("low" in result.ranges)
    labels = [f"Range{bars}", f"Normalised inverse range{bars}"]
    for panel, label in zip(axes[: -len(tables)], labels, strict=False):
        name_rows(panel, own.index)
        panel.set_xlabel(label)
    axes[0].set_xscale("log")
    for panel, label in zip(axes[-len(tables) :], tables, strict=True):
        name_rows(panel, names)
        panel.set_xlabel(label)
    canvas.legend(axes[0])
    return canvas.finished()


def quantities(
    result: "PriorSensitivity", *, ax: Where = None, figure: FigureBase | None = None
) -> Figure:
    """Plot each figure of a study's ``quantity`` by prior, with its interval."""
    if (table := getattr(result, "quantities", None)) is None:
        raise ValueError("this takes the result of prior_sensitivity with a quantity")
    names, canvas = table.index.unique("quantity")[:MOST_PANELS], Canvas(ax, figure)
    for panel, name in zip(canvas.panels(len(names), sharey=True), names, strict=False):
        rows = -np.arange(len(own := table.loc[name]))
        panel.axvline(own["value"].iloc[0], color="0.7", linewidth=1)
        panel.hlines(rows, own["low"], own["high"])
        panel.plot(own["value"], rows, "o")
        panel.set(xlabel=plain(name), ylim=(rows[-1] - 0.5, 0.5))
        panel.set_yticks(rows, [*map(plain, own.index)])
    return canvas.finished()
