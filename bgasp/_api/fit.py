"""`bgasp.fit`, and the checks of its arguments."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Never

import numpy as np

from bgasp._api.automatic import Automatic
from bgasp._api.emulator import Emulator, record_of, warn_of
from bgasp._api.gasp import GaSP
from bgasp._averaging.tuning import PRIOR
from bgasp._base.arguments import (
    choice,
    flag,
    is_collection,
    listing,
    number,
    probability,
    whole,
)
from bgasp._base.types import Gradients, InputNames, Method, OutputBounds, Table
from bgasp._base.workers import cores, require_client
from bgasp._data.fidelity import with_coded_levels
from bgasp._data.known_scales import with_known_scales
from bgasp._data.levels import by_level
from bgasp._data.run_checks import check_runs
from bgasp._fitted.record import FitRequest
from bgasp._fitting.fitting import fit_levels
from bgasp._inference.laplace import REFINEMENTS
from bgasp._inference.methods import METHODS
from bgasp._inference.result import Options
from bgasp._process.predictor import PLUG_IN

if TYPE_CHECKING:
    from distributed import Client

_CHECKS: dict[str, Any] = {
    "starts": lambda value: whole("starts", value, 1),
    "draws": lambda value: whole("draws", value, 1),
    "tune": lambda value: whole("tune", value, 0),
    "chains": lambda value: whole("chains", value, 1),
    "target_accept": lambda value: probability("target_accept", value),
    "refine": lambda value: choice("refine", value, REFINEMENTS),
    "power": lambda value: (
        value if value == "auto" else number('power, unless "auto",', value, -5, 5)
    ),
}


def _method_options(method: str, given: dict[str, Any], is_automatic: bool) -> dict[str, Any]:
    for name in given:
        if name not in _CHECKS:
            raise TypeError(f"fit() has no argument {name!r}; a model's settings go in GaSP(...)")
    given = {name: value for name, value in given.items() if value is not None}
    is_a_chain = method == "laplace" and given.get("refine", "hmc" * is_automatic) == "hmc"
    if is_a_chain and "power" in given:
        raise ValueError('power shapes the draws that refine="hmc" does not make; leave it out')
    for name in given:
        if name not in METHODS[method].options + ("tune", "chains") * is_a_chain:
            users = listing(repr(each) for each, (_, takes) in METHODS.items() if name in takes)
            raise ValueError(f"{name} has no meaning for method={method!r}; it belongs to {users}")
    return {name: _CHECKS[name](value) for name, value in given.items()}


def _models(model: Any, method: str) -> tuple[GaSP, ...] | None:
    if isinstance(model, Automatic):
        if method in PLUG_IN:
            raise ValueError(
                f"method={method!r} has no posterior to weigh the automatic emulator's members by; "
                "use a Bayesian method, or one GaSP"
            )
        return None
    if model is None and method == "variogram":
        return (GaSP(kernel="gaussian", structure="isotropic", trend="stepwise"),)
    if model is None:
        return (GaSP(),) if method in PLUG_IN else None
    models = tuple(model) if is_collection(model) else (model,)
    if not models or not all(isinstance(each, GaSP) for each in models):
        raise TypeError(
            f"model must be a bgasp.GaSP, a list of them, bgasp.Automatic() or None; got {model!r}"
        )
    models = tuple(dict.fromkeys(models))
    if len(models) > 1 and method in PLUG_IN:
        raise ValueError(
            f"method={method!r} has no posterior to weigh models by; use a Bayesian method, "
            "or rank kernels with bgasp.diagnostics.choose_kernel"
        )
    return models


def fit(
    X: Table,
    y: Table,
    model: Automatic | GaSP | Sequence[GaSP] | None = None,
    *,
    method: Method = "laplace",
    seed: int | None = 0,
    noise: Table | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    drop_failed: bool = False,
    log: InputNames = (),
    output_bounds: OutputBounds | None = None,
    periodic: Mapping[str, float] | None = None,
    gradients: Gradients | None = None,
    fidelity: Mapping[str, Sequence[Any]] | Mapping[int, Sequence[Any]] | None = None,
    client: "Client | None" = None,
    starts: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    power: float | Literal["auto"] | None = None,
    refine: Literal["hmc", "importance", "none"] | None = None,
    **unknown: Never,
) -> Emulator:
    """Fit an emulator to a simulator's runs.

    Parameters
    ----------
    X
        The ``(n, d)`` inputs, or ``(n,)`` for one input. A DataFrame's columns name them. Its
        text and categorical columns are categories, and its integer and boolean columns are
        suggested as whole numbers.
    y
        The ``(n,)`` or ``(n, k)`` outputs. Rows are paired with those of X by label if both have
        labels, such as a pandas index, and otherwise by position.
    model
        A `GaSP`, a list of them to average, or `Automatic`, for which None is short: a calibrated
        average over kernels, structures, scales of the inputs and outputs, a nugget, shared
        ranges and many outputs' principal components. Past 2000 runs it estimates from a subset,
        and past 4500 it predicts each point from its nearest runs. The plug-in methods fit one
        model, which by default is ``GaSP()``, or for ``"variogram"`` an isotropic Gaussian kernel
        with a stepwise trend.
    method
        ``"laplace"`` draws from the normal approximation of the posterior on the log scale.
        ``"map"`` is the marginal posterior mode. ``"nuts"`` and ``"metropolis"`` sample the
        posterior. ``"mle"``, ``"cv"`` and ``"variogram"`` are plug-in estimators with normal
        predictions.
    seed
        The same seed gives the same emulator. None takes a new one.
    noise
        Known noise variances: one number, one for each run, or ``(n, k)``. The process variance is
        then estimated with the ranges.
    progress
        Whether to show progress on standard error. By default long work shows it on a terminal or
        in a notebook.
    workers
        How many chains or outputs are fitted at once, and how many threads share a large
        prediction; by default, one for each core. A long fit of several outputs starts other
        processes for this. It does not change the result.
    drop_failed
        Take NaN or infinity, which are otherwise an error, for failed runs. Each output keeps all
        its own good runs, and one with fewer than four is left out. The emulator remembers where
        runs failed.
    log
        The inputs, by name or position, that act through their logarithms. Their ranges are then
        in units of the natural logarithm. `Emulator.suggest`, `bgasp.sensitivity` and the plots
        take the same scales.
    output_bounds
        ``(low, high)`` that no output can pass, such as ``(0, 1)`` or ``(0, None)``, or a dict of
        them by output. Means, intervals and sample paths stay inside, and runs may lie on a bound.
    periodic
        The period of each input that comes round again, by name, such as ``{"hour": 24}``.
    gradients
        The outputs' derivatives in the inputs, shaped as `Emulator.gradient` returns them, with NaN
        for a missing one. A DataFrame may name only some inputs, and a dict only some outputs.
        Their errors are estimated. Any that disagree with the values are named, and not used.
    fidelity
        A column of X, by name or position, and its levels from the coarsest up, such as
        ``{"mesh": ["coarse", "fine"]}``. The automatic emulator then predicts the finest level
        with the help of the others, whose runs may lie anywhere.
    client
        A ``dask.distributed.Client``, whose workers then fit the outputs, with the same result.
    starts
        How many starting points the search for a mode has.
    draws
        400 for Laplace; for each chain, 100 with ``refine="hmc"``, 1000 for NUTS and 2500 for
        Metropolis. The automatic emulator shares its draws out by weight unless this is given.
    tune
        Warm-up draws for each chain: 20 with ``refine="hmc"``, 300 for NUTS and 250 for Metropolis.
    chains
        4 by default.
    target_accept
        0.9 by default, for NUTS.
    power
        Makes the Laplace approximation normal in ``(1 / range²)^power``, where 0 stands for the
        logarithm, as in Nagy (2008); ``"auto"`` chooses the least non-normal.
    refine
        For Laplace: ``"hmc"`` runs a short Hamiltonian chain from the mode, with the Laplace
        covariance as its metric. ``"importance"`` resamples many Laplace draws by Pareto-smoothed
        weights. ``"none"`` takes them as they are. The default is ``"none"`` for a `GaSP`, and
        ``"hmc"`` for the automatic emulator.
    **unknown
        Refused, with a reminder that a model's settings go in `GaSP`.

    Warns
    -----
    EmulatorWarning
        Once for each kind of sign that the fit should not be trusted.

    Examples
    --------
    >>> X = np.random.default_rng(1).random((30, 2))
    >>> emulator = bgasp.fit(X, np.sin(3 * X[:, 0]) + X[:, 1] ** 2, bgasp.GaSP(), method="map")
    >>> emulator.predict([[0.5, 0.5]]).mean.round(2)
    array([1.25])
    """
    emulator = fit_silently(
        X, y, model, method=method, seed=seed, noise=noise, progress=progress, workers=workers,
        drop_failed=drop_failed, starts=starts, draws=draws, tune=tune, chains=chains,
        target_accept=target_accept, power=power, log=log, output_bounds=output_bounds,
        periodic=periodic, client=client, refine=refine, gradients=gradients, fidelity=fidelity,
        **unknown,
    )  # fmt: skip
    warn_of(record_of(emulator))
    return emulator


def request_of(
    model: Any,
    method: str = "laplace",
    seed: int | None = 0,
    progress: bool | None = None,
    workers: int | None = None,
    **options: Any,
) -> FitRequest:
    """Check the arguments of `fit` that are not data."""
    choice("method", method, METHODS)
    models = _models(model, method)
    if models is None and options.get("power") is not None:
        raise ValueError("the automatic emulator chooses its own power; to set one, give a GaSP")
    settings = Options(
        seed=int(np.random.default_rng().integers(2**63))
        if seed is None
        else whole("seed", seed, 0),
        progress=None if progress is None else flag("progress", progress),
        workers=cores() if workers is None else whole("workers", workers, 1),
        prior=model.prior if isinstance(model, Automatic) and model.prior != PRIOR else None,
        other_priors=model.other_priors if isinstance(model, Automatic) else None,
        **_method_options(method, options, models is None),
    )
    return FitRequest(models, method, settings)


def fit_silently(
    X: Any,
    y: Any,
    model: Any,
    *,
    noise: Any = None,
    drop_failed: bool = False,
    examine: bool = True,
    log: Any = (),
    output_bounds: Any = None,
    periodic: Any = None,
    gradients: Any = None,
    fidelity: Any = None,
    client: Any = None,
    **settings: Any,
) -> Emulator:
    """Fit without warnings, which a filter could not hold back safely in threads."""
    request = request_of(model, **settings)
    require_client(client)
    if fidelity is not None:
        if request.models is not None or gradients is not None:
            raise ValueError(
                "only the automatic emulator weighs levels of fidelity, and it takes no gradients "
                "with them; without fidelity, a column of text is a category"
            )
        X, column, names = with_coded_levels(X, fidelity)
    may_fail = np.inf if flag("drop_failed", drop_failed) else 0
    runs = check_runs(X, y, noise, may_fail=may_fail, periodic=periodic, gradients=gradients)
    runs = with_known_scales(runs, log, output_bounds)
    levels = [runs] if fidelity is None else by_level(runs, column, names)
    return Emulator(fit_levels(request, levels, examine, client))
