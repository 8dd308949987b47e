"""The search through the automatic list, which climbs only the neighbours of promising models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bgasp._averaging.contender import Contender
from bgasp._data.runs import Runs
from bgasp._inference.result import Options
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import SHORT_NAMES, Model, Transform, short_name, smooths

_NEXT_KERNELS = {
    "exponential": ("matern32",),
    "matern32": ("exponential", "matern52"),
    "matern52": ("matern32", "matern72"),
    "matern72": ("matern52", "gaussian", "rational"),
    "gaussian": ("matern72", "rational"),
    "rational": ("matern72", "gaussian"),
}
_LIKELIHOOD_REACH, _ERROR_REACH = 3.0, 1.05
_SETTINGS, _HOPELESS_LOSS = ("kernel", "structure", "nugget"), 8.0
_NUGGET_GAIN = 3.0
_LOG_RATIO = 1.1
"""Where the largest output is less than this times the smallest, a logarithm changes nothing."""


def _transforms(runs: Runs) -> list[Transform]:
    positive = runs.noise is None and runs.Y.min() > 0
    wide = positive and (runs.Y.max(axis=0) > _LOG_RATIO * runs.Y.min(axis=0)).any()
    return [None, "log"] if wide else [None]


def _neighbours(model: Model, runs: Runs) -> Iterator[Model]:
    if len(runs.inputs) - len(runs.constant_inputs) > 1:
        yield replace(model, structure="anova" if model.structure == "product" else "product")
    for name in _NEXT_KERNELS[short_name("kernel", model.kernel)]:
        yield replace(model, kernel=SHORT_NAMES["kernel"][name])
    if runs.noise is None and not runs.contradiction:
        yield replace(model, nugget=0.0 if smooths(model) else "estimate")


def _height(contender: Contender) -> float:
    return float(contender.likelihoods.mean())


def _log_error(contender: Contender) -> float:
    misses = contender.left_out_at_centre.misses / np.ptp(contender.gp.runs.Y, axis=0)
    return float(np.log(np.maximum(np.linalg.norm(misses, axis=0), 1e-300)).mean())


def _most_promising(waiting: Sequence[Contender], found: Sequence[Contender]) -> Contender | None:
    """Return a model that is nearly the likeliest or nearly the most accurate, if one is left."""
    likeliest, closest = max(waiting, key=_height), min(waiting, key=_log_error)
    if _height(likeliest) > max(map(_height, found)) - _LIKELIHOOD_REACH:
        return likeliest
    return (
        closest
        if _log_error(closest) < min(map(_log_error, found)) + np.log(_ERROR_REACH)
        else None
    )


def _is_hopeless(model: Model, parent: Contender, found: dict[Model, Contender]) -> bool:
    """Say whether the change that leads to a model has cost dearly wherever it was tried."""
    (setting,) = (s for s in _SETTINGS if getattr(model, s) != getattr(parent.model, s))
    before, after = (getattr(each, setting) for each in (parent.model, model))
    tried = [each for each in found.values() if getattr(each.model, setting) == before]
    changed = (found.get(replace(each.model, **{setting: after})) for each in tried)
    gains = [_height(new) - _height(old) for old, new in zip(tried, changed, strict=True) if new]
    return bool(gains) and max(gains) < -_HOPELESS_LOSS


def search(runs: Runs, options: Options) -> list[Contender]:
    """Return the models that were climbed. Several outputs get shared ranges."""
    noisy = runs.noise is None and runs.contradiction
    first = Model(shared=len(runs.outputs) > 1, nugget="estimate" if noisy else 0.0)
    found: dict[Model, Contender] = {}

    def visit(model: Model, start: Contender | None) -> None:
        if model not in found:
            found[model] = Contender(GaussianProcess(model, runs), options, start)

    for transform in _transforms(runs):
        model = replace(first, transform=transform)
        visit(model, None)
        # Structure changes the fit most, so each transform is tried with both before it is dropped.
        visit(next(_neighbours(model, runs)), found[model])
    for fit in options.earlier:
        model = fit.gp.model
        possible = model.transform in _transforms(runs) and (
            smooths(model) or not runs.contradiction
        )
        if possible and model.shared == first.shared and fit.gp.runs.outputs[0] in runs.outputs:
            visit(model, None)
    expanded: set[Model] = set()
    while waiting := [each for model, each in found.items() if model not in expanded]:
        if (parent := _most_promising(waiting, list(found.values()))) is None:
            break
        expanded.add(parent.model)
        for model in _neighbours(parent.model, runs):
            if not _is_hopeless(model, parent, found):
                visit(model, parent)
    return [each for each in found.values() if np.isfinite(each.value)]


def needs_a_nugget(contenders: Sequence[Contender], likelihoods: Sequence[float]) -> bool:
    """Say whether a nugget is worth giving up interpolation for."""
    best = {True: -np.inf, False: -np.inf}
    for contender, likelihood in zip(contenders, likelihoods, strict=True):
        best[smooths(contender.model)] = max(best[smooths(contender.model)], likelihood)
    return best[True] > best[False] + _NUGGET_GAIN
