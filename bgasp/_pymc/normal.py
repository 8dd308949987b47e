"""Correlated normal values, with a log density for each of them."""

import math
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Apply
from scipy import stats
from scipy.linalg import lapack

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._numerics.cholesky import through_cholesky
from bgasp._pymc.evaluation import OnNumpy
from bgasp._pymc.ops import CallsBack, Shape
from bgasp._pymc.random_variables import law_of, random_variable
from bgasp._pymc.versions import groups_in, inference_data, with_pullback


def given_the_others(values: Array, mean: Array, V: Array) -> tuple[Array, Array, float]:
    """Return each normal value's mean and sd given the rest, and the joint log density.

    With ``Q = V⁻¹`` the first two are ``yᵢ - (Q (y - mean))ᵢ / Qᵢᵢ`` and ``Qᵢᵢ^-½``.
    """
    inverse = lapack.dtrtri(np.linalg.cholesky(V), lower=True)[0]
    precisions, white = (inverse**2).sum(axis=0), inverse @ (values - mean)
    joint = np.sum(np.log(inverse.diagonal()) - (white**2 + math.log(math.tau)) / 2)
    return values - inverse.T @ white / precisions, precisions**-0.5, float(joint)


@with_pullback
class _Terms(CallsBack):
    """From residuals and their covariance LLᵀ to each one's log density given those before it.

    The other outputs are L, and the whitened residuals. PyTensor's own Cholesky factor has a
    gradient of a hundred nodes.
    """

    __props__ = ()

    def make_node(self, residuals: Any, V: Any) -> Apply:
        return Apply(self, [residuals, V], [residuals.type(), V.type(), residuals.type()])

    def shapes(self, residuals: Shape, V: Shape) -> tuple[Shape, ...]:
        return residuals, V, residuals

    def evaluate(self, residuals: Array, V: Array) -> tuple[Array, ...]:
        L, failed = lapack.dpotrf(V, lower=True)
        if failed or not np.isfinite(L[-1, -1] + residuals.sum()):
            return np.full(len(V), -np.inf), np.eye(len(V)), np.zeros(len(V))
        white = lapack.dtrtrs(L, residuals, lower=True)[0]
        terms = -np.log(L.diagonal()) - (white**2 + math.log(math.tau)) / 2
        return terms, np.ascontiguousarray(L), white

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        by_residuals, by_covariance = _TermsBack()(outputs[1], outputs[2], cotangents[0])
        return [by_residuals, by_covariance]


class _TermsBack(CallsBack):
    __props__ = ()

    def make_node(self, L: Any, white: Any, by_terms: Any) -> Apply:
        return Apply(self, [L, white, by_terms], [white.type(), L.type()])

    def shapes(self, L: Shape, white: Shape, by_terms: Shape) -> tuple[Shape, ...]:
        return white, L

    def evaluate(self, L: Array, white: Array, by_terms: Array) -> tuple[Array, ...]:
        upper, pulls = np.array(L.T, order="C"), by_terms * white
        by_covariance = through_cholesky(upper, pulls, np.array(white), -by_terms)
        return lapack.dtrtrs(upper, -pulls)[0], by_covariance


@dataclass(frozen=True)
class ChainedNormal:
    """A multivariate normal, laid out in some shape.

    Its log density is that of each value given those before it, and these add up to the joint one.
    Two more parameters may bend it: a log factor, and a further precision for each residual.
    """

    shape: tuple[int, ...]

    def logp(self, value: Any, mean: Any, V: Any, *bends: Any) -> Any:
        """Return the terms, among which any factor is shared evenly."""
        residuals = (pt.specify_shape(value, self.shape) - mean).ravel()
        terms = _Terms()(residuals, V)[0]
        if bends:
            terms += bends[0] / math.prod(self.shape) - bends[1] * pt.sqr(residuals) / 2
        return terms.reshape(self.shape)

    def random(self, mean: Array, V: Array, *bends: Array, rng: Any, size: Any = None) -> Array:
        """Return draws, which ignore any bends."""
        n = math.prod(self.shape)
        draws = rng.standard_normal((*(size or ()), n)) @ np.linalg.cholesky(V.reshape(n, n)).T
        return (mean.ravel() + draws).reshape((*(size or ()), *self.shape))

    def support_point(self, mean: Any, *others: Any) -> Any:
        """Return the mean."""
        return mean

    def given(self, observed: Any, *parameters: Any) -> tuple[Any, ...]:
        """Return the parameters, which do not depend on what is observed."""
        return parameters

    def make(
        self, name: str | None, kind: str, mean: Any, V: Any, *bends: Any, **options: Any
    ) -> Any:
        """Add the variable to the current model; without a name, return it unregistered."""
        axes = f"({','.join('mk'[: len(self.shape)])})"
        signature = f"{axes},(n,n){',(),(n)' * bool(bends)}->{axes}"
        mean = pt.specify_shape(mean.reshape(self.shape), self.shape)
        return random_variable(name, self, kind, signature, mean, V, *bends, **options)


def with_leave_one_out(model: pm.Model, idata: Any) -> Any:
    """Return ``idata`` with groups for each observed `ChainedNormal` value given the rest."""
    found = [rv for rv in model.observed_RVs if isinstance(law_of(rv), ChainedNormal)]
    if not found:
        raise ValueError("the model has no observed bgasp.distributions.Emulated")
    groups, rng = groups_in(idata), np.random.default_rng(0)
    if lacking := [rv.name for rv in model.free_RVs if rv.name not in groups.get("posterior", ())]:
        raise ValueError(f"idata has no draws of {listing(lacking)}; pass what pm.sample returned")
    draws = [groups["posterior"][rv.name].transpose("chain", "draw", ...) for rv in model.free_RVs]
    rows = [*zip(*(each.to_numpy().reshape(-1, *each.shape[2:]) for each in draws), strict=True)]
    for rv in found:
        normal = OnNumpy(dict(zip(model.free_RVs, rows[0], strict=True)), rv.owner.inputs[2:4])
        y = model.rvs_to_values[rv].eval(mode="FAST_COMPILE")
        each = (
            given_the_others(y.ravel(), mean.ravel(), V)[:2] for mean, V in starmap(normal, rows)
        )
        centres, sds = np.swapaxes([*each], 0, 1).reshape(2, *draws[0].shape[:2], *y.shape)
        like = groups["observed_data"][rv.name]
        own = like.dims if y.ndim else ()
        coords = {
            dim: each[dim]
            for each, dims in ((draws[0], ("chain", "draw")), (like, own))
            for dim in dims
        }
        results = stats.norm.logpdf(y, centres, sds), rng.normal(centres, sds)
        for group, values in zip(("log_likelihood", "posterior_predictive"), results, strict=True):
            array = xr.DataArray(values, coords, [*coords])
            groups[group] = groups.get(group, xr.Dataset()).assign({rv.name: array})
    return inference_data(groups)
