"""The log density of a process's free parameters."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array
from bgasp._inference.result import LOG_PRIOR, own_name
from bgasp._numerics.posterior import to_scaled
from bgasp._process.gp import GaussianProcess
from bgasp._process.parameters import Values


class Density:
    """A function of an unconstrained vector ``free`` for an optimiser or a sampler to explore."""

    gp: GaussianProcess
    start: Array
    support: Array
    """The ``(2, size)`` bounds that belong to the model."""
    box: Array
    """The finite bounds within which a search stays."""
    ray: Array
    """The direction that shortens every range alike, as far as that is known."""
    names: list[str]
    failures: int = 0
    """How many points have been rejected because the factorisation failed."""
    has_information = False
    """Whether `information` says how this density curves."""

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value, and the gradient if it is asked for."""
        raise NotImplementedError

    def scaled(self, free: Array) -> Array:
        """Return the scaled parameters that ``free`` stands for."""
        raise NotImplementedError

    def information(self, free: Array) -> Array:
        """Return a stand-in for minus the Hessian."""
        raise NotImplementedError

    def variables(self, free_draws: Array) -> dict[str, NDArray[Any]]:
        """Return a prior or kernel function's own variables at ``(chains, draws, size)`` values."""
        return {}

    def without_jitter(self, make: Callable[[GaussianProcess], "Density"]) -> "Density":
        """Return the same density with no jitter, after which this one is not to be used."""
        plain = make(self.gp.with_jitter(0.0))
        plain.failures = self.failures
        return plain

    def prepare_for_chains(self) -> None:
        """Get ready for tens of thousands of evaluations."""

    def other_starts(self, count: int, seed: int) -> list[Array]:
        """Return up to so many points off the `ray` from which a search might start."""
        return []

    def __call__(self, free: Array, differentiate: bool = True) -> tuple[float, Array]:
        """Evaluate, and count a failure."""
        value, gradient = self.evaluate(free, differentiate)
        if value == -np.inf:
            self.failures += 1
        return value, gradient

    def value(self, free: Array) -> float:
        """Return the value alone."""
        return self(free, False)[0]

    def in_user_units(self, free: Array) -> Values:
        """Return the values by name that vectors on the last axis stand for."""
        scaled = np.array([self.scaled(row) for row in free.reshape(-1, free.shape[-1])])
        return self.gp.parameters.to_values(scaled.reshape(*free.shape[:-1], -1))


def by_draw(
    names: Sequence[str], function: Callable[[Array], Sequence[Array]], free_draws: Array
) -> dict[str, NDArray[Any]]:
    """Return a function's named results, and the log prior that follows them, at each draw."""
    rows = [function(free) for free in free_draws.reshape(-1, free_draws.shape[-1])]
    columns = (np.array(column) for column in zip(*rows, strict=True))
    keys = [*(own_name(name) if name == LOG_PRIOR else name for name in names), LOG_PRIOR]
    return {
        key: values.reshape(*free_draws.shape[:2], *values.shape[1:])
        for key, values in zip(keys, columns, strict=True)
    }


class CompiledDensity(Density):
    """A built-in prior's posterior, from the compiled function that the PyMC model also wraps."""

    has_information = True

    def __init__(self, gp: GaussianProcess, sampling: float, profile: bool = False) -> None:
        parameters = gp.parameters
        self.gp, self.names = gp, parameters.labels
        self.start, self.support, self.box = parameters.start, parameters.support, parameters.box
        self.ray = parameters.mask("ranges").astype(float)
        self.coordinates = gp.prior.coordinates(sampling)
        terms = gp.prior.terms._replace(profile=profile)
        self._log_posterior = gp.solver.log_posterior(
            gp.outputs, gp.heights, terms, self.coordinates
        )

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value, and the gradient if it is asked for."""
        return self._log_posterior(np.array(free, np.float64), differentiate)

    def scaled(self, free: Array) -> Array:
        """Return the scaled parameters that ``free`` stands for."""
        return to_scaled(self.coordinates, np.array(free, np.float64))

    def information(self, free: Array) -> Array:
        """Return the solver's stand-in for minus the Hessian."""
        gp, free = self.gp, np.array(free, np.float64)
        return gp.solver.information(gp.outputs, gp.heights, self.coordinates, free)
