"""The parts of the log posterior at each draw, for ArviZ's comparisons and power scaling."""

import numpy as np

from bgasp._deletion import LeftOut
from bgasp._inference.result import Fit
from bgasp._kriging import Kriging
from bgasp._numerics.compilation import Array
from bgasp._numerics.likelihood import Terms, log_density
from bgasp._numerics.posterior import log_posterior


def conditional_log_densities(kriging: Kriging) -> Array:
    """Return each run's log density given the other runs, summed over the outputs.

    The likelihood is this times that of the other runs, so importance sampling with its inverse
    leaves exactly that run out, although the runs are not independent.
    """
    return LeftOut.of([kriging]).log_density().sum(axis=1)


def log_prior(fit: Fit) -> Array:
    """Return each draw's log prior in the prior's own variable, up to a constant."""
    if "log_prior" in fit.variables:
        return fit.variables["log_prior"]
    problem, layout = fit.problem, fit.problem.layout
    arguments = problem.process, problem.Y[:0], layout.terms, layout.coordinates(False)
    draws = fit.all_draws
    thetas = (problem.to_theta(draws[at]) for at in np.ndindex(draws.shape[:2]))
    return np.reshape(
        [log_posterior(*arguments, each, False)[0] for each in thetas], draws.shape[:2]
    )


def log_likelihood(fit: Fit) -> Array:
    """Return each draw's log likelihood of all the runs together, up to a constant."""
    problem, points = fit.problem, fit.problem.to_points(fit.all_draws)
    values = [
        log_density(problem.process, problem.Y, points[at], Terms(), False)[0]
        for at in np.ndindex(points.shape[:2])
    ]
    return np.reshape(values, points.shape[:2])
