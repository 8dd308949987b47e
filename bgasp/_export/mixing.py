"""The graph of a lowering: its batches' cells, and their mixture for each output."""

import operator
from functools import reduce
from typing import cast

import numpy as np
from numpy.polynomial import legendre

from bgasp._export.graph import Tensor, in_order, side_by_side
from bgasp._export.kriging import kriged
from bgasp._export.scales import bent
from bgasp._numerics.axes import CIRCLE, LINE
from bgasp._predictive.batches import Stacked, VaryingNoise
from bgasp._predictive.linear_sum import Sums
from bgasp._predictive.lowered import Lowered
from bgasp._process.input_scale import InputScale
from bgasp._process.noise import BEYOND, Factor
from bgasp._process.trend import TrendBasis


def _scaled(scale: InputScale, X: Tensor, j: int) -> Tensor:
    """Return one scaled input as a column."""
    x = X.take([scale.varying[j]])
    return ((x.log() if j in scale.logged else x) - scale.origin[j]) / scale.unit[j]


def _trend(trend: TrendBasis, scale: InputScale, X: Tensor) -> Tensor | None:
    if trend.powers is None or not len(trend.powers):
        return None
    one = (X.take([0]) > 0).where(1, 1)
    terms = (
        reduce(operator.mul, (_scaled(scale, X, j) - 0.5 for j in np.repeat(range(len(p)), p)), one)
        for p in trend.powers
    )
    return side_by_side([*terms]) @ trend.to_orthonormal.T


def _noise_factor(scale: InputScale, factor: Factor, X: Tensor) -> Tensor:
    form, k, u = scale.forms[factor.axis], factor.number, _scaled(scale, X, factor.axis)
    if form == LINE:
        x, powers = 2 * u.clip(-BEYOND, 1 + BEYOND) - 1, legendre.leg2poly(np.eye(k + 1)[k])
        return np.sqrt(2 * k + 1) * x.polynomial(powers)
    if form == CIRCLE:
        return np.sqrt(2) * (2 * factor.degree * u + (1 - k % 2) * np.pi / 2).sin()
    return u.looked_up(np.eye(form)[k] - 1 / form)


def _with_noise(noise: VaryingNoise, sds: Tensor, cells: int, X: Tensor) -> Tensor:
    basis = noise.basis
    terms = side_by_side([_noise_factor(basis.scale, factor, X) for factor in basis.factors])
    if basis.pairs.size:
        terms = side_by_side([terms, terms.take(basis.pairs[0]) * terms.take(basis.pairs[1])])
    variances = noise.variances * (terms @ noise.terms).at_most(noise.caps).exp()
    own = (sds.take(noise.cells).squared() + variances).sqrt()
    if not len(others := np.setdiff1d(range(cells), noise.cells)):
        return own
    return in_order([own, sds.take(others)], [noise.cells, others])


def _stacked(batch: Stacked, X: Tensor, latent: bool) -> tuple[Tensor, Tensor]:
    gp, V = batch.gp, X
    if batch.logged:
        plain = np.setdiff1d(range(len(gp.runs.inputs)), batch.logged)
        parts = [X.take(batch.logged).log(), *[X.take(plain)] * bool(len(plain))]
        V = in_order(parts, [batch.logged, plain])
    h = _trend(gp.trend, gp.input_scale, X)
    means, sds = kriged(batch.stack, V, h, batch.noises * (not latent))
    for noise in () if latent else batch.varying_noises:
        sds = _with_noise(noise, sds, len(batch.df), X)
    for j, factors in batch.level_factors.items():
        sds *= X.take(j).looked_up(factors)
    return means, sds


def _summed(batch: Sums, X: Tensor, latent: bool) -> tuple[Tensor, Tensor]:
    (means, variances), (r, k) = mixed(batch.summands, X, latent), batch.loadings.shape
    scores, rest = range(r), range(r, r + k)
    variance = variances.take(scores) @ batch.loadings**2 + variances.take(rest)
    return means.take(scores) @ batch.loadings + means.take(rest), variance.sqrt()


def mixed(lowered: Lowered, X: Tensor, latent: bool) -> tuple[Tensor, Tensor]:
    """Return the ``(m, k)`` mean and variance, by the law of total variance."""
    parts = (
        _summed(batch, X, latent)
        if isinstance(batch, Sums)
        else _stacked(cast(Stacked, batch), X, latent)
        for batch in lowered.batches
    )
    means, sds = bent(lowered.output_scale, *map(side_by_side, zip(*parts, strict=True)))
    # Differences from one term keep their digits when the outputs are far from zero.
    gaps = means.take(lowered.cells) - means.take(lowered.cells[:1])
    shift = (lowered.weights * gaps).sum(1, keepdims=True)
    squares = sds.take(lowered.cells).squared() + (gaps - shift).squared()
    return means.take(lowered.cells[0]) + shift.sum(1), (lowered.weights * squares).sum(1)
