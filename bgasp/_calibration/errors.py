"""An emulator's errors at several points, in a form that is cheap and smooth for a sampler.

With v its predictive variance, f the share of that which is the simulator's own noise, and C the
correlation between outputs, two errors have the covariance

    C (s² a a′ matern(x - x′) + δ √(f v f′ v′)),    a² = (1 - f) v + usual.

The emulator's exact correlation between points jumps at each run, where an error changes sign. So a
Matérn correlation stands in, whose lengths match its mean over the box. The variance dips to zero
there too, and would draw a posterior to the runs, so one that is *usual* is added.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, Union

import numpy as np

from bgasp._base.arrays import spaced
from bgasp._base.matern import matern
from bgasp._base.types import Array, Indices
from bgasp._data.box import box_of
from bgasp._predictive.joined import Joined

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

Operand: TypeAlias = Union[Array, "TensorVariable"]
"""An array, or its tensor in a PyMC model."""
_STEPS, _LENGTHS = np.array([0.03, 0.1, 0.3]), np.geomspace(0.005, 500, 200)
_BASES, _GROUPS, _DRAWS = 16, 4, 4
_JITTER = 1e-8


class Entries(NamedTuple):
    """Some outputs at some of m points."""

    inputs: Sequence[Operand]
    """Each input's m values, or the one value that all the points have."""
    rows: Indices
    outputs: Indices


class Errors:
    """Those of one emulator. With ``latent`` they leave the simulator's noise out."""

    def __init__(self, predictive: Joined, latent: bool) -> None:
        self.predictive, self.latent, self.runs = predictive, latent, predictive.runs
        self.box, self._lengths = box_of(self.runs.as_numbers(), None), dict[int, float]()

    @cached_property
    def _at_probes(self) -> Array:
        return self.predictive.mean_and_sd(self.runs.probes, True)[1] ** 2

    @cached_property
    def usual(self) -> Array:
        """Each output's median variance across the box, without noise."""
        return np.median(self._at_probes, axis=0)

    @cached_property
    def noise_shares(self) -> Array:
        """Each output's f."""
        if self.latent or all(group.mixture.interpolates for group in self.predictive.groups):
            return np.zeros(len(self.runs.outputs))
        whole = self.predictive.mean_and_sd(self.runs.probes)[1] ** 2
        return np.median(1 - (self._at_probes + 1e-300) / (whole + 1e-300), axis=0).clip(0, 1)

    def _squared_gaps(self, j: int, a: Operand, b: Operand) -> Operand:
        """Return those in one input, in spans. Levels are 1 apart, as are a circle's opposites."""
        name, low, high = self.runs.inputs[j], self.box.low[j], self.box.high[j]
        if j in self.runs.categories:
            return 1.0 * (a != b)
        if name in self.runs.kinds.periods:
            return np.sin((a - b) * (np.pi / self.runs.kinds.periods[name][1])) ** 2
        if self.box.logged[j]:
            a, b, low, high = np.log(a), np.log(b), np.log(low), np.log(high)
        return (a - b) ** 2 / ((high - low) ** 2 or np.inf)

    def _length(self, j: int) -> float:
        """Fit the Matérn correlation to the errors' at some steps in one input."""
        if j not in self._lengths:
            bases = self.runs.probes[:_BASES]
            X = np.tile(bases, (1 + len(_STEPS), 1, 1))
            if j in self.runs.categories:
                X[1:, :, j] = (bases[:, j] + 1) % len(self.runs.kinds.levels[self.runs.inputs[j]])
            else:
                U = self.box.scaled(X)
                U[1:, :, j] += np.copysign(_STEPS[:, None], 0.5 - U[0, :, j])
                X[1:, :, j] = self.box.values(U)[1:, :, j]
            groups, found = [g for g in self.predictive.groups if not g.heaviest.is_exact], []
            for g in spaced(np.arange(len(groups)), _GROUPS) if groups else ():
                own = groups[g].mixture.select(np.array([0])).reduced(_DRAWS)
                R = own.covariance(X.reshape(-1, X.shape[2]), True).correlations
                across = np.einsum("sbb->sb", R[:, : len(bases)].reshape(len(X), len(bases), -1))
                found.append(across[1:].mean(axis=1))
            gaps = np.sqrt(self._squared_gaps(j, X[1:, :, j], X[0, :, j])).mean(axis=1)
            misses = matern(gaps, _LENGTHS[:, None]) - np.mean(found or [1.0], axis=0)
            self._lengths[j] = _LENGTHS[np.argmin((misses**2).sum(axis=1))]
        return self._lengths[j]

    def correlation(self, one: Entries, other: Entries) -> Operand:
        """Return that of the smooth errors, between two lists of entries.

        An input that has one value in both must have the same.
        """
        squares: list[Operand] = []
        for j, (a, b) in enumerate(zip(one.inputs, other.inputs, strict=True)):
            if a.ndim or b.ndim:
                gaps = self._squared_gaps(
                    j, a[one.rows, None] if a.ndim else a, b[other.rows] if b.ndim else b
                )
                if not isinstance(gaps, np.ndarray) or gaps.any():
                    squares.append(gaps / self._length(j) ** 2)
        C = self._between_outputs(one.outputs, other.outputs)
        # Numbers are added first, so that a graph gets them as one constant.
        squares.sort(key=lambda each: not isinstance(each, np.ndarray))
        return C * matern(np.sqrt(sum(squares, start=1e-12))) if squares else C

    def _between_outputs(self, one: Indices, other: Indices) -> Array:
        if len(self.runs.outputs) == 1:
            return np.ones((len(one), len(other)))
        return self.predictive.copula.between(one, other)

    def smooth_sds(self, outputs: Indices, variance: Operand, usual: Array | float) -> Operand:
        """Return a, given the predictive variances."""
        return np.sqrt((1 - self.noise_shares[outputs]) * variance + (usual + 1e-300))

    def covariance(
        self, entries: Entries, variance: Operand, usual: Array, factor: Operand | float
    ) -> Operand:
        """Return that of some entries, given their predictive variances and the factor s."""
        rows, outputs = entries.rows, entries.outputs
        a, R = (
            factor * self.smooth_sds(outputs, variance, usual),
            self.correlation(entries, entries),
        )
        V = a[:, None] * a * (R + _JITTER * np.eye(len(rows)))
        if (shares := self.noise_shares[outputs]).any():
            noise = np.sqrt(shares * variance + 1e-300)
            V += (
                noise[:, None]
                * noise
                * (self._between_outputs(outputs, outputs) * (rows[:, None] == rows))
            )
        return V
