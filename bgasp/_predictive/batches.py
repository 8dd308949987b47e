"""Batches of predictors: in flat arrays for the compiled pass, or else differenced."""

import weakref
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bgasp._base import limits
from bgasp._base.arrays import central_differences, chunks
from bgasp._base.types import Array, Indices
from bgasp._numerics.stack import Stack, predict
from bgasp._predictive.lowered import Asked, Batch
from bgasp._process.conditioned import EPSILON
from bgasp._process.dense import factorised
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import is_kriging
from bgasp._process.noise import NoiseBasis
from bgasp._process.output_scale import OutputScale, sd_per_scale
from bgasp._process.predictor import Predictor, Sites

_STEP = 1e-4
"""In spans of an input."""
_TILE = 2**15


def _padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    table = np.zeros((len(rows), max(map(len, rows)), *rows[0].shape[1:]), rows[0].dtype)
    for i, row in enumerate(rows):
        table[i, : len(row)] = row
    return table


class VaryingNoise(NamedTuple):
    """The cells whose nugget has one basis, with their terms, variances and caps."""

    basis: NoiseBasis
    cells: Indices
    terms: Array
    variances: Array
    caps: Array

    def add_to(self, sds: Array, X: Array) -> None:
        """Add the noise to the jets of all the cells' sds."""
        basis = self.basis.jets(X) if sds.shape[1] > 1 else self.basis.at(X).T[:, None]
        logs, sd = basis @ self.terms, sds[..., self.cells]
        logs[:, 1:] *= logs[:, :1] < self.caps
        noise = self.variances * np.exp(np.minimum(logs[:, :1], self.caps))
        root = np.sqrt(sd[:, :1] ** 2 + noise)
        moves = (sd[:, :1] * sd[:, 1:] + noise * logs[:, 1:] / 2) / np.maximum(root, 1e-300)
        sds[..., self.cells] = np.concatenate([root, moves], axis=1)


def _varying_noises(predictors: Sequence[Predictor]) -> list[VaryingNoise]:
    found: dict[Hashable, tuple[NoiseBasis, list[tuple[int, Array, float, float]]]] = {}
    cells = ((p, sigma) for p in predictors for sigma in p.sigma)
    for cell, (p, sigma) in enumerate(cells):
        if basis := p.gp.design.noise:
            terms = p.gp.parameters.get(p.scaled, "noise_shape")
            variance = p.noise * (sigma * sd_per_scale(p.df)) ** 2
            key = *basis.labels, basis.scale.origin.tobytes(), basis.scale.unit.tobytes()
            found.setdefault(key, (basis, []))[1].append((cell, terms, variance, p.loudest))
    return [
        VaryingNoise(basis, *map(np.transpose, zip(*rows, strict=True)))
        for basis, rows in found.values()
    ]


def _level_factors(predictors: Sequence[Predictor]) -> dict[int, Array]:
    """Return each category's ``(levels, cells)`` factors on the sd, if any cell has some."""
    own = [dict(p.correction.levels) for p in predictors for _ in p.sigma]
    ones = {j: np.ones(len(factors)) for each in own for j, factors in each.items()}
    return {j: np.transpose([each.get(j, ones[j]) for each in own]) for j in ones}


def _stack_of(predictors: Sequence[Predictor], spread: bool) -> Stack:
    solved = [factorised(p.conditioned) for p in predictors]
    scales, pairs = [p.gp.input_scale for p in predictors], [*zip(predictors, solved, strict=True)]
    sizes = [
        (c.kernel.structure, len(c.kernel.family), len(c.scaled), len(scale.varying), len(c.Y))
        for c, scale in zip(solved, scales, strict=True)
    ]
    return Stack(
        np.array(sizes, np.int64),
        _padded([scale.varying for scale in scales]),
        _padded([scale.origin for scale in scales]),
        _padded([scale.unit for scale in scales]),
        _padded([c.kernel.family for c in solved]),
        _padded([c.kernel.shape for c in solved]),
        _padded([c.kernel.axes for c in solved]),
        _padded([c.scaled for c in solved]),
        _padded([c.seen_runs for c in solved]),
        np.array([c.factor().T for c in solved] if spread else [np.empty((1, 0))], order="C"),
        np.array([c.basis * (not c.known_trend) for c in solved], order="C"),
        np.array([c.unmix * (not c.known_trend) for c in solved], order="C"),
        np.array([c.jitter * p.is_kriging for p, c in pairs]),
        4 * EPSILON,
        np.ascontiguousarray(np.vstack([(c.alpha * p.gp.unit).T for p, c in pairs])),
        np.vstack([c.coefficients * p.gp.unit[:, None] + p.gp.least_squares for p, c in pairs]),
        np.hstack([p.gp.offset for p in predictors]),
        np.hstack([p.sigma * sd_per_scale(p.df) for p in predictors]),
    )


class Stacked:
    """Predictors with as many runs and the same trend basis, for one compiled pass."""

    def __init__(self, predictors: Sequence[Predictor], spread: bool) -> None:
        if spread and not all(p.is_kriging for p in predictors):
            raise ValueError(
                "the variance of a regularised or inverse-distance predictor has no gradient; "
                'fit with nugget=0.0, a plain ratio or nugget="estimate"'
            )
        self.gp = gp = predictors[0].gp
        cells = 2.0 * spread * len(predictors) * len(gp.runs.X) ** 2
        limits.check_memory("these predictors", cells, "use fewer draws")
        self.stack = _stack_of(predictors, spread)
        used = {int(j) for p in predictors for j in p.gp.input_scale.varying}
        self.logged = [j for j in sorted(used) if gp.runs.inputs[j] in gp.runs.logged]
        """The columns whose logarithms the pass is given."""
        self.noises = np.array([p.noise * (not p.gp.design.noise) for p in predictors])
        self.varying_noises = _varying_noises(predictors) if spread else []
        self.level_factors = _level_factors(predictors)
        self.output_scale = OutputScale.end_to_end([p.output_scale for p in predictors])
        self.df = np.array([p.df for p in predictors for _ in p.sigma])
        residuals = np.hstack([[p.noise * p.adds_residuals] * len(p.sigma) for p in predictors])
        self._residuals = self.stack.alpha.T * residuals if residuals.any() else None
        self._constant = gp.trend.at(gp.runs.X[:1], gp.design.U[:, :1])[:, 0]

    def _in_all_inputs(self, jets: Array, d: int) -> Array:
        """Turn jets in the first predictor's scaled inputs into those that the pass takes."""
        whole, scale = np.zeros((len(jets), 1 + d, jets.shape[2])), self.gp.input_scale
        whole[:, 0], whole[:, 1 + scale.varying] = jets[:, 0], jets[:, 1:] / scale.unit[:, None]
        return whole

    def _basis(self, X: Array, slopes: bool) -> Array:
        trend, (m, d) = self.gp.trend, X.shape
        if trend.is_constant:
            h = np.zeros((m, 1 + slopes * d, len(self._constant)))
            h[:, 0] = self._constant
            return h
        if slopes:
            return self._in_all_inputs(trend.jets(X), d)
        return np.array(trend.at(X, self.gp.input_scale.forward(X)).T[:, None], order="C")

    def _inverse_distances(self, X: Array) -> Array:
        """Return the jets of the inverse-distance weights, ``(m, 1 + d, n)``."""
        gaps = self.gp.input_scale.forward(X).T[:, :, None] - self.gp.design.U
        inverse = 1 / np.maximum((gaps**2).sum(axis=1, keepdims=True), 1e-100)
        weights = inverse / inverse.sum(axis=2, keepdims=True)
        logs = -2 * gaps * inverse
        moves = weights * (logs - (weights * logs).sum(axis=2, keepdims=True))
        return self._in_all_inputs(np.concatenate([weights, moves], axis=1), X.shape[1])

    def __call__(self, X: Array, asked: Asked) -> Array:
        """Return the jets of the cells' means and sds, on their `output_scale`."""
        (m, d), n, points = X.shape, len(self.gp.runs.X), np.array(X, np.float64, order="C")
        if self.logged:
            points[:, self.logged] = np.log(X[:, self.logged])
        noises = self.noises * (not asked.latent) if asked.spread else self.noises[:0]
        by_x = np.empty((min(m, max(_TILE // (n * d), 1)), d, n)) if asked.slopes else None
        jets = predict(self.stack, points, self._basis(X, asked.slopes), noises, by_x)
        if not asked.spread:
            jets[1] = 0.0
        if self._residuals is not None:
            for chunk in chunks(m, 4 * n * (1 + d)):
                jets[0, chunk] += self._inverse_distances(X[chunk]) @ self._residuals
        if asked.slopes and self.logged:
            jets[:, :, 1 + np.array(self.logged)] /= X[:, self.logged, None]
        for noise in self.varying_noises if asked.spread and not asked.latent else ():
            noise.add_to(jets[1], X)
        for j, factors in self.level_factors.items():
            jets[1] *= factors[X[:, j].astype(int), None]
        return jets


class _Differenced:
    """The same from central differences, for a user's function, neighbours or gradients.

    A point's neighbours serve on both sides of it, so no difference spans a step of the mean.
    """

    def __init__(self, predictors: Sequence[Predictor]) -> None:
        self.predictors, self.gp = predictors, predictors[0].gp
        self.df = np.array([p.df for p in predictors for _ in p.sigma])
        self.output_scale = OutputScale.plain(len(self.df))

    def __call__(self, X: Array, asked: Asked) -> Array:
        def moments(points: Array) -> Array:
            sites = Sites.of(self.gp, points, X.repeat(1 + 2 * X.shape[1], axis=0))
            values = np.zeros((2, len(points), len(self.predictors), len(self.gp.Y)))
            for c, predictor in enumerate(self.predictors):
                location, scale = predictor.predict(sites, asked.latent, asked.spread)
                found = predictor.output_scale.moments(location, scale, predictor.df)
                values[: 1 + asked.spread, :, c] = found[: 1 + asked.spread]
            return values.reshape(2, len(points), len(self.df))

        return central_differences(moments, X, self.gp.input_scale.steps(X, _STEP))


def _is_differenced(gp: GaussianProcess) -> bool:
    is_more = gp.detail or gp.runs.observed.has_gradients
    return gp.is_local or bool(is_more) or any(gp.design.functions)


def flat_size(gp: GaussianProcess) -> float:
    """Return how many numbers a predictor is lowered to; infinity if the pass cannot predict it."""
    (n, k), is_flat = gp.runs.Y.shape, is_kriging(gp.model) and not _is_differenced(gp)
    return n * (n + k) if is_flat else np.inf


_KEYS: "weakref.WeakKeyDictionary[GaussianProcess, Hashable]" = weakref.WeakKeyDictionary()


def batch_key(gp: GaussianProcess) -> Hashable:
    """Return what is equal for processes that can be in one batch."""
    if _is_differenced(gp):
        return id(gp)
    if gp not in _KEYS:
        scale, trend, arrays = gp.input_scale, gp.trend, list[np.ndarray]([gp.trend.H])
        if not trend.is_constant or getattr(gp.model.nugget, "interpolate", False):
            arrays += [scale.varying, scale.origin, scale.unit, gp.design.U]
        terms = id(gp.model.trend) if trend.powers is None else trend.powers.sum(axis=1).tobytes()
        _KEYS[gp] = terms, trend.H.shape, *(array.tobytes() for array in arrays)
    return _KEYS[gp]


def batch_of(predictors: Sequence[Predictor], spread: bool) -> Batch:
    """Return the batch of predictors with one key."""
    if _is_differenced(predictors[0].gp):
        return _Differenced(predictors)
    return Stacked(predictors, spread)
