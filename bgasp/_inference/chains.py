"""What the Markov chain samplers share: their coordinates, diagnostics and result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array
from bgasp._inference import concerns
from bgasp._inference.climbing import ROUGH, climb
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.density import CompiledDensity, Density
from bgasp._inference.result import Fit
from bgasp._numerics.bounds import soft_clip
from bgasp._pymc.versions import array_stats

R_HAT_LIMIT, ESS_LIMIT, DIVERGENCE_LIMIT = 1.01, 100, 0.01


class Unbounded(Density):
    """A density with bounds, as a density on all real vectors."""

    def __init__(self, bounded: Density) -> None:
        self.bounded, self.box = bounded, bounded.box + np.array([[-20.0], [20.0]])
        self.low, self.high = np.array(bounded.support)

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value with its Jacobian, and the gradient."""
        inside, slopes, log_jacobian, by_jacobian = soft_clip(free, self.low, self.high)
        value, gradient = self.bounded(inside, differentiate)
        return value + log_jacobian, gradient * slopes + by_jacobian

    def inside(self, free: Array) -> Array:
        """Return the bounded density's vector."""
        return soft_clip(free, self.low, self.high)[0]


class Whitening(NamedTuple):
    """A density without bounds, with the mode and covariance of its Laplace approximation."""

    target: Density
    centre: Array
    root: Array
    """The symmetric root of the covariance."""
    kept: Callable[[Array], Array]
    """What turns a draw of the target into one of the posterior."""


def whitening(
    density: Density, mode: Array, floor: float, by_information: bool = False
) -> Whitening:
    """Return the coordinates in which a chain moves. No curvature counts as under ``floor``.

    The information is far cheaper than the Hessian, and with many runs as good.
    """
    unbounded = Unbounded(density)
    target = unbounded if np.isfinite(density.support).any() else density
    if by_information and target is density:
        centre, H = mode, -density.information(mode)
    else:
        H = hessian(target, centre := climb(target, mode, ROUGH).free)
    root = covariance_root(H, floor)[0]
    is_ours = isinstance(density, CompiledDensity)
    direction = density.gp.parameters.mask("direction") if is_ours else np.zeros(len(mode), bool)

    def kept(free: Array) -> Array:
        """Give a direction the mode's sign. Its negative is the same model, with another label."""
        free = unbounded.inside(free) if target is unbounded else free
        return np.where(direction, -free, free) if free @ (direction * mode) < 0 else free

    return Whitening(target, centre, root, kept)


def diagnose(
    draws: Array, stats: dict[str, NDArray[Any]], r_hat_limit: float = R_HAT_LIMIT
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return figures and concerns about ``(chains, draws, size)`` draws."""
    chains, count, _ = draws.shape
    columns = np.moveaxis(draws, -1, 0)
    # R-hat needs two chains, and the halves of one can stand in for them.
    halves = columns if chains > 1 else columns[..., : count // 2 * 2].reshape(len(columns), 2, -1)
    with np.errstate(all="ignore"):
        r_hat, ess = (
            float(np.max(array_stats().rhat(halves))),
            float(np.min(array_stats().ess(columns))),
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
