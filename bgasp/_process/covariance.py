"""The exact solver for a user's own covariance. Its points are in the user's units."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.factorisation import TRANSFORM, DenseArrays, factorise_covariance
from bgasp._numerics.likelihood import log_density_of_covariance
from bgasp._numerics.outputs import Outputs
from bgasp._numerics.posterior import Coordinates
from bgasp._process.conditioned import DenseConditioned
from bgasp._process.dense import DenseSolver

if TYPE_CHECKING:
    from bgasp._process.traced import Traced


@dataclass(frozen=True, eq=False, kw_only=True)
class CovarianceSolver(DenseSolver):
    """A `Solver` whose kernel is a graph. Its parameters stand where the ranges otherwise do."""

    covariance: "Traced"

    def kernel(self, scaled: Array, graph: str, *points: Array) -> Array:
        """Evaluate one of the covariance's graphs at ``(d, m)`` points."""
        return self.covariance(graph, scaled[self.first : TRANSFORM], *(U.T for U in points))

    def correlations(self, A: Array, scaled: Array) -> Array:
        """Return the correlations of some points with the runs."""
        sds = (np.sqrt(self.kernel(scaled, "diagonal", U)) for U in (A, self.arrays.U))
        between = self.kernel(scaled, "between", A, self.arrays.U)
        return between / np.maximum(np.outer(*sds), 1e-300)

    def log_likelihoods(self, Y: Outputs, scaled: Array) -> Array:
        """Return each output's integrated log likelihood."""
        K, rest = self.kernel(scaled, "between", *[self.arrays.U] * 2), scaled[TRANSFORM:].copy()
        rows = (Outputs(means[None], scatter[None]) for means, scatter in zip(*Y, strict=True))
        return np.array([log_density_of_covariance(self.arrays, K, y, rest)[0] for y in rows])

    def log_posterior(self, Y: Outputs, heights: Any, terms: Any, coordinates: Coordinates) -> Any:
        """Return the density of a model with nothing to estimate. Any other goes through PyMC."""
        value = self.log_likelihoods(Y, coordinates.base).sum()
        return lambda free, differentiate: (value, np.zeros(0))

    def condition(self, Y: Outputs, scaled: Array, **options: bool) -> DenseConditioned:
        """Factorise the covariance matrix."""
        return _Conditioned(self, Y, scaled, **options)


class _Conditioned(DenseConditioned):
    def __init__(
        self, solver: CovarianceSolver, Y: Outputs, scaled: Array, **options: bool
    ) -> None:
        self._solver = solver
        super().__init__(solver.arrays, Y, scaled, **options)

    def _factorise(self, arrays: DenseArrays, Y: Array) -> tuple[bool, Array, Array, Array, float]:
        K = self.correlate(arrays.U, arrays.U)
        self.level = float(K.diagonal().mean())
        return *factorise_covariance(arrays, K, Y, self.scaled[TRANSFORM:].copy())[:4], 0.0

    def _warped(self, U: Array) -> Array:
        return U

    def _diagonal(self, U: Array) -> Array:
        return self._solver.kernel(self.scaled, "diagonal", U)

    def correlate(self, A: Array, B: Array | None = None) -> Array:
        """Return the covariances of some points with others, by default with the runs."""
        return self._solver.kernel(self.scaled, "between", A, self.arrays.U if B is None else B)
