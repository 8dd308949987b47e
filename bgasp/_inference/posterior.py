"""The choice between the two routes to a posterior density."""

from bgasp._inference.density import CompiledDensity, Density
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import needs_pymc


def posterior(gp: GaussianProcess, sampling: bool) -> Density:
    """Return the density that is sampled, or without ``sampling`` the one whose mode is wanted."""
    if callable(gp.model.prior) or (needs_pymc(gp.model) and gp.parameters.count):
        # This loads PyMC.
        from bgasp._inference.pymc_density import PyMCDensity

        return PyMCDensity(gp, sampling)
    return CompiledDensity(gp, sampling)
