"""The predictive distribution of a group of outputs: a mixture over members and their draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from bgasp._base.types import Array, Indices
from bgasp._inference.result import Fit
from bgasp._numerics.mixture import mixture_quantile, student_cdf, student_logpdf
from bgasp._process.deletion import LeftOut, member_shares
from bgasp._process.output_scale import OutputScale
from bgasp._process.predictor import Predictor, Sites, SpreadCorrection

CHUNK_CELLS = 2**21
"""How many numbers one working array may hold."""
_KEPT_DOUBLES, _FEW_NEIGHBOURS = 2**24, 60


class Components(NamedTuple):
    """Student t components. ``location`` and ``scale`` have a row for each point and output."""

    location: Array
    scale: Array
    weights: Array
    df: Array
    output_scale: OutputScale

    def standardised(self, y: Array) -> Array:
        """Return how many scales each row's y lies above each component's location."""
        errors = self.output_scale.forward(self._spread_out(y)) - self.location
        with np.errstate(divide="ignore", invalid="ignore"):
            # An output that is predicted exactly has all its mass at one value.
            return np.where((errors == 0) & (self.scale == 0), np.inf, errors / self.scale)

    def _spread_out(self, y: Array) -> Array:
        return np.broadcast_to(y[:, None], self.location.shape)

    def _beyond(self, y: Array) -> Array:
        each = self._spread_out(y)
        return each - self.output_scale.clip(each)

    def cdf(self, y: Array) -> Array:
        """Return each row's distribution function."""
        z = self.standardised(y)
        if self.output_scale.bounds is not None:
            # The mass that lies on a bound counts as soon as y reaches it.
            z[self._beyond(y) < 0], z[self._beyond(np.nextafter(y, np.inf)) > 0] = -np.inf, np.inf
        return np.minimum(student_cdf(z, self.df) @ self.weights, 1.0)

    def logpdf(self, y: Array) -> Array:
        """Return each row's log density."""
        z, log_jacobian = self.standardised(y), self.output_scale.log_jacobian(self._spread_out(y))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            each = student_logpdf(z, self.df) - np.log(self.scale) + log_jacobian
        each[np.isinf(z) | (self._beyond(y) != 0)] = -np.inf
        each[(self.scale == 0) & (self.location == y[:, None])] = np.inf
        return logsumexp(each + np.log(self.weights), axis=1)

    def quantile(self, p: float) -> Array:
        """Return each row's quantile."""
        unbounded = mixture_quantile(p, *self[:4], self.output_scale.maps)
        if self.output_scale.bounds is None:
            return unbounded
        return self.output_scale.clip(self._spread_out(unbounded))[:, 0]


class LeftOutPart(NamedTuple):
    """One component's ``(n, k)`` predictions of the runs that are left out, and its weights."""

    location: Array
    scale: Array
    weights: Array
    df: float
    output_scale: OutputScale


def chunks(m: int, width: int) -> Iterator[slice]:
    """Split m points so that an array with ``width`` numbers a point stays small."""
    step = max(CHUNK_CELLS // width, 1)
    return (slice(start, start + step) for start in range(0, m, step))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Weighted fits of the same outputs, the heaviest first."""

    outputs: Indices
    fits: tuple[Fit, ...]
    weights: Array = field(default_factory=lambda: np.ones(1))
    spread_correction: SpreadCorrection | None = None
    keep: bool = True
    """Whether there is room to keep every draw's Cholesky factor."""
    workers: int = 1
    """How many threads a large prediction may use."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: self.__dict__[name] for name in self.__dataclass_fields__}

    @property
    def interpolates(self) -> bool:
        """Whether every member holds the runs to be free of noise."""
        return all(fit.gp.interpolates for fit in self.fits)

    @cached_property
    def noise_share(self) -> float:
        """How much of a typical run's leave-one-out variance the heaviest member calls noise."""
        fit = self.fits[0]
        return LeftOut.of([fit.predictor(keep=False)]).noise_share if fit.gp.is_noisy else 0.0

    @property
    def heaviest_weight(self) -> float:
        """The share of the prediction that the first of the fits has."""
        return float(self.weights[0])

    def select(self, within: Indices) -> Self:
        """Return the mixture of some of its outputs."""
        fits = tuple(replace(fit, gp=fit.gp.select(within)) for fit in self.fits)
        return replace(self, outputs=self.outputs[within], fits=fits)

    def at_centres(self) -> Self:
        """Return a cheap likeness, in which each member predicts at its estimate alone."""
        few = self.with_few_neighbours()
        return replace(few, fits=tuple(replace(fit, draws=None) for fit in few.fits))

    def with_few_neighbours(self) -> Self:
        """Return a likeness for very many points, if the members have neighbours."""
        if not any(fit.gp.is_local for fit in self.fits):
            return self
        fits = (replace(fit, gp=fit.gp.with_neighbours(_FEW_NEIGHBOURS)) for fit in self.fits)
        return replace(self, fits=tuple(fits))

    @cached_property
    def prediction_draws(self) -> list[Array]:
        """The scaled parameters that each member predicts with. Lighter members get fewer."""
        return [fit.prediction_draws(w) for fit, w in zip(self.fits, self.weights, strict=True)]

    @cached_property
    def results_per_point(self) -> int:
        """How many distributions are worked out at a point, over all the outputs and draws."""
        return sum(map(len, self.prediction_draws)) * len(self.outputs)

    @cached_property
    def uncorrected(self) -> list[list[Predictor]]:
        """The predictors of each member's draws, as the model has them."""
        return [
            [fit.predictor(row, self.keep) for row in rows]
            for fit, rows in zip(self.fits, self.prediction_draws, strict=True)
        ]

    @cached_property
    def predictors(self) -> list[list[Predictor]]:
        """The predictors of each member's draws."""
        return [
            [each.corrected(self.spread_correction) for each in own] for own in self.uncorrected
        ]

    @cached_property
    def flat(self) -> list[Predictor]:
        """Every predictor, in the order of `shares`."""
        return [predictor for member in self.predictors for predictor in member]

    @cached_property
    def shares(self) -> Array:
        """The weight of each predictor in `predictors`, in order."""
        counts = [len(member) for member in self.predictors]
        return np.repeat(self.weights / counts, counts)

    @cached_property
    def _width(self) -> int:
        design = self.fits[0].gp.design
        terms = max(len(fit.gp.trend.H) for fit in self.fits)
        return 4 * max(len(self.outputs), len(design.U), terms)

    def _each(
        self, X: Array, latent: bool, spread: bool
    ) -> Iterator[tuple[Predictor, Array, Array]]:
        for fit, member in zip(self.fits, self.predictors, strict=True):
            sites = Sites.of(fit.gp, X)
            for predictor in member:
                yield predictor, *predictor.predict(sites, latent, spread, self.workers)

    def moments(self, X: Array, latent: bool, spread: bool) -> tuple[Array, Array]:
        """Return the ``(m, k)`` means and standard deviations, which are empty unless asked for."""
        k = len(self.outputs)
        if len(self.flat) == 1 and len(X) * self._width <= CHUNK_CELLS:
            (only,) = self.flat
            location, scale = only.predict(Sites.of(only.gp, X), latent, spread, self.workers)
            return only.output_scale.moments(location, scale, only.df)
        mean, sd = np.empty((len(X), k)), np.empty((len(X) if spread else 0, k))
        for chunk in chunks(len(X), self._width):
            parts = (
                predictor.output_scale.moments(location, scale, predictor.df)
                for predictor, location, scale in self._each(X[chunk], latent, spread)
            )
            first, first_sd = next(parts)
            if len(self.shares) == 1:
                mean[chunk], sd[chunk] = first, first_sd
                continue
            # Differences from one component keep their digits when the outputs are far from zero.
            shift, square = np.zeros_like(first), self.shares[0] * first_sd**2
            for share, (own, own_sd) in zip(self.shares[1:], parts, strict=True):
                shift += share * (own - first)
                if spread:
                    square += share * (own_sd**2 + (own - first) ** 2)
            mean[chunk] = self.flat[0].output_scale.clip(first + shift)
            if spread:
                sd[chunk] = np.sqrt(np.maximum(square - shift**2, 0.0))
        return mean, sd

    def components(self, X: Array, latent: bool) -> Iterator[tuple[slice, Components]]:
        """Yield chunks of the points with their components."""
        flat = self.flat
        df = np.array([predictor.df for predictor in flat])
        output_scale = OutputScale.side_by_side([predictor.output_scale for predictor in flat])
        for chunk in chunks(len(X), max(self._width, len(flat) * len(self.outputs))):
            locations, scales = np.empty((2, len(X[chunk]) * len(self.outputs), len(flat)))
            for c, (_, location, scale) in enumerate(self._each(X[chunk], latent, True)):
                locations[:, c], scales[:, c] = location.ravel(), scale.ravel()
            yield chunk, Components(locations, scales, self.shares, df, output_scale)

    def left_out(self) -> Sequence[LeftOutPart]:
        """Return the components' predictions of a run at each unseen site."""
        members = [LeftOut.of(predictors) for predictors in self.uncorrected]
        correction = self.spread_correction or SpreadCorrection()
        shares = member_shares(members, self.weights)
        return [
            LeftOutPart(
                each.gp.means_on(each.output_scale) - errors, scales, np.exp(logs + share),
                min(own.df, correction.df), each.output_scale,
            )
            for own, share, predictors in zip(members, shares, self.predictors, strict=True)
            for each, errors, scales, logs in zip(
                predictors, own.errors, own.corrected(correction, True), own.log_weights,
                strict=True,
            )
        ]  # fmt: skip

    def thinned(self, most: int, equal: bool = False) -> list[tuple[Predictor, float]]:
        """Return at most so many predictors with weights, chosen by systematic sampling.

        With ``equal`` every weight is a multiple of ``1 / most``.
        """
        if len(self.flat) <= most and not equal:
            return list(zip(self.flat, self.shares, strict=True))
        chosen = np.cumsum(self.shares).searchsorted((np.arange(most) + 0.5) / most)
        return [
            (self.flat[c], count / most)
            for c, count in zip(*np.unique(chosen, return_counts=True), strict=True)
        ]

    def covariance(
        self, X: Array, latent: bool, undo: bool = True, most: int = 48
    ) -> tuple[Array, Array]:
        """Return one output's mean and covariance, or unless ``undo`` those on its own scale."""
        means, weights, V = [], [], np.zeros((len(X), len(X)))
        for predictor, weight in self.thinned(most):
            sites = Sites.of(predictor.gp, X)
            spread = predictor.conditioned.joint_spread(sites.U, sites.h)
            spread[np.diag_indices_from(spread)] += 0.0 if latent else predictor.noise_at(sites)
            location, scale = (each[:, 0] for each in predictor.predict(sites, latent))
            output_scale = predictor.output_scale if undo else OutputScale.plain(1)
            mean, sd = output_scale.moments(location, scale, predictor.df)
            stretch = sd / np.maximum(scale, 1e-300) * predictor.sigma[0]
            V += weight * spread * np.outer(stretch, stretch)
            means.append(mean)
            weights.append(weight)
        mean = np.average(means, axis=0, weights=weights)
        moves = np.sqrt(weights)[:, None] * (means - mean)
        return mean, V + moves.T @ moves

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Return ``(draws, m, k)`` joint sample paths, each from one component."""
        flat = self.flat
        paths = np.empty((draws, len(X), len(self.outputs)))
        chosen = rng.choice(len(flat), draws, p=self.shares)
        for c in np.unique(chosen):
            own = flat[c].simulate(X, int((chosen == c).sum()), latent, rng)
            paths[chosen == c] = flat[c].output_scale.back(own)
        return paths


def settled(mixtures: Sequence[Mixture], workers: int) -> tuple[Mixture, ...]:
    """Return mixtures whose predictors keep their factorisations if there is room for all."""
    factors = sum(len(rows) for each in mixtures for rows in each.prediction_draws)
    runs = max(fit.gp.solver.size for each in mixtures for fit in each.fits)
    keep = factors == 1 or factors * runs**2 <= _KEPT_DOUBLES
    return tuple(replace(each, keep=keep, workers=workers) for each in mixtures)


def left_out_moments(parts: Sequence[LeftOutPart]) -> tuple[Array, Array]:
    """Return the ``(n, k)`` means and standard deviations."""
    each = [own.output_scale.moments(own.location, own.scale, own.df) for own in parts]
    (means, sds), weights = np.swapaxes(each, 0, 1), np.array([own.weights for own in parts])
    mean = (weights * means).sum(axis=0)
    return mean, np.sqrt((weights * (sds**2 + (means - mean) ** 2)).sum(axis=0))
