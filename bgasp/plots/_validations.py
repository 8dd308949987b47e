"""Predictions beside runs."""

import numpy as np
from matplotlib.figure import Figure, FigureBase
from scipy.special import ndtri

from bgasp._validation.result import Validation, checks_of
from bgasp.plots._canvas import INSET, Canvas, Where, only_output
from bgasp.plots._curves import error_curves, is_curve, predicted_curves
from bgasp.plots._text import plain


def predicted(
    validation: Validation, *, ax: Where = None, figure: FigureBase | None = None
) -> Figure:
    """Plot predictions and their intervals against the actual outputs.

    Five or more outputs are drawn as curves, for the best, the median and the worst run.
    """
    canvas = Canvas(ax, figure)
    if is_curve(validation) and isinstance(validation, Validation):
        return predicted_curves(canvas, checks_of(validation))
    validation = only_output(validation, "validation")
    check, name = checks_of(validation).only(), plain(validation.outputs[0])
    (panel,) = canvas.panels(1)
    inside = (check.low <= check.y) & (check.y <= check.high)
    for rows, colour, word in ((inside, "C0", "inside"), (~inside, "C3", "outside")):
        label = f"{rows.sum():,} {word} the {check.level:.0%} interval"
        panel.vlines(check.y[rows], check.low[rows], check.high[rows], color=colour, alpha=0.5)
        panel.plot(check.y[rows], check.mean[rows], "o", color=colour, markersize=3, label=label)
    ends = check.y.min(), check.y.max()
    panel.plot(ends, ends, color="0.5", linewidth=1, zorder=0)
    panel.set(
        xlabel=f"Actual {name}", ylabel=f"Predicted {name}", title=checks_of(validation).title
    )
    canvas.legend(panel)
    return canvas.finished()


def errors(validation: Validation, *, ax: Where = None, figure: FigureBase | None = None) -> Figure:
    """Plot standardised errors, their Q-Q plot, coverage, and any pivoted Cholesky errors.

    For five or more outputs, the errors and the coverage are drawn along the outputs.
    """
    canvas = Canvas(ax, figure)
    if is_curve(validation) and isinstance(validation, Validation):
        return error_curves(canvas, checks_of(validation))
    validation = only_output(validation, "validation")
    check, pivoted = checks_of(validation).only(), validation.pivoted_errors
    axes = canvas.panels(3 if pivoted is None else 4, 3 if pivoted is None else 2, 3.8)
    dots = {"marker": "o", "markersize": 3, "linestyle": ""}
    axes[0].plot(check.mean, check.standardised_errors, **dots)
    axes[0].set(xlabel=f"Predicted {plain(validation.outputs[0])}", ylabel="Standardised error")

    runs = len(check.y)
    scores = np.sort(ndtri(np.clip(check.pit, 1e-9, 1 - 1e-9)))
    axes[1].plot(ndtri((np.arange(runs) + 0.5) / runs), scores, **dots)
    axes[1].axline((0, 0), slope=1, color="0.5", linewidth=1)
    axes[1].set(xlabel="Normal quantile", ylabel="Error, as a normal score")

    levels = np.linspace(0, 1, 101)
    reach = 2 * np.sqrt(levels * (1 - levels) / runs)
    axes[2].fill_between(levels, levels - reach, levels + reach, color="0.88", label="by chance")
    axes[2].plot(
        levels, (np.abs(2 * check.pit - 1)[:, None] <= levels).mean(axis=0), label="actual"
    )
    axes[2].set(xlabel="Nominal coverage", ylabel="Actual coverage", xlim=(0, 1), ylim=(0, 1.02))
    axes[2].legend(**INSET)

    if pivoted is not None:
        axes[3].plot(np.arange(len(pivoted)) + 1, pivoted.to_numpy(), **dots)
        axes[3].set(xlabel="Pivoting order", ylabel="Pivoted Cholesky error")
    for panel in (axes[0], *axes[3:]):
        panel.axhspan(-2, 2, color="0.93", zorder=0)
    canvas.title(checks_of(validation).title)
    return canvas.finished()
