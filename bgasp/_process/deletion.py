"""What an emulator would predict for each run if that run had been left out.

Given the parameters this has a closed form. Leaving a run out also moves the parameters and the
members' weights, so each component is reweighted by the inverse of its density at that run.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array, Indices
from bgasp._numerics.mixture import student_logpdf
from bgasp._process.predictor import Predictor

_ARRAYS = ("errors", "scales", "log_jacobians", "misses_by_draw")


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

    @classmethod
    def of(cls, predictors: Iterable[Predictor]) -> "LeftOut":
        """Leave each run out of each predictor."""
        rows = []
        for predictor in predictors:
            (errors, scales), Y, own = (
                predictor.left_out(),
                predictor.gp.runs.Y,
                predictor.output_scale,
            )
            misses = errors if own.is_plain else Y - own.back(own.forward(Y) - errors)
            rows.append((errors, scales, own.log_jacobian(Y), misses))
        errors, scales, log_jacobians, misses = map(np.array, zip(*rows, strict=True))
        return cls(errors, scales, predictor.df - 1, log_jacobians, misses)

    def joined(self, others: Sequence["LeftOut"]) -> "LeftOut":
        """Return these draws and then some others of the same member."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in (self, *others)])
            for name in _ARRAYS
        }
        return replace(self, **arrays)

    def select(self, outputs: Indices | NDArray[np.bool_]) -> "LeftOut":
        """Return the same for some of the outputs."""
        return replace(self, **{name: getattr(self, name)[..., outputs] for name in _ARRAYS})

    def _log_densities(self, factor: float, df: float) -> Array:
        scales = factor * self.scales
        logs = student_logpdf(self.errors / scales, min(df, self.df)) - np.log(scales)
        return logs + self.log_jacobians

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
    """Return the log of each member's weight once each run is left out."""
    logs = np.log(weights)[:, None, None] - np.array([each.log_density() for each in members])
    return logs - log_sum(logs)
