"""Joint sample paths.

Several outputs are drawn together from a t copula, and each value is then the quantile of its own
predictive distribution. So they err together, and each keeps the intervals that it has alone.
"""

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._data.repeats import first_equal_row
from bgasp._fitted.mixture import Components, Mixture
from bgasp._fitted.record import FitRecord
from bgasp._numerics.mixture import student_cdf
from bgasp._process.output_scale import OutputScale
from bgasp._uses.joint.outputs import output_correlation
from bgasp._uses.joint.points import PointCorrelation

_NODE_STEP = 0.25
"""In the inverse hyperbolic sine of a t."""


def _at_scores(parts: Components, scores: Array, df: float) -> Array:
    """Return each row's quantiles at the probabilities of ``(draws, rows)`` values of a t."""
    from scipy.interpolate import PchipInterpolator

    if parts.df.tolist() == [df]:
        return parts.output_scale.back(parts.location[:, 0] + parts.scale[:, 0] * scores)
    reach = np.ceil(np.arcsinh(np.abs(scores).max()) / _NODE_STEP)
    nodes = np.sinh(_NODE_STEP * np.arange(-reach, reach + 1))
    unbounded = parts._replace(output_scale=OutputScale(parts.output_scale.maps))
    table = [unbounded.quantile(p) for p in np.clip(student_cdf(nodes, df), 1e-15, 1 - 1e-15)]
    with np.errstate(over="ignore"):
        cubics = PchipInterpolator(nodes, table).c
    piece = np.clip(nodes.searchsorted(scores) - 1, 0, len(nodes) - 2)
    values, past = np.zeros(scores.shape), scores - nodes[piece]
    for coefficients in cubics:
        values = values * past + np.take_along_axis(coefficients, piece, axis=0)
    return values


def _from_scores(mixture: Mixture, X: Array, scores: Array, df: float, latent: bool) -> Array:
    """Turn a mixture's ``(draws, m, k)`` values of a t into paths."""
    gp, paths = mixture.fits[0].gp, np.empty(scores.shape)
    for chunk, parts in mixture.components(X, latent):
        own = _at_scores(parts, scores[:, chunk].reshape(len(scores), -1), df)
        paths[:, chunk] = gp.output_scale.clip(own.reshape(scores[:, chunk].shape))
    if mixture.interpolates and not gp.is_latent:
        n = len(gp.runs.X)
        first = first_equal_row(np.vstack([gp.runs.X, X]))[n:]
        paths[:, first < n] = gp.runs.Y[first[first < n]]
        paths[:, first >= n] = paths[:, first[first >= n] - n]
    return paths


def _together(
    record: FitRecord, X: Array, draws: int, latent: bool, rng: np.random.Generator
) -> Array:
    (factor, own), between = output_correlation(record), PointCorrelation(record, latent)
    df = min(each.df for mixture in record.mixtures for each in mixture.flat)
    common = rng.standard_normal((draws, len(X), len(factor)))
    sizes = np.sqrt(df / rng.chisquare(df, (draws, 1, 1))) if np.isfinite(df) else 1.0
    paths = np.empty((draws, len(X), len(own)))
    for mixture, root in zip(record.mixtures, between.roots(X), strict=True):
        columns = mixture.outputs
        white = common @ factor[:, columns]
        white += own[columns] * rng.standard_normal(white.shape)
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        scores = sizes * np.tensordot(root, white, (1, 1)).swapaxes(0, 1)
        paths[..., columns] = _from_scores(mixture, X, scores, df, latent)
    return paths


def simulate(record: FitRecord, X: Array, draws: int, latent: bool, seed: int | None) -> Array:
    """Do the work of `Emulator.simulate`."""
    m, k = len(X), len(record.runs.outputs)
    what = f"{counted(draws, 'joint path')} at {counted(m, 'point')}"
    limits.check_memory(what, 4.0 * m * (m + draws * k), "use fewer points at a time")
    rng, paths = np.random.default_rng(seed), np.empty((draws, 0, k))
    with blas_threads(max(m, len(record.runs.X))):
        if m and k == 1:
            paths = record.mixtures[0].simulate(X, draws, latent, rng)
        elif m:
            paths = _together(record, X, draws, latent, rng)
    return paths[..., 0] if record.runs.flat else paths
