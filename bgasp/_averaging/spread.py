"""The factor by which an average's spread must change for it to predict its own runs well."""

from collections.abc import Callable, Sequence

import numpy as np

from bgasp._base.types import Array
from bgasp._process.deletion import NOISY, LeftOut, log_sum, member_shares
from bgasp._process.output_scale import sd_per_scale
from bgasp._process.predictor import TAIL_DF, SpreadCorrection

# The members were chosen on the runs that are left out, so those errors are a little too small.
_PRIOR_MEAN, _PRIOR_SD = 0.05, 0.45
_LOG_FACTORS = np.linspace(-1.2, 1.6, 29)
_LATENT_MEAN, _LATENT_SD, _LOG_LATENT_FACTORS = 0.0, 0.25, np.linspace(-0.6, 1.2, 10)
_TAILS = {TAIL_DF: 0.0, 10.0: -0.5, 30.0: -1.0}
"""A noisy simulator's degrees of freedom, and the log prior of each."""
_OVERFIT, _MOST_OVERFIT = 1.5, 0.5
_HELD = 0.955
"""The share of the runs that 95% intervals are to hold. The model was chosen on those runs."""

Score = Callable[[SpreadCorrection], float]


def _posterior_mean(logs: Array, score: Callable[[float], float], mean: float, sd: float) -> float:
    posterior = np.array([score(np.exp(each)) for each in logs]) - 0.5 * ((logs - mean) / sd) ** 2
    return float(np.exp(np.average(logs, weights=np.exp(posterior - posterior.max()))))


def _of_a_noisy_simulator(score: Score) -> SpreadCorrection:
    """Keep the noise's variance, which the likelihood knows well, and correct the rest.

    Errors that are mostly noise say little of the function, so its factor stays near the prior's.
    """

    def at(factor: float, df: float) -> SpreadCorrection:
        return SpreadCorrection(factor / sd_per_scale(df), df, factor**-2)

    df = max(_TAILS, key=lambda each: score(at(np.exp(_LATENT_MEAN), each)) + _TAILS[each])
    prior = _LATENT_MEAN, _LATENT_SD
    return at(_posterior_mean(_LOG_LATENT_FACTORS, lambda f: score(at(f, df)), *prior), df)


def correct_spread(
    left_out: Sequence[LeftOut],
    weights: Array,
    can_show_noise: bool = False,
    freedoms: Sequence[float] = (0.0,),
) -> SpreadCorrection:
    """Take the posterior mean of the log factor, given the runs' leave-one-out densities.

    A member with much `Contender.freedom` has bent itself to each run by more than its few draws
    can take out again, so its errors elsewhere are larger than those densities say. For its share,
    the factor is raised to 1, and then by an allowance.
    """
    shares = member_shares(left_out, weights)

    def score(correction: SpreadCorrection) -> float:
        each = np.array([own.log_density(correction) for own in left_out])
        # Several outputs of one run tend to err together, so they count as one.
        return float(log_sum(shares + each).mean(axis=1).sum())

    if can_show_noise and weights @ [own.noise_share for own in left_out] > NOISY:
        return _of_a_noisy_simulator(score)
    prior = _PRIOR_MEAN, _PRIOR_SD
    factor = _posterior_mean(_LOG_FACTORS, lambda f: score(SpreadCorrection(f, TAIL_DF)), *prior)
    allowance = np.minimum(_OVERFIT * np.array(freedoms), _MOST_OVERFIT)
    allowance += (allowance > 0) * max(-np.log(factor), 0.0)
    return SpreadCorrection(factor * float(np.exp(np.sum(weights * allowance))), TAIL_DF)


def match_spread(left_out: LeftOut, can_show_noise: bool) -> SpreadCorrection:
    """Make one member's intervals hold their share of very many runs, with the likeliest tails.

    Its own scales may be out by any factor, since they allow for neither a backbone nor rounding.
    """
    from scipy.special import stdtrit

    if can_show_noise and left_out.noise_share > NOISY:
        return correct_spread([left_out], np.ones(1), True)
    reach = max(float(np.quantile(np.abs(left_out.errors / left_out.scales), _HELD)), 1e-100)
    each = (SpreadCorrection(reach / stdtrit(df, 0.975), df) for df in (3.0, *_TAILS))
    return max(each, key=lambda correction: left_out.log_density(correction).sum())
