"""The inputs with which the noise seems to vary, from a model in which it does not yet."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.contender import Contender, carried
from bgasp._inference.density import CompiledDensity
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model, varies_noise
from bgasp.nuggets import Varying

_MOST_INPUTS = 50


def takes_detail_for_noise(found: Collection[Contender]) -> bool:
    """Say whether varying noise has won by explaining away part of an exact simulator.

    Where that is flat, the noise all but vanishes, which pays for calling the rest noise. The model
    then predicts the runs worse than one with constant noise, which real noise never makes it do.
    """
    top = max(each.rough_log_evidence for each in found)
    varying = [
        e
        for e in found
        if varies_noise(e.model) and e.rough_log_evidence > top - tuning.VARYING_NOISE_REACH
    ]
    if not varying or varying[0].gp.runs.observed.measure_noise:
        return False
    others = (e for e in found if not varies_noise(e.model) and np.isfinite(e.value))
    least = min((e.log_error for e in others), default=np.inf)
    return any(
        e.log_error > least + np.log(tuning.VARYING_NOISE_ERROR)
        or e.noise_contrast > tuning.NOISE_CONTRAST
        for e in varying
    )


def with_varying_noise(parent: Contender) -> Model | None:
    """Return the parent's model with its noise varying in further inputs, if any promise to pay.

    Each input's own terms are judged by the density's slope in them, as in a score test.
    """
    old = parent.gp
    # On sparse runs of an exact simulator, a varying nugget would explain away every peak.
    if not old.runs.can_show_noise or len(old.runs.inputs) > _MOST_INPUTS:
        return None
    gp = GaussianProcess(replace(old.model, nugget=Varying()), old.runs).with_jitter(old.jitter)
    basis, parameters = gp.design.noise, gp.parameters
    if basis is None or not (part := parameters.part("noise_shape")).stop > part.start:
        return None
    free = parameters.to_free(carried(old, old.parameters.to_values(parent.scaled), gp))
    slopes = CompiledDensity(gp, True)(free)[1][part] / len(gp.Y)
    # A site's mean tells of the noise only as far as the others predict it.
    known = old.runs.observed.counts - 1 + parent.left_out_at_centre.noise_shares[0, :, 0] ** 2
    pattern = basis.at(old.runs.X)
    pattern -= (pattern @ known / known.sum())[:, None]
    information, chosen = (
        pattern**2 @ known / 2,
        list(getattr(old.model.nugget, "inputs", ()) or ()),
    )
    known_inputs = np.isin(basis.scale.names, chosen)
    for j, name in enumerate(basis.scale.names):
        # Its own terms, and its products with the inputs that were chosen before.
        own = basis.uses[:, j] & (basis.uses[:, ~known_inputs].sum(axis=1) == 1)
        variances = (basis.sds[own] * len(basis.scale.names) ** 0.25) ** 2
        shrink = 1 + information[own] * variances
        gain = (slopes[own] ** 2 * variances / shrink - np.log(shrink)).sum() / 2
        chosen += [name] * bool(gain > tuning.VARYING_NOISE_GAIN and name not in chosen)
    names = [name for name in basis.scale.names if name in chosen]
    return replace(old.model, nugget=Varying(names)) if names else None
