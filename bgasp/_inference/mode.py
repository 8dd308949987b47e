"""Point estimates by maximisation: the posterior mode and maximum likelihood."""

from dataclasses import replace
from functools import partial

from bgasp._base.types import Array
from bgasp._inference import concerns
from bgasp._inference.climbing import Summit
from bgasp._inference.density import CompiledDensity, Density
from bgasp._inference.posterior import posterior
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import find_mode, needs_jitter, with_working_jitter
from bgasp._process.gp import GaussianProcess
from bgasp.priors import Flat, JointlyRobust, LogUniform


def point_fit(density: Density, summit: Summit, method: str) -> Fit:
    """Return the fit whose estimate is a density's highest point."""
    return Fit(
        density.gp,
        method,
        density.in_user_units(summit.free),
        report={"failed_factorisations": density.failures},
        concerns=concerns.of_mode(density, summit),
        variables=density.variables(summit.free[None, None]),
    )


def fit_map(gp: GaussianProcess, options: Options) -> Fit:
    """Find the marginal posterior mode in the prior's own variable."""
    return point_fit(*find_mode(partial(posterior, sampling=False), gp, options), "map")


def without_prior(gp: GaussianProcess, method: str) -> GaussianProcess:
    """Return the process with a uniform prior, whose bounds confine a classical estimator."""
    prior = gp.model.prior
    if isinstance(prior, LogUniform | Flat):
        return gp
    if prior != JointlyRobust():
        raise ValueError(
            f"method={method!r} uses no prior, so it cannot use this one; leave the prior out, "
            'give LogUniform(bounds) to bound the ranges, or use method="map"'
        )
    return GaussianProcess(replace(gp.model, prior=LogUniform()), gp.runs, gp.trend.powers)


def profile_likelihood(gp: GaussianProcess) -> Density:
    """Return the log likelihood, maximised over trend and variance, plus a uniform prior."""
    return CompiledDensity(gp, sampling=False, profile=True)


def fit_mle(gp: GaussianProcess, options: Options) -> Fit:
    """Maximise the likelihood itself."""
    return point_fit(*find_mode(profile_likelihood, without_prior(gp, "mle"), options), "mle")


def fit_fixed(gp: GaussianProcess, method: str, scaled: Array | None = None) -> Fit:
    """Return the fit at given parameters, or of a process that has nothing to estimate."""
    scaled = gp.parameters.base if scaled is None else scaled
    if gp.exact.all():
        if gp.parameters.estimates("ranges"):
            scaled = gp.parameters.replace(scaled, ranges=1e6)
        return Fit(gp.with_jitter(1e-8), method, gp.parameters.to_values(scaled))
    if needs_jitter(jittered := with_working_jitter(gp, method), scaled, 10.0):
        gp = jittered
    found = concerns.spikes(gp, scaled)
    return Fit(gp, method, gp.parameters.to_values(scaled), concerns=found)
