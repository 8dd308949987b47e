"""The parts of the log posterior at each draw, for ArviZ's comparisons and power scaling."""

from collections.abc import Callable

import numpy as np

from bgasp._base.types import Array
from bgasp._inference.density import CompiledDensity
from bgasp._inference.result import FROM_PYMC, LOG_PRIOR, Fit
from bgasp._process.deletion import LeftOut
from bgasp._process.predictor import Predictor


def given_the_others(predictor: Predictor, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return each run's log density given the other runs, and a draw of its ``k`` outputs.

    The likelihood is that density times the other runs', so importance sampling with its inverse
    leaves exactly that run out, although the runs are not independent. A site's runs go together.
    """
    own, scale = LeftOut.of([predictor], in_folds=False), predictor.output_scale
    Y = predictor.gp.means_on(scale)
    noise = rng.standard_t(own.df, Y.shape) if own.df < np.inf else rng.standard_normal(Y.shape)
    draw = scale.back(Y - own.errors[0] + own.scales[0] * noise)
    return own.log_density_of_runs().sum(axis=1), draw


def require_chains(fit: Fit) -> None:
    """Refuse to temper a posterior that was not sampled here."""
    if fit.method == FROM_PYMC:
        raise ValueError(
            "this emulator does not hold your PyMC model's prior; for power scaling, give ArviZ "
            "your own idata after pm.compute_log_likelihood and pm.stats.compute_log_prior"
        )
    is_a_chain = fit.method in ("nuts", "metropolis") or fit.report.get("refine") == "hmc"
    if not is_a_chain or fit.draws is None:
        raise ValueError('power scaling reweights draws of the posterior; fit with method="nuts"')


def log_prior(fit: Fit) -> Array:
    """Return each draw's log prior in the prior's own variable, up to a constant."""
    if LOG_PRIOR in fit.variables:
        return fit.variables[LOG_PRIOR]
    gp = fit.gp
    if not gp.parameters.count:
        return np.zeros(fit.scaled_draws.shape[:2])
    density = CompiledDensity(gp.without_outputs(), sampling=False)
    free = np.ascontiguousarray(gp.parameters.to_free(fit.all_draws))
    return _at_each_draw(density.value, free)


def log_likelihood(fit: Fit) -> Array:
    """Return each draw's log likelihood of all the runs together, up to a constant."""
    return _at_each_draw(lambda row: fit.gp.log_likelihoods(row).sum(), fit.scaled_draws)


def _at_each_draw(function: Callable[[Array], float], draws: Array) -> Array:
    return np.array([[function(row) for row in chain] for chain in draws])
