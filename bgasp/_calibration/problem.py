"""The model of the observations.

    observed = emulator's mean + s × its error + discrepancy + noise

All three are normal. The factor s has a prior, because an emulator's errors have heavy tails and
tend to be large together. Its standard deviation also dips too sharply around the runs, and would
draw the posterior there, so the variance that is usual near the best match is added to its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import stats
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from bgasp import designs
from bgasp._base.arguments import choice
from bgasp._base.types import Array, Indices, Table
from bgasp._calibration.measurements import Measurements, Points, known_points, measurements_of
from bgasp._calibration.priors import Operand, Prior, Priors, Sizes, sizes_of, unknown_inputs
from bgasp._data.box import box_of
from bgasp._data.positions import positions
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord
from bgasp._predictive.correlation import ErrorCorrelation
from bgasp._predictive.protocol import Predictive

Entries: TypeAlias = tuple[Indices, Indices]
_ERROR_FACTOR, _LENGTH = stats.lognorm(0.7, scale=1.3), stats.lognorm(0.5, scale=0.3)
_NOISE, _DISCREPANCY = (0.05, 2.0), (0.1, 1.0)
_ROUNDING = 1e-12
"""No observation is taken to be more exact than this share of its size."""


class Discrepancy(NamedTuple):
    """A Matérn 5/2 process over the known inputs, and along the outputs or apart for each."""

    along_outputs: bool
    runs: Runs

    def gaps(self, X: Array, one: Entries, other: Entries) -> tuple[Array, Array]:
        """Return the distances in spans between two lists of entries, and which pairs are tied."""
        U = box_of(self.runs.as_numbers(), None).placed(X)
        places = positions(self.runs.outputs)[0] * self.along_outputs
        places /= np.ptp(places) or 1.0
        distances = cdist(*(np.c_[U[i], places[j]] for i, j in (one, other)))
        return distances, 1.0 * (self.along_outputs | (one[1][:, None] == other[1]))


def matern(distances: Array, length: Operand) -> Operand:
    """Return the Matérn 5/2 correlation ``(1 + t + t²/3) exp(-t)``, at ``t = √5 d / length``."""
    t = 5**0.5 * distances / length
    return (1 + t + t * t / 3) * np.exp(-t)


class Parts(NamedTuple):
    """What a vector of all the quantities stands for."""

    inputs: Operand
    error_factor: Operand
    noise: Operand
    discrepancy: Operand
    length: Operand


@dataclass(frozen=True, eq=False)
class Problem:
    """An emulator, observations and priors."""

    record: FitRecord
    measured: Measurements
    priors: Priors
    noise_sd: Sizes
    discrepancy_sd: Sizes
    discrepancy: Discrepancy | None
    references: Array
    """Plausible values of the unknown inputs, the best first."""

    @property
    def unknown(self) -> Indices:
        """The unknown inputs' places."""
        return self.measured.points.unknown

    def split(self, values: Operand) -> Parts:
        """Take an array or a tensor apart."""
        u = len(self.unknown)
        end = u + 1 + len(self.noise_sd.priors)
        noise = self.noise_sd.given(values[u + 1 : end])
        discrepancy = self.discrepancy_sd.given(values[end : end + len(self.discrepancy_sd.priors)])
        return Parts(values[:u], values[u], noise, discrepancy, values[-1])

    @cached_property
    def _errors(self) -> ErrorCorrelation:
        return self.record.predictive.correlation(False)

    def correlations(self, points: Points, one: Entries, other: Entries) -> Array:
        """Return the correlations of the emulator's errors between two lists of entries."""
        references = self.references[:1] if len(points.X) == 1 else self.references
        sets = (points.at(inputs[None]) for inputs in references)
        return np.mean([self._errors.between(X, one, other) for X in sets], axis=0)

    @cached_property
    def correlation(self) -> Array:
        """That of the emulator's errors at the observations."""
        return self.correlations(self.measured.points, self.measured.entries, self.measured.entries)

    @cached_property
    def usual_variance(self) -> Array:
        """The emulator's median variance at each observation, within half a gap between runs."""
        runs = self.record.runs.as_numbers()
        box, reach = box_of(runs, None), 0.5 * len(runs.X) ** (-1 / len(runs.inputs))
        U = box.scaled(self.measured.points.at(self.references[:1])[:1])
        U = U + reach * (2 * np.asarray(designs.sobol(32, len(box), 0)) - 1)
        _, sd = self.moments(box.values(np.clip(U, 0, 1))[:, self.unknown])
        return np.median(sd**2, axis=0)

    def widened(self, sd: Operand) -> Operand:
        """Return the emulator's sds at the observations, with the usual variance added."""
        return np.sqrt(sd**2 + self.usual_variance + 1e-300)

    @cached_property
    def gaps(self) -> tuple[Array, Array] | None:
        """The discrepancy's distances and ties between the observations, if there is one."""
        X, entries = self.measured.points.X, self.measured.entries
        return self.discrepancy.gaps(X, entries, entries) if self.discrepancy else None

    @cached_property
    def _identity(self) -> Array:
        return np.eye(len(self.measured.values))

    @cached_property
    def _least(self) -> Array:
        return (_ROUNDING * self.measured.values) ** 2 + 1e-300

    def covariance(self, sd: Operand, parts: Parts, correlation: Array | None = None) -> Operand:
        """Return the observations' covariance, given the emulator's sds as an array or a tensor."""
        errors, discrepancy = parts.error_factor * self.widened(sd), parts.discrepancy
        V = errors[:, None] * errors * (self.correlation if correlation is None else correlation)
        alone = parts.noise**2 + self._least + 1e-8 * (errors**2 + discrepancy**2)
        V = V + self._identity * alone
        if self.gaps:
            distances, tied = self.gaps
            V = V + discrepancy[:, None] * discrepancy * tied * matern(distances, parts.length)
        return V

    def moments(self, inputs: Array, predictive: Predictive | None = None) -> tuple[Array, Array]:
        """Return the emulator's means and sds at the observations, for rows of unknown inputs."""
        predictive, (rows, columns) = predictive or self.record.predictive, self.measured.entries
        (m, k), parts = (len(self.measured.points.X), len(predictive.runs.outputs)), []
        for some in np.array_split(inputs, 1 + len(inputs) * m * k // 2**23):
            both = predictive.mean_and_sd(self.measured.points.at(some)).reshape(2, len(some), m, k)
            parts.append(both[:, :, rows, columns])
        mean, sd = np.concatenate(parts, axis=1)
        return mean, sd

    def factorised(self, mean: Array, sd: Array, parts: Parts) -> tuple[float, Array, Array]:
        """Return the log likelihood, the covariance's Cholesky factor and whitened residuals."""
        factor, failed = lapack.dpotrf(self.covariance(sd, parts), lower=True)
        if failed:
            return -np.inf, factor, np.zeros(len(mean))
        white = lapack.dtrtrs(factor, self.measured.values - mean, lower=True)[0]
        return float(-0.5 * white @ white - np.log(factor.diagonal()).sum()), factor, white

    def near(self, references: Array) -> "Problem":
        """Return the same problem, with the errors' pattern and usual size from these inputs."""
        return replace(self, references=references)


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
    at: Table | None,
    noise_sd: Any,
    kind: str | bool | None,
    size: Any,
) -> Problem:
    """Check the arguments of `bgasp.calibrate`."""
    runs = record.runs
    places, distributions = unknown_inputs(runs, unknown)
    measured = measurements_of(observed, runs, known_points(runs, places, at))
    discrepancy = _discrepancy(kind, runs, measured)
    if discrepancy is None and size is not None:
        raise ValueError('discrepancy_sd needs discrepancy="inputs" or "outputs"')
    size = 0.0 if discrepancy is None else "estimate" if size is None else size
    of_noise = sizes_of("noise_sd", noise_sd, runs, measured, _NOISE)
    of_discrepancy = sizes_of("discrepancy_sd", size, runs, measured, _DISCREPANCY)
    priors = [(runs.inputs[j], prior) for j, prior in zip(places, distributions, strict=True)]
    priors.append(("emulator_error", Prior.of("the error", _ERROR_FACTOR)))
    priors += of_noise.priors + of_discrepancy.priors
    priors += [("discrepancy_length", Prior.of("the length", _LENGTH))] * bool(discrepancy)
    medians = np.array([[prior.median for prior in distributions]])
    return Problem(record, measured, Priors(priors), of_noise, of_discrepancy, discrepancy, medians)
