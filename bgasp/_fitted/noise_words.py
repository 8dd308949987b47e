"""A noisy simulator's noise, in words."""

import numpy as np

from bgasp._base.arguments import listing
from bgasp._fitted.mixture import Mixture

_NOTABLE = 0.15
"""An input is named if it has this share of what the strongest does to the noise."""


def noise_in_words(mixture: Mixture) -> str:
    """Say how large the noise is and what it varies with, if it varies or there are replicates."""
    runs, effects = mixture.fits[0].gp.runs, dict[str, float]()
    for fit, weight in zip(mixture.fits, mixture.weights, strict=True):
        if basis := fit.gp.design.noise:
            parts = (fit.estimate["noise_shape"] * basis.at(runs.probes).T).var(axis=0)
            for name, size in zip(basis.scale.names, parts @ basis.uses, strict=True):
                effects[name] = effects.get(name, 0.0) + weight * size
    if not (effects or runs.observed.replicates) or mixture.interpolates or len(runs.outputs) > 1:
        return ""
    X = mixture.fits[0].gp.checked_runs.X
    sds = (mixture.at_centres().moments(X, latent, True)[1] for latent in (False, True))
    low, usual, high = np.quantile(
        np.sqrt(np.abs(np.subtract(*np.square([*sds])))), [0.05, 0.5, 0.95]
    )
    if not effects or high < 1.2 * low:
        return f"sd about {usual:.3g}" + " beside the known noise" * (runs.observed.has_known_noise)
    order = sorted(effects, key=lambda name: -effects[name])
    names = [name for name in order if effects[name] >= _NOTABLE * effects[order[0]]]
    span = f"sd from {low:.2g} to {high:.2g} over nine tenths of the sites"
    return f"{span}; it varies with {listing(names)}"
