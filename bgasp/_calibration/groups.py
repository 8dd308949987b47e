"""Groups of observations that each have their own unknown inputs, under one population."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bgasp._base.arguments import counted, is_collection, listing
from bgasp._base.types import Array, Indices, Table
from bgasp._calibration.priors import Prior
from bgasp._data.columns import match_names
from bgasp._data.pairing import Rows, row_order
from bgasp._data.runs import Runs
from bgasp._data.tables import as_table, is_pandas, labels_of


def truncated_normal(mean: Array, sd: Array, low: float, high: float, rng: Any) -> Array:
    """Return a draw between some bounds for each mean and sd."""
    return stats.truncnorm.rvs((low - mean) / sd, (high - mean) / sd, mean, sd, random_state=rng)


class Population(NamedTuple):
    """A normal distribution of an input or its logarithm, cut off at some ends of that."""

    logged: bool
    low: float
    high: float
    spread: Prior
    """That of its sd, whose density vanishes at zero as Chung and others (2013) advise."""

    @classmethod
    def of(cls, name: str, prior: Prior, logged: bool, reach: Array) -> "Population":
        """Return one that stays within the prior's support, and within reach of the runs."""
        ends = max(prior.quantiles[0], reach[0]), min(prior.quantiles[-1], reach[1])
        if not ends[0] < ends[1]:
            raise ValueError(f"the prior of {name} lies wholly outside the runs; add runs there")
        there: Any = np.log if logged else np.asarray
        low, high = there(ends)
        width = min(np.ptp(there(prior.at(np.array([-1.0, 1.0])))) / 2, high - low)
        # A narrow prior on the mean says nothing of how much the groups differ.
        spread = stats.gamma(2, scale=max(width, (high - low) / 4) / 4)
        return cls(logged, float(low), float(high), Prior.of(name, spread))

    def there(self, values: Any) -> Any:
        """Return values on the scale on which it is normal."""
        return np.log(values) if self.logged else values

    def back(self, values: Any) -> Any:
        """Undo `there`."""
        return np.exp(values) if self.logged else values

    def draw(self, mean: Array, sd: Array, rng: np.random.Generator) -> Array:
        """Return a new group's value for each of some means and sds."""
        return self.back(truncated_normal(self.there(mean), sd, self.low, self.high, rng))


class Groups(NamedTuple):
    """The labels, each point's group, and the population of each input that groups differ in."""

    labels: pd.Index
    of_points: Indices
    populations: dict[str, Population]

    def place_of(self, label: Any) -> int:
        """Return a group's position."""
        if is_collection(label) or label not in self.labels:
            raise ValueError(
                f"there is no group {label!r}, only {listing(map(repr, self.labels))}; for a new "
                'one, use group="new"'
            )
        return self.labels.get_loc(label)


def labels_of_points(groups: Any, observed: Table, rows: Indices) -> tuple[pd.Index, Indices]:
    """Return the distinct labels and each point's, given the points' rows in the user's table."""
    if not is_collection(groups) or np.asarray(groups, object).ndim != 1:
        raise ValueError(f"groups must be a label for each row of observed; got {groups!r}")
    if len(groups) != len(rows):
        raise ValueError(
            f"groups has {counted(len(groups), 'label')}, but observed has "
            f"{counted(len(rows), 'row')}; give one for each"
        )
    given = labels_of(groups) if is_pandas(groups) else None
    table = Rows("observed", len(rows), labels_of(as_table("observed", observed)))
    order = row_order(table, Rows("groups", len(rows), given))
    codes, labels = pd.factorize(
        np.asarray(groups, object)[slice(None) if order is None else order]
    )
    if (codes < 0).any():
        raise ValueError(f"groups has no label in row {np.argmax(codes < 0)}")
    if len(labels) < 2:
        raise ValueError(
            "groups has only one label, which says nothing of a population; leave it out"
        )
    return pd.Index(labels.tolist()), codes[rows]


def differing(runs: Runs, unknown: Sequence[str], common: Any) -> list[str]:
    """Return the unknown inputs that each group has for itself."""
    common = [str(name) for name in (common if is_collection(common) else [common])]
    if stray := [name for name in common if name in runs.inputs and name not in unknown]:
        raise ValueError(f"common names {listing(stray)}, which is not among the unknown inputs")
    shared = {runs.inputs[j] for j in match_names("the emulator", common, runs.inputs)}
    if not (own := [name for name in unknown if name not in shared]):
        raise ValueError(
            "every unknown input is common, so the groups cannot differ; leave them out"
        )
    if circles := [name for name in own if name in runs.kinds.periods]:
        raise ValueError(
            f"{listing(circles)} is periodic, and a normal population does not wrap; put it in "
            "common, or calibrate each group alone"
        )
    return own
