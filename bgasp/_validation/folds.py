"""Which sites are left out together."""

import numpy as np

from bgasp._base.arguments import counted
from bgasp._base.types import Indices
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord
from bgasp._fitting.refit import refitted
from bgasp._predictive.marginals import Marginals
from bgasp._predictive.protocol import Predictive, predicted_sites

_FOLDS_OF_MANY_RUNS = 6


def random_folds(
    runs: Runs, count: int, seed: int | None, groups: Indices | None = None
) -> list[Indices]:
    """Deal groups of sites into so many folds: by default those that match the design's gaps."""
    if groups is None:
        groups = folds.partitions[0] if (folds := runs.folds) else np.arange(len(runs.X))
    fold = np.random.default_rng(seed).permutation(groups.max() + 1)[groups] % count
    return [np.flatnonzero(fold == number) for number in np.unique(fold)]


class Refits:
    """A record's own fit, made again from scratch without each of some random folds."""

    def __init__(
        self, record: FitRecord, count: int, seed: int | None = 0, groups: Indices | None = None
    ) -> None:
        self._runs = runs = record.runs
        self._folds = random_folds(runs, count, seed, groups)
        can_split, count = max(map(len, self._folds)) > 1, len(self._folds)
        remedy = "use more folds" if can_split else "or use loo(), which fits nothing again"
        rests = [runs.without(sites) for sites in self._folds]
        self._records = refitted(
            record.request, rests, f"without one of {count} folds, {{}}; {remedy}"
        )
        self.how = f"left out in {counted(count, 'fold')}, with a new fit for each"
        if noun := "group" if groups is not None else runs.folds and runs.folds.noun:
            self.how = (
                f"left out a {noun} at a time, in {counted(count, 'fold')} with a new fit for each"
            )

    def marginals(self, runs: Runs) -> Marginals:
        """Return the predictions at the sites of one of its outputs.

        A site whose level the other folds lack has none.
        """
        j, blocks = self._runs.outputs.index(runs.outputs[0]), []
        good = np.flatnonzero(np.isin(self._runs.labels, runs.labels))
        for sites, record in zip(self._folds, self._records, strict=True):
            predictive, own = record.output(j).mixture, np.flatnonzero(np.isin(good, sites))
            own = own[~predictive.runs.at_levels_not_run(runs.X[own]).any(axis=1)]
            blocks += predicted_sites(predictive, runs, own)
        return Marginals.of(runs.Y.shape, blocks)


def without_a_closed_form(predictive: Predictive, checked: Runs) -> Marginals:
    """Predict some of very many runs from the other folds, at the same parameters."""
    runs, blocks = predictive.runs, []
    for sites in random_folds(runs, _FOLDS_OF_MANY_RUNS, 0):
        own = np.flatnonzero(np.isin(checked.labels, runs.labels[sites]))
        blocks += predicted_sites(predictive.given(runs.without(sites)), checked, own)
    return Marginals.of(checked.Y.shape, blocks)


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
