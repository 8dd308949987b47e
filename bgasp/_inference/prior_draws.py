"""Draws from the prior alone."""

import numpy as np

from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._inference.nuts import fit_nuts
from bgasp._inference.result import Options
from bgasp._process.gp import GaussianProcess

_DRAWS = 2000


def prior_ranges(gp: GaussianProcess) -> Array:
    """Return ``(1, draws, ranges)`` draws. The reference prior has no exact ones, so NUTS runs."""
    if callable(gp.model.prior):
        import pymc as pm

        from bgasp._pymc.builder import add_gp

        with pm.Model(model=None):
            ranges = add_gp(gp)["ranges"]
        return np.asarray(pm.draw(ranges, _DRAWS, random_seed=0, mode="FAST_COMPILE"))[None]
    with blas_threads(len(gp.runs.X)):
        fit = fit_nuts(
            gp.without_outputs(),
            Options(progress=False, draws=_DRAWS, tune=300, chains=1, starts=1),
        )
    return fit.all_draws["ranges"]
