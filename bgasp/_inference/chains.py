"""What the Markov chain samplers share: their diagnostics and their result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array
from bgasp._inference import concerns
from bgasp._inference.density import Density
from bgasp._inference.result import Fit

R_HAT_LIMIT, ESS_LIMIT, DIVERGENCE_LIMIT = 1.01, 100, 0.01


def diagnose(
    draws: Array, stats: dict[str, NDArray[Any]], r_hat_limit: float = R_HAT_LIMIT
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return figures and concerns about ``(chains, draws, size)`` draws."""
    from arviz_stats.base import array_stats

    chains, count, _ = draws.shape
    columns = np.moveaxis(draws, -1, 0)
    # R-hat needs two chains, and the halves of one can stand in for them.
    halves = columns if chains > 1 else columns[..., : count // 2 * 2].reshape(len(columns), 2, -1)
    with np.errstate(all="ignore"):
        r_hat, ess = (
            float(np.max(array_stats.rhat(halves))),
            float(np.min(array_stats.ess(columns))),
        )
    report: dict[str, Any] = {"r_hat": r_hat, "ess_bulk": ess}
    found = {}
    if not (r_hat <= r_hat_limit and ess >= ESS_LIMIT):
        found["mixing"] = (
            f"the chains have not mixed (R-hat {r_hat:.3f}, bulk ESS {ess:.0f}); raise draws and "
            "tune"
        )
    if "diverging" in stats:
        report["divergences"] = int(stats["diverging"].sum())
        if report["divergences"] > DIVERGENCE_LIMIT * chains * count:
            found["divergences"] = (
                f"{report['divergences']} of {chains * count} draws diverged; raise target_accept, "
                'or use nugget="lower_bound" if the correlation matrix is close to singular'
            )
    if "accepted" in stats:
        report["acceptance"] = float(stats["accepted"].mean())
    return report, found


def chain_fit(
    density: Density, method: str, free_draws: Array, stats: dict[str, NDArray[Any]]
) -> Fit:
    """Return the fit of ``(chains, draws, size)`` draws. Its estimate is their median."""
    median, (report, of_chains) = np.median(free_draws, axis=(0, 1)), diagnose(free_draws, stats)
    found = concerns.spikes(density.gp, density.scaled(median))
    found = (found or concerns.of_draws(density, free_draws)) | of_chains
    report["failed_factorisations"] = density.failures
    estimate, values = density.in_user_units(median), density.in_user_units(free_draws)
    variables = density.variables(free_draws)
    return Fit(density.gp, method, estimate, values, report, found, stats, variables)
