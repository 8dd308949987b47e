"""`bgasp.load`."""

from collections.abc import Sequence

from bgasp._api.emulator import Emulator
from bgasp._base.types import MeanFunction, PathLike
from bgasp._process.model import KernelFunction, PriorFunction, TrendFunction
from bgasp._storage.netcdf import read


def load(
    path: PathLike,
    *,
    trend: TrendFunction | Sequence[TrendFunction] | None = None,
    prior: PriorFunction | Sequence[PriorFunction] | None = None,
    kernel: KernelFunction | Sequence[KernelFunction] | None = None,
    mean: MeanFunction | Sequence[MeanFunction] | None = None,
) -> Emulator:
    """Read an emulator that `Emulator.save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path
        The netCDF file.
    trend
        The trend function, if the model had one; a list if averaged models had several. It is
        checked against its values at the runs.
    prior
        The prior function, likewise. Prediction works without it, and ``pymc_model`` does not.
    kernel, mean
        The kernel function, and the mean function of a `bgasp.distributions.Marginal`. They are
        needed and checked as a trend is. Their variables must have the names that they had.

    Examples
    --------
    >>> x = np.linspace(0, 1, 9)
    >>> bgasp.fit(x, np.sin(6 * x), bgasp.GaSP(), method="map").save("sine.nc")
    >>> bgasp.load("sine.nc").predict([0.3]).mean.round(2)
    array([0.97])
    """
    return Emulator(read(path, {"trend": trend, "prior": prior, "kernel": kernel, "mean": mean}))
