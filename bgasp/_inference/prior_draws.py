"""Draws from the prior alone."""

import numpy as np

from bgasp._base.workers import blas_threads
from bgasp._inference.density import CompiledDensity
from bgasp._inference.methods import with_names_apart
from bgasp._inference.nuts import fit_nuts
from bgasp._inference.result import Fit, Options
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import needs_pymc


def _through_pymc(gp: GaussianProcess, count: int, rng: np.random.Generator) -> Fit | None:
    import pymc as pm

    from bgasp._process.on_numpy import python_mode
    from bgasp._pymc.builder import add_gp
    from bgasp._pymc.variables import scaled_tensor

    with pm.Model(model=None) as model:
        values, own = add_gp(gp.without_outputs())
    if model.potentials or model.observed_RVs:
        return None
    drawn = pm.draw([scaled_tensor(gp.parameters, values), *own], count, rng, mode=python_mode())
    scaled, *rest = (np.reshape(each, (1, count, *np.shape(each)[count > 1 :])) for each in drawn)
    variables = {variable.name: each for variable, each in zip(own, rest, strict=True)}
    estimate, draws = map(gp.parameters.to_values, (scaled[0, 0], scaled))
    return Fit(gp, "nuts", estimate, draws, variables=variables)


def exact_prior_draws(gp: GaussianProcess, count: int, rng: np.random.Generator) -> Fit | None:
    """Return one chain of independent draws; None for a prior that is known only as a density.

    Raises ``NotImplementedError`` if a user's variable has no draws, as an improper one has not.
    """
    if needs_pymc(gp.model):
        return _through_pymc(gp, count, rng)
    parameters = gp.parameters
    free, normal = np.empty((count, parameters.count)), np.isfinite(parameters.normal_sd)
    uniform = ~normal & ~parameters.covered
    try:
        if parameters.covered.any():
            free[:, parameters.covered] = gp.prior.draw(rng, count)
    except NotImplementedError:
        return None
    mean, sd = parameters.normal_mean[normal], parameters.normal_sd[normal]
    free[:, normal] = rng.normal(mean, sd, (count, normal.sum()))
    low, high = parameters.support[:, uniform]
    free[:, uniform] = rng.uniform(low, high, (count, uniform.sum()))
    density = CompiledDensity(gp.without_outputs(), sampling=True)
    return Fit(gp, "nuts", density.in_user_units(free[0]), density.in_user_units(free[None]))


def prior_draws(gp: GaussianProcess, count: int, seed: int = 0) -> Fit:
    """Return one chain of draws. Where there are no exact ones, NUTS runs."""
    with blas_threads(len(gp.runs.X)):
        fit = exact_prior_draws(gp, count, np.random.default_rng([seed, 6]))
        options = Options(seed, progress=False, draws=count, chains=1, starts=1)
        return with_names_apart(fit or fit_nuts(gp.without_outputs(), options))
