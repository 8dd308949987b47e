"""What an emulator would predict for each run if that run, with any replicates, had been left out.

Given the parameters this has a closed form. Leaving a run out also moves the parameters and the
members' weights, so each component is reweighted by the inverse of its density at that run.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array, Indices
from bgasp._numerics.mixture import student_logpdf
from bgasp._process.predictor import Predictor, SpreadCorrection

_ARRAYS = ("errors", "scales", "log_jacobians", "misses_by_draw", "noise_shares", "log_scatter")
NOISY = 0.5
"""A simulator counts as noisy if noise is this share of a typical run's leave-one-out variance."""
_AS_IT_IS = SpreadCorrection()


def log_sum(logs: Array) -> Array:
    """Return the log of the sum over the first axis of ``exp(logs)``."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One member's predictions of its runs. Arrays have axes for draws, runs and outputs."""

    errors: Array
    """The output less its prediction, on the model's own scale."""
    scales: Array
    df: float
    log_jacobians: Array
    """What turns a density on that scale into one in the user's units."""
    misses_by_draw: Array
    """The output less its prediction, in the user's units."""
    noise_shares: Array
    """How much of each scale's square is the nugget's noise."""
    log_scatter: Array
    """What turns the density of a site's mean into that of all its runs."""
    counts: Array
    """Each site's number of runs, as a column."""
    shares: Array
    """Each site's share of the fold that it is left out with, as a column."""
    unseen: int = 0
    """How many of the last sites came after the draws, and so have no part in them to take out."""

    @classmethod
    def of(cls, predictors: Iterable[Predictor], in_folds: bool = True) -> "LeftOut":
        """Leave each run out of each predictor, by default with any that are far too near it."""
        rows = []
        for predictor in predictors:
            errors, scales, shares = predictor.left_out(in_folds)
            runs, own = predictor.gp.checked_runs, predictor.output_scale
            misses = (
                errors if own.is_plain else runs.Y - own.back(predictor.gp.means_on(own) - errors)
            )
            slopes, scatter = np.zeros((2, *errors.shape))
            if not own.is_straight:
                slopes = runs.observed.summarised(own.log_jacobian(runs.observed.values))[0]
            if runs.observed.replicates or runs.observed.has_gradients:
                scatter = predictor.log_scatter() + (runs.observed.counts[:, None] - 1) * slopes
            rows.append((errors, scales, slopes, misses, shares + 0 * scales, scatter))
        errors, scales, slopes, misses, shares, scatter = map(np.array, zip(*rows, strict=True))
        df, counts = predictor.df - runs.observed.counts.max(), runs.observed.counts[:, None]
        folds = in_folds and predictor.gp.folds
        of_folds = folds.shares[:, None] if folds else np.ones(counts.shape)
        return cls(errors, scales, df, slopes, misses, shares, scatter, counts, of_folds)

    def select(self, outputs: Indices | NDArray[np.bool_]) -> "LeftOut":
        """Return the same for some of the outputs."""
        return replace(self, **{name: getattr(self, name)[..., outputs] for name in _ARRAYS})

    @property
    def noise_share(self) -> float:
        """How much of the variance of one more run at a typical site is the nugget's noise."""
        shares = self.noise_shares.mean(axis=0)
        return float(np.median(self.counts * shares / (1 + (self.counts - 1) * shares)))

    def corrected(self, correction: SpreadCorrection, of_one_run: bool = False) -> Array:
        """Return the scales under a correction, of each site's mean or of one run there."""
        more = (self.counts if of_one_run else 1.0) * correction.noise - 1
        return (
            correction.factor
            * self.scales
            * np.sqrt(np.maximum(1 + more * self.noise_shares, 1e-12))
        )

    def _log_densities(self, correction: SpreadCorrection) -> Array:
        is_plain, df = correction.noise == 1, correction.df
        scales = correction.factor * self.scales if is_plain else self.corrected(correction)
        logs = student_logpdf(self.errors / scales, min(df, self.df)) - np.log(scales)
        return logs + self.log_jacobians

    @cached_property
    def log_weights(self) -> Array:
        """The draws' importance weights, truncated as Ionides (2008) advises."""
        logs = -self._log_densities(_AS_IT_IS)
        logs[:, logs.shape[1] - self.unseen :] = 0.0
        logs = np.minimum(logs, log_sum(logs) - 0.5 * np.log(len(logs)))
        return logs - log_sum(logs)

    def log_density(self, correction: SpreadCorrection = _AS_IT_IS) -> Array:
        """Return the log density of each site's mean."""
        return log_sum(self.log_weights + self._log_densities(correction))

    def log_density_of_runs(self) -> Array:
        """Return the log density of all the runs of each site."""
        return log_sum(self.log_weights + self._log_densities(_AS_IT_IS) + self.log_scatter)

    @cached_property
    def misses(self) -> Array:
        """Each output less its predicted mean, in the user's units."""
        return (np.exp(self.log_weights) * self.misses_by_draw).sum(axis=0)

    @property
    def sizes(self) -> Array:
        """The scale of each of `misses`, as far as the model's own scale is straight there."""
        return (np.exp(self.log_weights - self.log_jacobians) * self.scales).sum(axis=0)

    def at_a_point(self, scaled: "LeftOut") -> "LeftOut":
        """Return a point estimate's scales with these errors, which allow for refitting."""
        errors = (np.exp(self.log_weights) * self.errors).sum(axis=0, keepdims=True)
        return replace(scaled, errors=errors)


def member_shares(members: Sequence[LeftOut], weights: Array) -> Array:
    """Return the log of each member's weight once each run is left out.

    After later runs, a density given all the others is not what a weight has seen, so it is kept.
    """
    seen = np.array([each.log_density() * (not each.unseen) for each in members])
    logs = np.log(weights)[:, None, None] - seen
    return logs - log_sum(logs)
