"""The parts of the log posterior at each draw, for ArviZ's comparisons and power scaling."""

from collections.abc import Callable

import numpy as np

from bgasp._base.types import Array
from bgasp._inference.density import CompiledDensity
from bgasp._inference.result import Fit
from bgasp._process.deletion import LeftOut
from bgasp._process.predictor import Predictor


def conditional_log_densities(predictor: Predictor) -> Array:
    """Return each run's log density given the other runs, summed over the outputs.

    The likelihood is this times that of the other runs, so importance sampling with its inverse
    leaves exactly that run out, although the runs are not independent.
    """
    return LeftOut.of([predictor]).log_density().sum(axis=1)


def log_prior(fit: Fit) -> Array:
    """Return each draw's log prior in the prior's own variable, up to a constant."""
    if "log_prior" in fit.variables:
        return fit.variables["log_prior"]
    gp = fit.gp
    density = CompiledDensity(gp.without_outputs(), sampling=False)
    free = np.ascontiguousarray(gp.parameters.to_free(fit.all_draws))
    return _at_each_draw(density.value, free)


def log_likelihood(fit: Fit) -> Array:
    """Return each draw's log likelihood of all the runs together, up to a constant."""
    return _at_each_draw(lambda row: fit.gp.log_likelihoods(row).sum(), fit.scaled_draws)


def _at_each_draw(function: Callable[[Array], float], draws: Array) -> Array:
    return np.array([[function(row) for row in chain] for chain in draws])
