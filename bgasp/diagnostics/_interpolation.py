"""Conditioning and the accuracy of interpolation (Ranjan, Haynes and Karsten 2011)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bgasp._api.emulator import Emulator, record_of
from bgasp._api.gasp import GaSP
from bgasp._base import limits
from bgasp._base.arguments import counted, is_collection, whole
from bgasp._base.types import Array, Table
from bgasp._data.new_outputs import outputs_like
from bgasp._data.run_checks import check_inputs
from bgasp._numerics.correlation import correlation_matrix
from bgasp._numerics.factorisation import factorise
from bgasp._numerics.outputs import unreplicated
from bgasp._process.blocks import parameters_of
from bgasp._process.conditioned import DenseConditioned
from bgasp._process.dense import arrays_of, factorised
from bgasp._process.design import ModelOnDesign
from bgasp._process.input_scale import DesignInputs
from bgasp._process.predictor import Sites
from bgasp._process.regularised import Regularised, log_mahalanobis
from bgasp.diagnostics._one_fit import one_fit
from bgasp.nuggets import LowerBound


class Conditioning(NamedTuple):
    """What `conditioning` returns."""

    log_condition: float
    """The natural log of R's condition number; infinite if R is singular in float64."""
    lower_bound: float
    """The nugget δ_lb."""


def conditioning(X: Table, model: GaSP) -> Conditioning:
    """Return how close to singular a design's correlation matrix is, and the nugget that mends it.

    Parameters
    ----------
    X
        The ``(n, d)`` design.
    model
        A model with fixed ``ranges``. The threshold is its `bgasp.nuggets.LowerBound`'s, or 25.

    Examples
    --------
    >>> model = bgasp.GaSP(kernel="gaussian", ranges=1.0)
    >>> f"{bgasp.diagnostics.conditioning(np.linspace(0, 1, 20), model).lower_bound:.3g}"
    '2.37e-10'
    """
    if not isinstance(model, GaSP) or model.ranges is None:
        raise ValueError(f"model must be a GaSP with fixed ranges; got {model!r}")
    if model.warp or model.direction:
        raise ValueError(f"model must have its inputs on known scales; got {model!r}")
    checked = check_inputs(X)
    values, inputs = checked.as_numbers("this diagnostic"), checked.names
    nugget = model.nugget if isinstance(model.nugget, LowerBound) else LowerBound()
    plain = replace(model, trend="zero", nugget=nugget, prior="jointly_robust")
    design = ModelOnDesign(plain, DesignInputs(values, inputs))
    scaled = parameters_of(design).base
    spectrum = np.linalg.eigvalsh(
        correlation_matrix(design.kernel, design.U, design.U, scaled, 1.0)
    )
    bound = factorise(design.solver().arrays, np.empty((0, len(values))), scaled)[5]
    return Conditioning(
        float(np.log(spectrum[-1] / spectrum[0])) if spectrum[0] > 0 else np.inf, float(bound)
    )


def xi_measures(
    emulator: Emulator,
    iterations: int | Sequence[int] | None = None,
    X: Table | None = None,
    y: Table | None = None,
) -> pd.DataFrame:
    """Return the ξ measures of the regularised predictor, with a row for each number of terms M.

    Each is ``log10(eᵀ (σ² (R + δ_lb I))⁻¹ e)`` at the estimated parameters, so lower is better.
    The lower bound δ_lb serves whatever nugget the model has, which keeps models comparable. The
    errors e are, by column:

    ``interpolation``
        the outputs less the predictor, at the runs (ξ⁰_I);
    ``improvement``
        the predictor with M terms less that with M - 1, at the runs (ξ_I);
    ``prediction``
        ``y`` less the predictor at ``X``, with R and δ_lb made anew for those points (ξ⁰_P).

    Parameters
    ----------
    emulator
        One model of one output, with any kind of nugget.
    iterations
        One M or several; by default the emulator's own.
    X, y
        Other runs, without which there is no ``prediction``.

    Examples
    --------
    >>> x = np.linspace(0, 1, 30)
    >>> model = bgasp.GaSP(kernel="gaussian", nugget="lower_bound", ranges=0.3)
    >>> emulator = bgasp.fit(x, np.sin(20 * x), model, method="mle")
    >>> bgasp.diagnostics.xi_measures(emulator, [1, 20])["interpolation"].is_monotonic_decreasing
    True
    """
    fit = one_fit(emulator, "xi_measures")
    if fit.gp.runs.observed.replicates:
        limits.check_size(len(fit.gp.runs.observed.values), 1, 1)
        fit = replace(fit, gp=fit.gp.on(fit.gp.runs.one_by_one()))
    gp = fit.gp
    if gp.runs.observed.has_gradients:
        raise ValueError("the ξ measures are defined for values alone; fit without gradients")
    if gp.design.noise:
        raise ValueError("the ξ measures are about interpolation, so varying noise rules them out")
    if gp.runs.observed.has_known_noise:
        raise ValueError("the ξ measures are about interpolation, so known noise rules them out")
    if any(block.own for block in gp.parameters.blocks.values()):
        raise ValueError("the ξ measures are about the built-in kernels, with a plain trend")
    if (X is None) != (y is None):
        raise ValueError("X and y go together: give both or neither")
    iterations = fit.report.get("iterations", 1) if iterations is None else iterations
    given = iterations if is_collection(iterations) else [iterations]
    counts = [whole("iterations", each, 1) for each in given]
    predictor = fit.predictor()
    fitted = factorised(predictor.unregularised)
    iterable = Regularised(fitted, 1) if fitted.nugget > 0 else None

    def errors(M: int, U: Array, h: Array, outputs: Array) -> Array:
        predictor = iterable.iterated(M) if iterable else fitted
        return outputs.T - predictor.mean(predictor.correlate(U), h)

    def misses(M: int) -> Array:
        # The closed form keeps its digits where the difference of two outputs would lose them.
        if iterable:
            return iterable.iterated(M).misses
        return errors(M, gp.design.U, gp.design.trend.H, fitted.Y)

    def xi(factor: Array, e: Array) -> float:
        return float(log_mahalanobis(factor, e, predictor.scaled_variance)[0])

    def metric(U: Array) -> Array:
        nothing, arrays = np.empty((0, U.shape[1])), arrays_of(gp.solver)
        arrays = arrays._replace(
            U=U, H=nothing, threshold=arrays.threshold or LowerBound().threshold,
            noise=np.zeros(U.shape[1]), counts=np.ones(U.shape[1]), pattern=nothing,
        )  # fmt: skip
        scaled = gp.parameters.replace(fitted.scaled, nugget=0.0)
        return DenseConditioned(arrays, unreplicated(nothing), scaled).factor()

    own = metric(gp.design.U)
    table = {
        "interpolation": [xi(own, misses(M)) for M in counts],
        "improvement": [xi(own, misses(M - 1) - misses(M)) if M > 1 else np.nan for M in counts],
    }
    if X is not None:
        points = record_of(emulator).points(X)
        m = len(points.values)
        limits.check_memory(f"ξ at {counted(m, 'point')}", 5.0 * m * m, "use fewer points")
        values = outputs_like(y, gp.runs, points.labels, m)
        U, h, *_ = Sites.of(gp, points.values)
        outputs = gp.scaled_outputs(values, h, predictor.output_scale)
        factor = metric(U)
        table["prediction"] = [xi(factor, errors(M, U, h, outputs)) for M in counts]
    return pd.DataFrame(table, pd.Index(counts, name="iterations"))
