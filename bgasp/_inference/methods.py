"""Which methods there are, what each accepts, and the steps that follow all of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._inference.cross_validation import fit_cv
from bgasp._inference.laplace import fit_laplace
from bgasp._inference.metropolis import fit_metropolis
from bgasp._inference.mode import fit_fixed, fit_map, fit_mle
from bgasp._inference.nuts import fit_nuts
from bgasp._inference.result import TAKEN_NAMES, Fit, Options, own_name
from bgasp._inference.variogram import fit_variogram
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import learns_scales, varies_noise
from bgasp._process.predictor import PLUG_IN
from bgasp._process.regularised import Regularised, log_mahalanobis
from bgasp.nuggets import LowerBound


class Method(NamedTuple):
    """A way to fit one process, and the options that it takes."""

    fit: Callable[[GaussianProcess, Options], Fit]
    options: tuple[str, ...]


METHODS = {
    "laplace": Method(fit_laplace, ("starts", "draws", "power", "refine")),
    "map": Method(fit_map, ("starts",)),
    "nuts": Method(fit_nuts, ("starts", "draws", "tune", "chains", "target_accept")),
    "metropolis": Method(fit_metropolis, ("starts", "draws", "tune", "chains")),
    "mle": Method(fit_mle, ("starts",)),
    "cv": Method(fit_cv, ("starts",)),
    "variogram": Method(fit_variogram, ()),
}

LEAST_DF = 3
"""With fewer degrees of freedom a Student t has no standard deviation."""
_MOST_ITERATIONS = 10_000


def fit_gp(gp: GaussianProcess, method: str, options: Options) -> Fit:
    """Fit one process by one method."""
    if method in PLUG_IN and gp.runs.observed.has_gradients:
        raise ValueError(
            f"method={method!r} uses no prior, and without one the gradients' nugget is not "
            'determined; use method="map" or "laplace"'
        )
    if method in PLUG_IN and learns_scales(gp.model):
        raise ValueError(
            f"method={method!r} uses no prior, and without one a learned scale can bend without "
            'limit to suit the runs; use method="map" or "laplace"'
        )
    if method in PLUG_IN and varies_noise(gp.model):
        raise ValueError(
            f"method={method!r} uses no prior, and without one a varying nugget can fall to zero "
            'at single runs; use method="map" or "laplace"'
        )
    if method in PLUG_IN and callable(gp.model.kernel):
        raise ValueError(
            f"method={method!r} uses no prior, and a kernel function's variables have priors; "
            'use method="map"'
        )
    if method in ("cv", "variogram") and gp.model.neighbours:
        raise ValueError(
            f"method={method!r} is defined on all the pairs of runs, so it cannot go with "
            'neighbours; use method="map" or "mle"'
        )
    if method in PLUG_IN and gp.parameters.estimates("positions"):
        if gp.model.likeness:
            raise ValueError(
                f"method={method!r} uses no prior, and without one the levels' positions follow "
                'every accident of the runs; use method="map" or likeness="equal"'
            )
        gp = GaussianProcess(replace(gp.model, likeness="equal"), gp.runs, gp.trend.powers)
    if method not in PLUG_IN:
        gp.trend.require_runs(len(gp.trend.H), LEAST_DF)
    if gp.exact.all() or (gp.parameters.count == 0 and method != "variogram"):
        fit = fit_fixed(gp, method)
    else:
        fit = METHODS[method].fit(gp, options)
    return finished(fit)


def finished(fit: Fit) -> Fit:
    """Take the steps that follow every method."""
    nugget = fit.gp.model.nugget
    if isinstance(nugget, LowerBound) and not fit.gp.exact.all():
        fit = _with_iterations(fit, nugget)
    return with_names_apart(fit) if fit.variables else fit


def with_names_apart(fit: Fit) -> Fit:
    """Rename a function's variable if ``idata`` has something else of that name."""
    draws, variables, renamed = fit.all_draws, dict[str, Array](), []
    blocks = [each.name for each in fit.gp.parameters.estimated_blocks if not each.own]
    for name, values in fit.variables.items():
        if name in blocks:
            own, ours = (each.reshape(*values.shape[:2], -1) for each in (values, draws[name]))
            if own.shape[2] in (1, ours.shape[2]) and np.allclose(own, ours, rtol=1e-9, atol=0):
                # One value for all the inputs is the same parameter, but has another shape.
                variables |= {own_name(name): values} if values.shape != draws[name].shape else {}
                continue
        if name in (*blocks, *TAKEN_NAMES):
            renamed.append(name)
        variables[own_name(name) if name in renamed else name] = values
    if not renamed:
        return replace(fit, variables=variables)
    words = (
        f"bgasp has its own {listing(renamed)}, so idata holds your function's as "
        f"{listing(map(own_name, renamed))}; choose another name to avoid this"
    )
    return replace(fit, variables=variables, concerns=fit.concerns | {"names": words})


def _with_iterations(fit: Fit, nugget: LowerBound) -> Fit:
    """Settle the number of terms in the regularised predictor, at the estimate."""
    predictor, found = fit.predictor(), dict(fit.concerns)
    if not isinstance(regularised := predictor.conditioned, Regularised):
        return fit

    def accuracy(iterations: int) -> float:
        misses, variance = regularised.iterated(iterations).misses, predictor.scaled_variance
        return float(np.max(log_mahalanobis(regularised.factor(), misses, variance)))

    iterations = nugget.iterations
    if nugget.accuracy is not None:
        too_few, iterations = 0, _MOST_ITERATIONS
        while iterations - too_few > 1:
            middle = (too_few + iterations) // 2
            if accuracy(middle) <= nugget.accuracy:
                iterations = middle
            else:
                too_few = middle
        if accuracy(iterations) > nugget.accuracy:
            found["accuracy"] = (
                f"{iterations:,} iterations reach an interpolation accuracy of "
                f"{accuracy(iterations):.2f}, not {nugget.accuracy:g}; ask for less, or raise the "
                "threshold"
            )
    report = fit.report | {"iterations": iterations, "interpolation_accuracy": accuracy(iterations)}
    return replace(fit, report=report, concerns=found)
