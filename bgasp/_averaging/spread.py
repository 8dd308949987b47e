"""The factor by which an average's spread must change for it to predict its own runs well."""

from collections.abc import Callable, Sequence

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.contender import Contender
from bgasp._base.arrays import rms
from bgasp._base.types import Array
from bgasp._data.runs import Runs
from bgasp._inference.result import Fit
from bgasp._predictive.member import average_of
from bgasp._predictive.mixture import Mixture
from bgasp._process.deletion import NOISY, LeftOut, log_sum, member_shares
from bgasp._process.model import bends_inputs
from bgasp._process.output_scale import sd_per_scale
from bgasp._process.predictor import TAIL_DF, SpreadCorrection

_LOG_FACTORS, _LOG_LATENT_FACTORS = np.linspace(-2.4, 1.95, 30), np.linspace(-0.6, 1.2, 10)
_WIDER_LOG_FACTORS = np.linspace(-2.4, 6.0, 57)
_FLOOR_POINTS = 64

Score = Callable[[SpreadCorrection], float]


def _posterior_mean(logs: Array, scores: Array, sd: float) -> float:
    posterior = scores - 0.5 * (logs / sd) ** 2
    return float(np.average(logs, weights=np.exp(posterior - posterior.max())))


def _of_a_noisy_simulator(score: Score) -> SpreadCorrection:
    """Keep the noise's variance, which the likelihood knows well, and correct the rest.

    Errors that are mostly noise say little of the function, so its factor stays near the prior's.
    """

    def at(factor: float, df: float) -> SpreadCorrection:
        return SpreadCorrection(factor / sd_per_scale(df), df, factor**-2)

    tails = tuning.NOISE_TAILS
    df = max(tails, key=lambda each: score(at(1.0, each)) + tails[each])
    scores = np.array([score(at(np.exp(each), df)) for each in _LOG_LATENT_FACTORS])
    return at(
        float(np.exp(_posterior_mean(_LOG_LATENT_FACTORS, scores, tuning.LATENT_SPREAD_SD))), df
    )


def correct_spread(
    left_out: Sequence[LeftOut],
    weights: Array,
    runs: Runs,
    allowance: float = 0.0,
) -> SpreadCorrection:
    """Take the posterior mean of the log factor, given the runs' leave-one-out densities.

    The ``allowance`` is added to it, for errors that are smaller at the runs than elsewhere.
    """
    shares = member_shares(left_out, weights)

    def by_run(correction: SpreadCorrection) -> Array:
        each = np.array([own.log_density(correction) for own in left_out])
        # A run's outputs and a fold's runs tend to err together, so they count as one.
        return log_sum(shares + each).mean(axis=1) * left_out[0].shares[:, 0]

    def score(correction: SpreadCorrection) -> float:
        return float(by_run(correction).sum())

    if runs.can_show_noise and weights @ [own.noise_share for own in left_out] > NOISY:
        return _of_a_noisy_simulator(score)
    has_folds = (left_out[0].shares != 1).any()
    logs = _WIDER_LOG_FACTORS if has_folds or runs.categories else _LOG_FACTORS
    table = np.array([by_run(SpreadCorrection(np.exp(each), TAIL_DF)) for each in logs])
    common = _posterior_mean(logs, table.sum(axis=1), tuning.SPREAD_SD)
    levels = _factors_of_levels(logs - common, table, runs)
    return SpreadCorrection(float(np.exp(common + allowance)), TAIL_DF, levels=levels)


def _factors_of_levels(logs: Array, table: Array, runs: Runs) -> tuple[tuple[int, Array], ...]:
    """Return the levels' further factors, given each run's log density at some logs of them.

    A level has the common factor, or else one of its own. The fewer runs it has had to shape the
    ranges with, the likelier that is.
    """
    (centre, sd), levels = tuning.OWN_SPREAD, []
    own_prior = np.exp(-0.5 * ((logs - centre) / sd) ** 2) * (logs >= 0)
    for j in runs.categories:
        members = runs.X[:, j, None] == np.arange(len(runs.kinds.levels[runs.inputs[j]]))
        scores, counts = table @ members, members.sum(axis=0)
        likelihoods = np.exp(scores - scores.max(axis=0))
        chance = np.maximum(0.5 - counts / counts.max() / 2, tuning.OWN_SPREAD_CHANCE)
        apart = chance * likelihoods * own_prior[:, None] / max(own_prior.sum(), 1e-300)
        alike = (1 - chance) * likelihoods[np.argmin(np.abs(logs))]
        levels.append((j, np.exp(logs @ apart / (apart.sum(axis=0) + alike + 1e-300))))
    return tuple(levels)


def with_floors(correction: SpreadCorrection, mixture: Mixture, misses: Array) -> SpreadCorrection:
    """Widen each thin level of a corrected mixture, given the runs' leave-one-out errors."""
    runs, levels = mixture.members[0].checked_runs, []
    for j, factors in correction.levels:
        counts, factors = np.bincount(runs.X[:, j].astype(int), None, len(factors)), factors.copy()
        for code in np.flatnonzero((counts > 0) & (counts < tuning.THIN_SHARE * counts.max())):
            points = runs.probes[:_FLOOR_POINTS].copy()
            points[:, j] = code
            sds = np.maximum(rms(mixture.mean_and_sd(points)[1]), 1e-300)
            ratio = np.median(rms(misses[runs.X[:, j] == code]) / sds)
            factors[code] *= max(tuning.THIN_FLOOR * ratio, 1.0)
        levels.append((j, factors))
    return correction._replace(levels=tuple(levels))


def with_a_ceiling(
    correction: SpreadCorrection, mixture: Mixture, misses: Array
) -> SpreadCorrection:
    """Narrow a corrected mixture whose sd across the box is far more than its error in folds.

    Folds along an input with small gaps can ask for a great factor, which wide gaps do not need.
    """
    if not (member := mixture.members[0]).folds:
        return correction
    sds = rms(mixture.mean_and_sd(member.checked_runs.probes[:_FLOOR_POINTS])[1])
    ratio = np.median(tuning.FOLD_CEILING * rms(misses) / np.maximum(sds, 1e-300))
    least = min(1 / correction.factor, 1.0)
    return correction._replace(factor=correction.factor * float(np.clip(ratio, least, 1.0)))


def corrected_average(
    fits: Sequence[Fit],
    weights: Array,
    left_out: Sequence[LeftOut],
    misses: Array,
    allowance: float = 0.0,
) -> Mixture:
    """Return the average of some fits, with the spread that suits their errors at left-out runs."""
    correction = correct_spread(left_out, weights, fits[0].gp.checked_runs, allowance)
    for limit in (with_a_ceiling, with_floors):
        correction = limit(correction, average_of(fits, weights, correction), misses)
    return average_of(fits, weights, correction)


def allowance_for(contender: Contender) -> float:
    """Return a multiple of p / n, as in Akaike's final prediction error, if a model bends inputs.

    It has bent itself to each run by more than importance weights on a few draws can undo.
    """
    if not bends_inputs(contender.model):
        return 0.0
    return (
        tuning.OPTIMISM
        * contender.effective_parameters
        / contender.gp.runs.size
        / contender.independent_outputs
    )


def match_spread(left_out: LeftOut, runs: Runs) -> SpreadCorrection:
    """Make one member's intervals hold their share of very many runs, with the likeliest tails.

    Its own scales may be out by any factor, since they allow for neither a backbone nor rounding.
    """
    from scipy.special import stdtrit

    if runs.can_show_noise and left_out.noise_share > NOISY:
        return correct_spread([left_out], np.ones(1), runs)
    reach = max(float(np.quantile(np.abs(left_out.errors / left_out.scales), tuning.HELD)), 1e-100)
    each = (SpreadCorrection(reach / stdtrit(df, 0.975), df) for df in (3.0, *tuning.NOISE_TAILS))
    return max(each, key=lambda correction: left_out.log_density(correction).sum())
