"""What every use asks of anything that predicts. X is ``(m, d)``, and there are k outputs.

All is in the user's units. With ``latent``, a nugget's noise is left out.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from bgasp._base.arrays import chunks
from bgasp._base.types import Array, Indices
from bgasp._base.workers import blas_threads
from bgasp._data.runs import Runs
from bgasp._predictive.marginals import Block, Components, Marginals

Jets: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From X to the ``(m, 1 + d, k)`` mean and variance: each value, and then its derivatives."""
Paths: TypeAlias = Callable[[Array], Array]
"""From X to the ``(PATHS, m)`` values of some sample paths of one output."""
PATHS = 25
_KEPT_RESULTS = 2**22


class Covariance(NamedTuple):
    """One output's mean and covariance between some points."""

    mean: Array
    matrix: Array
    rounding: float
    """A variance below this is rounding error and jitter."""

    @property
    def correlations(self) -> Array:
        """The matrix over its standard deviations, with zeros where one of those is zero."""
        sds = np.sqrt(np.maximum(self.matrix.diagonal(), 1e-300))
        return np.clip(self.matrix / sds / sds[:, None], -1, 1)


class Predictive:
    """The predictive distribution of the outputs of some `runs`.

    A node need have only `components`. It refuses what it has not, and says why.
    """

    @property
    def runs(self) -> Runs:
        """What it has seen."""
        raise self._lacks("runs")

    @property
    def results_per_point(self) -> int:
        """How many t distributions it works out at a point."""
        raise self._lacks("size")

    @property
    def width(self) -> int:
        """How many numbers a point takes in the largest working array of `moments`."""
        return self.results_per_point

    @property
    def spread_is_cheap(self) -> bool:
        """Whether the sds add so little to the cost of the means that they may as well come too."""
        return False

    def _lacks(self, what: str) -> Exception:
        return NotImplementedError(f"{type(self).__name__} has no {what}; select one output first")

    def components(self, X: Array, latent: bool) -> Components:
        """Return each output's mixture of t distributions at a chunk of points."""
        raise self._lacks("single set of components")

    def moments(self, X: Array, latent: bool, spread: bool = True) -> tuple[Array, Array]:
        """Return a chunk's ``(m, k)`` means and sds. Without ``spread`` the sds may be empty."""
        mean, sd = self.components(X, latent).moments
        return mean, sd

    def derivatives(self, latent: bool, spread: bool = True) -> Jets:
        """Return the function that gives the moments with their gradients."""
        raise self._lacks("derivatives")

    def covariance(self, X: Array, latent: bool, on_its_scale: bool = False) -> Covariance:
        """Return that of one output, or of its transform if every component has the same one."""
        raise self._lacks("covariance")

    def simulate(self, X: Array, draws: int, latent: bool, rng: np.random.Generator) -> Array:
        """Return ``(draws, m, k)`` draws from the joint predictive distribution."""
        raise self._lacks("joint draws")

    def paths(
        self, count: int, anchors: Callable[[], Array], latent: bool, rng: np.random.Generator
    ) -> Iterator[Paths]:
        """Yield so many equally likely functions of sample paths, each exact at new anchors."""
        raise self._lacks("sample paths")

    def leave_one_out(self) -> Components:
        """Return the leave-one-out ``p(yᵢ | y₋ᵢ)`` at each checked site, in closed form."""
        raise self._lacks("closed form")

    def given(self, runs: Runs, whole: Runs | None = None) -> "Predictive":
        """Condition the same parameters on other runs, of which ``whole`` has any other outputs."""
        raise self._lacks("parameters")

    def select(self, outputs: Indices) -> "Predictive":
        """Return that of some outputs."""
        raise self._lacks("parts")

    def reduced(self, size: int | None = None) -> "Predictive":
        """Return an approximation: ``size`` posterior draws, or each member's plug-in estimate."""
        raise self._lacks("approximation")

    def configured(self, **resources: int) -> "Predictive":
        """Return the same, with other ``workers``, or whether to ``keep`` Cholesky factors."""
        return self

    # What follows is the same for every node.

    def blocks(self, X: Array, latent: bool) -> Iterator[Block]:
        """Yield the `components` of any number of points, some at a time."""
        for chunk in chunks(len(X), max(self.width, self.results_per_point)):
            yield (chunk, slice(None)), self.components(X[chunk], latent)

    def mean_and_sd(self, X: Array, latent: bool = False, spread: bool = True) -> Array:
        """Return the `moments` of any number of points, or only the first, on a new first axis."""
        results = np.empty((1 + spread, len(X), len(self.runs.outputs)))
        with blas_threads(len(self.runs.X), len(X)):
            for chunk in chunks(len(X), self.width):
                results[:, chunk] = self.moments(X[chunk], latent, spread)[: 1 + spread]
        return results

    def marginals(
        self, X: Array, latent: bool = False, noise: Array | None = None, keep: bool = True
    ) -> Marginals:
        """Return the distributions at any number of points, with any ``(m, k)`` known variances."""

        def blocks() -> Iterator[Block]:
            rest = self.blocks(X, latent)
            while True:
                # A limit that was held across a yield would outlast an error in the caller.
                with blas_threads(len(self.runs.X), len(X)):
                    if (found := next(rest, None)) is None:
                        return
                where, block = found
                yield where, block if noise is None else block.with_noise(noise[where])

        shape = (len(X), len(self.runs.outputs))
        is_small = len(X) * self.results_per_point <= _KEPT_RESULTS
        return Marginals.of(shape, blocks()) if keep and is_small else Marginals(shape, blocks)

    def left_out(self, folds: Sequence[Indices] | None = None) -> Marginals:
        """Predict a run at each site of some folds from the other sites, at the same parameters.

        The default is leave-one-out. A fold without which too little is left has no prediction.
        """
        if folds is None:
            components = self.leave_one_out()
            everywhere = slice(None), slice(None)
            return Marginals.of(components.scale.shape[:2], [(everywhere, components)])
        runs, blocks = self.runs, list[Block]()
        for sites in folds:
            if len((training := runs.without(sites)).constant_inputs) == len(runs.constant_inputs):
                with contextlib.suppress(ValueError):
                    blocks += predicted_sites(self.given(training), runs, sites)
        return Marginals.of(runs.Y.shape, blocks)


def predicted_sites(predictive: Predictive, runs: Runs, sites: Indices) -> list[Block]:
    """Return the predictions of a run at some sites, with its known noise."""
    marginals = predictive.marginals(runs.X[sites], noise=runs.observed.variances[sites])
    return [((sites[rows], outputs), block) for (rows, outputs), block in marginals.blocks()]
