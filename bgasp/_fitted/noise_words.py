"""A noisy simulator's noise, in words."""

import numpy as np

from bgasp._base.arguments import listing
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
