"""Posteriors of the ranges and the nugget, beside their priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase

from bgasp._api.emulator import Emulator, record_of
from bgasp._base.types import Array
from bgasp._fitted.summary import METHOD_NAMES
from bgasp._inference.prior_draws import prior_draws
from bgasp._inference.result import Fit
from bgasp._process.absent import OwnModel
from bgasp._pymc.versions import array_stats
from bgasp.plots._canvas import MOST_PANELS, Canvas, Where, only_output
from bgasp.plots._text import plain


def _logs(fit: Fit) -> dict[str, Array]:
    """Return the draws' logarithms, by the words for each parameter."""
    parameters, names, found = fit.gp.parameters, fit.gp.input_scale.range_names, {}
    if parameters.count_of("ranges"):
        ranges = fit.all_draws["ranges"].reshape(-1, len(names)).T
        found = {f"range of {plain(name)}": own for name, own in zip(names, ranges, strict=True)}
    if parameters.estimates("nugget"):
        found["nugget"] = fit.all_draws["nugget"].ravel()
    with np.errstate(divide="ignore"):
        logs = {name: np.log10(each) for name, each in found.items()}
    return {name: each[np.isfinite(each)] for name, each in logs.items()}


def _density(ax: Any, draws: Array, **style: Any) -> None:
    if np.ptp(draws) < 1e-9:
        ax.axvline(draws[0], **style)
    else:
        ax.plot(*array_stats().kde(draws, bw="silverman")[:2], **style)


def _priors(fits: dict[str, Fit]) -> dict[str, tuple[Fit, str]]:
    """Return a fit and a colour for each distinct prior, by its label."""
    groups: list[tuple[Any, list[str]]] = []
    for name, fit in fits.items():
        gp = fit.gp
        if isinstance(gp.model.prior, OwnModel):
            continue
        # The built-in priors depend on the design, and the reference prior on the kernel too.
        key = gp.model, gp.runs.X.tobytes()
        if (names := next((names for own, names in groups if own == key), None)) is None:
            groups.append((key, names := []))
        names.append(name)
    if len(groups) == 1 and len(groups[0][1]) == len(fits):
        return {"prior": (fits[groups[0][1][0]], "0.4")}
    return {
        f"prior of {' and '.join(names)}": (fits[names[0]], f"C{list(fits).index(names[0])}")
        for _, names in groups
    }


def posteriors(
    emulators: Emulator | Mapping[str, Emulator],
    *,
    prior: bool = True,
    ax: Where = None,
    figure: FigureBase | None = None,
) -> Figure:
    """Plot the posterior density of each log range, and of any estimated nugget, under some fits.

    Parameters
    ----------
    emulators
        One emulator with posterior draws, or a dict of them by name, such as a Laplace and a NUTS
        fit or the ``emulators`` of a prior sensitivity study. An average shows its heaviest member.
    prior
        Add each distinct prior as a dashed line. One of your own PyMC model is left out.
    """
    canvas, fits = Canvas(ax, figure), {}
    for name, each in (emulators if isinstance(emulators, Mapping) else {None: emulators}).items():
        fit = record_of(only_output(each, "emulator")).modelled.heaviest.fit
        if callable(fit.gp.model.kernel):
            raise ValueError("a kernel function has no ranges; plot emulator.idata with ArviZ")
        if fit.draws is None or not _logs(fit):
            raise ValueError(
                'there are no draws of the ranges; fit with method="laplace" or "nuts"'
            )
        fits[plain(METHOD_NAMES[fit.method] if name is None else name)] = fit
    if not fits:
        raise ValueError("emulators is empty; give one emulator, or a dict of them by name")

    curves: dict[str, tuple[dict[str, Array], dict[str, Any]]] = {
        name: (_logs(fit), {"color": f"C{i}"}) for i, (name, fit) in enumerate(fits.items())
    }
    drawn = [logs for logs, _ in curves.values()]
    for label, (fit, colour) in _priors(fits).items() if prior else ():
        logs = _logs(prior_draws(fit.gp, 2000))
        curves[label] = logs, {"color": colour, "linestyle": "--", "linewidth": 1}
    names = sorted({name: 0 for logs in drawn for name in logs}, key=lambda name: name == "nugget")
    names = names[: MOST_PANELS - 1] + names[MOST_PANELS - 1 :][-1:]
    axes = canvas.panels(len(names))
    for panel, name in zip(axes, names, strict=True):
        for logs, style in curves.values():
            if name in logs:
                _density(panel, logs[name], **style)
        ends = [np.quantile(logs[name], [0.005, 0.995]) for logs in drawn if name in logs]
        low, high = np.min(ends), np.max(ends)
        margin = max(high - low, 0.1) / 2
        panel.set(xlabel=f"log₁₀ {name}", xlim=(low - margin, high + margin), ylim=0, yticks=[])
    for label, (_, style) in curves.items():
        axes[0].plot([], [], label=label, **style)
    canvas.ylabel("Density")
    canvas.legend(axes[0])
    return canvas.finished()
