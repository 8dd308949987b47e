"""The exact solver, which factorises the whole correlation matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.conditioned import DenseConditioned
from bgasp._numerics.correlation import correlation_matrix
from bgasp._numerics.factorisation import INTERACTION, DenseArrays, kernel_of, warped
from bgasp._numerics.information import average_information
from bgasp._numerics.likelihood import Terms, log_likelihoods
from bgasp._numerics.posterior import Coordinates, log_posterior, to_free_gradient, to_scaled
from bgasp._numerics.warps import Heights
from bgasp._process.solver import Conditioned, Solver


def _log_posterior(*arguments: Any) -> tuple[float, Array]:
    # A compiled function is pickled by value, and another process would compile it afresh.
    return log_posterior(*arguments)


@dataclass(frozen=True, eq=False)
class DenseSolver:
    """A `Solver` whose methods are compiled functions of its arrays."""

    arrays: DenseArrays
    first: int = 0
    """How many of the scaled parameters come before those that the numerics know."""

    @property
    def jitter(self) -> float:
        """What is added to the correlation matrix's diagonal."""
        return self.arrays.jitter

    def with_jitter(self, jitter: float) -> "DenseSolver":
        """Return the same solver with another jitter."""
        return replace(self, arrays=self.arrays._replace(jitter=float(jitter)))

    def correlations(self, A: Array, scaled: Array) -> Array:
        """Return the correlations of some points with the runs."""
        arrays, own = self.arrays, scaled[self.first :]
        A, U = (warped(each, own, arrays.axes)[0] for each in (A, arrays.U))
        return correlation_matrix(kernel_of(arrays), A, U, own, own[INTERACTION])

    def log_likelihoods(self, Y: Array, scaled: Array) -> Array:
        """Return each output's integrated log likelihood."""
        return log_likelihoods(self.arrays, Y, scaled[self.first :])

    def log_posterior(
        self, Y: Array, heights: Heights, terms: Terms, coordinates: Coordinates
    ) -> Callable[[Array, bool], tuple[float, Array]]:
        """Return the compiled density."""
        return partial(_log_posterior, self.arrays, Y, heights, terms, coordinates)

    def information(
        self, Y: Array, heights: Heights, coordinates: Coordinates, free: Array
    ) -> Array:
        """Return the likelihood's average information, and the priors'."""
        scaled, entries = to_scaled(coordinates, free), coordinates.estimated
        natural = average_information(self.arrays, Y, heights, scaled)
        rates = to_free_gradient(coordinates, scaled, np.ones(len(scaled)))
        of_priors = np.maximum(coordinates.tilt, 0.0) + 1 / coordinates.normal_sd**2
        return natural[entries[:, None], entries] * rates * rates[:, None] + np.diag(of_priors)

    def condition(self, Y: Array, scaled: Array, **options: bool) -> DenseConditioned:
        """Factorise the correlation matrix."""
        return DenseConditioned(self.arrays, Y, scaled[self.first :], **options)


def dense(solver: Solver) -> DenseSolver:
    """Return a solver as one that has the whole matrix."""
    return cast(DenseSolver, solver)


def arrays_of(solver: Solver) -> DenseArrays:
    """Return a solver's arrays, for a method that is defined on the whole matrix."""
    return dense(solver).arrays


def factorised(conditioned: Conditioned) -> DenseConditioned:
    """Return a conditioned process with its Cholesky factor, for such a method."""
    return cast(DenseConditioned, conditioned)
