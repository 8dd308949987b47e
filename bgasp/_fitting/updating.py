"""An emulator with more runs."""

from dataclasses import replace

from bgasp._base.arguments import listing
from bgasp._base.types import Table
from bgasp._data.more_runs import with_more_runs, with_new_levels
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord
from bgasp._fitting.fitting import fit_runs
from bgasp._process.refusal import UnsuitableModelError


def update(
    record: FitRecord,
    X: Table,
    y: Table,
    noise: Table | None,
    refit: bool,
    drop_failed: bool = False,
) -> FitRecord:
    """Do the work of `Emulator.update`, without its warnings."""
    record.require_observed("adding runs")
    old = with_new_levels(record.runs, X)
    known = record.runs.kinds.levels
    if not refit and (grown := [name for name in known if known[name] != old.kinds.levels[name]]):
        raise ValueError(
            f"{listing(grown)} has a new level, of which the parameters say nothing; use refit=True"
        )
    runs = with_more_runs(old, X, y, noise, drop_failed)
    try:
        return _refitted(record, runs) if refit else _conditioned(record, runs)
    except UnsuitableModelError as error:
        if record.request.models is None and not refit:
            raise ValueError(f"{error.symptom}; use refit=True, which chooses anew") from None
        raise ValueError(
            f"{error}. That takes a new call of bgasp.fit with all the runs, since even "
            "refit=True keeps the model"
        ) from None


def _refitted(record: FitRecord, runs: Runs) -> FitRecord:
    members, request = (m for group in record.groups for m in group.members), record.request
    earlier = tuple(member.fit for member in members if not member.is_exact)
    warm = replace(request, options=replace(request.options, earlier=earlier))
    return replace(fit_runs(warm, runs), request=request)


def _conditioned(record: FitRecord, runs: Runs) -> FitRecord:
    note = "The parameters were estimated before the last runs were added."
    return record.given(replace(runs, notes=(*runs.notes, note)))
