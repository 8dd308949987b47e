"""The two-stage cross-validation estimator of the MUCM report, chapter 1.

The trend is fixed by ordinary least squares. With ``K = R⁻¹`` and residuals z, the error of leaving
out run i is ``(K z)ᵢ / Kᵢᵢ``, and the parameters minimise the sum D of their squares.

Replicates are left out one at a time too. For a site with a runs, a noise ratio λ and the scatter
s, and with K that of the sites' means, they add ``(s² / λ² + (K z)ᵢ² / a) / kᵢ²`` to D, where
``kᵢ = (1 - 1 / a) / λ + Kᵢᵢ / a²``.
"""

import numpy as np
from scipy.linalg import lapack

from bgasp._base.types import Array
from bgasp._inference import concerns
from bgasp._inference.density import CompiledDensity
from bgasp._inference.mode import without_prior
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import find_mode
from bgasp._numerics.factorisation import factorise, noise_ratios
from bgasp._numerics.likelihood import pull_back
from bgasp._numerics.posterior import to_free_gradient
from bgasp._process.dense import arrays_of, factorised
from bgasp._process.gp import GaussianProcess


def deletion_errors(factor: Array, residuals: Array) -> tuple[Array, Array]:
    """Return the ``(k, n)`` leave-one-out errors about a fixed trend, and the precision K."""
    K = np.tril(lapack.dpotri(factor, lower=True)[0])
    K += np.tril(K, -1).T
    return lapack.dpotrs(factor, residuals.T, lower=True)[0].T / np.diag(K), K


def jackknife_error(fit: Fit) -> float:
    """Return the root mean square of one output's errors at the estimate."""
    if fit.gp.is_local:
        return float(np.sqrt(np.mean(fit.predictor().left_out()[0] ** 2)))
    H, conditioned = arrays_of(fit.gp.solver).H, factorised(fit.predictor().conditioned)
    errors = deletion_errors(conditioned.factor(), conditioned.Y - conditioned.Y @ H.T @ H)[0]
    return float(np.sqrt(np.mean(errors**2)) * fit.gp.unit[0])


class CrossValidation(CompiledDensity):
    """``-½ n Σ log D`` over the outputs, which has the size of a log likelihood."""

    has_information = False

    def __init__(self, gp: GaussianProcess) -> None:
        super().__init__(gp, sampling=False)

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value, and the gradient if it is asked for."""
        arrays, Y, scaled = arrays_of(self.gp.solver), self.gp.Y, self.scaled(free)
        worked, packed, factor, _, _, bound, bound_rows = factorise(arrays, Y[:0], scaled)
        if not worked:
            return -np.inf, np.zeros(len(free))
        a, ratios = arrays.counts, noise_ratios(arrays, scaled, bound, 1.0)[0]
        errors, K = deletion_errors(factor.T, Y)
        within = np.zeros(Y.shape)
        within[:, arrays.replicated] = (self.gp.outputs.scatter / ratios[arrays.replicated]) ** 2
        alpha, k = errors * np.diag(K), (1 - 1 / a) / ratios + np.diag(K) / a**2
        parts = (within + alpha**2 / a) / k**2
        n, squares = a.sum(), parts.sum(axis=1)
        value, gradient = -0.5 * n * float(np.log(squares).sum()), np.zeros(len(scaled))
        if differentiate:
            weights = n / squares[:, None]
            by_k = (weights * parts).sum(axis=0) / k
            G = (weights * alpha / (a * k**2) @ K).T @ alpha - (K * by_k / a**2) @ K
            G = np.ascontiguousarray(G + G.T) / 2
            by_ratio = (weights * within).sum(axis=0) / k**2 - by_k * (1 - 1 / a) / ratios
            G[np.diag_indices_from(G)] += a * by_ratio / ratios
            pull_back(arrays, scaled, packed, bound, bound_rows, G, gradient)
        return value, to_free_gradient(self.coordinates, scaled, gradient)


def fit_cv(gp: GaussianProcess, options: Options) -> Fit:
    """Minimise D. The kernel is unsuitable if the minimum lies at zero or infinite ranges."""
    if gp.runs.observed.has_known_noise:
        raise ValueError(
            'method="cv" scores the mean alone and cannot weigh known noise against the variance; '
            'use method="mle" or a Bayesian method'
        )
    density, summit = find_mode(CrossValidation, without_prior(gp, "cv"), options, method="cv")
    gp, ranges = density.gp, density.gp.parameters.part("ranges")
    shortest, longest = summit.free.copy(), summit.free.copy()
    longest[ranges], shortest[ranges] = density.box[:, ranges]
    limit = None
    if (
        density.ray.any()
        and max(density.value(shortest), density.value(longest)) > summit.value - 1e-4
    ):
        limit = "zero" if density.value(shortest) >= density.value(longest) else "infinite"

    found = concerns.of_mode(density, summit)
    if limit:
        found = {
            "unsuitable": f"the cross-validation error is least at {limit} ranges, so this kernel "
            "is unsuitable for these runs; try another kernel or trend, or add runs"
        }
    report = {"suitable": limit is None, "failed_factorisations": density.failures}
    return Fit(gp, "cv", density.in_user_units(summit.free), report=report, concerns=found)
