"""Draws from the normal approximation at the mode, as they are (Nagy 2008) or refined."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bgasp._base.arguments import counted
from bgasp._base.types import Array
from bgasp._base.workers import track
from bgasp._inference import concerns
from bgasp._inference.chains import whitening
from bgasp._inference.climbing import Summit
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import Density
from bgasp._inference.hamiltonian import Effort, hamiltonian_chains
from bgasp._inference.nonnormality import KassSlate
from bgasp._inference.posterior import posterior
from bgasp._inference.result import LOG_RATIO, PREDICTION_DRAWS, Fit, Options
from bgasp._inference.search import find_mode
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import needs_pymc
from bgasp._pymc.versions import array_stats

SAMPLING_MARGIN = 300.0
FLAT_CURVATURE = 0.05
PARETO_LIMIT = 0.7
_STUCK = 0.05
REFINEMENTS = ("hmc", "importance", "none")
_LEAST_EFFICIENCY, _CLEAR_EFFICIENCY = 0.1, 0.4
"""Shares of the draws that are effective: a poor approximation's, and a plainly good one's."""
_LEAST_ACCEPTANCE = 0.2
_TRIAL_DRAWS, _PROPOSALS, _COSTLY_RUNS = 250, 2000, 150
_DRAWS_OF_MANY_RUNS = 60
# A flat direction is real uncertainty, so this floor only keeps the draws finite.
_CURVATURE_FLOOR = 1e-6


def sampling_mode(gp: GaussianProcess, options: Options) -> tuple[Density, Summit]:
    """Return the density that every sampling method draws from, and its mode."""
    return find_mode(partial(posterior, sampling=True), gp, options, SAMPLING_MARGIN)


def pareto_k(log_ratios: Array) -> float:
    """Return the shape of the importance ratios' upper tail; NaN if there are too few to tell."""
    usable = log_ratios[np.isfinite(log_ratios)]
    if len(usable) < 50:
        return np.nan
    # ArviZ fits the tail of the numbers that it gets, even when told that they are logarithms.
    ratios = np.exp(np.maximum(usable - usable.max(), -700.0))
    if np.quantile(ratios, 0.9) == 1:
        return np.nan
    with np.errstate(all="ignore"):
        return float(array_stats().pareto_khat(ratios[None], r_eff=1, tail="right"))


def _power(density: Density, summit: Summit, power: float | str | None) -> float:
    if power and needs_pymc(density.gp.model):
        raise ValueError("power transforms the ranges, so it needs a built-in prior and kernel")
    if power == "auto":
        return KassSlate.at_mode(density, summit.free).best_power()
    return float(power or 0.0)


class _Draws(NamedTuple):
    """Draws of the approximation, with the log of the posterior's density over its own."""

    free: Array
    log_ratios: Array
    rejected: int

    @property
    def efficiency(self) -> float:
        """The importance weights' effective sample size, ``(Σ w)² / Σ w²``, for each draw."""
        weights = np.exp(self.log_ratios - max(self.log_ratios.max(), -1e300))
        return float(weights.mean() ** 2 / max((weights**2).mean(), 1e-300))


class _Normal(NamedTuple):
    """The approximation, which is normal in ``exp(rates * free)`` where a rate is not zero."""

    density: Density
    mode: Array
    root: Array
    rates: Array

    def draws(self, count: int, rng: np.random.Generator, progress: bool | None) -> _Draws:
        """Draw, replacing any draw at which the density fails.

        A draw beyond a bound is moved onto it. Beyond the default bounds predictions hardly change,
        so this keeps the approximation's own spread.
        """
        (density, mode, root, rates), free_draws, log_ratios, rejected = self, [], [], 0
        for _ in track(range(count), count, "Laplace", progress):
            while True:
                normal = rng.standard_normal(len(root))
                move = root @ normal
                if (rates * move > -1).all():
                    log_stretch = np.log1p(rates * move)
                    free = mode + np.divide(log_stretch, rates, out=move, where=rates != 0)
                    inside = np.clip(free, *density.box)
                    if (value := density.value(inside)) > -np.inf:
                        break
                rejected += 1
                if rejected > 100 * count:
                    raise ValueError(
                        "almost no draw from the Laplace approximation is a valid setting of the "
                        'parameters; use method="nuts" or the jointly robust prior'
                    )
            free_draws.append(inside)
            log_ratio = value + normal @ normal / 2 - log_stretch.sum()
            log_ratios.append(log_ratio if (inside == free).all() else -np.inf)
        return _Draws(np.array(free_draws), np.array(log_ratios), rejected)

    def evidence_of_fit(self, count: int) -> _Draws:
        """Return draws that are the same for every seed: a few if those are clear, or so many."""
        trial = self.draws(min(count, _TRIAL_DRAWS), np.random.default_rng(0), False)
        if count <= _TRIAL_DRAWS or trial.efficiency > _CLEAR_EFFICIENCY:
            return trial
        return self.draws(count, np.random.default_rng(0), False)


def _resampled(proposals: _Draws, count: int, rng: np.random.Generator) -> _Draws:
    """Take a systematic sample by Pareto-smoothed weights (Vehtari and others 2024)."""
    usable = np.flatnonzero(np.isfinite(proposals.log_ratios))
    if not len(usable):
        raise ValueError('every draw lies beyond a bound and has no weight; use refine="hmc"')
    logs = np.maximum(proposals.log_ratios[usable] - proposals.log_ratios.max(), -700.0)
    if np.isfinite(pareto_k(logs)):
        # ArviZ takes log likelihoods, which are minus the log ratios.
        logs = array_stats().psislw(-logs)[0]
    ends = np.cumsum(np.exp(logs))
    places = ends.searchsorted((np.arange(count) + rng.random()) / count * ends[-1])
    chosen = rng.permutation(usable[places])
    return _Draws(proposals.free[chosen], proposals.log_ratios[chosen], proposals.rejected)


def _faults(report: dict[str, Any], is_resampled: bool) -> list[str]:
    k, efficiency, flat = (report[key] for key in ("pareto_k", "efficiency", "flat_directions"))
    faults = [f"Pareto k is {k:.2f}"] * (k > PARETO_LIMIT)
    if efficiency < _LEAST_EFFICIENCY and not (is_resampled or faults):
        faults.append(f"{efficiency:.1%} of its draws are effective")
    return faults + [counted(flat, "flat direction")] * (flat > 0)


def _by_draws(density: Density, summit: Summit, options: Options) -> Fit:
    root, curvatures = covariance_root(hessian(density, summit.free), _CURVATURE_FLOOR)
    power, gp = _power(density, summit, options.power), density.gp
    normal = _Normal(density, summit.free, root, 2 * power * density.ray)
    usual = PREDICTION_DRAWS if gp.checks_every_run else _DRAWS_OF_MANY_RUNS
    wanted, rng = options.draws or usual, np.random.default_rng([options.seed, 1])
    affordable = max(_PROPOSALS * _COSTLY_RUNS**2 // max(gp.runs.size, _COSTLY_RUNS) ** 2, 60)
    if is_resampled := options.refine == "importance":
        judged = normal.draws(max(affordable, 5 * wanted), rng, options.progress)
        draws, failures = _resampled(judged, wanted, rng), density.failures
    else:
        draws, failures = normal.draws(wanted, rng, options.progress), density.failures
        judged = normal.evidence_of_fit(affordable)
    report = {
        "pareto_k": pareto_k(judged.log_ratios),
        "efficiency": judged.efficiency,
        "flat_directions": int((curvatures < FLAT_CURVATURE).sum()),
        "indefinite": bool((curvatures < -1e-3).any()),
        "rejected_draws": draws.rejected,
        "power": power,
        "failed_factorisations": failures,
    } | ({"refine": "importance"} if is_resampled else {})
    found = concerns.of_mode(density, summit)
    if (faults := _faults(report, is_resampled)) and "spikes" not in found:
        found["laplace"] = (
            f"the Laplace approximation fits the posterior poorly ({', '.join(faults)}); "
            'refine="hmc" mends that quickly, and method="nuts" thoroughly'
        )
    estimate, values = density.in_user_units(summit.free), density.in_user_units(draws.free[None])
    stats, variables = {LOG_RATIO: draws.log_ratios[None]}, density.variables(draws.free[None])
    return Fit(gp, "laplace", estimate, values, report, found, stats, variables)


def by_chains(density: Density, centre: Array, effort: Effort, options: Options) -> Fit:
    """Return the fit of short Hamiltonian chains from near a mode, which is its estimate."""
    rng, gp = np.random.default_rng([options.seed, 1]), density.gp
    is_costly = gp.runs.size > _COSTLY_RUNS and density.has_information
    coordinates = whitening(density, centre, FLAT_CURVATURE, by_information=is_costly)
    draws, stats = hamiltonian_chains(coordinates, effort, rng, options.progress)
    if stats["acceptance_rate"].mean() < _STUCK and density.has_information and not is_costly:
        # Differences step over a ridge as thin as an exact law's, and the information does not.
        coordinates = whitening(density, centre, FLAT_CURVATURE, by_information=True)
        draws, stats = hamiltonian_chains(coordinates, effort, rng, options.progress)
    report = {
        "refine": "hmc",
        "acceptance": float(stats["acceptance_rate"].mean()),
        "failed_factorisations": density.failures,
    }
    estimate, values = density.in_user_units(centre), density.in_user_units(draws)
    found = concerns.spikes(gp, density.scaled(centre))
    return Fit(gp, "laplace", estimate, values, report, found, stats, density.variables(draws))


def fit_laplace(gp: GaussianProcess, options: Options) -> Fit:
    """Draw from the normal approximation, or refine it."""
    density, summit = sampling_mode(gp, options)
    if options.refine != "hmc":
        return _by_draws(density, summit, options)
    usual = Effort() if gp.checks_every_run else Effort(_DRAWS_OF_MANY_RUNS, leapfrogs=3)
    given = {"draws": options.draws, "warm_up": options.tune, "chains": options.chains}
    effort = usual._replace(**{name: count for name, count in given.items() if count is not None})
    fit = by_chains(density, summit.free, effort, options)
    found = concerns.of_mode(density, summit)
    if fit.report["acceptance"] < _LEAST_ACCEPTANCE:
        found["mixing"] = (
            f"the chain accepted only {fit.report['acceptance']:.0%} of its moves, so its draws "
            'may be too alike; use method="nuts"'
        )
    return replace(fit, concerns=found)
