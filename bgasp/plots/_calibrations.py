"""A calibration's posterior and its fit to the observations."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure, FigureBase

from bgasp._base.arguments import probability
from bgasp.plots._canvas import INSET, MOST_PANELS, Canvas, Where
from bgasp.plots._curves import band, output_axis
from bgasp.plots._text import plain

if TYPE_CHECKING:
    from bgasp._api.calibrate import Calibration
    from bgasp._calibration.problem import Problem


def _match(ax: Any, result: "Calibration", problem: "Problem", level: float) -> None:
    measured, runs, prediction = problem.measured, problem.record.runs, result.predict()
    curves = np.reshape([prediction.mean, *prediction.interval(level)], (3, len(prediction), -1))
    at = curves[:, np.minimum(measured.rows, len(prediction) - 1), measured.columns]
    moving = np.flatnonzero(np.ptp(measured.points.X, axis=0))
    dots = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "", "label": "observed"}
    label = f"calibrated, {level:.0%} interval"
    if not (len(moving) or problem.groups) and len(runs.outputs) > 1:
        x = output_axis(runs.outputs, [ax])
        band(ax, x, *curves[:, 0], label=label)
        ax.plot(x[measured.columns], measured.values, **dots)
    elif len(moving) == 1 and not (np.ptp(measured.columns) or problem.groups):
        order = np.argsort(x := measured.points.X[measured.rows, moving[0]])
        band(ax, x[order], *at[:, order], label=label)
        ax.plot(x, measured.values, **dots)
        ax.set(
            xlabel=plain(runs.inputs[moving[0]]), ylabel=plain(runs.outputs[measured.columns[0]])
        )
    else:
        ax.vlines(measured.values, at[1], at[2], label=label)
        ax.plot(measured.values, at[0], "o", markersize=3)
        ax.axline((measured.values[0], measured.values[0]), slope=1, color="0.5", linewidth=1)
        ax.set(xlabel="Observed", ylabel="Calibrated")
    ax.legend(**INSET)


def calibration(
    result: "Calibration",
    *,
    level: float = 0.95,
    ax: Where = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Plot the fit to the observations, and each unknown input's posterior beside its prior."""
    from bgasp._api.calibrate import posterior_of
    from bgasp._calibration.problem import mean_of

    problem, pooled = (posterior := posterior_of(result)).problem, posterior.pooled
    names = problem.names[: MOST_PANELS - 1]
    first, *axes = (canvas := Canvas(ax, figure)).panels(1 + len(names), size=4.0)
    _match(first, result, problem, probability("level", level))
    for name, panel in zip(names, axes, strict=False):
        draws, prior, label = pooled[name], problem.priors[name], "posterior"
        for g, own in enumerate(draws.T if draws.ndim > 1 else ()):
            style = {"histtype": "step", "color": "0.7", "label": None if g else "groups"}
            panel.hist(own, 20, density=True, **style)
        if draws.ndim > 1:
            label = "population's mean"
        panel.hist(pooled.get(mean_of(name), draws), 40, density=True, alpha=0.7, label=label)
        low, high = np.array([draws.min(), draws.max()]) + np.ptp(draws) * np.array([-0.5, 0.5])
        x = np.linspace(max(low, prior.quantiles[0]), min(high, prior.quantiles[-1]), 200)
        panel.plot(x, prior.pdf(x), color="0.4", label="prior")
        panel.set(xlabel=plain(name), yticks=[])
    axes[0].legend(**INSET)
    return canvas.finished()
