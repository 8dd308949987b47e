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
from bgasp._base.types import Array, Indices
from bgasp._data.box import box_of
from bgasp._data.positions import positions
from bgasp._fitted.prediction import at_points
from bgasp._fitted.record import FitRecord
from bgasp._uses.calibrating.observations import Observations, Points, known_points, observations_of
from bgasp._uses.calibrating.priors import Prior, Priors, Sizes, sizes_of, unknown_inputs
from bgasp._uses.joint.points import PointCorrelation

Entries: TypeAlias = tuple[Indices, Indices]
_ERROR_FACTOR, _LENGTH = stats.lognorm(0.7, scale=1.3), stats.lognorm(0.5, scale=0.3)
_NOISE, _DISCREPANCY = (0.05, 2.0), (0.1, 1.0)
_ROUNDING = 1e-12
"""No observation is taken to be more exact than this share of its size."""


class Discrepancy(NamedTuple):
    """A Matérn 5/2 process over the known inputs, and along the outputs or apart for each."""

    along_outputs: bool
    record: FitRecord

    def gaps(self, X: Array, one: Entries, other: Entries) -> tuple[Array, Array]:
        """Return the distances in spans between two lists of entries, and which pairs are tied."""
        U = box_of(self.record.runs.as_numbers(), None).placed(X)
        places = positions(self.record.runs.outputs)[0] * self.along_outputs
        places /= np.ptp(places) or 1.0
        distances = cdist(*(np.c_[U[i], places[j]] for i, j in (one, other)))
        return distances, 1.0 * (self.along_outputs | (one[1][:, None] == other[1]))


def matern(distances: Any, length: Any) -> Any:
    """Return the correlation, for arrays or tensors."""
    t = 5**0.5 * distances / length
    return (1 + t + t * t / 3) * np.exp(-t)


class Parts(NamedTuple):
    """What a vector of all the quantities stands for."""

    inputs: Any
    factor: Any
    noise: Any
    discrepancy: Any
    length: Any


@dataclass(frozen=True, eq=False)
class Problem:
    """An emulator, observations and priors."""

    record: FitRecord
    seen: Observations
    priors: Priors
    noise: Sizes
    sizes: Sizes
    """Those of the discrepancy."""
    discrepancy: Discrepancy | None
    references: Array
    """Plausible values of the unknown inputs, the best first."""

    @property
    def unknown(self) -> Indices:
        """The unknown inputs' places."""
        return self.seen.points.unknown

    def split(self, values: Any) -> Parts:
        """Take an array or a tensor apart."""
        u, noise, sizes = len(self.unknown), self.noise, self.sizes
        end = u + 1 + len(noise.priors)
        own = values[u + 1 : end], values[end : end + len(sizes.priors)]
        noise_sd, sd = (
            each.fixed + each.chosen @ part if each.priors else each.fixed
            for each, part in zip((noise, sizes), own, strict=True)
        )
        return Parts(values[:u], values[u], noise_sd, sd, values[-1])

    def correlations(self, points: Points, one: Entries, other: Entries) -> Array:
        """Return the correlations of the emulator's errors between two lists of entries."""
        between, is_one = PointCorrelation(self.record, False), len(points.X) == 1
        references = self.references[:1] if is_one else self.references
        each = [between.between(points.at(own[None]), one, other) for own in references]
        return np.mean(each, axis=0)

    @cached_property
    def correlation(self) -> Array:
        """That of the emulator's errors at the observations."""
        return self.correlations(self.seen.points, self.seen.entries, self.seen.entries)

    @cached_property
    def usual_variance(self) -> Array:
        """The emulator's median variance at each observation, within half a gap between runs."""
        runs = self.record.runs.as_numbers()
        box, reach = box_of(runs, None), 0.5 * len(runs.X) ** (-1 / len(runs.inputs))
        U = box.scaled(self.seen.points.at(self.references[:1])[:1])
        U = U + reach * (2 * np.asarray(designs.sobol(32, len(box), 0)) - 1)
        return np.median(
            self.moments(box.values(np.clip(U, 0, 1))[:, self.unknown])[1] ** 2, axis=0
        )

    def widened(self, sd: Any) -> Any:
        """Return the emulator's sds at the observations, with the usual variance added."""
        return np.sqrt(sd**2 + self.usual_variance + 1e-300)

    @cached_property
    def gaps(self) -> tuple[Array, Array] | None:
        """The discrepancy's distances and ties between the observations, if there is one."""
        entries = self.seen.entries
        return (
            self.discrepancy.gaps(self.seen.points.X, entries, entries)
            if self.discrepancy
            else None
        )

    @cached_property
    def _identity(self) -> Array:
        return np.eye(len(self.seen.values))

    @cached_property
    def _least(self) -> Array:
        return (_ROUNDING * self.seen.values) ** 2 + 1e-300

    def covariance(self, sd: Any, parts: Parts, correlation: Array | None = None) -> Any:
        """Return the observations' covariance, given the emulator's sds as an array or a tensor."""
        errors, own = parts.factor * self.widened(sd), parts.discrepancy
        V = errors[:, None] * errors * (self.correlation if correlation is None else correlation)
        alone = parts.noise**2 + self._least + 1e-8 * (errors**2 + own**2)
        V = V + self._identity * alone
        if self.gaps:
            V = V + own[:, None] * own * self.gaps[1] * matern(self.gaps[0], parts.length)
        return V

    def moments(self, inputs: Array, record: FitRecord | None = None) -> tuple[Array, Array]:
        """Return the emulator's means and sds at the observations, for rows of unknown inputs."""
        record, (rows, columns) = record or self.record, self.seen.entries
        (m, k), parts = (len(self.seen.points.X), len(record.runs.outputs)), []
        for own in np.array_split(inputs, 1 + len(inputs) * m * k // 2**23):
            prediction = at_points(record, self.seen.points.at(own))
            both = np.reshape([prediction.sd, prediction.mean], (2, len(own), m, k))
            parts.append(both[:, :, rows, columns])
        sd, mean = np.concatenate(parts, axis=1)
        return mean, sd

    def factorised(self, mean: Array, sd: Array, parts: Parts) -> tuple[float, Array, Array]:
        """Return the log likelihood, the covariance's Cholesky factor and the whitened misses."""
        factor, failed = lapack.dpotrf(self.covariance(sd, parts), lower=True)
        if failed:
            return -np.inf, factor, np.zeros(len(mean))
        white = lapack.dtrtrs(factor, self.seen.values - mean, lower=True)[0]
        return float(-0.5 * white @ white - np.log(factor.diagonal()).sum()), factor, white

    def near(self, references: Array) -> "Problem":
        """Return the same problem, with the errors' pattern and usual size from these inputs."""
        return replace(self, references=references)


def _discrepancy(kind: Any, record: FitRecord, seen: Observations) -> Discrepancy | None:
    if kind is None or kind is False:
        return None
    can = {"inputs": np.ptp(seen.points.X, axis=0).any(), "outputs": np.ptp(seen.columns) > 0}
    if kind is True:
        kind = "inputs" if can["inputs"] else "outputs"
    if not can[choice("discrepancy", kind, can, ", True or None; its size is discrepancy_sd")]:
        raise ValueError(
            f"a discrepancy over the {kind} needs observations at different {kind}; for one "
            "observation, add the discrepancy's size to noise_sd"
        )
    return Discrepancy(kind == "outputs", record)


def problem_of(
    record: FitRecord, observed: Any, unknown: Any, at: Any, noise_sd: Any, kind: Any, size: Any
) -> Problem:
    """Check the arguments of `bgasp.calibrate`."""
    runs = record.runs
    places, distributions = unknown_inputs(runs, unknown)
    seen = observations_of(observed, runs, known_points(runs, places, at))
    discrepancy = _discrepancy(kind, record, seen)
    if discrepancy is None and size is not None:
        raise ValueError('discrepancy_sd needs discrepancy="inputs" or "outputs"')
    size = 0.0 if discrepancy is None else "estimate" if size is None else size
    noise = sizes_of("noise_sd", noise_sd, runs, seen, _NOISE)
    sizes = sizes_of("discrepancy_sd", size, runs, seen, _DISCREPANCY)
    priors = [(runs.inputs[j], each) for j, each in zip(places, distributions, strict=True)]
    priors += [
        ("emulator_error", Prior.of("the error", _ERROR_FACTOR)),
        *noise.priors,
        *sizes.priors,
    ]
    priors += [("discrepancy_length", Prior.of("the length", _LENGTH))] * bool(discrepancy)
    medians = np.array([[each.median for each in distributions]])
    return Problem(record, seen, Priors(priors), noise, sizes, discrepancy, medians)
