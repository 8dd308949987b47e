"""The No-U-Turn sampler of nutpie, in coordinates that the Laplace approximation makes round.

nutpie gets the density as a Python function. Compiling the PyMC model for it would take longer than
the sampling, for every new data set.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bgasp._base.types import Array
from bgasp._base.workers import is_watched, keeping_thread_state
from bgasp._inference.chains import chain_fit, whitening
from bgasp._inference.density import Density
from bgasp._inference.laplace import sampling_mode
from bgasp._inference.result import Fit, Options
from bgasp._process.gp import GaussianProcess
from bgasp._pymc.versions import import_arviz

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "logp": "lp",
}


def sample_nuts(
    target: Density,
    centre: Array,
    root: Array,
    options: Options,
    kept: Callable[[Array], Array] = np.asarray,
) -> tuple[Array, dict[str, Any]]:
    """Return ``(chains, draws, size)`` values of ``kept`` and the sampler's statistics.

    The target is roughly normal about the centre, with this symmetric root of its covariance.
    """
    import_arviz()
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(centre)

    def log_density(z: Array) -> tuple[float, Array]:
        value, gradient = target(centre + root.dot(z))
        return value, root.dot(gradient)

    def expand(z: Array) -> dict[str, Array]:
        return {"free": kept(centre + root.dot(z))}

    def initial_point(seed: int) -> Array:
        return 0.5 * np.random.default_rng(seed).standard_normal(size)

    draws, chains = options.draws or 1000, options.chains or 4
    tune = 300 if options.tune is None else max(options.tune, 1)
    compiled = from_pyfunc(
        size,
        lambda: log_density,
        lambda *seeds: keeping_thread_state(expand, tune + draws),
        [np.dtype(float)],
        [(size,)],
        ["free"],
        make_initial_point_fn=initial_point,
    )
    trace: Any = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=min(chains, options.workers),
        seed=int(np.random.default_rng(options.seed).integers(2**63)),
        target_accept=options.target_accept or 0.9,
        save_warmup=False,
        progress_bar=is_watched() if options.progress is None else options.progress,
    )
    free_draws = trace.posterior["free"].to_numpy()
    if free_draws.shape[:2] != (chains, draws) or np.isnan(free_draws).any():
        # nutpie answers an interrupt by returning the draws that it has.
        raise KeyboardInterrupt
    stats = {ours: trace.sample_stats[theirs].to_numpy() for theirs, ours in _STATS.items()}
    return free_draws, stats


def fit_nuts(gp: GaussianProcess, options: Options) -> Fit:
    """Sample the posterior."""
    density, summit = sampling_mode(gp, options)
    density.prepare_for_chains()
    target, centre, root, kept = whitening(density, summit.free, 0.1)
    return chain_fit(density, "nuts", *sample_nuts(target, centre, root, options, kept))
