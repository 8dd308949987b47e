"""The candidates of a coverage study, from the replicates that its dataset holds."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure, FigureBase

from bgasp._base.arguments import choice
from bgasp.plots._canvas import Canvas, Where
from bgasp.plots._facets import Facet, facets
from bgasp.plots._text import plain
from bgasp.plots._ticks import name_rows
from bgasp.studies._figures import COMPARED, averaged, checked, counts, of_replicates
from bgasp.studies._levels import check_level
from bgasp.studies._tables import baseline

_MOST_CURVES, _PARTS = 6, ("parameter", "region", "output", "distance")
_GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 1, "zorder": 0}
_BACK = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
_BARS = "two Monte Carlo errors"
_WORDS = {"rmse": "RMSE", "log_score": "log score", "interval_score": "interval score"}


def _means(result: xr.Dataset, name: str, level: float | None) -> list[xr.DataArray]:
    """Return a figure and its Monte Carlo error."""
    if (values := of_replicates(result, name, level)) is not None:
        return list(averaged(name, values).values())
    if name in result and level is None:
        # A dataset of an earlier release has only the means of some figures.
        return [result[name], result[f"{name}_se"]]
    raise ValueError(f"this study has no {name!r} of each replicate")


def _usual_coverage(result: xr.Dataset) -> str:
    """Prefer the exact coverage, if every fit that has a coverage has that too."""
    exact = result.get("replicate_exact_coverage")
    is_whole = exact is not None and exact.count() == result["replicate_coverage"].count()
    return "exact_coverage" if is_whole else "coverage"


def _names(result: xr.Dataset) -> list[str]:
    """Return the candidates' names, with how many of their fits went wrong."""
    found, names = counts(result), []
    for name in result["candidate"].to_numpy():
        totals = {k: int(found[k].sel(candidate=name).sum()) for k in ("failed", "unconverged")}
        words = ", ".join(f"{count} {kind}" for kind, count in totals.items() if count)
        names.append(f"{name} ({words})" if words else str(name))
    return names


def _dots(
    canvas: Canvas, names: list[str], mean: xr.DataArray, se: xr.DataArray, guide: float,
    label: str, **shared: Any,
) -> list[Facet]:  # fmt: skip
    """Draw a row for each candidate. Distances from the runs share a panel."""
    shades = mean.sizes.get("distance", 1)
    height = (0.16 + 0.06 * shades) * len(names) + 0.7
    margin = min(0.085 * max(map(len, names)), 3.6)
    panels = facets(canvas, mean, _PARTS[:-1], (2.3, height), margin, sharey=True, **shared)
    for panel in panels:
        panel.ax.axvline(guide, **_GUIDE)
        panel.ax.grid(axis="y", color="0.93")
        panel.ax.set_axisbelow(True)
        for i in range(shades):
            at = {"distance": i} if "distance" in mean.dims else {}
            own, error = (panel.of(each).isel(at) for each in (mean, se))
            panel.ax.errorbar(
                own, np.arange(len(names)) + 0.7 * ((i + 0.5) / shades - 0.5), xerr=2 * error,
                fmt="osD^"[i], markersize=3.5, linewidth=1.2,
                label=str(own["distance"].item()) if at else None,
            )  # fmt: skip
        name_rows(panel.ax, names, 3.6)
    canvas.xlabel(label)
    if shades > 1:
        canvas.legend(panels[0].ax)
    return panels


def coverage(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    level: float | None = None,
    ax: Where = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Plot actual against nominal coverage, with two Monte Carlo errors to either side.

    There is a panel for each scenario.

    Parameters
    ----------
    result
        What `bgasp.studies.coverage` returned, or a selection of it.
    variable
        By default ``"exact_coverage"`` if the study has it, and else ``"coverage"``. There is also
        ``"simultaneous_coverage"``. ``"parameter_coverage"``, ``"region_coverage"``,
        ``"output_coverage"`` and ``"distance_coverage"`` are drawn for each of those.
    level
        Draw one level, with a row for each candidate. With over six candidates the default is 0.95,
        and with fewer it is a curve through all the levels.
    """
    result, canvas = checked(result), Canvas(ax, figure)
    variable, names = variable or _usual_coverage(result), _names(result)
    if not variable.endswith("coverage") or variable not in result:
        raise ValueError(f"this study has no coverage named {variable!r}")
    if level is not None or len(names) > _MOST_CURVES:
        level = 0.95 if level is None else check_level(level)
        label = f"{variable.replace('_', ' ').capitalize()} at {100 * level:g}%, with {_BARS}"
        mean, se = _means(result, variable, level)
        _dots(canvas, names, mean, se, level, label, sharex=True)
        return canvas.finished()
    mean, se = _means(result, variable, None)
    size = (3.2, 2.9) if {"scenario", *_PARTS} & {*mean.dims} else (6.0, 3.4)
    for panel in (panels := facets(canvas, mean, _PARTS, size, sharey=True)):
        panel.ax.plot([0, 1], [0, 1], **_GUIDE)
        for i, name in enumerate(names):
            own, error = (panel.of(each).isel(candidate=i) for each in (mean, se))
            levels = own[own.dims[0]]
            (line,) = panel.ax.plot(levels, own, label=plain(name))
            panel.ax.fill_between(
                levels, own - 2 * error, own + 2 * error, color=line.get_color(), alpha=0.2, lw=0
            )
        panel.ax.set(xlabel="Nominal coverage", xlim=(0, 1), ylim=(0, 1))
    canvas.ylabel("Actual coverage")
    canvas.legend(panels[0].ax)
    return canvas.finished()


def differences(
    result: xr.Dataset,
    variable: str = "interval_score",
    *,
    versus: str | None = None,
    level: float = 0.95,
    ratio: bool = False,
    ax: Where = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Plot each candidate's paired difference from one of them, with two Monte Carlo errors.

    Parameters
    ----------
    result, level
        As for `bgasp.studies.summary`. There is a panel for each scenario.
    variable
        ``"interval_score"``, ``"length"``, ``"rmse"``, ``"log_score"`` or a coverage.
    versus
        The candidate that the others are paired with; by default the first.
    ratio
        Pair the logarithms of one of the first three, and so draw geometric mean ratios. These have
        no units, and suit candidates that differ manyfold.
    """
    result, canvas = checked(result), Canvas(ax, figure)
    positive = ("interval_score", "length", "rmse")
    choice("variable", variable, positive if ratio else (*COMPARED, "simultaneous_coverage"))
    if (values := of_replicates(result, variable, check_level(level))) is None:
        raise ValueError(f"this study has no {variable!r}")
    versus = baseline(result, str(result["candidate"].to_numpy()[0]) if versus is None else versus)
    values = values.where(values > 0).pipe(np.log10) if ratio else values
    mean, se = averaged("", values, values.sel(candidate=versus, drop=True)).values()
    words = _WORDS.get(variable, variable.replace("_", " "))
    label = f"{'Ratio of' if ratio else 'Difference in'} {words} {'to' if ratio else 'from'} "
    label += f"{plain(versus)}, with {_BARS}"
    for panel in _dots(canvas, _names(result), mean, se, 0.0, label):
        if ratio:
            _as_ratios(panel.ax)
    return canvas.finished()


def _as_ratios(ax: Any) -> None:
    """Label an axis of base-10 logarithms with round ratios."""
    low, high = 10 ** np.array(ax.get_xlim())
    if high / low > 4:
        decades = 10 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        ticks = np.outer(
            decades, [1, 2, 5] if high / low < 20 else [1, 3] if high / low < 100 else [1]
        ).ravel()
    else:
        ticks = np.asarray(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    ticks = ticks[::-1][:: -(-len(ticks) // 5) or 1]
    ax.set_xticks(np.log10(ticks), [f"{each:g}" for each in ticks])


def coverage_against_length(
    result: xr.Dataset, *, level: float = 0.95, ax: Where = None, figure: FigureBase | None = None
) -> Figure:
    """Plot each candidate's coverage against its intervals' length, with two Monte Carlo errors.

    The best are on the line and to the left. There is a panel for each scenario.
    """
    result, canvas, level = checked(result), Canvas(ax, figure), check_level(level)
    x, dx, y, dy = (
        each for name in ("length", _usual_coverage(result)) for each in _means(result, name, level)
    )
    names = _names(result)
    size = (3.2, 3.0) if "scenario" in x.dims else (6.0, 3.6 + 0.08 * len(names))
    for panel in (panels := facets(canvas, x, (), size, sharey=True)):
        panel.ax.axhline(level, **_GUIDE)
        for i, name in enumerate(names):
            own = [float(panel.of(each)[i]) for each in (x, y, 2 * dy, 2 * dx)]
            # Colours and shapes repeat at different rates, so that each of 70 has its own pair.
            colour, shape = f"C{i % 10}", "osD^vPX"[i % 7]
            panel.ax.errorbar(*own, color=colour, linewidth=0.7, alpha=0.6)
            panel.ax.plot(*own[:2], shape, color=colour, markersize=5, label=plain(name))
        lengths = panel.of(x)
        if lengths.max() > 5 * lengths.min() > 0:
            panel.ax.set_xscale("log")
        panel.ax.set_xlabel(f"Length of the {100 * level:g}% intervals")
    canvas.ylabel("Coverage")
    canvas.legend(panels[0].ax)
    return canvas.finished()


def zip_plot(
    result: xr.Dataset,
    parameter: str | None = None,
    *,
    level: float = 0.95,
    ax: Where = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Plot every replicate's interval for a parameter (Morris, White and Crowther 2019).

    Intervals are stacked by the least level at which they would hold the truth, so those that miss
    are at the top, and should start at the dashed line. Misses on one side show a bias. There is a
    panel for each scenario and each candidate that has such intervals.

    Parameters
    ----------
    result, level
        As for `bgasp.studies.summary`. The truth must be a `bgasp.studies.FromProcess`.
    parameter
        One of ``result["parameter"]``; by default the first.
    """
    result, canvas, level = checked(result), Canvas(ax, figure), check_level(level)
    if "replicate_parameter_low" not in result:
        raise ValueError("a zip plot needs a known process, whose parameters have true values")
    names = np.atleast_1d(result["parameter"]).tolist()
    parameter = choice("parameter", names[0] if parameter is None else parameter, names)
    result = result.sel(parameter=parameter) if "parameter" in result.dims else result
    least = result["replicate_parameter_level"]
    ends: Any = [of_replicates(result, f"parameter_{end}", level) for end in ("low", "high")]
    if not least.count():
        raise ValueError(f"no candidate has intervals for the {parameter}")
    # A few intervals may be all but endless.
    reach = 1.1 * np.nanquantile(np.abs(ends), 0.97)
    for panel in facets(canvas, least, ["candidate"], (2.3, 2.3), sharex=True, sharey=True):
        levels, low, high = (panel.of(each).to_numpy() for each in (least, *ends))
        order = np.argsort(levels)[: np.isfinite(levels).sum()]
        heights, covers = 100 * (np.arange(len(order)) + 0.5) / len(order), levels[order] <= level
        colours, width = np.where(covers, "C0", "C3").tolist(), min(110 / len(order), 3)
        panel.ax.hlines(heights, low[order], high[order], colours, linewidth=width)
        panel.ax.axvline(0, color="black", linewidth=0.8)
        panel.ax.axhline(100 * level, color="black", linewidth=0.8, linestyle="--")
        words = f"{covers.mean():.0%} cover"
        panel.ax.text(0.03, 0.03, words, transform=panel.ax.transAxes, fontsize="small", bbox=_BACK)
        panel.ax.set(xlim=(-reach, reach), ylim=(0, 100))
    canvas.xlabel(f"{100 * level:g}% interval for the log of the {parameter} over its true value")
    canvas.ylabel("Centile")
    return canvas.finished()
