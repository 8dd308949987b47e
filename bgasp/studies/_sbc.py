"""Simulation-based calibration."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from bgasp._api.automatic import Automatic
from bgasp._api.emulator import Emulator
from bgasp._api.fit import fit_silently
from bgasp._api.gasp import GaSP
from bgasp._base.arguments import EmulatorWarning, choice, listing, whole
from bgasp._base.types import Array, InputNames, Method, PathLike, Table
from bgasp._base.workers import blas_threads
from bgasp._data.known_scales import with_known_scales
from bgasp._data.run_checks import check_inputs, check_runs
from bgasp._data.runs import Runs
from bgasp._inference.prior_draws import exact_prior_draws
from bgasp._inference.result import Fit
from bgasp._process.gp import GaussianProcess
from bgasp.diagnostics._one_fit import one_fit
from bgasp.studies import _uniformity
from bgasp.studies._candidates import Candidate
from bgasp.studies._replicate import DIAGNOSTICS, as_figures, failure
from bgasp.studies._runner import run_replicates, warn_of_failures
from bgasp.trends import Stepwise

if TYPE_CHECKING:
    from distributed import Client

Sampler: TypeAlias = Callable[[Any, Array, int], Emulator]

_DRAWS, _LEVEL = 99, 0.01


def _from_the_prior(gp: GaussianProcess, rng: np.random.Generator) -> Fit:
    try:
        drawn = exact_prior_draws(gp, 1, rng)
    except NotImplementedError:
        drawn = None
    if drawn is None:
        raise ValueError(
            "sbc needs a proper prior with exact random draws, which the reference prior, a "
            'pm.Potential and a pm.Flat do not have; use prior="jointly_robust" or "log_uniform"'
        )
    return drawn


def _quantities(gp: GaussianProcess, scaled: Array) -> Array:
    """Return the parameters and the log likelihood at each row of scaled parameters."""
    logs = [gp.log_likelihoods(row).sum() for row in scaled]
    return np.c_[gp.parameters.listed(gp.parameters.to_values(scaled)), logs]


def _thinned(emulator: Emulator, gp: GaussianProcess, rng: np.random.Generator) -> Array:
    """Return one draw from each of some equal stretches, as scaled parameters of the process."""
    if not isinstance(emulator, Emulator):
        raise TypeError(f"method must return an Emulator; got {type(emulator).__name__}")
    fit = one_fit(emulator, "sbc")
    if fit.gp.parameters.labels != gp.parameters.labels:
        raise ValueError(
            f"the model estimates {listing(gp.parameters.labels)}, but the method's emulator "
            f"{listing(fit.gp.parameters.labels) or 'nothing'}"
        )
    scaled = gp.parameters.to_scaled(fit.all_draws).reshape(-1, len(gp.parameters.base))
    if len(scaled) < _DRAWS:
        raise ValueError(f"sbc needs {_DRAWS} or more posterior draws; got {len(scaled)}")
    ends = np.linspace(0, len(scaled), _DRAWS + 1).astype(int)
    return scaled[rng.integers(ends[:-1], ends[1:])]


@dataclass(frozen=True)
class _RankStudy:
    model: GaSP
    runs: Runs
    """The design, with outputs that only hold a place."""
    method: Candidate | Sampler
    seed: int

    @property
    def candidates(self) -> dict[str, Any]:
        return {"sbc": self.method}

    @property
    def truth(self) -> Any:
        return self.model, self.runs.X, self.runs.inputs, sorted(self.runs.logged)

    def _fit(self, y: Array, seed: int) -> Emulator:
        runs, method = self.runs, self.method
        X = runs.as_numbers().written(runs.X.copy())
        if isinstance(method, Candidate):
            return fit_silently(
                X, y, self.model, method=method.method, examine=False, seed=seed, progress=False,
                workers=1, log=list(runs.logged), **method.options,
            )  # fmt: skip
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EmulatorWarning)
            return method(X, y.copy(), seed)

    def _measure(self, rng: np.random.Generator) -> dict[str, Any]:
        gp = GaussianProcess(self.model, self.runs)
        true = _from_the_prior(gp, rng).scaled_draws[0]
        # The priors of the trend and the variance are invariant, so any values serve for them.
        factor = np.tril(
            gp.design.solver().condition(gp.without_outputs().outputs, true[0]).factor()
        )
        Y = gp.output_scale.back(factor @ rng.standard_normal((len(factor), 1)))
        emulator = self._fit(Y[:, 0], int(rng.integers(2**31)))
        gp = gp.on(replace(self.runs, observed=replace(self.runs.observed, values=Y)))
        values = _quantities(gp, np.r_[true, _thinned(emulator, gp, rng)])
        below, tied = (values[1:] < values[0]).sum(axis=0), (values[1:] == values[0]).sum(axis=0)
        return as_figures({"rank": below + rng.integers(tied + 1)}, emulator)

    def run(self, number: int) -> tuple[int, list[dict[str, Any]]]:
        # A user's sampler may raise anything, and the study must count it and go on.
        with blas_threads():
            try:
                return number, [self._measure(np.random.default_rng([self.seed, number]))]
            except Exception as error:
                return number, [failure(error)]


def _checked(model: GaSP, X: Table, log: InputNames) -> GaussianProcess:
    """Return the model on the design, if runs can be simulated from its prior."""
    if isinstance(model, Automatic):
        raise ValueError(
            "sbc simulates runs from one model's prior, and the automatic emulator chooses its "
            "models by the runs; give one of its members, or judge it by studies.coverage"
        )
    if not isinstance(model, GaSP):
        raise TypeError(f"model must be one GaSP; got {model!r}")
    if model.transform not in (None, "log") or isinstance(model.trend, Stepwise):
        raise ValueError(
            "sbc simulates runs from the prior, so the model must not depend on their outputs, as "
            'a stepwise trend and any transform but "log" do'
        )
    values = check_inputs(X)[0]
    # Runs with the same inputs get the same output, as they will from a model without a nugget.
    sites = np.unique(values, axis=0, return_inverse=True)[1].ravel()
    holders = np.random.default_rng(0).uniform(1, 2, len(values))
    y = holders if model.nugget != GaSP().nugget else holders[sites]
    gp = GaussianProcess(model, with_known_scales(check_runs(X, y).one_by_one(), log, None))
    if not gp.parameters.count:
        raise ValueError("this model estimates nothing, so it has no ranks")
    _from_the_prior(gp, np.random.default_rng(0))
    return gp


def _gather(names: Sequence[str], rows: Sequence[dict[str, Any]]) -> xr.Dataset:
    ranks = np.array([row.get("rank", [np.nan] * len(names)) for row in rows])
    kept, level = ranks[~np.isnan(ranks[:, 0])], _LEVEL / len(names)
    if not len(kept):
        raise ValueError(f"every replicate failed. The first failure was {rows[0]['failure']}")
    p_values = np.array([_uniformity.p_value(each, _DRAWS + 1) for each in kept.T])
    low, high = _uniformity.band(len(kept), _DRAWS + 1, level)
    found = {
        "rank": (("replicate", "quantity"), ranks),
        "p_value": ("quantity", p_values),
        "passed": (p_values > level).all(),
        "band_low": ("at_most", low),
        "band_high": ("at_most", high),
        "failure": ("replicate", [row.get("failure", "") for row in rows]),
        "failed": len(rows) - len(kept),
    }
    found |= {name: ("replicate", [row.get(name, np.nan) for row in rows]) for name in DIAGNOSTICS}
    coords = {"replicate": range(len(rows)), "quantity": names, "at_most": range(_DRAWS + 1)}
    return xr.Dataset(found, coords)


def sbc(
    model: GaSP,
    X: Table,
    method: Method | Sampler = "nuts",
    replicates: int = 200,
    *,
    log: InputNames = (),
    seed: int = 0,
    workers: int | None = None,
    client: "Client | None" = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Check that a method samples a model's posterior, by simulation (Talts et al. 2018).

    Each replicate draws parameters from the prior, simulates outputs at ``X`` and fits them. If the
    method is right, a true value's rank among 99 thinned draws is uniform. The log likelihood is
    ranked too, which catches a method that ignores the runs (Modrák et al. 2023).

    Parameters
    ----------
    model
        One model with a proper prior. A prior or kernel function must have random draws.
    X
        The inputs of the runs, which are the same in every replicate.
    method
        ``"nuts"``, ``"metropolis"`` or ``"laplace"``; or a function of ``(X, y, seed)`` that
        returns an `Emulator` with draws, as `bgasp.from_pymc` does for any of PyMC's samplers.
    log, **options
        As for `bgasp.fit`.
    replicates, seed, workers, client, checkpoint, progress
        As for `coverage`.

    Returns
    -------
    xarray.Dataset
        ``rank`` by ``replicate`` and ``quantity``, from 0 to 99. ``p_value`` is each quantity's
        exact test of uniformity (Säilynoja, Bürkner and Vehtari 2022). ``passed`` says that all
        pass, which a right method does at least 99 times in 100: the share of ranks ``at_most``
        each value then lies from ``band_low`` to ``band_high``. Failures and diagnostics are as in
        `coverage`. `bgasp.plots.ranks` draws the result.

    Examples
    --------
    >>> result = bgasp.studies.sbc(bgasp.GaSP(), np.linspace(0, 1, 8), "laplace", 20, workers=1)
    >>> result["rank"].sizes["replicate"], result["quantity"].values.tolist()
    (20, ['range of x1', 'log likelihood'])
    """
    gp = _checked(model, X, log)
    tested: Candidate | Sampler
    if not callable(method):
        choice("method", method, ("nuts", "metropolis", "laplace"), " or a function")
        tested = Candidate(model, method, **options)
    elif options:
        raise TypeError(f"{listing(options)} cannot go with a function, which is given only a seed")
    else:
        tested = method
    study = _RankStudy(model, gp.runs, tested, whole("seed", seed, 0))
    rows = run_replicates(study, replicates, workers, client, checkpoint, progress)
    result = _gather([*gp.parameters.labels, "log likelihood"], [row for (row,) in rows])
    warn_of_failures("the method", result["failure"].to_numpy())
    return result
