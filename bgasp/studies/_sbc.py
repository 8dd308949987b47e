"""Simulation-based calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from bgasp._api.automatic import Automatic
from bgasp._api.emulator import Emulator
from bgasp._api.gasp import GaSP
from bgasp._base.arguments import choice, listing, whole
from bgasp._base.types import Array, InputNames, Method, PathLike, Table
from bgasp._data.known_scales import with_known_scales
from bgasp._data.run_checks import check_inputs, check_runs
from bgasp._data.runs import Runs
from bgasp._inference.mode import fit_fixed
from bgasp._inference.prior_draws import exact_prior_draws
from bgasp._inference.result import Fit
from bgasp._predictive.member import Member
from bgasp._process.gp import GaussianProcess
from bgasp.diagnostics._one_fit import one_fit
from bgasp.studies import _uniformity
from bgasp.studies._candidates import Candidate, Fitter, Tested, check_fitter, fitted, quietly
from bgasp.studies._figures import counts, warn_of_bad_fits
from bgasp.studies._forecasts import forecast_of
from bgasp.studies._probes import densities, few_runs, has_functions
from bgasp.studies._runner import run_replicates
from bgasp.studies._study import DIAGNOSTICS, Figures, Key, Study, diagnostics_of, has_converged
from bgasp.trends import Stepwise

if TYPE_CHECKING:
    from distributed import Client

_DRAWS, _LEVEL, _NEW_OUTPUT = 99, 0.01, "new output"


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


def _rank(true: Array, draws: Array, rng: np.random.Generator) -> Array:
    return (draws < true).sum(axis=0) + rng.integers((draws == true).sum(axis=0) + 1)


@dataclass(frozen=True)
class _RankScenario:
    model: GaSP
    runs: Runs
    """The design, with outputs that only hold a place."""

    @property
    def truth(self) -> Any:
        return self.model, self.runs.X, self.runs.inputs, sorted(self.runs.logged)

    def _written(self, X: Array) -> Any:
        return self.runs.as_numbers().written(X.copy())

    def draw(self, rng: np.random.Generator, is_earlier: bool) -> Any:
        gp = GaussianProcess(self.model, self.runs)
        true = _from_the_prior(gp, rng).scaled_draws[0]
        # The priors of the trend and the variance are invariant, so any values serve for them.
        factor = np.tril(
            gp.design.solver().condition(gp.without_outputs().outputs, true[0]).factor()
        )
        Y = gp.output_scale.back(factor @ rng.standard_normal((len(factor), 1)))
        return gp.on(replace(self.runs, observed=replace(self.runs.observed, values=Y))), true, rng

    def measure(self, candidate: Tested, drawn: Any) -> Figures:
        gp, true, rng = drawn
        X, y = self._written(self.runs.X), gp.runs.observed.values[:, 0].copy()
        with quietly(candidate):
            fit = fitted(candidate, X, y, int(rng.integers(2**31)), log=list(self.runs.logged))
            if not isinstance(fit, Emulator):
                new, output = self._new_run(gp, true[0], rng)
                scores = special.ndtri(np.arange(1, _DRAWS + 1) / (_DRAWS + 1))
                quantiles = forecast_of(candidate, fit, y, new).quantiles(scores)
                if quantiles is None or np.isnan(quantiles).any():
                    raise ValueError("the method's prediction has no quantiles to rank by")
                return {_NEW_OUTPUT: _rank(output, quantiles[:, 0, 0], rng)}
        values = _quantities(gp, np.r_[true, _thinned(fit, gp, rng)])
        return {"rank": _rank(values[0], values[1:], rng)} | diagnostics_of(fit)

    def _new_run(self, gp: GaussianProcess, scaled: Array, rng: np.random.Generator) -> Any:
        """Return a point in the runs' box, and its output given theirs and the true parameters."""
        runs = self.runs
        is_level = np.isin(runs.inputs, [*runs.kinds.levels, *runs.kinds.flags, *runs.kinds.whole])
        point = np.where(is_level, rng.choice(runs.X), rng.uniform(*runs.box))[None]
        known = Member(fit_fixed(gp, "map", scaled))
        return self._written(point), known.simulate(point, 1, False, rng).ravel()[0]

    def probe(self, attempt: int) -> list[Array]:
        X, y, _ = self.small_runs(attempt)
        return densities(self.model, X, y, [*self.runs.logged]) if has_functions(self.model) else []

    def small_runs(self, attempt: int) -> tuple[Any, Any, Any]:
        X = self._written(self.runs.X)
        return *few_runs(X, np.zeros(len(X)), attempt), X[-2:]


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
    key = "rank" if any("rank" in row for row in rows) else _NEW_OUTPUT
    names = names if key == "rank" else [_NEW_OUTPUT]
    ranks = np.array([np.ravel(row.get(key, [np.nan] * len(names))) for row in rows])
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
        "converged": ("replicate", [has_converged(row) for row in rows]),
    }
    found |= {name: ("replicate", [row.get(name, np.nan) for row in rows]) for name in DIAGNOSTICS}
    coords = {"replicate": range(len(rows)), "quantity": names, "at_most": range(_DRAWS + 1)}
    result = xr.Dataset(found, coords)
    return result.assign({name: counts(result)[name] for name in ("failed", "unconverged")})


def sbc(
    model: GaSP,
    X: Table,
    method: Method | Fitter = "nuts",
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
        If it returns a function from points to a SciPy distribution, there are no parameters to
        rank, and the one quantity is a ``"new output"`` at a random point.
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
    tested: Tested
    if not callable(method):
        choice("method", method, ("nuts", "metropolis", "laplace"), " or a function")
        tested = Candidate(model, method, **options)
    elif options:
        raise TypeError(f"{listing(options)} cannot go with a function, which is given only a seed")
    else:
        check_fitter("method", tested := method)
    study = Study({None: _RankScenario(model, gp.runs)}, {"sbc": tested}, whole("seed", seed, 0))
    done = run_replicates(study, replicates, workers, client, checkpoint, progress)
    rows = [done[Key(None, "sbc", number)] for number in range(replicates)]
    result = _gather([*gp.parameters.labels, "log likelihood"], rows)
    # The ranks themselves say whether the chains were long enough.
    warn_of_bad_fits(result.assign(converged=True).expand_dims(candidate=["the method"]))
    return result
