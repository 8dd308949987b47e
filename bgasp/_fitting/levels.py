"""The fit of a level of fidelity, given the emulator of the level below."""

from dataclasses import replace

import numpy as np

from bgasp._averaging.links import average_of_levels
from bgasp._base.workers import Pool
from bgasp._data.repeats import twins
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord, FitRequest


def fit_above(coarser: FitRecord, request: FitRequest, runs: Runs, pool: Pool) -> FitRecord:
    """Return the record of some finer runs."""
    assert runs.fidelity
    if len(seen := np.flatnonzero(twins(coarser.runs.X, runs.fidelity.withheld) >= 0)):
        coarser = coarser.given(coarser.runs.without(seen))
    runs = replace(runs, fidelity=replace(runs.fidelity, coarser_sites=coarser.runs.explored.X))
    places = np.array([coarser.runs.outputs.index(name) for name in runs.outputs])
    below = [level.runs.select(places) for level in coarser.levels]
    each = [coarser.as_coarser(name) for name in runs.outputs]
    groups = average_of_levels(runs, below, each, request.method, request.options, pool)
    return FitRecord.of(runs, groups, request)
