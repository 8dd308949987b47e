"""The choice between the two routes to a posterior density."""

from bgasp._inference.density import CompiledDensity, Density
from bgasp._process.gp import GaussianProcess


def posterior(gp: GaussianProcess, sampling: bool) -> Density:
    """Return the density that is sampled, or without ``sampling`` the one whose mode is wanted."""
    if callable(gp.model.prior):
        # This loads PyMC.
        from bgasp._inference.pymc_density import PyMCDensity

        return PyMCDensity(gp, sampling)
    return CompiledDensity(gp, sampling)
