"""The estimator of the "Durham approach" (MUCM report, chapter 6).

The trend is fixed by ordinary least squares. The residuals' semivariogram is estimated robustly
(Cressie 1993, equation 2.4.12), and ``σ² (1 + η - c(h))`` is fitted to it by weighted least squares
(his equation 2.6.12).
"""

from dataclasses import replace

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted
from bgasp._base.types import Array
from bgasp._inference import concerns
from bgasp._inference.density import CompiledDensity
from bgasp._inference.mode import fit_fixed, without_prior
from bgasp._inference.result import Fit, Options
from bgasp._numerics.correlation import PRODUCT, correlation_matrix
from bgasp._process.gp import GaussianProcess
from bgasp.nuggets import LowerBound

_BINS = 15
_LONGEST = 100.0
"""In spans. A variogram with no sill fits all longer ranges alike, and rounding would choose."""


def semivariogram(U: Array, residuals: Array) -> tuple[Array, Array, Array]:
    """Return lags, robust semivariances and numbers of pairs.

    Pairs at the same distance share a lag. Past a few distinct distances they are pooled in bins of
    equal size.
    """
    from scipy.spatial.distance import pdist

    distances, roots = pdist(U.T), np.sqrt(pdist(residuals[:, None]))
    distinct, groups = np.unique(distances.round(9), return_inverse=True)
    if len(distinct) > _BINS:
        rank = np.cumsum(np.bincount(groups)) - np.bincount(groups)
        groups = np.unique((rank * _BINS // len(distances))[groups], return_inverse=True)[1]
    pairs = np.bincount(groups).astype(float)
    lags, means = (np.bincount(groups, values) / pairs for values in (distances, roots))
    return lags, means**4 / (0.457 + 0.494 / pairs) / 2, pairs


def _refuse(gp: GaussianProcess) -> None:
    reasons = {
        'depends on distance alone; use structure="isotropic"': len(gp.input_scale.range_unit) > 1,
        "is not defined for a category or a periodic input": gp.input_scale.forms.any(),
        "is fitted to one output; use shared=False": len(gp.Y) > 1,
        "cannot use known noise; use a nugget": gp.runs.observed.has_known_noise,
        "factorises no matrix, so a lower bound cannot enter it; use a fixed or estimated nugget": (
            isinstance(gp.model.nugget, LowerBound)
        ),
    }
    for reason, applies in reasons.items():
        if applies:
            raise ValueError(f'method="variogram" fits a variogram, which {reason}')


def fit_variogram(gp: GaussianProcess, options: Options) -> Fit:
    """Minimise ``Σ N (γ̂ / γ - 1)²``, in which the best variance has a closed form."""
    from scipy.optimize import minimize

    _refuse(gp)
    gp = without_prior(gp, "variogram")
    sites, what = (
        gp.runs.observed.sites,
        f"the variogram of {counted(len(gp.runs.observed.sites), 'run')}",
    )
    limits.check_memory(what, 4.0 * len(sites) ** 2, "use another method")
    residuals = gp.scaled_outputs(gp.runs.observed.values, gp.trend.H[:, sites], gp.output_scale)[0]
    lags, observed, pairs = semivariogram(gp.design.U[:, sites], residuals)
    kernel, density = gp.design.kernel._replace(structure=PRODUCT), CompiledDensity(gp, False)

    if gp.parameters.count_of("ranges") and getattr(gp.model.prior, "bounds", None) is None:
        density.box = density.support = density.box.copy()
        density.box[0, 0] = max(density.box[0, 0], -np.log(_LONGEST))

    def misfit(free: Array) -> tuple[float, float]:
        scaled = density.scaled(free)
        c = correlation_matrix(kernel, np.zeros((1, 1)), lags[None], scaled, 1.0)[0]
        ratios = observed / np.maximum(1 + gp.parameters.get(scaled, "nugget") - c, 1e-14)
        variance = (pairs @ ratios**2) / (pairs @ ratios)
        return float(pairs @ (ratios / variance - 1) ** 2), float(variance)

    free = density.start
    if len(free):
        axes = np.meshgrid(*(np.linspace(low, high, 40) for low, high in density.box.T))
        free = min(np.reshape(axes, (len(free), -1)).T, key=lambda each: misfit(each)[0])
        settings = {"xatol": 1e-7, "fatol": 1e-12}
        free = minimize(
            lambda each: misfit(each)[0], free, method="Nelder-Mead", bounds=density.box.T,
            options=settings,
        ).x  # fmt: skip
    scaled = gp.parameters.replace(density.scaled(free), variance=misfit(free)[1])
    fit = fit_fixed(gp, "variogram", scaled)
    return replace(fit, concerns=fit.concerns or concerns.of_bounds(density, free))
