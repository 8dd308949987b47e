"""`bgasp.from_pymc`."""

from typing import TYPE_CHECKING

from bgasp._api.emulator import Emulator, warn_of

if TYPE_CHECKING:
    import arviz
    import pymc
    import xarray


def from_pymc(
    model: "pymc.Model", idata: "arviz.InferenceData | xarray.DataTree", name: str | None = None
) -> Emulator:
    """Return the emulator of your own PyMC model, at its posterior draws as they are.

    It predicts, validates and saves like any other. It cannot be fitted again, so it refuses
    `Emulator.cross_validate`, and `Emulator.update` needs ``refit=False``. That of a latent
    process predicts the process, and has no observed runs to leave out or add to.

    Parameters
    ----------
    model
        Any model that holds a `bgasp.distributions.Marginal` or `Latent`.
    idata
        What sampling that model returned.
    name
        Which of those. By default all of them, as outputs of one emulator, for which they must
        have the same runs.

    Warns
    -----
    EmulatorWarning
        As `bgasp.fit` does, and so if the chains have not mixed.

    Examples
    --------
    >>> import pymc as pm
    >>> x = np.linspace(0, 1, 9)
    >>> with pm.Model() as model:
    ...     ranges = pm.LogNormal("ranges", -1, 1)
    ...     _ = bgasp.distributions.Marginal("y", x, ranges=ranges, observed=np.sin(6 * x))
    ...     idata = pm.sample(500, chains=2, cores=1, random_seed=1, progressbar=False)
    >>> bgasp.from_pymc(model, idata).predict([0.3]).mean.round(2)
    array([0.97])
    """
    from bgasp._fitting.own_models import record_from_pymc

    record = record_from_pymc(model, idata, name)
    warn_of(record)
    return Emulator(record)
