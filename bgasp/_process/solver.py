"""What inference and prediction need of the linear algebra.

Everything here is in scaled units. Points are ``(d, m)`` and their trend basis ``(q, m)``. A
*spread* is a mean squared error divided by the process variance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from bgasp._base.types import Array, Indices
from bgasp._numerics.factorisation import DenseArrays
from bgasp._numerics.likelihood import Terms
from bgasp._numerics.outputs import Outputs
from bgasp._numerics.posterior import Coordinates
from bgasp._numerics.warps import Heights


class Within(NamedTuple):
    """What each site has beside its mean, given that and the other sites. Each is a column."""

    counts: Array
    """How many more numbers."""
    squares: Array
    """Their part of S², with a column for each output."""
    log_dets: Array
    """The log determinant of their covariance, over the variance."""


class Conditioned(Protocol):
    """The process at one setting of its parameters, given the runs."""

    nugget: float
    """The nugget that is in force, which a lower bound may have raised."""
    level: float
    """The mean of the kernel's diagonal at the runs, which is 1 for a correlation."""
    squares: Array
    """Each output's S², from which its variance is estimated."""
    scatter: Array
    """The part of that which lies within each replicated site."""
    coefficients: Array
    """The ``(k, q)`` estimates of the trend."""
    unmix: Array
    """Their covariance is the variance times ``unmix.T @ unmix``."""

    @property
    def jitter(self) -> float:
        """What had to be added to the correlation matrix's diagonal."""

    @property
    def within(self) -> Within | None:
        """That of any derivatives."""

    @property
    def ratios(self) -> Array:
        """One run's noise at each site, with the jitter, divided by the variance."""

    def predict(
        self,
        U: Array,
        h: Array,
        spread: bool = True,
        workers: int = 1,
        near: Array | None = None,
        kept: dict[int, Array] | None = None,
    ) -> tuple[Array, Array]:
        """Return ``(m, k)`` means and, if asked, spreads.

        Any neighbours are those of the points ``near``. Work that the spreads would repeat may be
        left in ``kept``, for a later call at the same points.
        """

    def at_runs(self, runs: Indices, means: Array) -> Array:
        """Mend the means at some runs, since jitter is not noise."""

    def joint_spread(self, U: Array, h: Array) -> Array:
        """Return the ``(m, m)`` matrix whose diagonal is the spreads."""

    def leave_out(self) -> tuple[Array, Array]:
        """Return ``(n, k)`` errors and ``(n, 1)`` precisions of leaving out the checked sites."""

    def overlaps(self) -> Array:
        """Return the inner products of the outputs' whitened residuals, up to a factor."""

    def coloured(self, white: Array) -> Array:
        """Turn rows of independent normal values into ones with the runs' correlations."""


class Solver(Protocol):
    """The correlations of one design under one kernel."""

    @property
    def jitter(self) -> float:
        """What is added to the correlation matrix's diagonal for the sake of rounding error."""

    @property
    def arrays(self) -> DenseArrays:
        """All that it knows of the runs and the kernel."""

    @property
    def first(self) -> int:
        """How many of the scaled parameters come before those that the numerics know."""

    @property
    def size(self) -> int:
        """How many runs one factorisation has."""

    @property
    def checked(self) -> Indices:
        """The sites that are left out in turn: all, or a sample of very many."""

    def with_arrays(self, **arrays: Any) -> "Solver":
        """Return the same solver with another jitter or known noise."""

    def correlations(self, A: Array, scaled: Array) -> Array:
        """Return the correlations of some points with the runs, or at least with the nearest."""

    def smallest_eigenvalue(self, scaled: Array) -> float:
        """Estimate how near to singular the correlation matrix is."""

    def log_likelihoods(self, Y: Outputs, scaled: Array) -> Array:
        """Return each output's log likelihood, with the trend and variance integrated out."""

    def log_posterior(
        self, Y: Outputs, heights: Heights, terms: Terms, coordinates: Coordinates
    ) -> Callable[[Array, bool], tuple[float, Array]]:
        """Return a function from free parameters to the log density and, if asked, its gradient."""

    def information(
        self, Y: Outputs, heights: Heights, coordinates: Coordinates, free: Array
    ) -> Array:
        """Return a stand-in for minus the log posterior's Hessian in the free parameters."""

    def condition(
        self,
        Y: Outputs,
        scaled: Array,
        *,
        least_squares: bool = False,
        known_trend: bool = False,
        keep: bool = True,
    ) -> Conditioned:
        """Condition on outputs whose least-squares trend is already taken out.

        ``least_squares`` keeps that trend, where the default re-estimates it by generalised least
        squares. ``known_trend`` also leaves its uncertainty out. Unless ``keep``, large arrays are
        made again whenever they are needed.
        """
