"""Draws from the normal approximation at the mode: the Fast Bayesian Inference of Nagy (2008)."""

from functools import partial

import numpy as np

from bgasp._base.arguments import counted
from bgasp._base.types import Array
from bgasp._base.workers import track
from bgasp._inference import concerns
from bgasp._inference.climbing import Summit
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import Density
from bgasp._inference.nonnormality import KassSlate
from bgasp._inference.posterior import posterior
from bgasp._inference.result import PREDICTION_DRAWS, Fit, Options
from bgasp._inference.search import find_mode
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import needs_pymc

SAMPLING_MARGIN = 300.0
FLAT_CURVATURE = 0.05
PARETO_LIMIT = 0.7
_DRAWS_OF_MANY_RUNS = 60
# A flat direction is real uncertainty, so this floor only keeps the draws finite.
_CURVATURE_FLOOR = 1e-6


def sampling_mode(gp: GaussianProcess, options: Options) -> tuple[Density, Summit]:
    """Return the density that every sampling method draws from, and its mode."""
    return find_mode(partial(posterior, sampling=True), gp, options, SAMPLING_MARGIN)


def pareto_k(log_ratios: Array) -> float:
    """Return the shape of the importance ratios' upper tail; NaN if there are too few to tell."""
    from arviz_stats.base import array_stats

    usable = log_ratios[np.isfinite(log_ratios)]
    if len(usable) < 50:
        return np.nan
    # ArviZ fits the tail of the numbers that it gets, even when told that they are logarithms.
    ratios = np.exp(np.maximum(usable - usable.max(), -700.0))
    if np.quantile(ratios, 0.9) == 1:
        return np.nan
    with np.errstate(all="ignore"):
        return float(array_stats.pareto_khat(ratios[None], r_eff=1, tail="right"))


def _power(density: Density, summit: Summit, power: float | str | None) -> float:
    if power and needs_pymc(density.gp.model):
        raise ValueError("power transforms the ranges, so it needs a built-in prior and kernel")
    if power == "auto":
        return KassSlate.at_mode(density, summit.free).best_power()
    return float(power or 0.0)


def fit_laplace(gp: GaussianProcess, options: Options) -> Fit:
    """Draw from the normal approximation, replacing draws at which the density fails.

    A draw beyond a bound is moved onto it. Beyond the default bounds predictions hardly change, so
    this keeps the approximation's own spread.
    """
    density, summit = sampling_mode(gp, options)
    root, curvatures = covariance_root(hessian(density, summit.free), _CURVATURE_FLOOR)
    power = _power(density, summit, options.power)
    usual = PREDICTION_DRAWS if gp.checks_every_run else _DRAWS_OF_MANY_RUNS
    rates, wanted = 2 * power * density.ray, options.draws or usual
    rng, free_draws, log_ratios, rejected = np.random.default_rng([options.seed, 1]), [], [], 0

    for _ in track(range(wanted), wanted, "Laplace", options.progress):
        while True:
            normal = rng.standard_normal(len(root))
            move = root @ normal
            if (rates * move > -1).all():
                log_stretch = np.log1p(rates * move)
                free = summit.free + np.divide(log_stretch, rates, out=move, where=rates != 0)
                inside = np.clip(free, *density.box)
                if (value := density.value(inside)) > -np.inf:
                    break
            rejected += 1
            if rejected > 100 * wanted:
                raise ValueError(
                    "almost no draw from the Laplace approximation is a valid setting of the "
                    'parameters; use method="nuts" or the jointly robust prior'
                )
        free_draws.append(inside)
        log_ratio = value + normal @ normal / 2 - log_stretch.sum()
        log_ratios.append(log_ratio if (inside == free).all() else -np.inf)

    draws, k = np.array(free_draws)[None], pareto_k(np.array(log_ratios))
    report = {
        "pareto_k": k,
        "flat_directions": int((curvatures < FLAT_CURVATURE).sum()),
        "indefinite": bool((curvatures < -1e-3).any()),
        "rejected_draws": rejected,
        "power": power,
        "failed_factorisations": density.failures,
    }
    found = concerns.of_mode(density, summit)
    faults = [f"Pareto k is {k:.2f}"] * (k > PARETO_LIMIT)
    faults += [counted(int(report["flat_directions"]), "flat direction")] * (
        report["flat_directions"] > 0
    )
    if faults and "spikes" not in found:
        found["laplace"] = (
            f"the Laplace approximation fits the posterior poorly ({', '.join(faults)}); "
            'for the posterior itself use method="nuts"'
        )
    estimate, variables = density.in_user_units(summit.free), density.variables(draws)
    return Fit(
        density.gp,
        "laplace",
        estimate,
        density.in_user_units(draws),
        report,
        found,
        {},
        variables,
    )
