"""The random-walk Metropolis sampler that Nagy (2008, Appendix B) compares with."""

import functools
from typing import Any

import numpy as np

from bgasp._base.types import Array
from bgasp._base.workers import ForkSafeLock, track
from bgasp._inference.chains import chain_fit
from bgasp._inference.curvature import covariance_root, hessian
from bgasp._inference.laplace import sampling_mode
from bgasp._inference.result import Fit, Options
from bgasp._process.gp import GaussianProcess
from bgasp._pymc.versions import import_arviz

_COMPILING = ForkSafeLock()


def fit_metropolis(gp: GaussianProcess, options: Options) -> Fit:
    """Run PyMC's sampler from the mode, moving each log parameter by three standard errors.

    A draw is one sweep over the parameters. The steps are not tuned, so ``tune`` is plain burn-in.
    """
    import_arviz()
    import pymc as pm

    density, summit = sampling_mode(gp, options)
    root = covariance_root(hessian(density, summit.free), 1e-6)[0]
    # Along a flat direction three standard errors would almost always leave the box.
    steps = np.minimum(3 * np.linalg.norm(root, axis=1), np.ptp(density.box, axis=0) / 2)

    @functools.lru_cache(maxsize=4)
    def log_density(key: bytes) -> float:
        free = np.frombuffer(key)
        inside = ((density.support[0] <= free) & (free <= density.support[1])).all()
        return density.value(free) if inside else -np.inf

    def log_ratio(proposed: Array, current: Array) -> float:
        return -log_density(current.tobytes()) + log_density(proposed.tobytes())

    draws, tune = options.draws or 2500, 250 if options.tune is None else options.tune
    chains, start = options.chains or 4, {"free": summit.free}
    with _COMPILING, pm.Model(model=None):
        pm.Flat("free", shape=len(steps))
        stepper = pm.Metropolis(
            S=steps,
            initial_point=start,
            blocked=True,
            rng=np.random.default_rng([options.seed, 2]),
            compile_kwargs={"mode": "FAST_COMPILE"},
        )
    # PyMC proposes and accepts; the ratio comes from the compiled density, with no graph to build.
    stepper.delta_logp, stepper.tune = log_ratio, False

    free_draws, accepted = (
        np.empty((chains, tune + draws, len(steps))),
        np.empty((chains, tune + draws)),
    )
    state: Any = start
    sweeps = np.ndindex(accepted.shape)
    for chain, sweep in track(sweeps, accepted.size, "Metropolis", options.progress):
        with np.errstate(divide="ignore"):
            state, stats = stepper.step(state if sweep else start)
        free_draws[chain, sweep], accepted[chain, sweep] = state["free"], stats[0]["accepted"]
    return chain_fit(density, "metropolis", free_draws[:, tune:], {"accepted": accepted[:, tune:]})
