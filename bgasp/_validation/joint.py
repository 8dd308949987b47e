"""Diagnostics of all the errors together (Bastos and O'Hagan 2009)."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.linalg import lapack, solve_triangular

from bgasp._base.arrays import spaced
from bgasp._base.types import Array
from bgasp._predictive.protocol import Predictive
from bgasp._validation.unseen import HeldOut

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

MOST_POINTS, _PATHS, _DRAWS = 300, 2000, 48


class Mahalanobis(NamedTuple):
    """The distance ``eᵀ V⁻¹ e`` of the errors, and what it should be if the emulator is right."""

    distance: float
    reference: "rv_frozen"
    """Its distribution: a scaled F, a χ², or for a mixture one simulated from sample paths."""
    p_value: float
    """Two-sided."""


class Joint(NamedTuple):
    """Errors made uncorrelated by a pivoted Cholesky factor, and their total."""

    order: NDArray[np.int64]
    errors: Array
    mahalanobis: Mahalanobis


def joint_errors(predictive: Predictive, held_out: HeldOut, y: Array) -> Joint | None:
    """Decorrelate the errors at up to `MOST_POINTS` points; None if nothing there is uncertain.

    If every member has the same scale for the output, these are the errors on that scale.
    """
    some, latent = spaced(np.arange(len(y)), MOST_POINTS), held_out.is_latent(predictive.runs)
    X, components = held_out.X[some], predictive.components(held_out.X[:1], latent)
    noise = np.zeros(len(X)) if held_out.noise is None else held_out.noise[some, 0]
    scale = None if noise.any() else components.common_scale
    scale = scale if scale and np.isfinite(scale.forward(y)).all() else None
    mean, V, rounding = predictive.reduced(_DRAWS).covariance(X, latent, on_its_scale=bool(scale))
    V += np.diag(noise)
    if not V.diagonal().max() > rounding:
        return None
    pivoted, order, rank, _ = lapack.dpstrf(V, rounding, lower=True)
    order = order[:rank] - 1

    def whitened(values: Array) -> Array:
        errors = (scale.forward(values) if scale else values)[..., order] - mean[order]
        return solve_triangular(pivoted[:rank, :rank], errors.T, lower=True)

    errors, (df, *others) = whitened(y[some]), components.df
    reference: rv_frozen
    if others or not scale:
        rng = np.random.default_rng(0)
        paths = predictive.simulate(X, _PATHS, latent, rng)[..., 0]
        paths += np.sqrt(noise) * rng.standard_normal(paths.shape)
        edges = np.quantile((whitened(paths) ** 2).sum(axis=0), np.linspace(0, 1, 201))
        reference = stats.rv_histogram((np.ones(200), edges), density=False)()
    elif np.isinf(df):
        reference = stats.chi2(rank)
    else:
        reference = stats.f(rank, df, scale=rank * (df - 2) / df)
    distance = float(errors @ errors)
    p_value = 2 * min(reference.cdf(distance), reference.sf(distance))
    return Joint(some[order], errors, Mahalanobis(distance, reference, float(p_value)))
