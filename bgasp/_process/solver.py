"""What inference and prediction need of the linear algebra.

Everything here is in scaled units. Outputs are ``(k, n)``, or with replicates ``(k, 2n)``: the
sites' means and then their scatter. Points are ``(d, m)`` and their
trend basis ``(q, m)``. A *spread* is a mean squared error divided by the process variance.
"""

from collections.abc import Callable
from typing import Protocol

from bgasp._base.types import Array
from bgasp._numerics.likelihood import Terms
from bgasp._numerics.posterior import Coordinates
from bgasp._numerics.warps import Heights


class Conditioned(Protocol):
    """The process at one setting of its parameters, given the runs."""

    nugget: float
    """The nugget that is in force, which a lower bound may have raised."""
    level: float
    """The mean of the kernel's diagonal at the runs, which is 1 for a correlation."""
    alpha: Array
    """The ``(n, k)`` residuals about the trend, times the inverse correlation matrix."""
    squares: Array
    """Each output's residuals times its ``alpha``, from which its variance is estimated."""
    scatter: Array
    """The part of that which lies within each site."""
    coefficients: Array
    """The ``(k, q)`` estimates of the trend."""
    unmix: Array
    """Their covariance is the variance times ``unmix.T @ unmix``."""

    @property
    def jitter(self) -> float:
        """What had to be added to the correlation matrix's diagonal."""

    @property
    def ratios(self) -> Array:
        """One run's noise at each site, with the jitter, divided by the variance."""

    def predictor(self, spread: bool) -> Callable[[Array, Array], tuple[Array, Array]]:
        """Return a function from points and their basis to ``(m, k)`` means and any spreads."""

    def joint_spread(self, U: Array, h: Array) -> Array:
        """Return the ``(m, m)`` matrix whose diagonal is the spreads."""

    def leave_out(self) -> tuple[Array, Array]:
        """Return the ``(n, k)`` errors and ``(n, 1)`` precisions of leaving each run out."""

    def smallest_eigenvalue(self) -> float:
        """Estimate how near to singular the correlation matrix is."""


class Solver(Protocol):
    """The correlations of one design under one kernel."""

    @property
    def jitter(self) -> float:
        """What is added to the correlation matrix's diagonal for the sake of rounding error."""

    def with_jitter(self, jitter: float) -> "Solver":
        """Return the same solver with another jitter."""

    def correlations(self, A: Array, scaled: Array) -> Array:
        """Return the correlations of some points with the runs."""

    def log_likelihoods(self, Y: Array, scaled: Array) -> Array:
        """Return each output's log likelihood, with the trend and variance integrated out."""

    def log_posterior(
        self, Y: Array, heights: Heights, terms: Terms, coordinates: Coordinates
    ) -> Callable[[Array, bool], tuple[float, Array]]:
        """Return a function from free parameters to the log density and, if asked, its gradient."""

    def information(
        self, Y: Array, heights: Heights, coordinates: Coordinates, free: Array
    ) -> Array:
        """Return a stand-in for minus the log posterior's Hessian in the free parameters."""

    def condition(
        self,
        Y: Array,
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
