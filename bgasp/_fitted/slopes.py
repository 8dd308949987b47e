"""The predictive mean and variance together with their derivatives in the inputs.

A *jet* is an array with an axis of length ``1 + d``: a value, and then its derivatives.
"""

from collections.abc import Sequence

import numpy as np

from bgasp._base import limits
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._fitted.mixture import Mixture, chunks
from bgasp._fitted.record import FitRecord
from bgasp._numerics.conditioned import EPSILON
from bgasp._numerics.slopes import slopes
from bgasp._process.dense import factorised
from bgasp._process.output_scale import sd_per_scale
from bgasp._process.predictor import Predictor, Sites

_STEP = 1e-4
"""In spans of an input."""


class _Member:
    """One member's predictors, stacked for the compiled loop."""

    def __init__(self, predictors: Sequence[Predictor], spread: bool, latent: bool) -> None:
        self.first, self.gp, self.spread = predictors[0], predictors[0].gp, spread
        conditionals, n = [factorised(each.conditioned) for each in predictors], len(self.gp.runs.X)
        self.output_scales = [each.output_scale for each in predictors]
        self.corrected = self.first.adds_residuals
        if spread and (
            self.corrected or any(k.conditioned is not k.unregularised for k in predictors)
        ):
            raise ValueError(
                "the variance of a regularised or inverse-distance predictor has no gradient; "
                'fit with nugget=0.0, a plain ratio or nugget="estimate"'
            )
        limits.check_memory(
            "these predictors", 2.0 * spread * len(predictors) * n * n, "use fewer draws"
        )
        self.draws = np.array([each.scaled for each in conditionals])
        self.alpha = np.array([each.alpha.T for each in conditionals], order="C")
        factors = [each.factor().T for each in conditionals] if spread else [np.empty((1, 0))]
        self.factors = np.array(factors, order="C")
        known = conditionals[0].known_trend
        self.basis = np.array([each.basis[:0] if known else each.basis for each in conditionals])
        self.unmix = np.array([each.unmix[:0] if known else each.unmix for each in conditionals])
        unit = self.gp.unit[:, None]
        self.trend = (
            np.array([each.coefficients * unit for each in conditionals]) + self.gp.least_squares
        )
        self.added = np.array([k.conditioned.jitter + (not latent) * k.noise for k in predictors])
        self.sigma = np.array([each.sigma for each in predictors]) * sd_per_scale(self.first.df)

    def _correction(self, U: Array) -> Array:
        """Return the jets of the inverse-distance weights, ``(m, 1 + d, n)``."""
        gaps = U[:, :, None] - self.gp.design.U
        inverse = 1 / np.maximum((gaps**2).sum(axis=1, keepdims=True), 1e-100)
        weights = inverse / inverse.sum(axis=2, keepdims=True)
        logs = -2 * gaps * inverse
        moves = weights * (logs - (weights * logs).sum(axis=2, keepdims=True))
        return np.concatenate([weights, moves], axis=1)

    def jets(self, X: Array) -> tuple[Array, Array]:
        """Return the ``(c, m, 1 + d, k)`` means and standard deviations, in the user's units."""
        gp, design = self.gp, self.gp.design
        U, h = design.input_scale.forward(X), design.trend.jets(X)
        mixed = np.einsum("cpq,mjq->cmjp", self.unmix, h)
        means, spreads, unexplained = slopes(
            design.kernel, design.U, U, self.draws, self.alpha, self.factors, self.basis,
            np.ascontiguousarray(mixed[:, :, 0]),
        )  # fmt: skip
        if self.corrected:
            weights = self._correction(U.T)
            means += self.first.noise * np.einsum("mjn,ckn->cmjk", weights, self.alpha)
        means = means * gp.unit + np.einsum("ckq,mjq->cmjk", self.trend, h)
        means[:, :, 0] += gp.offset
        sds = np.zeros_like(means)
        if self.spread:
            spreads[:, :, 1:] += 2 * np.einsum("cmp,cmjp->cmj", unexplained, mixed[:, :, 1:])
            root = np.sqrt(np.maximum(spreads[:, :, :1], 4 * EPSILON) + self.added[:, None, None])
            roots = np.concatenate([root, spreads[:, :, 1:] / (2 * root)], axis=2)
            sds = roots[..., None] * self.sigma[:, None, None]
        if gp.learns_output_scale:
            for c, scale in enumerate(self.output_scales):
                means[c], sds[c] = scale.moment_jets(means[c], sds[c])
        else:
            means, sds = gp.output_scale.moment_jets(means, sds)
        lengths = np.c_[np.ones(len(X)), gp.input_scale.lengths(X)][..., None]
        whole = np.zeros((2, *means.shape[:2], 1 + X.shape[1], means.shape[3]))
        whole[:, :, :, np.r_[0, 1 + gp.input_scale.varying]] = means / lengths, sds / lengths
        return whole[0], whole[1]


class _Differenced:
    """The same from central differences, for a kernel or a mean that is a user's function."""

    def __init__(self, predictors: Sequence[Predictor], spread: bool, latent: bool) -> None:
        self.predictors, self.gp = predictors, predictors[0].gp
        self.spread, self.latent = spread, latent

    def jets(self, X: Array) -> tuple[Array, Array]:
        """Return the ``(c, m, 1 + d, k)`` means and standard deviations, in the user's units."""
        (m, d), scale = X.shape, self.gp.input_scale
        steps = np.zeros((m, d))
        steps[:, scale.varying] = _STEP * scale.lengths(X)
        moves = steps[:, None] * np.eye(d)
        points = X[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)
        sites = Sites.of(self.gp, points.reshape(-1, d))
        values = np.zeros((2, len(self.predictors), m, 1 + 2 * d, len(self.gp.Y)))
        for c, own in enumerate(self.predictors):
            moments = own.output_scale.moments(
                *own.predict(sites, self.latent, self.spread), own.df
            )
            for i, each in enumerate(moments[: 1 + self.spread]):
                values[i, c] = each.reshape(values.shape[2:])
        centre, above, below = np.split(values, [1, 1 + d], axis=3)
        slopes = (above - below) / np.where(steps, 2 * steps, 1.0)[..., None]
        means, sds = np.concatenate([centre, slopes], axis=3)
        return means, sds


def _member(predictors: Sequence[Predictor], spread: bool, latent: bool) -> _Member | _Differenced:
    kind = _Differenced if any(predictors[0].gp.design.functions) else _Member
    return kind(predictors, spread, latent)


def mean_gradient(record: FitRecord, X: Array) -> Array:
    """Do the work of `Emulator.gradient`."""
    with blas_threads(len(record.runs.X), len(X)):
        jets = Slopes(record.mixtures, spread=False)(X)[0][:, 1:]
    return jets[..., 0] if record.runs.flat else jets.swapaxes(1, 2)


class Slopes:
    """An emulator's moments and their derivatives in the user's units."""

    def __init__(self, mixtures: Sequence[Mixture], spread: bool, latent: bool = False) -> None:
        self._mixtures, self._outputs = mixtures, sum(len(each.outputs) for each in mixtures)
        self._members = [
            [_member(own, spread, latent) for own in each.predictors] for each in mixtures
        ]

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """Return the ``(m, 1 + d, k)`` jets of the mean and of the variance."""
        (m, d), k = X.shape, self._outputs
        mean, variance = np.zeros((2, m, 1 + d, k))
        for mixture, members in zip(self._mixtures, self._members, strict=True):
            design, weights = members[0].gp.design, mixture.shares
            width = (1 + d) * max(
                len(weights) * (len(mixture.outputs) + len(design.trend.H)), len(design.X)
            )
            for chunk in chunks(m, 4 * width):
                parts = [member.jets(X[chunk]) for member in members]
                means, sds = (np.concatenate(each) for each in zip(*parts, strict=True))
                centre = np.tensordot(weights, means, 1)
                means -= centre
                squares = np.tensordot(weights, sds * sds[:, :, :1] + means * means[:, :, :1], 1)
                squares[:, 1:] *= 2
                mean[chunk, :, mixture.outputs], variance[chunk, :, mixture.outputs] = (
                    centre,
                    squares,
                )
        return mean, variance
