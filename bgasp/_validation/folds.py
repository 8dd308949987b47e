"""Which sites are left out together."""

import numpy as np

from bgasp._base.arguments import counted
from bgasp._base.types import Indices
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord
from bgasp._fitting.refit import refitted
from bgasp._predictive.marginals import Marginals
from bgasp._predictive.protocol import Predictive, predicted_sites

MOST_CLUSTER_FOLDS = 20


def random_folds(runs: Runs, count: int, seed: int | None) -> list[Indices]:
    """Deal the sites, or their clusters if they lie in such, into so many folds."""
    units = np.arange(len(runs.X)) if runs.shape.clusters is None else runs.shape.clusters
    fold = np.random.default_rng(seed).permutation(units.max() + 1)[units] % count
    return [np.flatnonzero(fold == number) for number in np.unique(fold)]


class Refits:
    """A record's own fit, made again from scratch without each of some random folds."""

    def __init__(self, record: FitRecord, count: int, seed: int | None = 0) -> None:
        self._runs, self._folds = record.runs, random_folds(record.runs, count, seed)
        can_split, count = max(map(len, self._folds)) > 1, len(self._folds)
        remedy = "use more folds" if can_split else "or use loo(), which fits nothing again"
        rests = [record.runs.without(sites) for sites in self._folds]
        self._records = refitted(
            record.request, rests, f"without one of {count} folds, {{}}; {remedy}"
        )
        self.how = f"left out in {counted(count, 'fold')}, with a new fit for each"

    def marginals(self, runs: Runs) -> Marginals:
        """Return the predictions at the sites of one of its outputs."""
        j, blocks = self._runs.outputs.index(runs.outputs[0]), []
        good = np.flatnonzero(np.isin(self._runs.labels, runs.labels))
        for sites, record in zip(self._folds, self._records, strict=True):
            predictive = record.output(j).mixture
            blocks += predicted_sites(predictive, runs, np.flatnonzero(np.isin(good, sites)))
        return Marginals.of(runs.Y.shape, blocks)


def squared_error(marginals: Marginals, runs: Runs) -> float:
    """Return the sum of the squared errors of the runs that are predicted."""
    errors = marginals.moments()[0, runs.observed.sites] - runs.observed.values
    return float(np.nansum(errors**2))


def by_levels(predictive: Predictive) -> tuple[str, Marginals] | None:
    """Predict each inner level of the input for which that goes worst, and name the input.

    The end levels stay, since to predict them would be to extrapolate.
    """
    runs, found = predictive.runs, {}
    for j, level in runs.shape.sparse_levels.items():
        folds = [np.flatnonzero(level == number) for number in range(1, level.max())]
        found[runs.inputs[j]] = predictive.left_out(folds)
    return max(found.items(), key=lambda item: squared_error(item[1], runs), default=None)
