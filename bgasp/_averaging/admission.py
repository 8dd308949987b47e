"""Which of the models that were climbed may be members."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.contender import Contender
from bgasp._averaging.entries import Entry
from bgasp._data.rounding import rounding_sd
from bgasp._process.deletion import NOISY
from bgasp._process.model import bends_inputs, smooths


def is_credible(contender: Contender) -> bool:
    """Say whether a model has earned the freedom to warp, combine or choose among its inputs."""
    if not bends_inputs(contender.model):
        return True
    return contender.unexplained < tuning.UNEXPLAINED or contender.noise_share > tuning.NOISE_SHARE


def misses_the_mean(contender: Contender) -> bool:
    """Say whether a bent scale's latent function, a median, is far from the mean of noisy runs."""
    gp, scale = contender.gp, contender.gp.output_scale_at(contender.scaled)
    if scale.is_straight or not gp.runs.can_show_noise or contender.noise_share <= NOISY:
        return False
    left_out = contender.left_out_at_centre
    median, shares = gp.means_on(scale) - left_out.errors[0], left_out.noise_shares[0]
    noise, latent = left_out.scales[0] * np.sqrt([shares, 1 - shares])
    mean = scale.forward((scale.back(median + noise) + scale.back(median - noise)) / 2)
    return bool(np.median(np.abs(mean - median) - tuning.MEDIAN_BIAS * latent) > 0)


def _finds_rounding(entry: Entry) -> bool:
    """Say whether a model's noise is as large as the outputs' rounding error."""
    left_out, Y = entry.left_out, entry.contender.gp.runs.Y[:, entry.within]
    noise = np.median(left_out.sizes * np.sqrt(left_out.noise_shares[0]), axis=0)
    rounding, match = np.array([rounding_sd(y) for y in Y.T]), tuning.ROUNDING_MATCH
    return bool(np.mean((rounding < match * noise) & (noise < match * rounding)) > 0.5)


def admitted(entries: Sequence[Entry]) -> list[Entry]:
    """Keep the interpolators alone, unless the evidence or rounded outputs call for a nugget."""
    with_one, without = ([e for e in entries if smooths(e.contender.model) == s] for s in (1, 0))
    if not (with_one and without):
        return list(entries)
    best, rival = (max(some, key=attrgetter("rough_log_evidence")) for some in (with_one, without))
    if _finds_rounding(best):
        return with_one
    is_likelier = best.rough_log_evidence > rival.rough_log_evidence + tuning.NUGGET_GAIN
    return list(entries) if is_likelier else without


def needs_a_nugget(entries: Sequence[Entry]) -> bool:
    """Say whether any model with a nugget is admitted."""
    return any(smooths(entry.contender.model) for entry in admitted(entries))
