"""From the arguments of `bgasp.calibrate` to a `Problem`."""

from typing import Any

import numpy as np
from scipy import stats

from bgasp._base.arguments import choice
from bgasp._base.types import Table
from bgasp._calibration.emulated import reach_of
from bgasp._calibration.errors import Errors
from bgasp._calibration.groups import Groups, Population, differing, labels_of_points
from bgasp._calibration.measurements import (
    Measurements,
    cell_numbers,
    covariance_of,
    known_points,
    measurements_of,
)
from bgasp._calibration.priors import Prior, unknown_inputs
from bgasp._calibration.problem import ERROR, ERROR_FACTOR, LENGTH, Discrepancy, Problem, sd_of
from bgasp._calibration.sizes import sizes_of
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord

_LENGTH = stats.lognorm(0.5, scale=0.3)
_NOISE, _DISCREPANCY = (0.05, 2.0), (0.1, 1.0)


def _discrepancy(kind: str | bool | None, runs: Runs, measured: Measurements) -> Discrepancy | None:
    if kind is None or kind is False:
        return None
    X, outputs = measured.points.X, measured.columns
    can = {"inputs": np.ptp(X, axis=0).any(), "outputs": np.ptp(outputs) > 0}
    if kind is True:
        kind = "inputs" if can["inputs"] else "outputs"
    if not can[choice("discrepancy", kind, can, ", True or None; its size is discrepancy_sd")]:
        raise ValueError(
            f"a discrepancy over the {kind} needs observations at different {kind}; for one "
            "observation, add the discrepancy's size to noise_sd"
        )
    return Discrepancy(kind == "outputs", runs)


def problem_of(
    record: FitRecord,
    observed: Table,
    unknown: Any,
    *,
    at: Table | None = None,
    noise_sd: Any = None,
    noise_covariance: Table | None = None,
    discrepancy: str | bool | None = None,
    discrepancy_sd: Any = None,
    groups: Any = None,
    common: Any = (),
    latent: bool = False,
) -> Problem:
    """Check the arguments of `bgasp.calibrate`."""
    if noise_sd is None and noise_covariance is None:
        raise TypeError('calibrate needs noise_sd, which may be "estimate", or noise_covariance')
    runs, errors = record.runs, Errors(record.predictive, latent)
    places, distributions = unknown_inputs(runs, unknown)
    points = known_points(runs, places, at)
    measured, numbers = (
        measurements_of(observed, runs, points),
        cell_numbers(observed, runs, points),
    )
    priors = {runs.inputs[j]: prior for j, prior in zip(places, distributions, strict=True)}
    best = np.array([[prior.median for prior in distributions]])

    grouped = None
    if groups is not None:
        rows = np.nanmin(numbers[0], axis=1).argsort().argsort()
        labels, of_points = labels_of_points(groups, observed, rows)
        reach = dict(zip(runs.inputs, reach_of(errors).T, strict=True))
        populations = {
            name: Population.of(name, priors[name], name in runs.logged, reach[name])
            for name in differing(runs, [*priors], common)
        }
        grouped = Groups(labels, of_points, populations)
        priors |= {sd_of(name): each.spread for name, each in populations.items()}
    elif np.size(common):
        raise ValueError("common names the inputs that groups share, so it needs groups")

    process, size = _discrepancy(discrepancy, runs, measured), discrepancy_sd
    if process is None and size is not None:
        raise ValueError('discrepancy_sd needs discrepancy="inputs" or "outputs"')
    size = 0.0 if process is None else "estimate" if size is None else size
    of_noise = sizes_of("noise_sd", 0.0 if noise_sd is None else noise_sd, runs, measured, _NOISE)
    of_discrepancy = sizes_of("discrepancy_sd", size, runs, measured, _DISCREPANCY)
    priors |= {
        ERROR: Prior.of("the error", ERROR_FACTOR),
        **dict(of_noise.priors + of_discrepancy.priors),
    }
    if process:
        priors[LENGTH] = Prior.of("the length", _LENGTH)
    V = (
        0.0
        if noise_covariance is None
        else covariance_of(noise_covariance, *numbers, measured, runs)
    )
    return Problem(
        record, errors, measured, priors, of_noise, V, of_discrepancy, process, grouped, best
    )
