"""The few draws, among all the members', whose mixture is most like the whole.

With the whole's mean μ and sd σ at some points, and each draw's μ_c and σ_c, the weights minimise

    Σ (Σ_c w_c (μ_c - μ) / σ)² + (Σ_c w_c (σ_c² + (μ_c - μ)² - σ²) / 2σ²)².

Both terms are errors in sds. Draws join one at a time, each time the one that lowers this most.
"""

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.weights import least_norm_weights
from bgasp._base.arrays import narrowed, spaced
from bgasp._base.limits import FEW_OUTPUTS
from bgasp._base.types import Array
from bgasp._predictive.condensed import Condensed
from bgasp._predictive.mixture import Mixture
from bgasp._predictive.total_variance import total_of_stack

_LEAST_SD = 0.05
"""Of the median sd. At a run the sd may be only rounding error, which is not worth matching."""


def _errors(mixture: Mixture) -> Array:
    """Return a column for each term, with its departures from the whole."""
    members = [m.select(spaced(np.arange(len(m.runs.outputs)))) for m in mixture.members]
    runs, weights = members[0].checked_runs, np.array([weight for _, weight in mixture.terms])
    X = np.vstack([runs.probes, runs.X[spaced(np.arange(len(runs.X)))]])
    latents = (True,) if mixture.interpolates else (True, False)
    parts = [[member.components(X, latent) for member in members] for latent in latents]
    means, sds = np.concatenate([np.concatenate([p.each for p in own], 3) for own in parts], 1)
    means, sds = np.moveaxis(means, 2, 0), np.moveaxis(sds, 2, 0)
    mean, variance = total_of_stack(weights[:, None, None], means, sds**2)
    unit = np.maximum(variance + _LEAST_SD**2 * np.median(variance, axis=0), 1e-300)
    gaps = means - mean
    errors = np.hstack([gaps / np.sqrt(unit), (sds**2 + gaps**2 - variance) / (2 * unit)])
    return narrowed(np.nan_to_num(errors).reshape(len(weights), -1)).T / np.sqrt(errors[0].size)


def condensed(mixture: Mixture, outputs: int = 1) -> Mixture:
    """Return an average of members that predicts from a few of its short chains' draws.

    Among many outputs it gets half as many, as its chains did.
    """
    most = tuning.COMPONENTS / (1 + (outputs > FEW_OUTPUTS))
    if len(mixture.terms) <= most or not all(member.fit.abridged for member in mixture.members):
        return mixture
    errors, chosen = _errors(mixture), list[int]()

    def misfit(extra: int) -> float:
        own = errors[:, [*chosen, extra]]
        return float(np.linalg.norm(own @ least_norm_weights(own)))

    while len(chosen) < most:
        least, best = min((misfit(c), c) for c in range(errors.shape[1]) if c not in chosen)
        chosen.append(best)
        if least < tuning.CONDENSED_ERROR:
            break
    places = np.sort(chosen)
    shares = least_norm_weights(errors[:, places])
    return Condensed(mixture, places[shares > 0], shares[shares > 0])
