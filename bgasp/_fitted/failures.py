"""Where a simulator fails, learned from the runs that did and those that did not."""

import numpy as np
from scipy.special import ndtr

from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._data.observations import Observations
from bgasp._data.runs import Runs
from bgasp._inference.methods import fit_gp
from bgasp._inference.result import Options
from bgasp._predictive.member import Member
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model

_MODEL = Model(kernel="matern32", nugget="estimate", likeness="equal")
_MOST_RUNS = 300
_BESIDE = 0.5
"""A point fails with a run that is this much nearer to it than any good run is."""


class FailureMap:
    """A Gaussian process through +1 at each run with a failed output and -1 at each other run."""

    def __init__(self, runs: Runs) -> None:
        X = np.vstack([runs.X, runs.failed])
        failed = np.r_[~np.isfinite(runs.Y).all(axis=1), np.ones(len(runs.failed), bool)]
        signs = Runs(
            X, Observations(2.0 * failed[:, None] - 1, np.arange(len(X))), runs.inputs, ("failed",),
            runs.named_inputs, False, True, logged=runs.logged, kinds=runs.kinds,
        )  # fmt: skip
        gp = GaussianProcess(_MODEL, signs.sample(_MOST_RUNS, 0))
        with blas_threads():
            self._member = Member(fit_gp(gp, "map", Options(progress=False)))
        self._scale, self._kinds = gp.input_scale, runs.kinds
        self._failed, self._good = (self._placed(X[rows]) for rows in (failed, ~failed))

    def _placed(self, X: Array) -> Array:
        scale = self._scale
        return self._kinds.placed(scale.forward(X).T, X[:, scale.varying], scale.names)

    def chance(self, X: Array) -> Array:
        """Return the probability that a run at each point fails."""
        from scipy.spatial import KDTree

        mean, sd = self._member.mean_and_sd(X)[..., 0]
        U = self._placed(X)
        to_failed, to_good = (KDTree(points).query(U)[0] for points in (self._failed, self._good))
        # The process takes a lone failure for noise, and yet it must not be run again.
        beside = len(self._good) > 0 and to_failed <= _BESIDE * to_good
        return np.where(beside | (to_failed == 0), 1.0, ndtr(mean / np.maximum(sd, 1e-12)))
