"""The factor by which an average's spread must change for it to predict its own runs well."""

from collections.abc import Sequence

import numpy as np

from bgasp._base.types import Array
from bgasp._process.deletion import LeftOut, log_sum, member_shares
from bgasp._process.predictor import TAIL_DF, SpreadCorrection

# The members were chosen on the runs that are left out, so those errors are a little too small.
_PRIOR_MEAN, _PRIOR_SD = 0.05, 0.45
_LOG_FACTORS = np.linspace(-1.2, 1.6, 29)


def correct_spread(left_out: Sequence[LeftOut], weights: Array) -> SpreadCorrection:
    """Take the posterior mean of the log factor, given the runs' leave-one-out densities."""
    shares = member_shares(left_out, weights)

    def log_posterior(log_factor: float) -> float:
        each = np.array([own.log_density(np.exp(log_factor), TAIL_DF) for own in left_out])
        # Several outputs of one run tend to err together, so they count as one.
        score = log_sum(shares + each).mean(axis=1).sum()
        return float(score - 0.5 * ((log_factor - _PRIOR_MEAN) / _PRIOR_SD) ** 2)

    posterior = np.array([log_posterior(each) for each in _LOG_FACTORS])
    mean = np.average(_LOG_FACTORS, weights=np.exp(posterior - posterior.max()))
    return SpreadCorrection(float(np.exp(mean)), TAIL_DF)
