"""The one way in which a use may fit again: the same request, on other runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bgasp._base.workers import Pool
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord, FitRequest
from bgasp._fitting.fitting import fit_runs, require_models


def _fitted(request: FitRequest, failure: str, runs: Runs) -> FitRecord:
    try:
        return fit_runs(request, replace(runs, frame=None), examine=False)
    except ValueError as error:
        raise ValueError(failure.format(error)) from None


def refitted(request: FitRequest, subsets: Sequence[Runs], failure: str) -> list[FitRecord]:
    """Fit each of some sets of runs from scratch. Any error's message goes into ``failure``."""
    require_models(request)
    options = request.options
    quiet = replace(request, options=replace(options, progress=False, workers=1))
    pool = Pool(request.threads, len(subsets[0].X), progress=options.progress)
    return pool.map(partial(_fitted, quiet, failure), subsets, "Folds")
