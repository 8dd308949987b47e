"""Choice of a kernel by cross-validation (MUCM report, chapter 1)."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from bgasp._api.emulator import Emulator
from bgasp._api.fit import fit_silently
from bgasp._api.gasp import GaSP
from bgasp._base.arguments import is_collection
from bgasp._base.types import ForEachInput, Method, Table
from bgasp._inference.cross_validation import jackknife_error
from bgasp._process.model import Kernel, KernelName, short_name
from bgasp.diagnostics._one_fit import one_fit

_KERNELS: tuple[KernelName, ...] = ("gaussian", "rational", "matern72", "matern52", "matern32")


def jrse(emulator: Emulator) -> float:
    """Return the jackknife root squared error: the root mean square of leave-one-out errors.

    The parameters stay at their estimates and the trend at its least-squares fit to all the runs,
    as in the MUCM report's tables. Under a log transform the errors are those of the logarithm.

    Examples
    --------
    >>> x = np.linspace(0, 1, 6)
    >>> model = bgasp.GaSP(kernel="gaussian", trend="linear")
    >>> emulator = bgasp.fit(x, 5 * x + 2 * np.sin(5 * x), model, method="cv")
    >>> round(bgasp.diagnostics.jrse(emulator), 4)
    0.0509
    """
    return jackknife_error(one_fit(emulator, "jrse"))


def choose_kernel(
    X: Table,
    y: Table,
    kernels: Sequence[ForEachInput[KernelName | Kernel]] = _KERNELS,
    model: GaSP | None = None,
    *,
    method: Method = "cv",
) -> pd.DataFrame:
    """Fit one output with each kernel, and rank the kernels by `jrse`, the unsuitable ones last.

    Parameters
    ----------
    X, y, method
        As for `bgasp.fit`.
    kernels
        Values of `bgasp.GaSP`'s ``kernel``.
    model
        The other settings; by default those of ``GaSP()``.

    Returns
    -------
    pandas.DataFrame
        A row for each kernel, with its ``jrse``, whether it is ``suitable``, and its ``model``. A
        kernel is unsuitable if its cross-validation error is least at zero or infinite ranges, or
        if its fit is a flat mean with spikes.

    Examples
    --------
    >>> x = np.linspace(0, 1, 6)
    >>> y = 5 * x + 2 * np.sin(5 * x)
    >>> bgasp.diagnostics.choose_kernel(x, y, model=bgasp.GaSP(trend="linear")).index[0]
    'gaussian'
    """
    if not is_collection(kernels) or not len(kernels := list(kernels)):
        raise ValueError(f"kernels must be a list of one or more kernels; got {kernels!r}")
    rows = []
    for kernel in kernels:
        candidate = replace(model or GaSP(), kernel=kernel)
        emulator = fit_silently(X, y, candidate, method=method, examine=False)
        suitable = not {"unsuitable", "spikes"} & set(one_fit(emulator, "choose_kernel").concerns)
        rows.append(
            (str(short_name("kernel", candidate.kernel)), jrse(emulator), suitable, candidate)
        )
    table = pd.DataFrame(rows, columns=["kernel", "jrse", "suitable", "model"]).set_index("kernel")
    return table.sort_values(["suitable", "jrse"], ascending=[False, True])
