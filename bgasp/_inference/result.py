"""What every method takes and returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array, Indices
from bgasp._process.gp import GaussianProcess
from bgasp._process.parameters import Values
from bgasp._process.predictor import Predictor

PREDICTION_DRAWS = 400
_LOCAL_RUNS = 40_000
"""With neighbours, each draw that predicts costs a pass over the runs. This is their total."""
FROM_PYMC = "pymc"
"""The method of a fit whose draws came from a user's own model."""
LOG_PRIOR = "log_prior"
"""The name of each draw's log prior among a fit's variables."""
LOG_RATIO = "log_importance_ratio"
"""The name among a Laplace fit's statistics of the log of the posterior over the approximation."""
TAKEN_NAMES = ("variance", "trend_coefficients", "chain", "draw", "input", "output", "term")
"""What ``idata`` holds beside the parameters."""


def own_name(name: str) -> str:
    """Return what a user's variable is called if its name is taken."""
    return f"own_{name}"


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
    refine: str | None = None
    prior: Any = None
    """That of the automatic emulator's members, unless it is the one that they are chosen under."""
    other_priors: Any = None
    """Any that they have for their other parameters."""
    start: tuple[float, ...] | None = None
    """Free parameters near the mode, which take the place of the usual starting points."""
    earlier: tuple["Fit", ...] = ()
    """Fits to some of the same runs, from whose estimates a search starts."""

    trend: Any = None
    """A trend in the last input, which the automatic emulator's kernels then leave out."""

    @property
    def has_priors(self) -> bool:
        """Whether the members are to have priors of the user's."""
        return self.prior is not None or bool(self.other_priors)

    def for_one_of(self, count: int) -> "Options":
        """Return the options for each of some tasks. Several have one progress bar between them."""
        return self if count == 1 else replace(self, progress=False)


@dataclass(frozen=True, eq=False)
class Fit:
    """One process's estimated parameters, in the user's units."""

    gp: GaussianProcess
    method: str
    estimate: Values
    draws: Values | None = None
    """With axes for chains and draws first, or None for a point estimate."""
    report: dict[str, Any] = field(default_factory=dict)
    """Numbers and words that say how the fit went."""
    concerns: dict[str, str] = field(default_factory=dict)
    """A warning for each kind of trouble."""
    sample_stats: dict[str, NDArray[Any]] = field(default_factory=dict)
    variables: dict[str, NDArray[Any]] = field(default_factory=dict)
    """The variables that a prior or kernel function made, with chain and draw axes."""
    chosen: Indices | None = None
    """The draws that predict, if those are settled. With none of them the estimate does."""
    abridged: bool = False
    """Whether the draws are only enough to predict with, so that ``idata`` runs longer chains."""
    unseen: int = 0
    """How many of the last sites were added after the parameters were estimated."""

    @cached_property
    def scaled_estimate(self) -> Array:
        """The estimate in the numerics' units."""
        return self.gp.parameters.to_scaled(self.estimate)

    @cached_property
    def scaled_draws(self) -> Array:
        """The ``(chains, draws, size)`` draws in those units. A point estimate has one."""
        if self.draws is None:
            return self.scaled_estimate[None, None]
        return self.gp.parameters.to_scaled(self.draws)

    @property
    def all_draws(self) -> Values:
        """The draws, of which a point estimate has one."""
        return self.draws or {name: each[None, None] for name, each in self.estimate.items()}

    @property
    def renamed(self) -> dict[str, str]:
        """The new name of each of a function's variables whose own name was taken."""
        taken = (*self.gp.parameters.blocks, *TAKEN_NAMES, LOG_PRIOR)
        return {name: own_name(name) for name in taken if own_name(name) in self.variables}

    def predictor(self, scaled: Array | None = None, keep: bool = True) -> Predictor:
        """Return the predictor at some scaled parameters, by default the estimate's."""
        scaled = self.scaled_estimate if scaled is None else scaled
        return Predictor(self.gp, self.method, scaled, self.report.get("iterations", 1), keep)

    def prediction_draws(self, weight: float = 1.0) -> Array:
        """Return the evenly spaced, scaled draws that predictions average over, one to a row.

        Many outputs or runs pin the parameters down tightly, so they get fewer.
        """
        draws = self.scaled_draws.reshape(-1, len(self.scaled_estimate))
        if self.chosen is not None and self.draws is not None:
            return draws[self.chosen] if len(self.chosen) else self.scaled_estimate[None]
        most = max(round(weight * PREDICTION_DRAWS * min(50 / len(self.gp.Y), 1)), 16)
        if self.gp.is_local:
            most = max(min(most, _LOCAL_RUNS // len(self.gp.runs.X)), 4)
        return draws[np.linspace(0, len(draws) - 1, min(most, len(draws))).round().astype(int)]
