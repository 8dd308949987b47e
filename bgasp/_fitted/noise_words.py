"""The noise in a simulator's outputs and gradients, in words."""

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._predictive.joined import Group

_NOTABLE = 0.15
"""An input is named if it has this share of what the strongest does to the noise."""


def noise_in_words(group: Group) -> str:
    """Say how large the noise is and what it varies with, if it varies or there are replicates."""
    runs, effects = group.heaviest.runs, dict[str, float]()
    for fit, weight in ((member.fit, member.weight) for member in group.members):
        if basis := fit.gp.design.noise:
            parts = (fit.estimate["noise_shape"] * basis.at(runs.probes).T).var(axis=0)
            for name, size in zip(basis.scale.names, parts @ basis.uses, strict=True):
                effects[name] = effects.get(name, 0.0) + weight * size
    if (
        not (effects or runs.observed.replicates)
        or group.mixture.interpolates
        or len(runs.outputs) > 1
    ):
        return ""
    X = group.heaviest.checked_runs.X
    total, latent = (group.mixture.reduced().mean_and_sd(X, latent)[1] for latent in (False, True))
    low, usual, high = np.quantile(np.sqrt(np.abs(total**2 - latent**2)), [0.05, 0.5, 0.95])
    if not effects or high < 1.2 * low:
        return f"sd about {usual:.3g}" + " beside the known noise" * (runs.observed.has_known_noise)
    order = sorted(effects, key=lambda name: -effects[name])
    names = [name for name in order if effects[name] >= _NOTABLE * effects[order[0]]]
    span = f"sd from {low:.2g} to {high:.2g} over nine tenths of the sites"
    return f"{span}; it varies with {listing(names)}"


def gradients_in_words(group: Group) -> str:
    """Say how many derivatives the heaviest member takes, and how exact it finds them."""
    fit, observed = group.heaviest.fit, group.heaviest.runs.observed
    if not fit.gp.runs.observed.has_gradients:
        return ""
    used, known = fit.gp.number_count - len(fit.gp.runs.X), np.isfinite(observed.gradients).sum()
    error = np.sqrt(fit.estimate["gradient_nugget"] * fit.predictor().scaled_variance[0])
    size = "under 0.1%" if error < 1e-3 else f"about {100 * error:.2g}%"
    return f"{used:,} of {counted(known, 'derivative')} are used, with errors of {size}"
