"""Where a simulator fails, learned from the runs that did and those that did not."""

import numpy as np

from bgasp._base.types import Array
from bgasp._base.workers import blas_threads
from bgasp._data.runs import Runs
from bgasp._process.input_scale import DesignInputs, InputScale
from bgasp._process.model import Model

LIKELY = 0.5
"""A run *may fail* where its chance of that is greater."""
_MOST_SITES = 250
"""Of each outcome. If there are more, a sample stands for them."""


class FailureMap:
    """The chance that any output of a run fails."""

    def __init__(self, runs: Runs) -> None:
        from bgasp._process.classifier import Classifier

        X, self._kinds = np.vstack([runs.X, runs.failed]), runs.kinds
        failed = np.r_[~np.isfinite(runs.Y).all(axis=1), np.ones(len(runs.failed), bool)]
        self._scale = scale = InputScale(
            Model(), DesignInputs(X, runs.inputs, runs.logged, None, runs.kinds)
        )
        rows, back = np.unique(np.c_[self._placed(X), failed], axis=0, return_inverse=True)
        counts = np.bincount(back.ravel(), np.r_[runs.observed.counts, np.ones(len(runs.failed))])
        outcomes = [np.flatnonzero(rows[:, -1] == each) for each in np.unique(failed)]
        kept = [np.random.default_rng(0).permutation(each)[:_MOST_SITES] for each in outcomes]
        # The sample keeps the rate of failure.
        weights = np.array(
            [len(every) / len(some) for every, some in zip(outcomes, kept, strict=True)]
        )
        counts = np.concatenate(
            [counts[k] * w for k, w in zip(kept, weights / weights.min(), strict=True)]
        )
        widths = [
            len(runs.kinds.levels.get(n, ())) or 1 + (n in runs.kinds.periods) for n in scale.names
        ]
        rows, inputs = rows[np.concatenate(kept)], np.repeat(np.arange(len(widths)), widths)
        with blas_threads():
            self._classifier = Classifier(rows[:, :-1], inputs, rows[:, -1], counts.astype(float))

    def _placed(self, X: Array) -> Array:
        scale = self._scale
        return self._kinds.placed(scale.forward(X).T, X[:, scale.varying], scale.names)

    def probability(self, X: Array) -> Array:
        """Return that at each point."""
        if not len(X):
            return np.empty(0)
        return self._classifier.probability(np.nan_to_num(self._placed(X)).clip(-1e6, 1e6))
