"""History matching."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bgasp._base.arguments import counted, listing, number, whole
from bgasp._base.types import Array
from bgasp._data.columns import Columns, match_names
from bgasp._fitted.prediction import Prediction
from bgasp._fitted.record import FitRecord


def _by_output(argument: str, values: Any, outputs: Sequence[str]) -> dict[int, float]:
    """Read one number for all outputs, one for each, or some by name."""
    if hasattr(values, "items"):
        names, given = zip(*values.items(), strict=True) if len(values) else ((), ())
        places = match_names("the emulator", [str(name) for name in names], outputs)
        return {j: number(argument, value) for j, value in zip(places, given, strict=True)}
    given = tuple(np.ravel(values).tolist()) * (len(outputs) if np.ndim(values) == 0 else 1)
    if len(given) != len(outputs):
        raise ValueError(
            f"{argument} has {counted(len(given), 'value')} for {counted(len(outputs), 'output')}"
        )
    return {j: number(argument, value) for j, value in enumerate(given)}


def implausibility(
    record: FitRecord, points: Columns, observed: Any, variance: Any, rank: int | None
) -> Array:
    """Do the work of `Emulator.implausibility`."""
    targets = _by_output("observed", observed, record.runs.outputs)
    variances = _by_output("variance", variance, record.runs.outputs)
    if lacking := [record.runs.outputs[j] for j in targets if j not in variances]:
        raise ValueError(f"variance has no value for {listing(lacking)}")
    if not targets or (rank is not None and whole("rank", rank, 1) > len(targets)):
        raise ValueError(f"rank {rank} needs more than {counted(len(targets), 'observed output')}")
    prediction, columns = Prediction(record, points), list(targets)
    shape = len(prediction), len(record.runs.outputs)
    sd, mean = (np.reshape(each, shape)[:, columns] for each in (prediction.sd, prediction.mean))
    misses = np.abs(mean - list(targets.values()))
    spread = np.sqrt(sd**2 + [number("variance", variances[j], 0) for j in columns])
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.where(misses == 0, 0.0, misses / spread)
    return values if rank is None else np.sort(values, axis=1)[:, -rank]
