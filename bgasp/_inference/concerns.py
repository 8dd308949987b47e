"""Signs that a fit should not be trusted, each with what to try."""

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._inference.climbing import Summit
from bgasp._inference.density import Density
from bgasp._inference.result import Fit
from bgasp._inference.search import along_ray
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import estimates_nugget
from bgasp._process.probes import WIDEST_SD, Probe, probe_sites
from bgasp.nuggets import Fixed
from bgasp.priors import JointlyRobust

_LEANING_DISTANCE, _LEANING_SHARE = 0.5, 0.025
_RIVAL_DEPTH = 15.0


def is_spiky(gp: GaussianProcess, scaled: Array) -> bool:
    """Say whether a typical run is all but uncorrelated with every other."""
    U = gp.design.U
    r = gp.solver.correlations(np.ascontiguousarray(U[:, :: 1 + U.shape[1] // 100]), scaled)
    return bool(np.median(np.partition(r, -2, axis=1)[:, -2]) < 0.02)


def spikes(gp: GaussianProcess, scaled: Array) -> dict[str, str]:
    """Warn of ranges so short that the emulator is its trend with a spike at each run."""
    if not is_spiky(gp, scaled):
        return {}
    remedies = ["the jointly robust prior"] * (not isinstance(gp.model.prior, JointlyRobust))
    may_smooth = not (estimates_nugget(gp.model) or gp.runs.observed.has_known_noise)
    remedies += ['nugget="estimate"'] * may_smooth
    return {
        "spikes": "the ranges are so short that the emulator is a flat mean with spikes at the "
        "runs; add runs between them" + f", or try {' or '.join(remedies)}" * bool(remedies)
    }


def overshoot(fit: Fit) -> dict[str, str]:
    """Warn of a bent scale on which small doubts between the runs become enormous ones."""
    gp = fit.gp
    if not gp.output_scale.can_overshoot or gp.exact.all():
        return {}
    predictor = fit.predictor()
    scale = predictor.output_scale
    sd = scale.moments(*Probe.of(predictor, probe_sites(gp), scale), np.inf)[1]
    if (widest := (sd / np.ptp(gp.runs.Y, axis=0)).max()) <= WIDEST_SD:
        return {}
    return {
        "overshoot": f"the transformed model overshoots between the runs: its sd reaches "
        f"{widest:.2g} times the outputs' range. Leave the transform out, add runs, or use the "
        "automatic emulator, which guards against this"
    }


def of_bounds(density: Density, free: Array) -> dict[str, str]:
    """Warn of an estimate that lies on a bound of the model."""
    close = (np.abs(free - density.support) < 1e-3).any(axis=0)
    if not close.any():
        return {}
    names = listing(density.names[i] for i in np.flatnonzero(close))
    return {
        "bound": f"the mode is at a bound for the {names}. A very long range means that the input "
        "has almost no effect: leave it out, widen the bound, or use the jointly robust prior"
    }


def of_mode(density: Density, summit: Summit) -> dict[str, str]:
    """Return the concerns about a mode. Spikes explain any others, and stand alone."""
    found = spikes(density.gp, density.scaled(summit.free))
    return found or of_bounds(density, summit.free) | _second_mode(density, summit)


def _second_mode(density: Density, summit: Summit) -> dict[str, str]:
    """Look for the mode at long ranges that a fixed nugget can create (MUCM report, chapter 3)."""
    model = density.gp.model
    if not (isinstance(model.nugget, Fixed) and model.nugget.ratio > 0 and density.ray.any()):
        return {}
    steps = np.arange(-10, 10.1, 0.25 if len(density.gp.design.X) <= 300 else 1.0)
    values = np.array([each.value for each in along_ray(density, summit.free, steps)])
    top = len(steps) // 2
    for side in (np.arange(top, -1, -1), np.arange(top, len(steps))):
        side = side[np.isfinite(values[side])]
        rise = values[side] - np.minimum.accumulate(values[side])
        rival = side[np.argmax(rise)]
        depth = summit.value - values[rival]
        if rise.max() > 0.01 and rival != side[-1] and depth < _RIVAL_DEPTH:
            return {
                "second_mode": f"with this fixed nugget the likelihood has a second mode, at "
                f"{np.exp(-steps[rival]):.3g} times the ranges and {depth:.1f} lower in log "
                "density. It explains the outputs as noise or trend; try a smaller nugget or "
                'nugget="estimate"'
            }
    return {}


def of_draws(density: Density, free_draws: Array) -> dict[str, str]:
    """Warn of a posterior that is cut off by a bound."""
    distance = np.abs(free_draws.reshape(-1, 1, free_draws.shape[-1]) - density.support)
    reach = np.minimum(_LEANING_DISTANCE, (density.support[1] - density.support[0]) / 20)
    leaning = ((distance < reach).mean(axis=0) > _LEANING_SHARE).any(axis=0)
    if not leaning.any():
        return {}
    names = listing(density.names[i] for i in np.flatnonzero(leaning))
    return {
        "bound": f"the posterior leans on a bound for the {names}, so it depends on where the "
        "bound is; choose the bounds with care, or use the jointly robust or reference prior"
    }
