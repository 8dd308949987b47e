"""Turn a candidate that has earned a weight into a fit by the method that was asked for."""

from dataclasses import replace

from bgasp._averaging.candidate import Candidate
from bgasp._inference import concerns
from bgasp._inference.laplace import SAMPLING_MARGIN
from bgasp._inference.methods import fit_problem
from bgasp._inference.result import PREDICTION_DRAWS, Fit, Options
from bgasp._inference.search import needs_jitter

_WITH_MANY_RUNS = 100
"""How many draws are kept. Many runs pin the parameters down, and each draw is costly."""


def balanced_fit(candidate: Candidate, options: Options) -> Fit:
    """Return the automatic emulator's Laplace fit, which predicts with its first few draws."""
    problem, density = candidate.problem, candidate.density
    if not needs_jitter(problem, candidate.point, SAMPLING_MARGIN):
        problem = problem.with_jitter(0.0)
    used = (candidate.tamed(options.draws) if options.draws else candidate.leading).thetas
    thetas = candidate.draws(
        options.draws or (_WITH_MANY_RUNS if candidate.large else PREDICTION_DRAWS)
    )
    thetas[: len(used)] = used
    return Fit(
        problem,
        "laplace",
        density.parameters(candidate.theta),
        density.parameters(thetas)[None],
        {"failed_factorisations": density.failures},
        concerns.spikes(problem, candidate.point),
        leading=None if options.draws else len(used),
    )


def member_fit(candidate: Candidate, method: str, options: Options, automatic: bool) -> Fit:
    """Fit one member."""
    if automatic and method == "laplace":
        return balanced_fit(candidate, options)
    warm = None if callable(candidate.model.prior) else tuple(candidate.theta)
    return fit_problem(candidate.problem.with_jitter(0.0), method, replace(options, start=warm))
