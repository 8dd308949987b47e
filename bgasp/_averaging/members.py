"""Turn a contender that has earned a weight into a fit by the method that was asked for."""

from dataclasses import replace

from bgasp._averaging.contender import BALANCED_DRAWS, Contender
from bgasp._inference import concerns
from bgasp._inference.laplace import SAMPLING_MARGIN
from bgasp._inference.methods import fit_gp
from bgasp._inference.result import PREDICTION_DRAWS, Fit, Options
from bgasp._inference.search import needs_jitter
from bgasp._process.model import needs_pymc

_WITH_MANY_RUNS = 100
"""How many draws are kept. Many runs pin the parameters down, and each draw is costly."""


def balanced_fit(contender: Contender, options: Options) -> Fit:
    """Return the automatic emulator's Laplace fit, which predicts with its first few draws."""
    gp, density = contender.gp, contender.density
    if not needs_jitter(gp, contender.scaled, SAMPLING_MARGIN):
        gp = gp.with_jitter(0.0)
    used = (contender.tamed(options.draws) if options.draws else contender.leading).free_draws
    free_draws = contender.draws(
        options.draws or (_WITH_MANY_RUNS if contender.large else PREDICTION_DRAWS)
    )
    free_draws[: len(used)] = used
    return Fit(
        gp,
        "laplace",
        density.in_user_units(contender.free),
        density.in_user_units(free_draws[None]),
        {"failed_factorisations": density.failures},
        concerns.spikes(gp, contender.scaled),
        leading=None if options.draws else len(used),
    )


def member_fit(contender: Contender, method: str, options: Options, automatic: bool) -> Fit:
    """Fit one member."""
    if automatic and method == "laplace":
        return balanced_fit(contender, options)
    warm = None if needs_pymc(contender.model) else tuple(contender.free)
    return fit_gp(contender.gp.with_jitter(0.0), method, replace(options, start=warm))


def thinned(fit: Fit, most: int) -> Fit:
    """Let a balanced fit predict with at most so many draws: mirrored pairs, or else its centre."""
    if fit.draws is None or not fit.leading or fit.leading <= most:
        return fit
    if most > 1:
        return replace(fit, leading=most // 2 * 2)
    draws = {name: each.copy() for name, each in fit.draws.items()}
    for name, each in draws.items():
        each[0, 0] = fit.estimate[name]
    return replace(fit, draws=draws, leading=1)


def at_its_centre(fit: Fit, runs: int) -> Fit:
    """Return a fit to so many runs that is to serve more, with one predictor and a few draws."""
    if fit.draws is not None:
        draws = {name: each[:, :BALANCED_DRAWS] for name, each in fit.draws.items()}
        fit = thinned(replace(fit, draws=draws, leading=BALANCED_DRAWS), 1)
    return replace(fit, report=fit.report | {"estimated_from": runs})
