"""Many outputs as curves with bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bgasp._base.arrays import rms
from bgasp._base.types import Array
from bgasp._data.box import box_of
from bgasp._data.positions import positions
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._validation.result import Checks
from bgasp.plots._canvas import INSET, Canvas
from bgasp.plots._text import plain

LEAST_OUTPUTS = 5
_LEVELS = np.array([[0.1], [0.5], [0.9]])


def is_curve(result: Any) -> bool:
    """Say whether an emulator or a validation has enough outputs to be drawn along them."""
    return len(getattr(result, "outputs", ())) >= LEAST_OUTPUTS


def output_axis(outputs: Sequence[str], axes: Any) -> Array:
    """Label some axes, and return where the outputs lie on them."""
    places, label = positions(outputs)
    for ax in axes:
        ax.set_xlabel(plain(label))
        if label == "Output, in order" and len(outputs) <= 12:
            ax.set_xticks(places, [plain(name) for name in outputs], rotation=60, ha="right")
            ax.set_xlabel("")
    return places


def band(ax: Any, x: Array, mean: Array, low: Array, high: Array, **style: Any) -> None:
    """Draw a line and its band in one colour."""
    (line,) = ax.plot(x, mean, **style)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def fitted_curves(
    canvas: Canvas, record: FitRecord, chosen: list[int], at: Array, level: float
) -> Figure:
    """Draw a panel for each input, with the outputs at three of its values."""
    runs, axes = record.runs, canvas.panels(len(chosen), 3, 4.0, sharey=True)
    x, values = output_axis(runs.outputs, axes), box_of(runs, None).values(_LEVELS)
    points = np.tile(at, (len(chosen), len(values), 1))
    for own, j in zip(points, chosen, strict=True):
        # Between an input's only two levels nothing is known.
        own[:, j] = (
            np.array(runs.box)[[0, 0, 1], j]
            if j in runs.explored.shape.two_level_inputs
            else values[:, j]
        )
    prediction = at_points(record, points.reshape(-1, len(at)))
    curves = np.reshape([prediction.mean, *prediction.interval(level)], (3, *points.shape[:2], -1))

    def words(j: int, value: float) -> str:
        levels = runs.kinds.levels.get(runs.inputs[j])
        return plain(levels[int(value)]) if levels else f"{value:.3g}"

    for i, (ax, j) in enumerate(zip(axes, chosen, strict=True)):
        for row in np.unique(points[i, :, j], return_index=True)[1]:
            band(ax, x, *curves[:, i, row], label=words(j, points[i, row, j]), color=f"C{row}")
        ax.legend(title=plain(runs.inputs[j]), **INSET)
    canvas.ylabel(f"Mean and {level:.0%} interval")
    return canvas.finished()


def _tables(checks: Checks, *names: str) -> list[Array]:
    """Return ``(runs, outputs)`` tables, with NaN where an output failed."""
    return [
        np.transpose([checks.by_run(check, getattr(check, name)) for check in checks.by_output])
        for name in names
    ]


def predicted_curves(canvas: Canvas, checks: Checks) -> Figure:
    """Draw the runs that were predicted best, typically and worst."""
    y, mean, low, high = _tables(checks, "y", "mean", "low", "high")
    errors = np.nan_to_num((y - mean) / np.maximum(np.nanstd(y, axis=0), 1e-300))
    order = np.argsort(rms(errors, 1))
    shown = {order[0]: "best", order[len(order) // 2]: "median", order[-1]: "worst"}
    axes = canvas.panels(len(shown), size=4.0, sharey=True)
    x, level = output_axis(checks.outputs, axes), checks.by_output[0].level
    for ax, (i, word) in zip(axes, shown.items(), strict=True):
        band(ax, x, mean[i], low[i], high[i], label=f"predicted, with its {level:.0%} interval")
        ax.plot(x, y[i], color="black", linestyle="--", linewidth=1, label="actual")
        ax.set_title(f"Run {plain(checks.labels[i])}, the {word}", fontsize="medium")
    canvas.title(checks.title)
    canvas.legend(axes[0])
    return canvas.finished()


def error_curves(canvas: Canvas, checks: Checks) -> Figure:
    """Draw the errors' size, their standardised spread and the coverage along the outputs."""
    axes = canvas.panels(3, size=4.0)
    x, level = output_axis(checks.outputs, axes), checks.by_output[0].level
    axes[0].plot(x, [check.rmse for check in checks.by_output], label="RMSE")
    axes[0].plot(x, [rms(check.sd) for check in checks.by_output], label="predicted sd")
    axes[0].set(ylabel="Size of the errors", ylim=0)
    (errors,) = _tables(checks, "standardised_errors")
    quantiles = np.nanquantile(np.clip(errors, -1e3, 1e3), [0.5, 0.025, 0.975], axis=0)
    band(axes[1], x, *quantiles, label="median, and 95% of the runs")
    for end in (-2, 2):
        axes[1].axhline(end, color="0.5", linewidth=1)
    axes[1].set_ylabel("Standardised error")
    reach = 2 * np.sqrt(level * (1 - level) / len(checks.labels))
    axes[2].axhspan(level - reach, min(level + reach, 1), color="0.88", label="by chance")
    axes[2].plot(x, [check.coverage for check in checks.by_output], label="actual")
    axes[2].set(ylabel=f"Coverage of {level:.0%} intervals", ylim=(0, 1.02))
    for ax in axes:
        ax.legend(**INSET)
    canvas.title(checks.title)
    return canvas.finished()
