"""How a posterior answers to a small change in the power of its prior or its likelihood."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bgasp._api.emulator import Emulator, record_of
from bgasp._base.arguments import listing
from bgasp._base.workers import blas_threads
from bgasp._fitted.log_densities import log_likelihood, log_prior, require_chains
from bgasp._inference.result import Fit
from bgasp._numerics.posterior import IDENTITY
from bgasp._process.model import needs_pymc
from bgasp._pymc.layout import free_name
from bgasp._pymc.versions import power_scaling_sensitivity
from bgasp.diagnostics._one_fit import one_fit

SENSITIVE, _LEANING = 0.05, 0.25
CANNOT_TELL = "cannot tell: the posterior leans on a bound of the prior"


def _prior_variables(emulator: Emulator) -> list[str]:
    """Return the names of the variables in which the prior is a density."""
    fit = record_of(emulator).modelled.heaviest.fit
    if needs_pymc(fit.gp.model):
        return [each.name for each in emulator.pymc_model.free_RVs]
    parameters, prior = fit.gp.parameters, fit.gp.prior
    ranges = "inverse ranges" if prior.inverse else "ranges"
    return [
        "log " * prior.in_logs + (ranges if block.name == "ranges" else block.name)
        if block.covered
        else free_name(block)
        for block in parameters.estimated_blocks
    ]


def _leans_on_a_bound(fit: Fit) -> NDArray[np.bool_]:
    """Say which parameters have draws right up to a bound of their prior, which no power moves."""
    parameters = fit.gp.parameters
    free = parameters.to_free(fit.all_draws).reshape(-1, parameters.count)
    gaps = np.abs(np.quantile(free, [0.005, 0.995], axis=0) - parameters.support)
    return np.asarray(gaps.min(axis=0) < _LEANING * free.std(axis=0))


def power_scaling(emulator: Emulator) -> pd.DataFrame:
    """Return how far each parameter's posterior moves when the prior or the likelihood is tempered.

    This is ArviZ's power-scaling sensitivity, from one fit by a Markov chain. It is
    worked out on the log parameters and with the likelihood of all the runs together. The prior is
    tempered in its own variable, which ``tempered`` names. So a uniform one has no sensitivity, and
    one prior that is written in two variables has two answers. Above 0.05 counts as sensitive. A
    small change of one prior says little about a different one, for which there is
    `prior_sensitivity`. No power moves a prior's bounds, so where the posterior leans on one the
    diagnosis is that it cannot tell.

    An average has rows for each member, with its ``weight``. The weights are not tempered.
    """
    if len(record_of(emulator, "power_scaling").runs.outputs) == 1 < len(emulator.members):
        each = (
            power_scaling(emulator.member(i)).assign(weight=w)
            for i, w in enumerate(emulator.weights)
        )
        return pd.concat(dict(enumerate(each)), names=["member"])
    one_fit(emulator, "power_scaling")
    (fit,) = record_of(emulator).modelled.described
    require_chains(fit)
    parameters = fit.gp.parameters
    values = parameters.listed(fit.all_draws)
    logs = np.moveaxis(np.log(values, out=values, where=parameters.links != IDENTITY), -1, 0)
    with blas_threads(len(fit.gp.runs.X)):
        parts = {"prior": log_prior(fit), "likelihood": log_likelihood(fit)}
    table = pd.DataFrame(
        {name: power_scaling_sensitivity(logs, part) for name, part in parts.items()},
        pd.Index(parameters.labels, name="parameter"),
    )
    prior, likelihood = (table[name] > SENSITIVE for name in parts)
    words = ["the prior and the runs both pull", "the prior decides", CANNOT_TELL]
    diagnosis = np.select(
        [prior & likelihood, prior, _leans_on_a_bound(fit)], words, "the runs decide"
    )
    return table.assign(diagnosis=diagnosis, tempered=listing(_prior_variables(emulator)))
