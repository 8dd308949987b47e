"""History matching: the implausibility ``|observed - mean| / sqrt(sd² + variance)``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bgasp._base import limits
from bgasp._base.arguments import counted, listing, number, whole
from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._data.columns import Columns, by_position, match_names
from bgasp._fitted.prediction import Prediction
from bgasp._fitted.record import FitRecord


def by_output(argument: str, values: Any, outputs: Sequence[str]) -> dict[int, float]:
    """Read one number for all outputs, one for each, or some by name."""
    if hasattr(values, "items"):
        return {j: number(argument, value) for j, value in by_position(values, outputs).items()}
    given = tuple(np.ravel(values).tolist()) * (len(outputs) if np.ndim(values) == 0 else 1)
    if len(given) != len(outputs):
        raise ValueError(
            f"{argument} has {counted(len(given), 'value')} for {counted(len(outputs), 'output')}"
        )
    return {j: number(argument, value) for j, value in enumerate(given)}


def _observation_covariance(variance: Any, columns: list[int], outputs: Sequence[str]) -> Array:
    """Read a matrix for the observed outputs, or their variances."""
    if np.ndim(variance) < 2:
        return np.diag(variances_of(variance, columns, outputs))
    if hasattr(variance, "columns"):
        names = [outputs[j] for j in columns]
        axes = (variance.index, variance.columns)
        variance = variance.iloc[*(match_names("variance", names, [*map(str, a)]) for a in axes)]
    V, size = np.asarray(variance, np.float64), len(columns)
    if V.shape != (size, size) or not np.isfinite(V).all():
        raise ValueError(
            f"variance must be a finite matrix with a row and a column for each of "
            f"{counted(size, 'observed output')}; got shape {V.shape}"
        )
    slack = 1e-9 * np.abs(V).max()
    if np.abs(V - V.T).max() > slack or np.linalg.eigvalsh(V)[0] < -slack:
        raise ValueError("variance must be symmetric and positive semi-definite")
    return V


def variances_of(variance: Any, columns: list[int], outputs: Sequence[str]) -> list[float]:
    """Read the variances of some outputs' observations."""
    variances = by_output("variance", variance, outputs)
    if lacking := [outputs[j] for j in columns if j not in variances]:
        raise ValueError(f"variance has no value for {listing(lacking)}")
    return [number("variance", variances[j], 0) for j in columns]


def standardised_misses(residuals: Array, variances: Array) -> Array:
    """Return ``|residual| / sd``, which is 0 for an exact hit."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(residuals == 0, 0.0, np.abs(residuals) / np.sqrt(variances))


def _mahalanobis(residuals: Array, V: Array) -> float:
    """Return ``sqrt(rᵀ V⁻¹ r)``. It is infinite if an output with no variance has a residual."""
    sds = np.sqrt(V.diagonal())
    if residuals[sds == 0].any():
        return np.inf
    z, R = residuals[sds > 0] / sds[sds > 0], V[sds > 0][:, sds > 0] / np.outer(*[sds[sds > 0]] * 2)
    return float(np.sqrt(z @ np.linalg.solve(R + 1e-12 * np.eye(len(z)), z)))


def implausibility(
    record: FitRecord, points: Columns, observed: Any, variance: Any, rank: int | None, joint: bool
) -> Array:
    """Do the work of `Emulator.implausibility`."""
    outputs = record.runs.outputs
    targets = by_output("observed", observed, outputs)
    if joint and rank != 1:
        raise ValueError("a joint implausibility is one distance, so it cannot go with rank")
    if not targets or (rank is not None and whole("rank", rank, 1) > len(targets)):
        raise ValueError(f"rank {rank} needs more than {counted(len(targets), 'observed output')}")
    prediction, columns = Prediction(record, points), list(targets)
    shape = len(prediction), len(outputs)
    sd, mean = (np.reshape(part, shape)[:, columns] for part in (prediction.sd, prediction.mean))
    residuals = mean - list(targets.values())
    if joint:
        what = f"the covariance of {counted(len(columns), 'output')}"
        limits.check_memory(what, 8.0 * len(columns) ** 2, "match fewer of them")
        V = _observation_covariance(variance, columns, outputs)
        C = record.predictive.copula.between(np.array(columns), np.array(columns))
        with blas_threads(len(columns)):
            pairs = zip(residuals, sd, strict=True)
            return np.array([_mahalanobis(miss, V + C * np.outer(sds, sds)) for miss, sds in pairs])
    if np.ndim(variance) > 1:
        raise ValueError("a matrix of variances needs joint=True")
    values = standardised_misses(residuals, sd**2 + variances_of(variance, columns, outputs))
    return values if rank is None else np.sort(values, axis=1)[:, -rank]
