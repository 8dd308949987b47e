"""The factor by which an average's spread must change for it to predict its own runs well."""

from collections.abc import Callable, Sequence

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.contender import Contender
from bgasp._base.types import Array
from bgasp._process.deletion import NOISY, LeftOut, log_sum, member_shares
from bgasp._process.model import bends_inputs
from bgasp._process.output_scale import sd_per_scale
from bgasp._process.predictor import TAIL_DF, SpreadCorrection

_LOG_FACTORS, _LOG_LATENT_FACTORS = np.linspace(-2.4, 1.95, 30), np.linspace(-0.6, 1.2, 10)

Score = Callable[[SpreadCorrection], float]


def _posterior_mean(logs: Array, score: Callable[[float], float], sd: float) -> float:
    posterior = np.array([score(np.exp(each)) for each in logs]) - 0.5 * (logs / sd) ** 2
    return float(np.exp(np.average(logs, weights=np.exp(posterior - posterior.max()))))


def _of_a_noisy_simulator(score: Score) -> SpreadCorrection:
    """Keep the noise's variance, which the likelihood knows well, and correct the rest.

    Errors that are mostly noise say little of the function, so its factor stays near the prior's.
    """

    def at(factor: float, df: float) -> SpreadCorrection:
        return SpreadCorrection(factor / sd_per_scale(df), df, factor**-2)

    tails = tuning.NOISE_TAILS
    df = max(tails, key=lambda each: score(at(1.0, each)) + tails[each])
    sd = tuning.LATENT_SPREAD_SD
    return at(_posterior_mean(_LOG_LATENT_FACTORS, lambda f: score(at(f, df)), sd), df)


def correct_spread(
    left_out: Sequence[LeftOut],
    weights: Array,
    can_show_noise: bool = False,
    allowance: float = 0.0,
) -> SpreadCorrection:
    """Take the posterior mean of the log factor, given the runs' leave-one-out densities.

    The ``allowance`` is added to it, for errors that are smaller at the runs than elsewhere.
    """
    shares = member_shares(left_out, weights)

    def score(correction: SpreadCorrection) -> float:
        each = np.array([own.log_density(correction) for own in left_out])
        # Several outputs of one run tend to err together, so they count as one.
        return float(log_sum(shares + each).mean(axis=1).sum())

    if can_show_noise and weights @ [own.noise_share for own in left_out] > NOISY:
        return _of_a_noisy_simulator(score)
    sd = tuning.SPREAD_SD
    factor = _posterior_mean(_LOG_FACTORS, lambda f: score(SpreadCorrection(f, TAIL_DF)), sd)
    return SpreadCorrection(factor * float(np.exp(allowance)), TAIL_DF)


def allowance_for(contender: Contender) -> float:
    """Return a multiple of p / n, as in Akaike's final prediction error, if a model bends inputs.

    It has bent itself to each run by more than importance weights on a few draws can undo.
    """
    if not bends_inputs(contender.model):
        return 0.0
    return (
        tuning.OPTIMISM
        * contender.effective_parameters
        / len(contender.gp.runs.X)
        / contender.independent_outputs
    )


def match_spread(left_out: LeftOut, can_show_noise: bool) -> SpreadCorrection:
    """Make one member's intervals hold their share of very many runs, with the likeliest tails.

    Its own scales may be out by any factor, since they allow for neither a backbone nor rounding.
    """
    from scipy.special import stdtrit

    if can_show_noise and left_out.noise_share > NOISY:
        return correct_spread([left_out], np.ones(1), True)
    reach = max(float(np.quantile(np.abs(left_out.errors / left_out.scales), tuning.HELD)), 1e-100)
    each = (SpreadCorrection(reach / stdtrit(df, 0.975), df) for df in (3.0, *tuning.NOISE_TAILS))
    return max(each, key=lambda correction: left_out.log_density(correction).sum())
