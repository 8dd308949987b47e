"""The exact solver for one output's values and derivatives together (Morris and others 1993).

It holds the derivatives itself, so its callers pass and get back the values' arrays alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import lapack, solve_triangular

from bgasp._base.types import Array, Indices
from bgasp._numerics.factorisation import (
    TRANSFORM,
    DenseArrays,
    factorise_covariance,
    noise_ratios,
)
from bgasp._numerics.likelihood import (
    Terms,
    each_log_likelihood,
    log_density_of_covariance,
    pull_back,
)
from bgasp._numerics.outputs import Outputs, Pair, unreplicated
from bgasp._numerics.posterior import Coordinates, to_scaled, with_priors
from bgasp._numerics.warps import Heights, warp_outputs
from bgasp._process.conditioned import DenseConditioned
from bgasp._process.dense import DenseSolver, information_of_priors
from bgasp._process.gradients.covariances import Covariances
from bgasp._process.gradients.observed import Slopes
from bgasp._process.solver import Within

_PLAIN = np.array([0.0, 0.0, 1.0, 1.0])
"""The last scaled parameters of a matrix that has all its noise already."""
_STEP = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class GradientSolver(DenseSolver):
    """A `Solver` whose matrix has a row for each site, and then one for each derivative."""

    slopes: Slopes
    place: int
    """Where the gradient nugget is among the scaled parameters."""

    @property
    def size(self) -> int:
        """How many rows the matrix has."""
        return super().size + len(self.slopes.values)

    @property
    def checked(self) -> Indices:
        """Every site."""
        return np.arange(super().size)

    @property
    def of_values(self) -> DenseSolver:
        """The solver of the values alone."""
        return DenseSolver(self.arrays, self.first)

    def of_errors(self, arrays: DenseArrays) -> DenseSolver:
        """Take the error to have no slope where one was observed."""
        own, zeros = self.slopes.derivatives, np.zeros(len(self.slopes.values))
        derivatives = type(own)(own.axes, own.sites, len(arrays.counts))
        slopes = self.slopes._replace(derivatives=derivatives, values=zeros, trend=zeros)
        return replace(self, arrays=arrays, slopes=slopes)

    @cached_property
    def whole(self) -> DenseArrays:
        """The arrays of all the rows, for functions that are given their matrix."""
        size = self.size
        return self.arrays._replace(
            H=np.ascontiguousarray(np.hstack([self.arrays.H, self.slopes.H])), noise=np.zeros(size),
            jitter=0.0, counts=np.ones(size), pattern=np.empty((0, size)),
        )  # fmt: skip

    def observed(self, Y: Outputs, scaled: Array) -> Outputs:
        """Return each row of values followed by the derivatives, on any learned scale."""
        own = self.slopes.values * self.slopes.stretched(scaled[TRANSFORM])[0] - self.slopes.trend
        return unreplicated(np.hstack([Y.means, np.tile(own, (len(Y.means), 1))]))

    def _noise(self, scaled: Array) -> Array:
        return (
            scaled[self.place]
            * (self.slopes.sizes * self.slopes.stretched(scaled[TRANSFORM])[0]) ** 2
        )

    def _added(self, scaled: Array, variances: Array) -> Array:
        """Return what joins the diagonal. A derivative's jitter goes with its own variance."""
        ratios = noise_ratios(self.arrays, scaled, 0.0, 1.0)[0]
        return np.concatenate([ratios, self.jitter * variances + self._noise(scaled)])

    def matrix(self, scaled: Array) -> tuple[Covariances, Array]:
        """Return the matrix with its noise."""
        own = Covariances(self.arrays, self.slopes.derivatives, scaled)
        diagonal = np.einsum("ii->i", K := own.matrix())
        diagonal += self._added(scaled, diagonal[len(self.arrays.counts) :])
        return own, K

    def _log_jacobian(self, scaled: Array) -> float:
        logs = np.log(self.slopes.stretched(scaled[TRANSFORM])[0]) + self.slopes.log_jacobians
        return float(logs.sum())

    @np.errstate(all="ignore")
    def log_likelihoods(self, Y: Outputs, scaled: Array) -> Array:
        """Return that of the scaled values, and of the derivatives in the user's units."""
        Z, K = self.observed(Y, scaled), self.matrix(scaled)[1]
        worked, factor, rows, T, ratios = factorise_covariance(self.whole, K, Z.means, _PLAIN)
        if not worked:
            return np.full(len(Z.means), -np.inf)
        pivots = factor.diagonal().copy()
        logs = each_log_likelihood(self.whole, _PLAIN, Z, ratios[0], pivots, rows, T)
        return np.nan_to_num(logs + self._log_jacobian(scaled), nan=-np.inf, neginf=-np.inf)

    @np.errstate(all="ignore")
    def log_density(
        self, Y: Outputs, scaled: Array, differentiate: bool = True
    ) -> tuple[float, Array, Pair]:
        """Do `bgasp._numerics.likelihood.log_density` for one output."""
        gradient, n = np.zeros(len(scaled)), len(self.arrays.counts)
        nothing = gradient, (np.zeros(Y.means.shape), Y.scatter)
        if not differentiate:
            return float(self.log_likelihoods(Y, scaled)[0]), *nothing
        (own, K), Z = self.matrix(scaled), self.observed(Y, scaled)
        value, _, (by_rows, _), G = log_density_of_covariance(self.whole, K, Z, _PLAIN)
        if not np.isfinite(value := value + self._log_jacobian(scaled)):
            return -np.inf, *nothing
        noise, (stretches, rates) = self._noise(scaled), self.slopes.stretched(scaled[TRANSFORM])
        diagonal = np.einsum("ii->i", G)
        by_noise, by_ratios = diagonal[n:] * noise, diagonal[:n].copy()
        gradient[self.place] = by_noise.sum()
        gradient[TRANSFORM] = rates @ (
            1 + 2 * by_noise + by_rows[0, n:] * self.slopes.values * stretches
        )
        np.einsum("ii->i", K)[n:] -= noise
        by_logs = own.pull_back(G, K, gradient)
        np.fill_diagonal(by_logs, by_ratios)
        ones = np.ones(n * (n - 1) // 2)
        pull_back(self.arrays, scaled, ones, 0.0, np.empty((2, 0)), by_logs, gradient)
        return value, gradient, (by_rows[:, :n].copy(), Y.scatter)

    def _log_posterior(
        self, Y: Outputs, heights: Heights, coordinates: Coordinates, free: Array,
        differentiate: bool,
    ) -> tuple[float, Array]:  # fmt: skip
        scaled = to_scaled(coordinates, free)
        outputs = warp_outputs(Y, heights, scaled[TRANSFORM])
        density = self.log_density(Outputs(*outputs[0]), scaled, differentiate)
        return with_priors(coordinates, free, scaled, density, outputs)

    def log_posterior(
        self, Y: Outputs, heights: Heights, terms: Terms, coordinates: Coordinates
    ) -> Callable[[Array, bool], tuple[float, Array]]:
        """Return the density. Without outputs it is the prior's."""
        if not len(Y.means):
            return self.of_values.log_posterior(Y, heights, terms, coordinates)
        return partial(self._log_posterior, Y, heights, coordinates)

    @np.errstate(all="ignore")
    def information(
        self, Y: Outputs, heights: Heights, coordinates: Coordinates, free: Array
    ) -> Array:
        """Return the average information, from forward differences."""
        of_priors = information_of_priors(coordinates)
        if not len(Y.means):
            return of_priors

        def observed(scaled: Array) -> Array:
            values = Outputs(*warp_outputs(Y, heights, scaled[TRANSFORM])[0])
            return self.observed(values, scaled).means

        def misfit(point: Array) -> Array:
            scaled = to_scaled(coordinates, point)
            product, variances = Covariances(self.arrays, self.slopes.derivatives, scaled).times(
                alpha
            )
            return product + self._added(scaled, variances) * alpha - observed(scaled)[0]

        here, q = to_scaled(coordinates, free), len(self.arrays.H)
        K, z = self.matrix(here)[1], observed(here)
        worked, factor, rows, _, _ = factorise_covariance(self.whole, K, z, _PLAIN)
        if not worked:
            return of_priors
        sd = np.linalg.norm(rows[q]) / np.sqrt(self.size - q)
        alpha = solve_triangular(factor, rows[q], check_finite=False) / np.sqrt(2)
        V = np.array([*map(misfit, free + _STEP * np.eye(len(free)))]) - misfit(free)
        V = solve_triangular(factor, V.T / (_STEP * sd), trans=1, check_finite=False)
        rows[q] /= np.linalg.norm(rows[q])
        V -= rows.T @ (rows @ V)
        return np.nan_to_num(V.T @ V) + of_priors

    def condition(self, Y: Outputs, scaled: Array, **options: bool) -> DenseConditioned:
        """Factorise the matrix."""
        return _Conditioned(self, Y, scaled, **options)


class _Conditioned(DenseConditioned):
    def __init__(self, solver: GradientSolver, Y: Outputs, scaled: Array, **options: bool) -> None:
        self._solver, self._slopes = solver, solver.slopes
        self._covariances = Covariances(solver.arrays, solver.slopes.derivatives, scaled)
        super().__init__(solver.arrays, solver.observed(Y, scaled), scaled, **options)

    def _factorise(self, arrays: DenseArrays, Y: Array) -> tuple[bool, Array, Array, Array, float]:
        K = replace(self._solver, arrays=arrays).matrix(self.scaled)[1]
        return *factorise_covariance(self._solver.whole, K, Y, _PLAIN)[:4], 0.0

    def correlate(self, A: Array, B: Array | None = None) -> Array:
        """Return the covariances of some points with others, by default with all the rows."""
        if B is None:
            return self._covariances.with_points(self._warped(A))
        return super().correlate(A, B)

    def _rows_of(self, sites: Indices) -> Indices:
        """Return the rows of the derivatives at some sites."""
        own = np.isin(self._slopes.derivatives.sites, sites)
        return len(self.arrays.counts) + np.flatnonzero(own)

    def leave_out_groups(self, partitions: Sequence[Sequence[Indices]]) -> tuple[Array, Array]:
        """Leave each site's derivatives out with it."""
        n = len(self.arrays.counts)
        rest = np.setdiff1d(range(n), [i for each in partitions for rows in each for i in rows])
        whole = [
            [np.r_[sites, self._rows_of(sites)] for sites in groups]
            for groups in (*partitions, rest[:, None])
        ]
        errors, precision = super().leave_out_groups(whole)
        return errors[:n], precision[:n]

    @cached_property
    def within(self) -> Within:
        """Each site's derivatives, given its value and the other sites."""
        whitener, n = self.whitener(), len(self.arrays.counts)
        logs = self._slopes.log_jacobians + np.log(
            self._slopes.stretched(self.scaled[TRANSFORM])[0]
        )
        white, found = whitener @ self.Y[0], np.zeros((3, n, 1))
        for i in np.unique(self._slopes.derivatives.sites):
            basis, triangle = np.linalg.qr(whitener[:, (rows := self._rows_of(i))])
            log_det = -2 * (np.log(np.abs(triangle.diagonal())) + logs[rows - n]).sum()
            found[:, i, 0] = len(rows), ((white @ basis) ** 2).sum(), log_det
        return Within(*found)

    def smallest_eigenvalue(self) -> float:
        """Estimate that of the matrix with a unit diagonal."""
        factor = np.tril(self.factor())
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
        return float(lapack.dpocon(factor, 1.0, uplo="L")[0])
