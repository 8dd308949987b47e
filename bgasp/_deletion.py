"""What an emulator would predict for each run if that run had been left out.

Given the parameters this has a closed form. Leaving a run out also moves the parameters and the
members' weights, so each component is reweighted by the inverse of its density at that run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bgasp._kriging import Kriging
from bgasp._numerics.compilation import Array, Indices
from bgasp._numerics.mixture import LARGEST_LOG, student_logpdf


def log_sum(logs: Array) -> Array:
    """Return the log of the sum over the first axis of ``exp(logs)``."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One member's predictions of its runs. Arrays have axes for draws, runs and outputs."""

    Y: Array
    errors: Array
    """The output less its prediction, on the model's own scale."""
    scales: Array
    df: float
    logarithmic: bool

    @classmethod
    def of(cls, krigings: Sequence[Kriging]) -> "LeftOut":
        """Leave each run out of each predictor."""
        errors, scales = zip(*(kriging.left_out() for kriging in krigings), strict=True)
        problem = krigings[0].problem
        return cls(
            problem.runs.Y, np.array(errors), np.array(scales), krigings[0].df - 1,
            problem.logarithmic,
        )  # fmt: skip

    def select(self, outputs: Indices | NDArray[np.bool_]) -> "LeftOut":
        """Return the same for some of the outputs."""
        Y, errors, scales = (each[..., outputs] for each in (self.Y, self.errors, self.scales))
        return replace(self, Y=Y, errors=errors, scales=scales)

    def _log_densities(self, factor: float, df: float) -> Array:
        scales = factor * self.scales
        logs = student_logpdf(self.errors / scales, min(df, self.df)) - np.log(scales)
        return logs - np.log(self.Y) if self.logarithmic else logs

    @cached_property
    def log_weights(self) -> Array:
        """The draws' importance weights, truncated as Ionides (2008) advises."""
        logs = -self._log_densities(1.0, self.df)
        logs = np.minimum(logs, log_sum(logs) - 0.5 * np.log(len(logs)))
        return logs - log_sum(logs)

    def log_density(self, factor: float = 1.0, df: float = np.inf) -> Array:
        """Return each run's log density, with scales times a factor and at most ``df``."""
        return log_sum(self.log_weights + self._log_densities(factor, df))

    @cached_property
    def misses(self) -> Array:
        """Each output less its predicted mean, in the user's units."""
        errors = self.errors
        if self.logarithmic:
            errors = -self.Y * np.expm1(np.minimum(-errors, LARGEST_LOG / 4))
        return (np.exp(self.log_weights) * errors).sum(axis=0)

    def at_a_point(self, point: "LeftOut") -> "LeftOut":
        """Return a point estimate's scales with these errors, which allow for refitting."""
        errors = (np.exp(self.log_weights) * self.errors).sum(axis=0, keepdims=True)
        return replace(point, errors=errors)


def member_shares(members: Sequence[LeftOut], weights: Array) -> Array:
    """Return the log of each member's weight once each run is left out."""
    logs = np.log(weights)[:, None, None] - np.array([each.log_density() for each in members])
    return logs - log_sum(logs)
