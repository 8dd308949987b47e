"""The jets of predictors' means and variances: compiled for many at once, or else differenced."""

import weakref
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from bgasp._base import limits
from bgasp._base.types import Array
from bgasp._numerics.slopes import Stack, slopes
from bgasp._predictive.derivatives import squared
from bgasp._predictive.protocol import Jets
from bgasp._process.conditioned import EPSILON
from bgasp._process.dense import factorised
from bgasp._process.gp import GaussianProcess
from bgasp._process.noise import NoiseBasis
from bgasp._process.output_scale import OutputScale, sd_per_scale
from bgasp._process.predictor import Predictor, Sites

_STEP = 1e-4
"""In spans of an input."""


def _padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    table = np.zeros((len(rows), max(map(len, rows)), *rows[0].shape[1:]), rows[0].dtype)
    for i, row in enumerate(rows):
        table[i, : len(row)] = row
    return table


def _varying_noises(predictors: Sequence[Predictor]) -> list[tuple[Any, ...]]:
    """Return each varying nugget's basis, with its cells and their terms, variances and caps."""
    found: dict[NoiseBasis, list[tuple[int, Array, float, float]]] = {}
    cells = ((p, sigma) for p in predictors for sigma in p.sigma)
    for cell, (p, sigma) in enumerate(cells):
        if basis := p.gp.design.noise:
            terms = p.gp.parameters.get(p.scaled, "noise_shape")
            variance = p.noise * (sigma * sd_per_scale(p.df)) ** 2
            found.setdefault(basis, []).append((cell, terms, variance, p.loudest))
    return [(basis, *map(np.transpose, zip(*rows, strict=True))) for basis, rows in found.items()]


class _Stacked:
    """Predictors that see the inputs alike, for one compiled loop."""

    def __init__(self, predictors: Sequence[Predictor], spread: bool, latent: bool) -> None:
        self.gp, solved = predictors[0].gp, [factorised(p.conditioned) for p in predictors]
        if spread and any(
            p.adds_residuals or p.conditioned is not p.unregularised for p in predictors
        ):
            raise ValueError(
                "the variance of a regularised or inverse-distance predictor has no gradient; "
                'fit with nugget=0.0, a plain ratio or nugget="estimate"'
            )
        cells = 2.0 * spread * len(predictors) * len(self.gp.runs.X) ** 2
        limits.check_memory("these predictors", cells, "use fewer draws")
        pairs = list(zip(predictors, solved, strict=True))
        sizes = [
            (c.kernel.structure, len(c.kernel.family), len(c.scaled), len(c.Y)) for c in solved
        ]
        self.stack = Stack(
            self.gp.design.U,
            np.array(sizes, np.int64),
            _padded([c.kernel.family for c in solved]),
            _padded([c.kernel.shape for c in solved]),
            _padded([c.kernel.axes for c in solved]),
            _padded([c.scaled for c in solved]),
            np.array([c.factor().T for c in solved] if spread else [np.empty((1, 0))], order="C"),
            np.array([c.basis * (not c.known_trend) for c in solved], order="C"),
            np.array([c.unmix * (not c.known_trend) for c in solved], order="C"),
            np.array(
                [
                    p.conditioned.jitter + p.noise * (not (latent or p.gp.design.noise))
                    for p in predictors
                ]
            ),
            4 * EPSILON,
            np.ascontiguousarray(np.vstack([(c.alpha * p.gp.unit).T for p, c in pairs])),
            np.vstack([c.coefficients * p.gp.unit[:, None] + p.gp.least_squares for p, c in pairs]),
            np.hstack([p.sigma * sd_per_scale(p.df) for p in predictors]),
        )
        self.noises = _varying_noises(predictors) if spread and not latent else []
        self.corrections = [p.correction for p in predictors for _ in p.sigma]
        self.has_levels = any(each.levels for each in self.corrections)
        self.offset = np.hstack([p.gp.offset for p in predictors])
        self.residuals = np.hstack(
            [[p.noise * p.adds_residuals] * len(p.sigma) for p in predictors]
        )
        self.adds_residuals = self.residuals.any()
        self.output_scale = OutputScale.end_to_end([p.output_scale for p in predictors])

    def _correction(self, U: Array) -> Array:
        """Return the jets of the inverse-distance weights, ``(m, 1 + d, n)``."""
        gaps = U[:, :, None] - self.gp.design.U
        inverse = 1 / np.maximum((gaps**2).sum(axis=1, keepdims=True), 1e-100)
        weights = inverse / inverse.sum(axis=2, keepdims=True)
        logs = -2 * gaps * inverse
        moves = weights * (logs - (weights * logs).sum(axis=2, keepdims=True))
        return np.concatenate([weights, moves], axis=1)

    def __call__(self, X: Array) -> tuple[Array, Array]:
        scale = self.gp.input_scale
        U, h = scale.forward(X), np.ascontiguousarray(self.gp.trend.jets(X))
        means, sds = slopes(self.stack, U, h)
        if self.adds_residuals:
            means += self.residuals * (self._correction(U.T) @ self.stack.alpha.T)
        means[:, 0] += self.offset
        whole = varying = np.array([means, sds])
        varying[:, :, 1:] /= scale.lengths(X)[..., None]
        if len(scale.varying) < X.shape[1]:
            whole = np.zeros((2, len(X), 1 + X.shape[1], varying.shape[3]))
            whole[:, :, 0], whole[:, :, 1 + scale.varying] = varying[:, :, 0], varying[:, :, 1:]
        for basis, cells, terms, variances, caps in self.noises:
            logs, sd = basis.jets(X) @ terms, whole[1][..., cells]
            logs[:, 1:] *= logs[:, :1] < caps
            noise = variances * np.exp(np.minimum(logs[:, :1], caps))
            root = np.sqrt(sd[:, :1] ** 2 + noise)
            moves = (sd[:, :1] * sd[:, 1:] + noise * logs[:, 1:] / 2) / root
            whole[1][..., cells] = np.concatenate([root, moves], axis=1)
        if self.has_levels:
            whole[1] *= np.transpose([each.at(X) for each in self.corrections])[:, None]
        means, sds = self.output_scale.moment_jets(whole[0], whole[1])
        return means, squared(sds)


class _Differenced:
    """The same from central differences, for a function of the user's or for neighbours.

    A point's neighbours serve on both sides of it, so no difference spans a step of the mean.
    """

    def __init__(self, predictors: Sequence[Predictor], spread: bool, latent: bool) -> None:
        self.predictors, self.gp = predictors, predictors[0].gp
        self.spread, self.latent = spread, latent

    def __call__(self, X: Array) -> tuple[Array, Array]:
        (m, d), steps = X.shape, self.gp.input_scale.steps(X, _STEP)
        moves = steps[:, None] * np.eye(d)
        points = X[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)
        sites = Sites.of(self.gp, points.reshape(-1, d), X.repeat(1 + 2 * d, axis=0))
        values = np.zeros((2, len(self.predictors), m, 1 + 2 * d, len(self.gp.Y)))
        for c, predictor in enumerate(self.predictors):
            location, scale = predictor.predict(sites, self.latent, self.spread)
            moments = predictor.output_scale.moments(location, scale, predictor.df)
            for i, moment in enumerate(moments[: 1 + self.spread]):
                values[i, c] = moment.reshape(values.shape[2:])
        centre, above, below = np.split(values, [1, 1 + d], axis=3)
        slopes = (above - below) / np.where(steps, 2 * steps, 1.0)[..., None]
        jets = np.moveaxis(np.concatenate([centre, slopes], axis=3), 1, 3)
        means, sds = jets.reshape(2, m, 1 + d, -1)
        return means, squared(sds)


def _is_differenced(gp: GaussianProcess) -> bool:
    return gp.is_local or bool(gp.detail) or any(gp.design.functions)


_VIEWS: "weakref.WeakKeyDictionary[GaussianProcess, Hashable]" = weakref.WeakKeyDictionary()


def view_of(gp: GaussianProcess) -> Hashable:
    """Return what is equal for processes that see the inputs alike."""
    if _is_differenced(gp):
        return id(gp)
    if gp not in _VIEWS:
        scale, powers = gp.input_scale, gp.trend.powers
        arrays = scale.varying, scale.origin, scale.unit, gp.design.U, gp.trend.H
        trend = id(gp.model.trend) if powers is None else powers.tobytes()
        _VIEWS[gp] = trend, *(array.tobytes() for array in arrays)
    return _VIEWS[gp]


def jets_of(predictors: Sequence[Predictor], latent: bool, spread: bool) -> Jets:
    """Return the jets of predictors with one view, whose outputs follow one another."""
    kind = _Differenced if _is_differenced(predictors[0].gp) else _Stacked
    return kind(predictors, spread, latent)
