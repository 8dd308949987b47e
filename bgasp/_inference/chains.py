"""What the Markov chain samplers share: their diagnostics and their result."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._inference import concerns
from bgasp._inference.density import Density
from bgasp._inference.result import Fit
from bgasp._numerics.compilation import Array

R_HAT_LIMIT, ESS_LIMIT, DIVERGENCE_LIMIT = 1.01, 100, 0.01


def chain_fit(density: Density, method: str, thetas: Array, stats: dict[str, NDArray[Any]]) -> Fit:
    """Return the fit of ``(chains, draws, size)`` draws. Its estimate is their median."""
    from arviz_stats.base import array_stats

    chains, draws, _ = thetas.shape
    columns = np.moveaxis(thetas, -1, 0)
    # R-hat needs two chains, and the halves of one can stand in for them.
    halves = columns if chains > 1 else columns[..., : draws // 2 * 2].reshape(len(columns), 2, -1)
    with np.errstate(all="ignore"):
        r_hat, ess = (
            float(np.max(array_stats.rhat(halves))),
            float(np.min(array_stats.ess(columns))),
        )
    report: dict[str, Any] = {"r_hat": r_hat, "ess_bulk": ess}

    median = np.median(thetas, axis=(0, 1))
    found = concerns.spikes(density.problem, density.point(median))
    found = found or concerns.of_draws(density, thetas)
    if not (r_hat <= R_HAT_LIMIT and ess >= ESS_LIMIT):
        found["mixing"] = (
            f"the chains have not mixed (R-hat {r_hat:.3f}, bulk ESS {ess:.0f}); raise draws and "
            "tune"
        )
    if "diverging" in stats:
        report["divergences"] = int(stats["diverging"].sum())
        if report["divergences"] > DIVERGENCE_LIMIT * chains * draws:
            found["divergences"] = (
                f"{report['divergences']} of {chains * draws} draws diverged; raise target_accept, "
                'or use nugget="lower_bound" if the correlation matrix is close to singular'
            )
    if "accepted" in stats:
        report["acceptance"] = float(stats["accepted"].mean())
    report["failed_factorisations"] = density.failures
    estimate, parameters = density.parameters(median), density.parameters(thetas)
    variables = density.variables(thetas)
    return Fit(density.problem, method, estimate, parameters, report, found, stats, variables)
