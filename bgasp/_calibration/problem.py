"""The model of the observations, for arrays and for tensors alike.

    observed = emulator's mean + s × its error + discrepancy + noise

All three are normal. The factor s has a prior, because an emulator's errors have heavy tails and
tend to be large together.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from bgasp import designs
from bgasp._base.matern import matern
from bgasp._base.types import Array, Indices
from bgasp._calibration.errors import Entries, Errors, Operand
from bgasp._calibration.groups import Groups
from bgasp._calibration.measurements import Measurements, Points
from bgasp._calibration.priors import Prior
from bgasp._calibration.sizes import Sizes
from bgasp._data.box import box_of
from bgasp._data.positions import positions
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord

Values: TypeAlias = Mapping[str, Any]
"""One draw, or a model's variables, by name. An input that groups differ in has one for each."""
ERROR, LENGTH = "(emulator_error)", "(discrepancy_length)"
"""Brackets keep these apart from the names of a user's inputs."""
ERROR_FACTOR = stats.lognorm(0.7, scale=1.3)
_ROUNDING = 1e-12
"""No observation is taken to be more exact than this share of its size."""


def mean_of(name: str) -> str:
    """Return the name of a population's mean."""
    return f"({name}_mean)"


def sd_of(name: str) -> str:
    """Return the name of a population's sd."""
    return f"({name}_sd)"


class Discrepancy(NamedTuple):
    """A Matérn 5/2 process over the known inputs, and along the outputs or apart for each."""

    along_outputs: bool
    runs: Runs

    def gaps(
        self, X: Array, one: tuple[Indices, Indices], other: tuple[Indices, Indices]
    ) -> tuple[Array, Array]:
        """Return the distances in spans between two lists of entries, and which pairs are tied."""
        U = box_of(self.runs.as_numbers(), None).placed(X)
        places = positions(self.runs.outputs)[0] * self.along_outputs
        places /= np.ptp(places) or 1.0
        distances = cdist(*(np.c_[U[i], places[j]] for i, j in (one, other)))
        return distances, 1.0 * (self.along_outputs | (one[1][:, None] == other[1]))


@dataclass(frozen=True, eq=False)
class Problem:
    """An emulator, observations and priors."""

    record: FitRecord
    errors: Errors
    measured: Measurements
    priors: dict[str, Prior]
    """Those of the unknown inputs, or of their populations' means, and then of all the rest."""
    noise_sd: Sizes
    noise_covariance: Array | float
    discrepancy_sd: Sizes
    discrepancy: Discrepancy | None
    groups: Groups | None
    best: Array
    """The most plausible unknown inputs, with a row for each group or one for all."""

    @property
    def unknown(self) -> Indices:
        """The unknown inputs' places."""
        return self.measured.points.unknown

    @cached_property
    def names(self) -> list[str]:
        """Their names."""
        return [self.record.runs.inputs[j] for j in self.unknown]

    @property
    def populations(self) -> Mapping[str, Any]:
        """The `Population` of each input that groups differ in."""
        return self.groups.populations if self.groups else {}

    @property
    def group_of_points(self) -> Indices:
        """Each point's row of `best`."""
        return self.groups.of_points if self.groups else np.zeros(len(self.measured.points.X), int)

    @cached_property
    def medians(self) -> dict[str, Any]:
        """Those of the priors."""
        return {name: np.asarray(prior.median) for name, prior in self.priors.items()}

    def inputs_in(self, draws: Values) -> Array:
        """Return some draws' unknown inputs, as ``(draws, groups or 1, unknowns)``."""
        each = (draws[name].reshape(len(draws[name]), -1) for name in self.names)
        return np.stack(np.broadcast_arrays(*each), axis=-1)

    def entries(self, values: Values) -> Entries:
        """Return the observations' inputs and outputs, at some values of the unknown inputs."""
        inputs = [*self.measured.points.X.T]
        for j, name in zip(self.unknown, self.names, strict=True):
            inputs[j] = values[name][self.group_of_points] if values[name].ndim else values[name]
        return Entries(inputs, *self.measured.entries)

    def moments(self, inputs: Array, latent: bool | None = None) -> tuple[Array, Array]:
        """Return the means and variances at the observations, for a result of `inputs_in`."""
        points, (rows, columns) = self.measured.points, self.measured.entries
        groups = self.group_of_points * (inputs.shape[1] > 1)
        _, first, back = np.unique(np.c_[points.X, groups], True, True, axis=0)
        distinct, k, parts = (
            Points(points.X[first], None, self.unknown),
            len(self.record.runs.outputs),
            [],
        )
        for some in np.array_split(inputs, 1 + len(inputs) * len(first) * k // 2**23):
            X, latent = distinct.at(some[:, groups[first]]), self.errors.latent or bool(latent)
            both = self.record.predictive.mean_and_sd(X, latent).reshape(
                2, len(some), len(first), k
            )
            parts.append(both[:, :, back.ravel()[rows], columns])
        mean, sd = np.concatenate(parts, axis=1)
        return mean, sd**2

    @cached_property
    def usual_variance(self) -> Array:
        """The median variance at each observation, within half a gap between runs of `best`."""
        runs, box = self.record.runs, self.errors.box
        X = np.tile(runs.X[0], (len(self.best), 1))
        X[:, self.unknown], reach = self.best, 0.5 * len(runs.X) ** (-1 / len(runs.inputs))
        U = box.scaled(X) + reach * (2 * np.asarray(designs.sobol(32, len(box), 0))[:, None] - 1)
        return np.median(self.moments(box.values(U.clip(0, 1))[..., self.unknown], True)[1], axis=0)

    @cached_property
    def gaps(self) -> tuple[Array, Array] | None:
        """The discrepancy's distances and ties between the observations, if there is one."""
        X, entries = self.measured.points.X, self.measured.entries
        return self.discrepancy.gaps(X, entries, entries) if self.discrepancy else None

    def added(self, values: Values) -> Operand:
        """Return the covariance of the noise and the discrepancy."""
        identity, least = np.eye(len(self.measured.values)), (_ROUNDING * self.measured.values) ** 2
        V = identity * (self.noise_sd.given(values) ** 2 + (least + 1e-300)) + self.noise_covariance
        if self.gaps:
            (distances, tied), sizes = self.gaps, self.discrepancy_sd.given(values)
            V += (
                sizes[:, None]
                * sizes
                * (tied * matern(distances, values[LENGTH]) + 1e-8 * identity)
            )
        return V

    def covariance(self, values: Values, variance: Array) -> Array:
        """Return that of the observations, given the emulator's variances."""
        own = self.errors.covariance(
            self.entries(values), variance, self.usual_variance, values[ERROR]
        )
        return own + self.added(values)
