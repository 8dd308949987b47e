"""The standard deviations of the noise and the discrepancy, known or estimated."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from bgasp._base.arguments import is_collection, listing, number
from bgasp._base.arrays import rms
from bgasp._base.limits import FEW_OUTPUTS
from bgasp._base.types import Array
from bgasp._calibration.errors import Operand
from bgasp._calibration.measurements import Measurements, by_point_and_output
from bgasp._calibration.priors import Prior, continuous
from bgasp._data.columns import by_position
from bgasp._data.marginals import is_distribution
from bgasp._data.runs import Runs
from bgasp._data.tables import as_table, is_pandas

_LEAST_TO_ESTIMATE = 3
"""With fewer observations than this, an output cannot have a size of its own."""


class Sizes(NamedTuple):
    """A standard deviation for each observation or output: ``fixed + chosen @ estimated``."""

    fixed: Array
    chosen: Array
    priors: list[tuple[str, Prior]]

    def given(self, values: Mapping[str, Operand]) -> Operand:
        """Return the standard deviations, at some values of those that have priors."""
        pairs = zip(self.chosen.T, self.priors, strict=True)
        return sum((rows * values[name] for rows, (name, _) in pairs), start=self.fixed)


def _known_table(argument: str, setting: Any, runs: Runs, measured: Measurements) -> Array:
    shape, points = (len(measured.points.X), len(runs.outputs)), measured.points
    if shape[1] > 1 and np.shape(setting) == shape[1:] and not is_pandas(setting):
        setting = np.tile(setting, (shape[0], 1))
    values = np.broadcast_to(by_point_and_output(argument, setting, runs, points).values, shape)
    if not (np.isfinite(sds := values[measured.entries]) & (sds >= 0)).all():
        raise ValueError(f"{argument} must be finite and not negative for every observation")
    return sds


def sizes_of(
    argument: str, setting: Any, runs: Runs, measured: Measurements, usual: tuple[float, float]
) -> Sizes:
    """Read a size for each observation: a number, a prior or ``"estimate"``, or those by output.

    The prior that ``"estimate"`` stands for is log-normal. ``usual`` is its median, as a share of
    the outputs' spread over the runs, and the standard deviation of its logarithm.
    """
    outputs, counts = np.unique(measured.columns, return_counts=True)
    fixed, chosen, priors = np.zeros(len(measured.values)), [], []
    setting = as_table(argument, setting) if hasattr(setting, "to_pandas") else setting
    by_name = isinstance(setting, Mapping) and not any(map(is_collection, setting.values()))
    if by_name or (is_pandas(setting) and setting.ndim == 1 and setting.index.dtype.kind == "O"):
        given = by_position(setting, runs.outputs)
        if lacking := [runs.outputs[j] for j in outputs if j not in given]:
            raise ValueError(f"{argument} has no value for {listing(lacking)}")
        groups = [(f"{argument}[{runs.outputs[j]}]", [j], given[j]) for j in outputs]
    elif is_collection(setting):
        return Sizes(_known_table(argument, setting, runs, measured), np.zeros((len(fixed), 0)), [])
    elif 1 < len(outputs) <= FEW_OUTPUTS and counts.min() >= _LEAST_TO_ESTIMATE:
        groups = [(f"{argument}[{runs.outputs[j]}]", [j], setting) for j in outputs]
    else:
        groups = [(argument, list(outputs), setting)]
    for name, columns, value in groups:
        rows = np.isin(measured.columns, columns)
        if isinstance(value, str) and value == "estimate":
            spread = rms(np.nanstd(runs.Y[:, columns], axis=0)) or rms(measured.values[rows]) or 1.0
            value = stats.lognorm(usual[1], scale=usual[0] * spread)
        if not is_distribution(value):
            fixed[rows] = number(f'{argument}, unless it is "estimate" or a prior,', value, 0)
        elif continuous(argument, value).given.support()[0] < 0:
            raise ValueError(f"the prior of {argument} must be on positive values")
        else:
            chosen.append(rows)
            priors.append((f"({name})", Prior.of(argument, value)))
    return Sizes(fixed, np.reshape(chosen, (-1, len(fixed))).T.astype(np.float64), priors)
