"""The predictive mean and variance together with their derivatives in the inputs.

A *jet* is an array with an axis of length ``1 + d``: a value, and then its derivatives.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bgasp._base import limits
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._fitted.mixture import Mixture, chunks
from bgasp._fitted.principal import Blend, principals_of
from bgasp._fitted.record import FitRecord
from bgasp._numerics.slopes import Stack, slopes
from bgasp._process.conditioned import EPSILON
from bgasp._process.dense import factorised
from bgasp._process.gp import GaussianProcess
from bgasp._process.noise import NoiseBasis
from bgasp._process.output_scale import OutputScale, sd_per_scale
from bgasp._process.predictor import Predictor, Sites

_STEP = 1e-4
"""In spans of an input."""


def _padded(rows: Sequence[Any]) -> Any:
    table = np.zeros((len(rows), max(map(len, rows)), *rows[0].shape[1:]), rows[0].dtype)
    for i, row in enumerate(rows):
        table[i, : len(row)] = row
    return table


def _varying_noises(predictors: Sequence[Predictor]) -> list[tuple[Any, ...]]:
    """Return each varying nugget's basis, with its cells and their terms, variances and caps."""
    found: dict[NoiseBasis, list[tuple[int, Array, float, float]]] = {}
    cells = ((each, sigma) for each in predictors for sigma in each.sigma)
    for cell, (each, sigma) in enumerate(cells):
        if basis := each.gp.design.noise:
            terms = each.gp.parameters.get(each.scaled, "noise_shape")
            variance = each.noise * (sigma * sd_per_scale(each.df)) ** 2
            found.setdefault(basis, []).append((cell, terms, variance, each.loudest))
    return [(basis, *map(np.transpose, zip(*rows, strict=True))) for basis, rows in found.items()]


class _Stacked:
    """Predictors that see the inputs alike, for one compiled loop."""

    def __init__(self, predictors: Sequence[Predictor], spread: bool, latent: bool) -> None:
        self.gp, own = predictors[0].gp, [factorised(each.conditioned) for each in predictors]
        if spread and any(
            k.adds_residuals or k.conditioned is not k.unregularised for k in predictors
        ):
            raise ValueError(
                "the variance of a regularised or inverse-distance predictor has no gradient; "
                'fit with nugget=0.0, a plain ratio or nugget="estimate"'
            )
        cells = 2.0 * spread * len(predictors) * len(self.gp.runs.X) ** 2
        limits.check_memory("these predictors", cells, "use fewer draws")
        pairs = list(zip(predictors, own, strict=True))
        sizes = [(k.kernel.structure, len(k.kernel.family), len(k.scaled), len(k.Y)) for k in own]
        self.stack = Stack(
            self.gp.design.U,
            np.array(sizes, np.int64),
            _padded([each.kernel.family for each in own]),
            _padded([each.kernel.shape for each in own]),
            _padded([each.kernel.axes for each in own]),
            _padded([each.scaled for each in own]),
            np.array(
                [each.factor().T for each in own] if spread else [np.empty((1, 0))], order="C"
            ),
            np.array([each.basis * (not each.known_trend) for each in own], order="C"),
            np.array([each.unmix * (not each.known_trend) for each in own], order="C"),
            np.array(
                [
                    k.conditioned.jitter + k.noise * (not (latent or k.gp.design.noise))
                    for k in predictors
                ]
            ),
            4 * EPSILON,
            np.ascontiguousarray(np.vstack([(k.alpha * p.gp.unit).T for p, k in pairs])),
            np.vstack([k.coefficients * p.gp.unit[:, None] + p.gp.least_squares for p, k in pairs]),
            np.hstack([each.sigma * sd_per_scale(each.df) for each in predictors]),
        )
        self.noises = _varying_noises(predictors) if spread and not latent else []
        self.offset = np.hstack([each.gp.offset for each in predictors])
        self.residuals = np.hstack(
            [[k.noise * k.adds_residuals] * len(k.sigma) for k in predictors]
        )
        self.adds_residuals = self.residuals.any()
        self.output_scale = OutputScale.end_to_end([each.output_scale for each in predictors])

    def _correction(self, U: Array) -> Array:
        """Return the jets of the inverse-distance weights, ``(m, 1 + d, n)``."""
        gaps = U[:, :, None] - self.gp.design.U
        inverse = 1 / np.maximum((gaps**2).sum(axis=1, keepdims=True), 1e-100)
        weights = inverse / inverse.sum(axis=2, keepdims=True)
        logs = -2 * gaps * inverse
        moves = weights * (logs - (weights * logs).sum(axis=2, keepdims=True))
        return np.concatenate([weights, moves], axis=1)

    def jets(self, X: Array) -> Array:
        """Return the ``(2, m, 1 + d, cells)`` means and sds, in the user's units."""
        scale = self.gp.input_scale
        U, h = scale.forward(X), np.ascontiguousarray(self.gp.trend.jets(X))
        means, sds = slopes(self.stack, U, h)
        if self.adds_residuals:
            means += self.residuals * (self._correction(U.T) @ self.stack.alpha.T)
        means[:, 0] += self.offset
        whole = own = np.array([means, sds])
        own[:, :, 1:] /= scale.lengths(X)[..., None]
        if len(scale.varying) < X.shape[1]:
            whole = np.zeros((2, len(X), 1 + X.shape[1], own.shape[3]))
            whole[:, :, 0], whole[:, :, 1 + scale.varying] = own[:, :, 0], own[:, :, 1:]
        for basis, cells, terms, variances, caps in self.noises:
            logs, sd = basis.jets(X) @ terms, whole[1][..., cells]
            logs[:, 1:] *= logs[:, :1] < caps
            noise = variances * np.exp(np.minimum(logs[:, :1], caps))
            root = np.sqrt(sd[:, :1] ** 2 + noise)
            moves = (sd[:, :1] * sd[:, 1:] + noise * logs[:, 1:] / 2) / root
            whole[1][..., cells] = np.concatenate([root, moves], axis=1)
        return np.array(self.output_scale.moment_jets(whole[0], whole[1]))


class _Differenced:
    """The same from central differences, for a function of the user's or for neighbours.

    A point's neighbours serve on both sides of it, so no difference spans a step of the mean.
    """

    def __init__(self, predictors: Sequence[Predictor], spread: bool, latent: bool) -> None:
        self.predictors, self.gp = predictors, predictors[0].gp
        self.spread, self.latent = spread, latent

    def jets(self, X: Array) -> Array:
        """Return the ``(2, m, 1 + d, cells)`` means and sds, in the user's units."""
        (m, d), steps = X.shape, self.gp.input_scale.steps(X, _STEP)
        moves = steps[:, None] * np.eye(d)
        points = X[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)
        sites = Sites.of(self.gp, points.reshape(-1, d))
        sites = sites._replace(near=sites.U[:, :: 1 + 2 * d].repeat(1 + 2 * d, axis=1))
        values = np.zeros((2, len(self.predictors), m, 1 + 2 * d, len(self.gp.Y)))
        for c, own in enumerate(self.predictors):
            moments = own.output_scale.moments(
                *own.predict(sites, self.latent, self.spread), own.df
            )
            for i, each in enumerate(moments[: 1 + self.spread]):
                values[i, c] = each.reshape(values.shape[2:])
        centre, above, below = np.split(values, [1, 1 + d], axis=3)
        slopes = (above - below) / np.where(steps, 2 * steps, 1.0)[..., None]
        jets = np.moveaxis(np.concatenate([centre, slopes], axis=3), 1, 3)
        return jets.reshape(2, m, 1 + d, -1)


def _is_differenced(gp: GaussianProcess) -> bool:
    return gp.is_local or any(gp.design.functions)


def _view(gp: GaussianProcess) -> Hashable:
    """Return what is equal for processes whose predictors can be stacked."""
    if _is_differenced(gp):
        return id(gp)
    scale, powers = gp.input_scale, gp.trend.powers
    arrays = scale.varying, scale.origin, scale.unit, gp.design.U, gp.trend.H
    return id(gp.model.trend) if powers is None else powers.tobytes(), *(
        a.tobytes() for a in arrays
    )


def _times(one: Array, other: Array) -> Array:
    """Return the jets of a product."""
    product = one * other[:, :1]
    product[:, 1:] += one[:, :1] * other[:, 1:]
    return product


def mean_gradient(record: FitRecord, X: Array) -> Array:
    """Do the work of `Emulator.gradient`."""
    with blas_threads(len(record.runs.X), len(X)):
        jets = Slopes(record.mixtures, spread=False)(X)[0][:, 1:]
    jets[:, record.runs.categories] = np.nan
    return jets[..., 0] if record.runs.flat else jets.swapaxes(1, 2)


class _Averages:
    """The moments of some mixtures, whose outputs follow one another."""

    def __init__(self, mixtures: Sequence[Mixture], spread: bool, latent: bool) -> None:
        views: dict[Hashable, list[tuple[Predictor, float, int]]] = {}
        self.starts = np.cumsum([0, *(len(each.outputs) for each in mixtures)])
        for mixture, start in zip(mixtures, self.starts, strict=False):
            for own, weight in zip(mixture.predictors, mixture.weights, strict=True):
                view = views.setdefault(_view(own[0].gp), [])
                view += [(each, weight / len(own), start) for each in own]
        self._stacks = [
            (_Differenced if _is_differenced(view[0][0].gp) else _Stacked)(
                [each[0] for each in view], spread, latent
            )
            for view in views.values()
        ]
        every = [each for view in views.values() for each in view]
        self._columns = np.hstack([start + np.arange(len(k.sigma)) for k, _, start in every])
        weights = np.hstack([[weight] * len(k.sigma) for k, weight, _ in every])
        self._average = sparse.csr_array((weights, (self._columns, np.arange(len(weights)))))
        self.width = max(
            len(weights), *((len(k.gp.trend.H) + 1) * k.gp.solver.size for k, _, _ in every)
        )

    def _mean(self, jets: Array) -> Array:
        return (self._average @ jets.reshape(-1, jets.shape[2]).T).T.reshape(*jets.shape[:2], -1)

    def __call__(self, X: Array) -> tuple[Array, Array]:
        means, sds = np.concatenate([each.jets(X) for each in self._stacks], axis=3)
        centre = self._mean(means)
        means -= centre[..., self._columns]
        return centre, self._mean(_times(sds, sds) + _times(means, means))


class _Principal:
    """The blends that have the same components, given where each mixture's outputs start."""

    def __init__(self, blends: Sequence[Blend], start: dict[Mixture, int]) -> None:
        def columns(mixtures: Sequence[Mixture]) -> Any:
            return np.hstack([start[each] + np.arange(len(each.outputs)) for each in mixtures])

        self.own, self.rest = columns(blends), columns([each.rest for each in blends])
        self.scores = columns(blends[0].principal.mixtures)
        self.loadings = np.hstack([each.loadings for each in blends])
        self.shares = np.hstack([[each.share] * len(each.outputs) for each in blends])
        self.scale = OutputScale.end_to_end([each.plain_scale for each in blends])

    def mix_into(self, mean: Array, variance: Array) -> None:
        """Change the other members' moments into those of the blends."""
        centre = mean[..., self.scores] @ self.loadings + mean[..., self.rest]
        square = variance[..., self.scores] @ self.loadings**2 + variance[..., self.rest]
        if not self.scale.is_plain:
            sd = square / np.sqrt(np.maximum(square[:, :1], 1e-300))
            sd[:, 1:] /= 2
            centre, sd = self.scale.moment_jets(centre, sd)
            square = _times(sd, sd)
        gap, share = centre - mean[..., self.own], self.shares
        mean[..., self.own] += share * gap
        others = variance[..., self.own] + share * _times(gap, gap)
        variance[..., self.own] = (1 - share) * others + share * square


class Slopes:
    """Some mixtures' moments and their derivatives in the user's units, in the outputs' order."""

    def __init__(self, mixtures: Sequence[Mixture], spread: bool, latent: bool = False) -> None:
        blends = [each for each in mixtures if isinstance(each, Blend)]
        principals = principals_of(mixtures)
        parts = [*mixtures, *(each.rest for each in blends)]
        parts += [mixture for each in principals for mixture in each.mixtures]
        self._averages = _Averages(parts, spread, latent)
        start = dict(zip(parts, self._averages.starts.tolist(), strict=False))
        self._principals = [
            _Principal([blend for blend in blends if blend.principal is each], start)
            for each in principals
        ]
        self._order = np.argsort(np.hstack([each.outputs for each in mixtures]))

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """Return the ``(m, 1 + d, k)`` jets of the mean and of the variance."""
        (m, d), order = X.shape, self._order
        means, variances = np.zeros((2, m, 1 + d, len(order)))
        for chunk in chunks(m, 4 * (1 + d) * self._averages.width):
            mean, variance = self._averages(X[chunk])
            for each in self._principals:
                each.mix_into(mean, variance)
            means[chunk], variances[chunk] = mean[..., order], variance[..., order]
        return means, variances
