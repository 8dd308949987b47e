"""The exact solver, which factorises the whole correlation matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._numerics.correlation import correlation_matrix
from bgasp._numerics.factorisation import INTERACTION, DenseArrays, kernel_of, warped
from bgasp._numerics.information import average_information
from bgasp._numerics.likelihood import Terms, log_likelihoods
from bgasp._numerics.outputs import Outputs
from bgasp._numerics.posterior import Coordinates, log_posterior, to_free_gradient, to_scaled
from bgasp._numerics.warps import Heights
from bgasp._process.conditioned import DenseConditioned, no_outputs
from bgasp._process.solver import Conditioned, Solver

T = TypeVar("T")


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

    @property
    def size(self) -> int:
        """How many runs one factorisation has."""
        return self.arrays.H.shape[1]

    @property
    def checked(self) -> Indices:
        """Every site."""
        return np.arange(self.size)

    @property
    def of_values(self) -> "DenseSolver":
        """The solver of the values alone."""
        return self

    def of_errors(self, arrays: DenseArrays) -> "DenseSolver":
        """Return the solver of this one's prediction error, at its sites and then at others."""
        return replace(self, arrays=arrays)

    def with_arrays(self, **arrays: Any) -> "DenseSolver":
        """Return the same solver with another jitter or known noise."""
        return replace(self, arrays=self.arrays._replace(**arrays))

    def smallest_eigenvalue(self, scaled: Array) -> float:
        """Estimate how near to singular the correlation matrix is."""
        return self.condition(no_outputs(self.arrays), scaled).smallest_eigenvalue()

    def correlations(self, A: Array, scaled: Array) -> Array:
        """Return the correlations of some points with the runs."""
        arrays, own = self.arrays, scaled[self.first :]
        A, U = (warped(each, own, arrays.axes)[0] for each in (A, arrays.U))
        return correlation_matrix(kernel_of(arrays), A, U, own, own[INTERACTION])

    def log_likelihoods(self, Y: Outputs, scaled: Array) -> Array:
        """Return each output's integrated log likelihood."""
        return log_likelihoods(self.arrays, Y, scaled[self.first :])

    def log_posterior(
        self, Y: Outputs, heights: Heights, terms: Terms, coordinates: Coordinates
    ) -> Callable[[Array, bool], tuple[float, Array]]:
        """Return the compiled density."""
        return partial(_log_posterior, self.arrays, Y, heights, terms, coordinates)

    def information(
        self, Y: Outputs, heights: Heights, coordinates: Coordinates, free: Array
    ) -> Array:
        """Return the likelihood's average information, and the priors'."""
        scaled = to_scaled(coordinates, free)
        natural = average_information(self.arrays, Y, heights, scaled)
        return in_free_parameters(natural, coordinates, scaled)

    def condition(self, Y: Outputs, scaled: Array, **options: bool) -> DenseConditioned:
        """Factorise the correlation matrix."""
        return DenseConditioned(self.arrays, Y, scaled[self.first :], **options)


def in_free_parameters(natural: Array, coordinates: Coordinates, scaled: Array) -> Array:
    """Turn the likelihood's information into that of the free parameters, with their priors'."""
    entries = coordinates.estimated
    rates = to_free_gradient(coordinates, scaled, np.ones(len(scaled)))
    own = natural[entries[:, None], entries] * rates * rates[:, None]
    return own + information_of_priors(coordinates)


def information_of_priors(coordinates: Coordinates) -> Array:
    """Return a stand-in for minus the log prior's Hessian in the free parameters."""
    return np.diag(np.maximum(coordinates.tilt, 0.0) + 1 / coordinates.normal_sd**2)


def _whole(value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise ValueError(
            "this is defined on the correlation matrix of all the runs, which a model with "
            "neighbours never forms; fit a GaSP without neighbours, to some of the runs if need be"
        )
    return value


def dense(solver: Solver) -> DenseSolver:
    """Return a solver as one that has the whole matrix."""
    return _whole(solver, DenseSolver)


def arrays_of(solver: Solver) -> DenseArrays:
    """Return a solver's arrays, for a method that is defined on the whole matrix."""
    if dense(solver).of_values is not solver:
        raise ValueError("this is defined for the runs' values alone; fit without gradients")
    return solver.arrays


def factorised(conditioned: Conditioned) -> DenseConditioned:
    """Return a conditioned process with its Cholesky factor, for such a method."""
    return _whole(conditioned, DenseConditioned)
