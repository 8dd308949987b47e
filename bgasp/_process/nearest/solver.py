"""The solver of a model with ``neighbours``."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bgasp._base.types import Array, Indices
from bgasp._base.workers import cores
from bgasp._numerics.factorisation import TRANSFORM, DenseArrays
from bgasp._numerics.information import average_information
from bgasp._numerics.likelihood import Terms
from bgasp._numerics.outputs import Outputs, Pair
from bgasp._numerics.posterior import Coordinates, to_scaled, with_priors
from bgasp._numerics.warps import Heights, warp_outputs
from bgasp._process.conditioned import no_outputs
from bgasp._process.dense import DenseSolver, in_free_parameters
from bgasp._process.nearest.conditioned import NeighbourConditioned
from bgasp._process.nearest.search import Neighbourhoods
from bgasp._process.nearest.subsets import checked_rows, heights_at, restricted, shuffled
from bgasp._process.nearest.vecchia import Threads, Vecchia
from bgasp._process.solver import Conditioned

_PATCH, _PATCHES = 150, 12


class Arrangement(NamedTuple):
    """What settles which runs a point is predicted from."""

    scaled: Array
    """The parameters at which nearness is measured."""
    backbone: int = 0
    """How many runs' exact predictor the neighbours correct."""
    share: float = 1.0
    """How much of that correction is made."""


@dataclass(frozen=True, eq=False)
class NeighbourSolver:
    """A `Solver` that takes time and memory in proportion to the runs."""

    arrays: DenseArrays
    neighbourhoods: Neighbourhoods
    count: int
    backbone: int = 0
    share: float = 1.0
    threads: Threads = field(default_factory=Threads)
    most: int | None = None
    """A cap on the neighbours of a point, which leaves the likelihood's as they are."""
    first: int = 0
    _last: list[NeighbourConditioned] = field(default_factory=list, repr=False)
    """The latest result of `condition`, which costs a pass over the runs and is asked for often."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": []}

    @classmethod
    def of(cls, arrays: DenseArrays, scaled: Array, count: int) -> "NeighbourSolver":
        """Return the solver whose neighbours are the nearest at some parameters."""
        return cls(arrays, Neighbourhoods(arrays, scaled), count, threads=Threads(cores()))

    @property
    def arrangement(self) -> Arrangement:
        """That of the neighbours."""
        return Arrangement(self.neighbourhoods.scaled, self.backbone, self.share)

    def arranged(self, arrangement: Arrangement, threads: Threads | None) -> "NeighbourSolver":
        """Return the same solver with other neighbours, unless those are of other parameters."""
        scaled, n = np.array(arrangement.scaled), self.arrays.H.shape[1]
        if scaled.shape != self.neighbourhoods.scaled.shape:
            scaled = self.neighbourhoods.scaled
        own = replace(self, share=arrangement.share, threads=threads or self.threads)
        backbone = min(arrangement.backbone, n - n // 10)
        if np.array_equal(scaled, self.neighbourhoods.scaled) and backbone == self.backbone:
            return own
        neighbourhoods = Neighbourhoods(self.arrays, scaled)
        return replace(own, neighbourhoods=neighbourhoods, backbone=backbone, _last=[])

    @property
    def jitter(self) -> float:
        """What is added to the correlation matrix's diagonal."""
        return self.arrays.jitter

    @property
    def size(self) -> int:
        """How many runs one factorisation has."""
        return self.count + 1

    @cached_property
    def checked(self) -> Indices:
        """The sites that are left out in turn."""
        return checked_rows(self.arrays.H.shape[1], self.backbone)

    def with_arrays(self, **arrays: Any) -> "NeighbourSolver":
        """Return the same solver with another jitter or known noise."""
        return replace(self, arrays=self.arrays._replace(**arrays), _last=[])

    def _vecchia(self, scaled: Array) -> Vecchia:
        scaled = np.array(scaled, np.float64)
        return Vecchia(self.arrays, self.neighbourhoods, self.count, scaled, self.threads)

    def correlations(self, A: Array, scaled: Array) -> Array:
        """Return the correlations of some points with the runs that are nearest to them."""
        near = self.neighbourhoods.nearest(self.neighbourhoods.placed(A), self.size)
        arrays = restricted(self.arrays, no_outputs(self.arrays), np.unique(near[:, :8]))[0]
        return DenseSolver(arrays).correlations(A, scaled)

    def log_likelihoods(self, Y: Outputs, scaled: Array) -> Array:
        """Return each output's integrated log likelihood."""
        found = self._vecchia(scaled).whitened(Y)
        return found.each if found else np.full(len(Y.means), -np.inf)

    def log_density(
        self, Y: Outputs, scaled: Array, profile: bool = False, differentiate: bool = True
    ) -> tuple[float, Array, Pair]:
        """Return the log likelihood and its gradients, as the dense `log_density` does."""
        return self._vecchia(scaled).log_density(Y, profile, differentiate)

    def _log_posterior(
        self, Y: Outputs, heights: Heights, terms: Terms, coordinates: Coordinates, free: Array,
        differentiate: bool,
    ) -> tuple[float, Array]:  # fmt: skip
        scaled = to_scaled(coordinates, free)
        outputs = warp_outputs(Y, heights, scaled[TRANSFORM])
        density = self.log_density(Outputs(*outputs[0]), scaled, terms.profile, differentiate)
        return with_priors(coordinates, free, scaled, density, outputs)

    def log_posterior(
        self, Y: Outputs, heights: Heights, terms: Terms, coordinates: Coordinates
    ) -> Callable[[Array, bool], tuple[float, Array]]:
        """Return the density."""
        return partial(self._log_posterior, Y, heights, terms, coordinates)

    def information(
        self, Y: Outputs, heights: Heights, coordinates: Coordinates, free: Array
    ) -> Array:
        """Return the exact information of a few patches of runs, scaled up to them all."""
        arrays, n, scaled = self.arrays, self.arrays.H.shape[1], to_scaled(coordinates, free)
        patches = np.arange(n)[None]
        if n > (size := max(2 * self.size, _PATCH)):
            centres = arrays.U[:, shuffled(n)[: min(_PATCHES, n // size)]]
            patches = self.neighbourhoods.nearest(self.neighbourhoods.placed(centres), size)
            # The terms of a trend may be collinear on a patch.
            arrays = arrays._replace(H=arrays.H[:1])
        total = sum(
            average_information(*restricted(arrays, Y, rows), heights_at(heights, n, rows), scaled)
            for rows in patches
        )
        return in_free_parameters(np.nan_to_num(total) * n / patches.size, coordinates, scaled)

    def smallest_eigenvalue(self, scaled: Array) -> float:
        """Return 0: among so many sets, some are near to singular by chance."""
        return 0.0

    def condition(self, Y: Outputs, scaled: Array, **options: bool) -> Conditioned:
        """Estimate the trend and the variance."""
        known = (each for each in self._last[:] if np.array_equal(each.vecchia.scaled, scaled))
        same = (last for last in known if all(map(np.array_equal, last.outputs, Y)))
        if (found := next(same, None)) is None:
            self._last[:] = [found := NeighbourConditioned(self._vecchia(scaled), Y, self.backbone)]
        return found.using(min(self.count, self.most or self.count), self.share)
