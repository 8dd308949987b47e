"""The column that says at which level of fidelity a run was made."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgasp._base.arguments import is_collection, listing
from bgasp._base.types import Array, Indices
from bgasp._data.columns import column_of, folded, match_names, numbered_inputs
from bgasp._data.kinds import Levels, code_of, codes, plain_level
from bgasp._data.tables import as_table, is_pandas


@dataclass(frozen=True, eq=False)
class Fidelity:
    """That of some runs, which are all at the last of its levels."""

    name: str
    position: int
    """The column's place in the X that was fitted."""
    levels: Levels
    """From the coarsest up."""
    coarser_sites: Array
    """The inputs of the runs at the other levels."""
    withheld: Array
    """The inputs of runs that a check has left out. Coarser runs there must not be seen either."""

    def codes_in(self, argument: str, points: Any, inputs: int) -> tuple[Any, Indices | None]:
        """Return some points without the column, and their levels' codes if they have it."""
        table = as_table(argument, points)
        if is_pandas(table):
            table = table.to_frame().T if table.ndim == 1 and self.name in table.index else table
            names = [str(name) for name in getattr(table, "columns", ())]
            if folded(self.name) not in map(folded, names):
                return points, None
            j = match_names(argument, [self.name], names)[0]
            cells, rest = table.iloc[:, j], table.iloc[:, np.delete(range(len(names)), j)]
        elif table.shape[-1:] == (inputs + 1,) and table.ndim in (1 + (inputs == 1), 2):
            table = np.atleast_2d(table)
            cells, rest = table[:, self.position], np.delete(table, self.position, axis=1)
        else:
            return points, None
        return rest, _level_codes(argument, self.name, cells, self.levels)


def _level_codes(argument: str, name: str, cells: Any, levels: Levels) -> Indices:
    if np.isnan(found := codes(argument, name, cells, levels)).any():
        raise ValueError(f"{argument} lacks the {name} of row {np.argmax(np.isnan(found))}")
    return found.astype(np.int64)


def with_coded_levels(X: Any, fidelity: Any) -> tuple[Any, int, Levels]:
    """Check that argument of `bgasp.fit`. Return X with codes in the column, its place, levels."""
    pairs: list[Any] = [*fidelity.items()] if isinstance(fidelity, Mapping) else []
    (key, given), *others = pairs or [(None, None)]
    levels = tuple(map(plain_level, given)) if is_collection(given) else ()
    is_ordered = not isinstance(given, set | frozenset | Mapping)
    are_distinct = all(code_of(level, levels[:i]) is None for i, level in enumerate(levels))
    if others or len(levels) < 2 or not is_ordered or not are_distinct:
        raise ValueError(
            "fidelity must give one column's two or more levels, from the coarsest up, as in "
            f'{{"mesh": ["coarse", "fine"]}}; got {fidelity!r}'
        )
    if (table := as_table("X", X)).ndim != 2 or table.shape[1] < 2:
        raise ValueError(f"X must have a column for {key} beside the inputs; got {table.shape}")
    names = [*map(str, table.columns if is_pandas(table) else numbered_inputs(table.shape[1]))]
    j = column_of(key, names)
    found = _level_codes(
        "X", names[j], table.iloc[:, j] if is_pandas(table) else table[:, j], levels
    )
    if unused := [repr(level) for code, level in enumerate(levels) if code not in found]:
        raise ValueError(f"no run has {listing(unused)} for {names[j]}; leave it out of fidelity")
    table = table.copy()
    if is_pandas(table):
        table.isetitem(j, found.astype(np.float64))
    else:
        table[:, j] = found
    return table, j, levels
