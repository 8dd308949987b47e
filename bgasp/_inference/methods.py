"""Which methods there are, what each accepts, and the steps that follow all of them."""

import importlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgasp._inference.mode import fit_fixed
from bgasp._inference.result import Fit, Options
from bgasp._kriging import PLUG_IN
from bgasp._model import GaSP
from bgasp._numerics.regularised import Regularised, log_mahalanobis
from bgasp._problem import Problem
from bgasp.nuggets import LowerBound

METHODS = {
    "laplace": ("laplace", ("starts", "draws", "power")),
    "map": ("mode", ("starts",)),
    "nuts": ("nuts", ("starts", "draws", "tune", "chains", "target_accept")),
    "metropolis": ("metropolis", ("starts", "draws", "tune", "chains")),
    "mle": ("mode", ("starts",)),
    "cv": ("cross_validation", ("starts",)),
    "variogram": ("variogram", ()),
}
"""Each method's module, which is imported on first use, and the options that it takes."""

_MOST_ITERATIONS = 10_000


def threads_for(models: Sequence[GaSP], method: str, options: Options) -> int:
    """Return how many outputs may be fitted at once."""
    # nutpie has threads of its own, and PyTensor's graph compiler is not safe in threads.
    serial = method in ("nuts", "metropolis") or any(callable(each.prior) for each in models)
    return 1 if serial else options.workers


def fit_problem(problem: Problem, method: str, options: Options) -> Fit:
    """Fit one problem by one method."""
    if method not in PLUG_IN:
        # With fewer than three degrees of freedom a Student t has no standard deviation.
        problem.space.require_runs(len(problem.space.H), 3)
    if problem.exact.all() or (len(problem.layout.free) == 0 and method != "variogram"):
        fit = fit_fixed(problem, method)
    else:
        module = importlib.import_module(f"bgasp._inference.{METHODS[method][0]}")
        fit = getattr(module, f"fit_{method}")(problem, options)
    is_bounded = isinstance(problem.model.nugget, LowerBound)
    return _with_iterations(fit) if is_bounded and not problem.exact.all() else fit


def _with_iterations(fit: Fit) -> Fit:
    """Settle the number of terms in the regularised predictor, at the estimate."""
    nugget, kriging = fit.problem.model.nugget, fit.kriging()
    predictor, found = kriging.conditional, dict(fit.concerns)
    if not isinstance(predictor, Regularised):
        return fit

    def accuracy(iterations: int) -> float:
        misses = predictor.iterated(iterations).misses
        return float(np.max(log_mahalanobis(predictor.factor(), misses, kriging.scaled_variance)))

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
