"""The results of studies."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from bgasp.plots._figures import legend_below, panels, plain

if TYPE_CHECKING:
    import xarray

    from bgasp.studies import PriorSensitivity


def coverage(result: "xarray.Dataset", variable: str | None = None) -> Figure:
    """Plot actual against nominal coverage, with two Monte Carlo errors to either side.

    Parameters
    ----------
    result
        What `bgasp.studies.coverage` returned.
    variable
        By default ``"exact_coverage"`` if the study has it, and else ``"coverage"``.
        ``"parameter_coverage"`` and ``"region_coverage"`` get a panel for each parameter or region.
    """
    variable = variable or ("exact_coverage" if "exact_coverage" in result else "coverage")
    if not variable.endswith("coverage") or variable not in result:
        raise ValueError(f"this study has no coverage named {variable!r}")
    both = result[[variable, f"{variable}_se"]]
    dim = next((each for each in ("parameter", "region") if each in both.dims), None)
    parts = (
        {"": both} if dim is None else {name: both.sel({dim: name}) for name in both[dim].values}
    )
    figure, axes = panels(len(parts), sharey=True)
    for ax, (title, part) in zip(axes, parts.items(), strict=True):
        ax.plot([0, 1], [0, 1], color="0.6", linewidth=1)
        for name, failed in zip(result["candidate"].values, result["failed"].values, strict=True):
            mean, se = part.sel(candidate=name).values()
            label = plain(name) + f" ({failed} failed)" * int(failed > 0)
            (line,) = ax.plot(part["level"], mean, label=label)
            ax.fill_between(
                part["level"], mean - 2 * se, mean + 2 * se, color=line.get_color(), alpha=0.2, lw=0
            )
        ax.set(title=plain(title), xlabel="Nominal coverage", xlim=(0, 1), ylim=(0, 1))
    axes[0].set_ylabel("Actual coverage")
    legend_below(figure, axes[0])
    return figure


def ranks(result: "xarray.Dataset") -> Figure:
    """Plot how far the ranks of `bgasp.studies.sbc` are from uniform, with the band that passes.

    A curve that is high on the left and low on the right shows a posterior that is too narrow. One
    hump shows draws that are too large, and one dip draws that are too small.
    """
    if "rank" not in getattr(result, "data_vars", ()):
        raise TypeError("result must be what bgasp.studies.sbc returned")
    ends = result["at_most"]
    uniform = (ends + 1) / len(ends)
    shares = (result["rank"] <= ends).sum("replicate") / result["rank"].count("replicate")
    figure, axes = panels(result.sizes["quantity"], sharey=True)
    for ax, name in zip(axes, result["quantity"].values, strict=True):
        low, high = (result[each] - uniform for each in ("band_low", "band_high"))
        ax.fill_between(uniform, low, high, color="0.88", lw=0, label="A right method")
        ax.plot(uniform, shares.sel(quantity=name) - uniform, label="This method")
        p_value = float(result["p_value"].sel(quantity=name))
        ax.set(title=f"{plain(name)}, p = {p_value:.2g}", xlabel="Rank of the true value")
        ax.set_xlim(0, 1)
    axes[0].set_ylabel("Excess share at or below")
    legend_below(figure, axes[0])
    return figure


def prior_sensitivity(result: "PriorSensitivity") -> Figure:
    """Plot the ranges, inert inputs, predictions and fit of `bgasp.studies.prior_sensitivity`."""
    names = list(result.emulators)
    bars = {
        "Shift of the mean, in the first prior's sds": result.predictions["shift"],
        "Width of the 95% intervals": result.predictions["width"],
    }
    if result.comparison is not None:
        bars["Leave-one-out log density lost"] = result.comparison["elpd_diff"].abs()[names]
    figure, axes = panels(1 + (result.inert is not None) + len(bars), 3, 4.0)
    for i, name in enumerate(names):
        own = result.ranges.loc[name]
        places = np.arange(len(own)) + 0.7 * ((i + 0.5) / len(names) - 0.5)
        axes[0].plot(own["estimate"], places, "o", color=f"C{i}", markersize=4, label=plain(name))
        if "low" in own:
            axes[0].hlines(places, own["low"], own["high"], color=f"C{i}")
        if result.inert is not None:
            values = result.inert.loc[name].loc[own.index, "normalised_inverse_range"]
            axes[1].barh(places, values, 0.7 / len(names), color=f"C{i}")
    axes[0].set(xscale="log", xlabel="Range")
    axes[0].xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.3)))
    if result.inert is not None:
        axes[1].set(xlabel="Normalised inverse range")
    for ax in axes[: -len(bars)]:
        ax.set_yticks(np.arange(len(own)), [plain(each) for each in own.index])
    for ax, (label, values) in zip(axes[-len(bars) :], bars.items(), strict=True):
        ax.barh(np.arange(len(names)), values, color=[f"C{i}" for i in range(len(names))])
        ax.set_yticks(np.arange(len(names)), [plain(name) for name in names])
        ax.set_xlabel(label)
    for ax in axes:
        ax.invert_yaxis()
    legend_below(figure, axes[0])
    return figure
