"""What every method takes and returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._kriging import Kriging
from bgasp._numerics.compilation import Array
from bgasp._problem import Problem

PREDICTION_DRAWS = 400


@dataclass(frozen=True)
class Options:
    """The settings of `bgasp.fit` that reach a method. None stands for the method's default."""

    seed: int = 0
    progress: bool | None = None
    workers: int = 1
    starts: int | None = None
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    target_accept: float | None = None
    power: float | str | None = None
    start: tuple[float, ...] | None = None
    """A ``theta`` near the mode, which takes the place of the usual starting points."""
    earlier: tuple["Fit", ...] = ()
    """Fits to some of the same runs, from whose estimates a search starts."""


@dataclass(frozen=True, eq=False)
class Fit:
    """One problem's estimated parameters, in the user's units."""

    problem: Problem
    method: str
    estimate: Array
    draws: Array | None = None
    """``(chains, draws, parameters)``, or None for a point estimate."""
    report: dict[str, Any] = field(default_factory=dict)
    """Numbers and words that say how the fit went."""
    concerns: dict[str, str] = field(default_factory=dict)
    """A warning for each kind of trouble."""
    sample_stats: dict[str, NDArray[Any]] = field(default_factory=dict)
    variables: dict[str, NDArray[Any]] = field(default_factory=dict)
    """The variables that a prior function made, with chain and draw axes."""
    leading: int | None = None
    """If the first draws are balanced, how many of them are enough to predict with."""

    @property
    def all_draws(self) -> Array:
        """The draws, of which a point estimate has one."""
        return self.estimate[None, None] if self.draws is None else self.draws

    def kriging(self, parameters: Array | None = None, keep: bool = True) -> Kriging:
        """Return the predictor at some parameters, by default the estimate."""
        point = self.problem.to_points(self.estimate if parameters is None else parameters)
        return Kriging(self.problem, self.method, point, self.report.get("iterations", 1), keep)

    def prediction_draws(self, weight: float = 1.0) -> Array:
        """Return the evenly spaced draws that predictions average over, one to a row.

        Many outputs pin shared parameters down tightly, so they get fewer.
        """
        if self.draws is None:
            return self.estimate[None]
        draws = self.draws.reshape(-1, len(self.estimate))
        if self.leading:
            return draws[: self.leading]
        most = max(round(weight * PREDICTION_DRAWS * min(50 / len(self.problem.Y), 1)), 16)
        return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).round().astype(int)]
