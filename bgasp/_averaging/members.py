"""Turn a contender that has earned a weight into a fit, by the method and prior asked for."""

from dataclasses import replace

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.contender import Contender, Start
from bgasp._averaging.entries import Entry
from bgasp._inference import concerns
from bgasp._inference.curvature import covariance_root
from bgasp._inference.density import CompiledDensity
from bgasp._inference.laplace import SAMPLING_MARGIN
from bgasp._inference.methods import finished, fit_gp
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import needs_jitter
from bgasp._process.absent import MembersPrior
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import estimates_nugget, needs_pymc

_HELD_DRAWS = 16


def _under_the_prior(contender: Contender, options: Options) -> GaussianProcess:
    gp, prior = contender.gp, options.prior
    if callable(prior):
        prior = MembersPrior(prior, estimates_nugget(gp.model))
    others = {
        k: v for k, v in dict(options.other_priors or {}).items() if gp.parameters.estimates(k)
    }
    model = replace(gp.model, prior=gp.model.prior if prior is None else prior, other_priors=others)
    return gp if model == gp.model else GaussianProcess(model, gp.runs)


def wants_short_chains(method: str, options: Options) -> bool:
    """Say whether the user has left the automatic emulator's draws to it."""
    is_set = options.draws or options.chains or options.tune is not None
    return method == "laplace" and options.refine in (None, "hmc") and not is_set


def member_fit(contender: Contender, method: str, options: Options) -> Fit:
    """Fit one member as that model would be fitted alone, from its centre."""
    gp = _under_the_prior(contender, options).with_jitter(0.0)
    warm = None if needs_pymc(gp.model) else tuple(contender.free)
    return fit_gp(gp, method, replace(options, start=warm))


def at_its_centre(contender: Contender) -> Fit:
    """Return a fit without draws, for runs so many that they pin the parameters down."""
    gp, density, centre = contender.gp, contender.density, contender.free
    if not needs_jitter(gp, contender.scaled, SAMPLING_MARGIN):
        gp = gp.with_jitter(0.0)
    report, found = (
        {"failed_factorisations": density.failures},
        concerns.spikes(gp, contender.scaled),
    )
    variables = density.variables(centre[None, None])
    return Fit(gp, "laplace", density.in_user_units(centre), None, report, found, {}, variables)


def abridged_fit(entry: Entry, options: Options, count: int) -> Fit:
    """Return the fit of a member's short chain, which predicts with so many of its draws."""
    contender = entry.contender
    if options.has_priors:
        gp = _under_the_prior(contender, options)
        near = None if needs_pymc(gp.model) else Start(contender.gp, contender.scaled)
        contender = Contender(gp, options, near)
        if not np.isfinite(contender.value):
            raise ValueError(f"the prior excludes every start of the member {gp.model!r}")
    if (fit := (sample := contender.sample(entry.effort)).fit) is None:
        return finished(replace(at_its_centre(contender), abridged=True))
    # One draw would predict worse than the centre.
    chosen = sample.herded(count, entry.within) if count > 1 else np.arange(0)
    return finished(replace(fit, abridged=True, chosen=chosen))


def held_at_its_estimate(fit: Fit, runs: int) -> Fit:
    """Return a fit to so many runs that is to serve more, and predicts at its estimate alone.

    So many leave the posterior nearly normal, and a few of Laplace's draws describe it.
    """
    gp, report = fit.gp, {k: v for k, v in fit.report.items() if k != "refine"}
    held = Fit(gp, fit.method, fit.estimate, None, report | {"estimated_from": runs}, fit.concerns)
    if fit.method != "laplace" or gp.exact.all() or needs_pymc(gp.model):
        return replace(held, variables=fit.variables if fit.draws is None else {})
    density, centre = CompiledDensity(gp, True), gp.parameters.to_free(fit.estimate)
    root = covariance_root(-density.information(centre), tuning.CURVATURE_FLOOR)[0]
    moves = np.random.default_rng(0).standard_normal((1, _HELD_DRAWS, len(centre))) @ root
    draws = density.in_user_units(np.clip(centre + moves, *density.box))
    return replace(held, draws=draws, chosen=np.arange(0))
