"""The choice between the routes to a posterior density."""

from bgasp._inference.density import CompiledDensity, Density
from bgasp._process.gp import GaussianProcess


def posterior(gp: GaussianProcess, sampling: bool) -> Density:
    """Return the density that is sampled, or without ``sampling`` the one whose mode is wanted."""
    # These load PyMC.
    if callable(gp.model.prior):
        from bgasp._inference.prior_function import PriorFunctionDensity

        return PriorFunctionDensity(gp, gp.model.prior, sampling)
    if callable(gp.model.kernel) and gp.parameters.count:
        from bgasp._inference.pymc_density import PyMCDensity

        return PyMCDensity(gp, sampling)
    return CompiledDensity(gp, sampling)
