"""Predictions from one setting of a model's parameters, in the user's units."""

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from bgasp._model import iterates
from bgasp._numerics.compilation import Array
from bgasp._numerics.conditional import EPSILON, Conditional
from bgasp._numerics.factorisation import VARIANCE
from bgasp._numerics.regularised import Regularised
from bgasp._problem import Problem
from bgasp._repeats import first_equal_row
from bgasp._workers import share_tiles

PLUG_IN = ("mle", "cv", "variogram")
_TILE = 2**17


class Calibration(NamedTuple):
    """A factor on the predictive scale, and a cap on the degrees of freedom."""

    factor: float = 1.0
    df: float = np.inf


class Sites(NamedTuple):
    """Points to predict at, in one problem's scaled units."""

    U: Array
    h: Array

    @classmethod
    def of(cls, problem: Problem, X: Array) -> "Sites":
        """Scale the points and evaluate the trend's basis there."""
        U = problem.space.scaled(X)
        return cls(U, problem.space.basis(X, U))


class Kriging:
    """A Student t for each output, or a normal where the variance is not integrated out.

    It is the distribution on the `output_scale`.
    """

    def __init__(
        self, problem: Problem, method: str, point: Array, iterations: int = 1, keep: bool = True
    ) -> None:
        self.problem, (q, n) = problem, problem.space.H.shape
        self.output_scale = problem.output_scale
        self.conditional = self.unregularised = Conditional(
            problem.process,
            problem.Y,
            point,
            least_squares=method in ("cv", "variogram"),
            known_trend=method == "variogram",
            keep=keep,
        )
        squares = self.conditional.squares
        self.df = np.inf if method in PLUG_IN or problem.runs.noise is not None else float(n - q)
        if method == "variogram" or problem.runs.noise is not None:
            self.scaled_variance = np.where(problem.exact, 0.0, point[VARIANCE])
        else:
            self.scaled_variance = squares / (n if method in PLUG_IN else n - q)
        self.sigma = np.sqrt(self.scaled_variance) * problem.unit

        nugget = self.conditional.nugget
        self.noise = 0.0 if iterates(problem.model) else nugget
        """What an observed output adds to the spread."""
        if iterates(problem.model) and nugget > 0:
            self.conditional = Regularised(self.conditional, iterations)
        self._corrected = getattr(problem.model.nugget, "interpolate", False)

    def calibrated(self, calibration: Calibration | None) -> "Kriging":
        """Return the same predictor with another spread."""
        if calibration is None:
            return self
        other = copy.copy(self)
        other.sigma, other.df = self.sigma * calibration.factor, min(self.df, calibration.df)
        return other

    def left_out(self) -> tuple[Array, Array]:
        """Return the ``(n, k)`` errors and scales with which the other runs predict each run.

        The trend is estimated anew, and so is a variance that is integrated out. A trend fitted by
        least squares stays as it is.
        """
        conditional, unit = self.unregularised, self.problem.unit
        whitener = conditional.whitener()
        precision = np.maximum(np.einsum("ij,ij->j", whitener, whitener), 1e-100)[:, None]
        errors, variance = conditional.alpha / precision, self.scaled_variance
        if np.isfinite(self.df):
            rest = conditional.squares - conditional.alpha * errors
            variance = np.maximum(rest, 1e-12 * conditional.squares) / (self.df - 1)
        return errors * unit, np.sqrt(variance / precision) * unit

    @property
    def coefficients(self) -> Array:
        """The ``(k, q)`` coefficients of the trend's terms."""
        problem = self.problem
        return self.user_coefficients(self.conditional.coefficients * problem.unit[:, None])

    def user_coefficients(self, corrections: Array) -> Array:
        """Return coefficients of the trend's terms, from corrections to the least-squares trend."""
        problem = self.problem
        coefficients = (problem.least_squares + corrections) @ problem.space.to_user_coefficients.T
        if problem.space.has_intercept:
            coefficients[:, 0] += problem.offset
        return coefficients

    def _inverse_distance_weights(self, U: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Return the weights of the runs at each point, and which points are runs."""
        from scipy.spatial.distance import cdist

        squares = cdist(U.T, self.problem.space.U.T, "sqeuclidean")
        weights = 1 / np.maximum(squares, 1e-200)
        return weights / weights.sum(axis=1, keepdims=True), squares.min(axis=1) == 0

    def predict(
        self, sites: Sites, latent: bool, spread: bool = True, workers: int = 1
    ) -> tuple[Array, Array]:
        """Return the ``(m, k)`` locations and scales. Unless ``spread``, the scales are empty."""
        conditional, problem, m = self.conditional, self.problem, sites.U.shape[1]
        means, spreads = np.empty((m, len(problem.Y))), np.empty(m if spread else 0)
        factor = conditional.factor() if spread else spreads
        step = max(_TILE // len(conditional.alpha), 256)

        def work(start: int) -> None:
            tile = slice(start, start + step)
            U, h = np.ascontiguousarray(sites.U[:, tile]), sites.h[:, tile]
            r = conditional.correlate(U)
            means[tile] = conditional.mean(r, h)
            if spread:
                spreads[tile] = conditional.spread(factor, r, h) + (0.0 if latent else self.noise)
            if self._corrected:
                weights, at_run = self._inverse_distance_weights(U)
                means[tile] += conditional.nugget * (weights @ conditional.alpha)
                if spread:
                    spreads[tile][at_run] = 4 * EPSILON

        share_tiles(work, range(0, m, step), len(conditional.alpha), workers)
        if conditional.process.jitter and conditional is self.unregularised:
            # Jitter is not noise: at a run itself it belongs to the correlation with that run.
            points, runs = problem.space.runs_among(sites.U)
            if len(points):
                means[points] += conditional.process.jitter * conditional.alpha[runs]
        means *= problem.unit
        means += np.dot(problem.least_squares, sites.h).T
        means += problem.offset
        return means, np.sqrt(spreads)[:, None] * self.sigma if spread else means[:0]

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Return ``(draws, m, k)`` joint draws of the multivariate t."""
        problem, runs = self.problem, self.problem.runs
        n, k = runs.Y.shape
        keys = np.vstack([runs.X, X])[:, problem.space.varying]
        run = first_equal_row(keys)[n:]
        _, distinct, back = np.unique(run, return_index=True, return_inverse=True)
        sites = Sites.of(problem, X[distinct])

        # Pivoting stops at the numerical rank, so close points need no jitter.
        spread = self.conditional.joint_spread(*sites)
        tolerance = np.sqrt(n + len(spread)) * EPSILON * max(1.0, spread.diagonal().max())
        pivoted, order, rank, _ = lapack.dpstrf(spread.T, tolerance, lower=True, overwrite_a=True)
        root = np.tril(pivoted[:, :rank])[np.argsort(order)]
        errors = (root @ rng.standard_normal((rank, draws * k))).reshape(len(root), draws, k)
        if self._corrected and not latent:
            errors += np.sqrt(self.noise) * rng.standard_normal(errors.shape)
        errors = errors[back]
        if self.noise and not latent and not self._corrected:
            errors += np.sqrt(self.noise) * rng.standard_normal(errors.shape)
        if np.isfinite(self.df):
            errors *= np.sqrt(self.df / rng.chisquare(self.df, (draws, k)))
        paths = self.predict(sites, latent, False)[0][back] + errors.swapaxes(0, 1) * self.sigma
        if problem.interpolates:
            paths[:, run < n] = self.output_scale.forward(runs.Y[run[run < n]])
        return paths
