"""Predictions from one setting of a model's parameters, in the user's units."""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammaln

from bgasp._base.types import Array
from bgasp._data.repeats import first_equal_row
from bgasp._process.conditioned import EPSILON
from bgasp._process.dense import factorised
from bgasp._process.detail import Nearby
from bgasp._process.gp import GaussianProcess
from bgasp._process.memo import kept_for
from bgasp._process.model import iterates
from bgasp._process.regularised import Regularised
from bgasp._process.solver import Within

PLUG_IN = ("mle", "cv", "variogram")
TAIL_DF = 5.0
"""A simulator is rougher in some places than in others, which gives its errors heavy tails."""
_TILE, _LOUDER = 2**19, 4.0


class SpreadCorrection(NamedTuple):
    """A factor on the predictive scale, a cap on the degrees of freedom, and one on the noise."""

    factor: float = 1.0
    df: float = np.inf
    noise: float = 1.0
    """What multiplies the noise's variance, beside the square of ``factor``."""
    levels: tuple[tuple[int, Array], ...] = ()
    """The column of each category, with a further factor for each of its levels."""

    def at(self, X: Array) -> Array:
        """Return the product of those further factors at some points."""
        each = (factors[X[:, j].astype(int)] for j, factors in self.levels)
        return math.prod(each, start=np.ones(len(X)))


class Sites(NamedTuple):
    """Points to predict at, in one process's scaled units."""

    U: Array
    h: Array
    X: Array = np.empty((0, 0))
    """The same in the user's units, which only a mean with parameters of its own needs."""
    pattern: Array = np.empty((0, 0))
    """The basis of a varying nugget's logarithm there."""
    near: Array | None = None
    """Other scaled points, whose neighbours these are to have."""
    detail: "tuple[Nearby, Sites] | None" = None
    """Their nearest among any crowded runs, and those runs."""

    @classmethod
    def of(cls, gp: GaussianProcess, X: Array, centres: Array | None = None) -> "Sites":
        """Return points with their neighbours, or with those of a centre for each."""
        sites = cls.alone(gp, X)
        if centres is not None:
            sites = sites._replace(near=cls.alone(gp, centres).U)
        if gp.detail and len(X):
            nearby = gp.detail.nearby(X, centres)
            sites = sites._replace(detail=(nearby, cls.alone(gp, gp.detail.runs.X[nearby.rows])))
        return sites

    @classmethod
    def alone(cls, gp: GaussianProcess, X: Array) -> "Sites":
        """Scale the points and evaluate the trend's basis there."""
        U = gp.input_scale.forward(X)
        sites = cls(gp.design.seen(X, U), gp.trend.at(X, U), X)
        return sites._replace(pattern=gp.design.noise.at(X)) if gp.design.noise else sites


class Predictor:
    """A Student t for each output, or a normal where the variance is not integrated out.

    It is the distribution on the `output_scale`.
    """

    correction = SpreadCorrection()

    def __init__(
        self,
        gp: GaussianProcess,
        method: str,
        scaled: Array,
        iterations: int = 1,
        keep: bool = True,
    ) -> None:
        self.gp, q, n = gp, len(gp.trend.H), gp.number_count
        self.scaled, self.output_scale = scaled, gp.output_scale_at(scaled)
        self.conditioned = self.unregularised = gp.solver.condition(
            gp.residuals_at(scaled, self.output_scale),
            scaled,
            least_squares=method in ("cv", "variogram"),
            known_trend=method == "variogram",
            keep=keep,
        )
        squares = self.conditioned.squares
        self.df = np.inf if method in PLUG_IN or gp.has_variance else float(n - q)
        if method == "variogram" or gp.has_variance:
            self.scaled_variance = np.where(gp.exact, 0.0, gp.parameters.get(scaled, "variance"))
        else:
            self.scaled_variance = squares / (n if method in PLUG_IN else n - q)
        self.sigma = np.sqrt(self.scaled_variance) * gp.unit

        nugget = self.conditioned.nugget
        self.noise = 0.0 if iterates(gp.model) else nugget
        """What an observed output adds to the spread, on the geometric mean if that varies."""
        if iterates(gp.model) and nugget > 0:
            self.conditioned = Regularised(factorised(self.conditioned), iterations)
        self.adds_residuals = getattr(gp.model.nugget, "interpolate", False)
        """Whether inverse-distance-weighted residuals take the mean through the runs."""

    def corrected(self, correction: SpreadCorrection | None) -> "Predictor":
        """Return the same predictor with another spread."""
        if correction is None:
            return self
        other = copy.copy(self)
        other.sigma, other.df = (
            self.sigma * correction.factor,
            min(self.df, correction.df),
        )
        other.noise, other.correction = self.noise * correction.noise, correction
        return other

    @property
    def is_kriging(self) -> bool:
        """Whether it is plain kriging, and neither regularised nor corrected by its residuals."""
        return self.conditioned is self.unregularised and not self.adds_residuals

    @property
    def loudest(self) -> float:
        """The cap on the log of a varying nugget's factor: a little above its most at any site."""
        return float(np.log(_LOUDER * self.unregularised.ratios.max() / self.unregularised.nugget))

    def noise_at(self, sites: Sites) -> Array:
        """Return what an observed output adds to the spread at each of some points."""
        if not sites.pattern.size:
            return np.full(sites.U.shape[1], self.noise)
        terms = self.gp.parameters.get(self.scaled, "noise_shape")
        return self.noise * np.exp(np.minimum(terms @ sites.pattern, self.loudest))

    def _within(self) -> Within:
        """Return that of the checked sites' derivatives, or else of their replicates."""
        if of_derivatives := self.unregularised.within:
            return of_derivatives
        rows, observed, own = self.gp.checked, self.gp.runs.observed, self.unregularised
        scatter, counts = (
            np.zeros((len(observed.counts), len(own.squares))),
            observed.counts[rows, None],
        )
        scatter[observed.replicated] = own.scatter
        log_dets = (counts - 1) * (
            np.log(own.ratios[rows, None]) + 2 * np.log(self.gp.unit)
        ) + np.log(counts)
        return Within(counts - 1, scatter[rows], log_dets)

    def left_out(self, in_folds: bool = False) -> tuple[Array, Array, Array]:
        """Return the ``(n, k)`` errors and scales with which the others predict each checked site.

        Last comes the ``(n, 1)`` share of each scale's square that is the nugget's noise.

        The trend is estimated anew, and so is a variance that is integrated out. A trend fitted by
        least squares stays as it is. ``in_folds``, a site goes with any that are far too near it.
        """
        conditioned, unit, (more, scatter, _) = self.unregularised, self.gp.unit, self._within()
        variance, counts = self.scaled_variance, self.gp.runs.observed.counts[self.gp.checked, None]
        if folds := in_folds and self.gp.folds:
            errors, precision = factorised(conditioned).leave_out_groups(folds.groups)
        else:
            errors, precision = conditioned.leave_out()
        if np.isfinite(self.df):
            rest = conditioned.squares - errors**2 * precision - scatter
            variance = np.maximum(rest, 1e-12 * conditioned.squares) / (self.df - 1 - more)
        noise = conditioned.ratios[self.gp.checked, None] if self.gp.design.noise else self.noise
        scales = np.maximum(np.sqrt(variance / precision) * unit, 1e-300)
        return errors * unit, scales, np.minimum(noise * precision / counts, 1.0)

    def log_scatter(self) -> Array:
        """Return the ``(n, k)`` log density of each site's `Within`."""
        conditioned, (more, own, log_dets) = self.unregularised, self._within()
        half, m = more / 2, self.df
        logs = -half * np.log(np.pi) - log_dets / 2
        if np.isinf(m):
            return logs - half * np.log(2 * self.scaled_variance) - own / (2 * self.scaled_variance)
        rest = np.maximum(conditioned.squares - own, 1e-12 * conditioned.squares)
        logs += gammaln(m / 2) - gammaln(m / 2 - half)
        return logs - half * np.log(rest) - m / 2 * np.log1p(own / rest)

    @property
    def coefficients(self) -> Array:
        """The ``(k, q)`` coefficients of the trend's terms."""
        gp = self.gp
        return self.user_coefficients(self.conditioned.coefficients * gp.unit[:, None])

    def user_coefficients(self, corrections: Array) -> Array:
        """Return coefficients of the trend's terms, from corrections to the least-squares trend."""
        gp = self.gp
        coefficients = (gp.least_squares + corrections) @ gp.trend.to_user_coefficients.T
        if gp.trend.has_intercept:
            coefficients[:, 0] += gp.offset
        return coefficients

    def _add_residuals(self, U: Array, means: Array, spreads: Array) -> None:
        """Add the runs' residuals, weighted by inverse distance. At a run no spread is left."""
        from scipy.spatial.distance import cdist

        alpha = factorised(self.conditioned).alpha
        for start in range(0, len(means), step := max(_TILE // len(alpha), 1)):
            tile = slice(start, start + step)
            squares = cdist(U[:, tile].T, self.gp.design.U.T, "sqeuclidean")
            weights = 1 / np.maximum(squares, 1e-200)
            weights /= weights.sum(axis=1, keepdims=True)
            means[tile] += self.conditioned.nugget * (weights @ alpha)
            if len(spreads):
                spreads[tile][squares.min(axis=1) == 0] = 4 * EPSILON

    def _means_and_spreads(self, sites: Sites, spread: bool, workers: int) -> tuple[Array, Array]:
        own, arguments = self.conditioned, (sites.U, sites.h, spread, workers, sites.near)
        runs = 0 if spread or self.gp.is_local else len(self.gp.runs.X)
        if (kept := kept_for(own, sites.X, len(self.sigma), runs)) is None:
            return own.predict(*arguments)
        if kept.result is None or (spread and not len(kept.result[1])):
            kept.result = own.predict(*arguments, kept.correlations)
        return kept.result[0].copy(), kept.result[1].copy()

    def predict(
        self, sites: Sites, latent: bool, spread: bool = True, workers: int = 1
    ) -> tuple[Array, Array]:
        """Return the ``(m, k)`` locations and scales. Unless ``spread``, the scales are empty."""
        means, scales = self._of_the_process(sites, latent, spread, workers)
        if sites.detail and (detail := self.gp.detail):
            nearby, runs = sites.detail
            at_runs, their_scales = self._of_the_process(runs, latent, spread, workers)
            means += nearby.kriged(self.output_scale.forward(detail.runs.Y[nearby.rows]) - at_runs)
            if spread:
                scales *= nearby.stretch(scales.max(axis=1), their_scales.max(axis=1))[:, None]
        if spread and self.correction.levels:
            scales *= self.correction.at(sites.X)[:, None]
        return means, scales

    def stretch(self, sites: Sites, latent: bool) -> Array:
        """Return how many times as large as the process's own the error is at each point."""
        if not sites.detail:
            return self.correction.at(sites.X)
        own, plain = self.predict(sites, latent)[1], self._of_the_process(sites, latent, True, 1)[1]
        return own.max(axis=1) / np.maximum(plain.max(axis=1), 1e-300)

    def _of_the_process(
        self, sites: Sites, latent: bool, spread: bool, workers: int
    ) -> tuple[Array, Array]:
        conditioned, gp = self.conditioned, self.gp
        means, spreads = self._means_and_spreads(sites, spread, workers)
        if spread and self.noise and not latent:
            spreads += self.noise_at(sites)
        if self.adds_residuals:
            self._add_residuals(sites.U, means, spreads)
        if conditioned.jitter and conditioned is self.unregularised:
            points, runs = gp.design.runs_among(sites.U)
            if len(points):
                means[points] = conditioned.at_runs(runs, means[points])
        means *= gp.unit
        means += np.dot(gp.least_squares, sites.h).T
        means += gp.offset + gp.mean_at(sites.X, self.scaled)
        return means, np.sqrt(spreads)[:, None] * self.sigma if spread else means[:0]

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Return ``(draws, m, k)`` joint draws of the multivariate t."""
        gp, runs = self.gp, self.gp.runs
        n, k = runs.Y.shape
        keys = np.vstack([runs.X, X])
        keys = (
            keys
            if gp.design.noise or gp.detail or self.correction.levels
            else keys[:, gp.input_scale.varying]
        )
        run = first_equal_row(keys)[n:]
        _, distinct, back = np.unique(run, return_index=True, return_inverse=True)
        sites = Sites.of(gp, X[distinct])

        # Pivoting stops at the numerical rank, so close points need no jitter.
        spread = self.conditioned.joint_spread(sites.U, sites.h)
        largest = max(self.conditioned.level, spread.diagonal().max())
        tolerance = np.sqrt(gp.solver.size + len(spread)) * EPSILON * largest
        pivoted, order, rank, _ = lapack.dpstrf(spread.T, tolerance, lower=True, overwrite_a=True)
        root = np.tril(pivoted[:, :rank])[np.argsort(order)]
        errors = (root @ rng.standard_normal((rank, draws * k))).reshape(len(root), draws, k)
        if self.adds_residuals and not latent:
            errors += np.sqrt(self.noise) * rng.standard_normal(errors.shape)
        errors = errors[back]
        if self.noise and not latent and not self.adds_residuals:
            noise = self.noise_at(sites)[back, None, None]
            errors += np.sqrt(noise) * rng.standard_normal(errors.shape)
        errors *= self.stretch(sites, latent)[back, None, None]
        if np.isfinite(self.df):
            errors *= np.sqrt(self.df / rng.chisquare(self.df, (draws, k)))
        paths = self.predict(sites, latent, False)[0][back] + errors.swapaxes(0, 1) * self.sigma
        if gp.interpolates:
            paths[:, run < n] = self.output_scale.forward(gp.outputs_at(self.scaled)[run[run < n]])
        return paths
