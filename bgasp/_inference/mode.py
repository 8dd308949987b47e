"""Point estimates by maximisation: the posterior mode and maximum likelihood."""

from dataclasses import replace
from functools import partial

from bgasp._inference import concerns
from bgasp._inference.climbing import Summit
from bgasp._inference.density import Density, Direct, posterior
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import find_mode, needs_jitter, with_working_jitter
from bgasp._numerics.compilation import Array
from bgasp._problem import Problem
from bgasp.priors import Flat, JointlyRobust, LogUniform


def point_fit(density: Density, summit: Summit, method: str) -> Fit:
    """Return the fit whose estimate is a density's highest point."""
    return Fit(
        density.problem,
        method,
        density.parameters(summit.theta),
        report={"failed_factorisations": density.failures},
        concerns=concerns.of_mode(density, summit),
        variables=density.variables(summit.theta[None, None]),
    )


def fit_map(problem: Problem, options: Options) -> Fit:
    """Find the marginal posterior mode in the prior's own variable."""
    return point_fit(*find_mode(partial(posterior, sampling=False), problem, options), "map")


def without_prior(problem: Problem, method: str) -> Problem:
    """Return the problem with a uniform prior, whose bounds confine a classical estimator."""
    prior = problem.model.prior
    if isinstance(prior, LogUniform | Flat):
        return problem
    if prior != JointlyRobust():
        raise ValueError(
            f"method={method!r} uses no prior, so it cannot use this one; leave the prior out, "
            'give LogUniform(bounds) to bound the ranges, or use method="map"'
        )
    return Problem(replace(problem.model, prior=LogUniform()), problem.runs, problem.space.powers)


def profile_likelihood(problem: Problem) -> Density:
    """Return the log likelihood, maximised over trend and variance, plus a uniform prior."""
    return Direct(problem, sampling=False, profile=True)


def fit_mle(problem: Problem, options: Options) -> Fit:
    """Maximise the likelihood itself."""
    return point_fit(*find_mode(profile_likelihood, without_prior(problem, "mle"), options), "mle")


def fit_fixed(problem: Problem, method: str, point: Array | None = None) -> Fit:
    """Return the fit at a given point, or of a problem that has nothing to estimate."""
    point = problem.layout.base.copy() if point is None else point
    if problem.exact.all():
        point[: problem.layout.ranges] = 1e6
        return Fit(problem.with_jitter(1e-8), method, problem.to_parameters(point))
    if needs_jitter(jittered := with_working_jitter(problem, method), point, 10.0):
        problem = jittered
    found = concerns.spikes(problem, point)
    return Fit(problem, method, problem.to_parameters(point), concerns=found)
