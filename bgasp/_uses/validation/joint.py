"""Diagnostics of all the errors together (Bastos and O'Hagan 2009)."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.linalg import lapack, solve_triangular

from bgasp._base.types import Array
from bgasp._fitted.mixture import Mixture
from bgasp._process.output_scale import OutputScale

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

MOST_POINTS, _PATHS = 300, 2000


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


def joint_errors(
    mixture: Mixture, X: Array, y: Array, latent: bool = False, noise: Array | None = None
) -> Joint | None:
    """Decorrelate the errors at up to `MOST_POINTS` points; None if nothing there is uncertain.

    If every member has the same scale for the output, these are the errors on that scale.
    """
    some = np.unique(np.linspace(0, len(X) - 1, MOST_POINTS).round().astype(int))
    first = mixture.flat[0]
    own = first.output_scale
    alike = all(np.array_equal(each.output_scale.maps, own.maps) for each in mixture.flat)
    alike = alike and own.bounds is None and noise is None
    common = own if alike and np.isfinite(own.forward(y)).all() else OutputScale.plain(1)
    mean, V = mixture.covariance(X[some], latent, undo=common is not own)
    noise_sd = np.zeros(len(some)) if noise is None else np.sqrt(noise[some])
    V += np.diag(noise_sd**2)
    # Variances that rounding and jitter account for say nothing about the emulator.
    floor = 100 * max(first.gp.jitter, len(V) * 1e-16) * first.sigma[0] ** 2
    floor *= 1.0 if common is own else np.mean(np.exp(-2 * own.log_jacobian(first.gp.runs.Y)))
    if not V.diagonal().max() > floor:
        return None
    pivoted, order, rank, _ = lapack.dpstrf(V, floor, lower=True)
    order = order[:rank] - 1

    def whitened(values: Array) -> Array:
        errors = common.forward(values)[..., order] - mean[order]
        return solve_triangular(pivoted[:rank, :rank], errors.T, lower=True)

    errors, df = whitened(y[some]), first.df
    reference: Any
    if len(mixture.shares) > 1 or common is not own:
        rng = np.random.default_rng(0)
        paths = mixture.simulate(X[some], _PATHS, latent, rng)[..., 0]
        paths += noise_sd * rng.standard_normal(paths.shape)
        edges = np.quantile((whitened(paths) ** 2).sum(axis=0), np.linspace(0, 1, 201))
        reference = stats.rv_histogram((np.ones(200), edges), density=False)()
    elif np.isinf(df):
        reference = stats.chi2(rank)
    else:
        reference = stats.f(rank, df, scale=rank * (df - 2) / df)
    distance = float(errors @ errors)
    p_value = 2 * min(reference.cdf(distance), reference.sf(distance))
    return Joint(some[order], errors, Mahalanobis(distance, reference, float(p_value)))
