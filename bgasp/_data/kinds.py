"""Inputs that are not plain numbers. Among the runs' X, a category's level is its code 0, 1, ..."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bgasp._base.arguments import listing
from bgasp._base.types import Array

if TYPE_CHECKING:
    import pandas

Levels = tuple[Any, ...]
_LABEL_SHARE, _LEAST_LABELS = 0.8, 4
_TEXT = {"O", "U", "T"}
"""The kinds of dtype that can hold text: Python's objects, and Arrow's and NumPy's strings."""


def as_number(value: Any) -> float | None:
    """Return the number that a cell holds or spells, if it does."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def plain_level(level: Any) -> Any:
    """Return a level as a file can hold it."""
    level = level.item() if isinstance(level, np.number | np.bool_ | np.str_) else level
    return level if isinstance(level, str | int | float) else str(level)


def _as_seen(level: Any) -> Any:
    """Return text in one encoding of its accents, of which a reader can see no difference."""
    return unicodedata.normalize("NFC", level) if isinstance(level, str) else level


def _each_once(levels: Iterable[Any]) -> Levels:
    return tuple({_as_seen(level): level for level in levels}.values())


def _distinct(cells: Any) -> tuple[Any, Any]:
    """Return each cell's place among the distinct ones, or -1 if it is missing, and those."""
    import pandas as pd

    return pd.factorize(np.asarray(cells, object))


def code_of(level: Any, levels: Levels) -> int | None:
    """Return a level's code. Text that spells a level which is not text finds it, and back."""
    if (level := plain_level(level)) in levels:
        return levels.index(level)
    if _as_seen(level) in (seen := [*map(_as_seen, levels)]):
        return seen.index(_as_seen(level))
    others = [(i, v) for i, v in enumerate(levels) if isinstance(v, str) != isinstance(level, str)]
    value = as_number(level)
    found = [
        i
        for i, v in others
        if str(v) == str(level) or (value is not None and as_number(v) == value)
    ]
    return found[0] if len(found) == 1 else None


def codes(argument: str, name: str, cells: Any, levels: Levels) -> Array:
    """Return the codes of some cells, with NaN for a missing one."""
    places, distinct = _distinct(cells)
    found = [code_of(each, levels) for each in distinct]
    if unseen := [
        repr(plain_level(v)) for v, code in zip(distinct, found, strict=True) if code is None
    ]:
        raise ValueError(
            f"{argument} has {listing(unseen, 4)} for {name}, whose known levels are "
            f"{listing(map(repr, levels), 20)}; nothing is known of another level until it is run"
        )
    return np.array([*found, np.nan], np.float64)[places]


def looks_like_labels(distinct: int, runs: int) -> bool:
    """Say whether so many distinct values name the runs, and do not group them."""
    return distinct >= max(_LABEL_SHARE * runs, min(_LEAST_LABELS, runs), 2)


def _levels_of(name: str, column: "pandas.Series") -> Levels | None:
    """Return a column's levels, unless it is meant as numbers."""
    if column.dtype.kind not in _TEXT or not len(present := column.dropna()):
        return None
    if str(column.dtype).startswith("dictionary"):
        present = present.astype(object).astype("category")
    if str(present.dtype) == "category":
        levels = [*map(plain_level, present.cat.remove_unused_categories().cat.categories)]
    else:
        words = sum(isinstance(cell, str) and as_number(cell) is None for cell in present)
        few = len(distinct := set(map(str, present))) <= len(present) / 4
        # A few words among many numbers are mistakes or failed runs, as in "n/a".
        if not words or (words <= len(present) / 2 and not few):
            return None
        if not all(isinstance(cell, str) for cell in present) and words <= len(present) / 2:
            return None
        levels = sorted(distinct, key=lambda level: (_as_seen(level), level))
    if looks_like_labels(len(levels), len(present)):
        raise ValueError(
            f"column {name!r} of X has {len(levels):,} different values in {len(present):,} runs, "
            f"such as {levels[0]!r}, so it is a label and not a category; leave it out, or make it "
            "the index"
        )
    return _each_once(levels)


@dataclass(frozen=True)
class Kinds:
    """What is known of some inputs, by name."""

    levels: Mapping[str, Levels] = field(default_factory=dict)
    whole: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    """Those of the whole numbers that are written as False and True."""
    periods: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Where each circle starts, and how long it is."""

    @classmethod
    def of(cls, table: Any) -> "Kinds":
        """Read the kinds from the types of a pandas object's columns."""
        if not hasattr(table, "iloc"):
            return cls()
        name = "x1" if table.ndim == 2 or table.name is None else table.name
        frame = table if table.ndim == 2 else table.to_frame(name)
        types = {str(name): dtype.kind for name, dtype in frame.dtypes.items()}
        columns = ((str(k), v) for k, v in frame.items()) if _TEXT & {*types.values()} else ()
        return cls(
            {name: found for name, each in columns if (found := _levels_of(name, each))},
            tuple(name for name, kind in types.items() if kind in "iub"),
            tuple(name for name, kind in types.items() if kind == "b"),
        )

    def with_levels_of(self, cells: Mapping[str, Any]) -> "Kinds":
        """Return the kinds with any new levels after the known ones."""
        levels = dict(self.levels)
        for name, own in cells.items():
            new = [plain_level(v) for v in _distinct(own)[1] if code_of(v, levels[name]) is None]
            levels[name] += _each_once(sorted(new, key=str))
        return replace(self, levels=levels)

    def still_true_of(self, X: Array, names: Sequence[str]) -> "Kinds":
        """Return the kinds, less the whole numbers that some runs show not to be such."""
        whole = tuple(name for name in self.whole if not (X[:, names.index(name)] % 1).any())
        return replace(self, whole=whole, flags=tuple(name for name in self.flags if name in whole))

    def wrapped(self, X: Array, names: Sequence[str]) -> Array:
        """Return points whose periodic inputs are within their one turn."""
        X = X.copy() if self.periods else X
        for j, name in enumerate(names if self.periods else ()):
            if name in self.periods:
                (start, period), x = self.periods[name], X[:, j]
                with np.errstate(invalid="ignore"):
                    X[:, j] = np.where(
                        (start <= x) & (x < start + period), x, start + (x - start) % period
                    )
        return X

    def column(self, name: str, values: Array) -> Any:
        """Return one input's values as the user writes them."""
        import pandas as pd

        if name in self.levels:
            return pd.Categorical.from_codes(values.astype(int), list(self.levels[name]))
        if name not in self.whole or (values % 1).any():
            return values
        is_flag = name in self.flags and np.isin(values, (0, 1)).all()
        return values.astype(bool if is_flag else np.int64)

    def frame(self, X: Array, names: Sequence[Any], index: Any = None) -> "pandas.DataFrame":
        """Return points as the user writes them."""
        import pandas as pd

        columns = {name: self.column(str(name), x) for name, x in zip(names, X.T, strict=True)}
        return pd.DataFrame(columns, index)

    def placed(self, U: Array, X: Array, names: Sequence[str]) -> Array:
        """Return points between which distance makes sense, given them scaled and as they are.

        Levels are all 1 apart, and so are opposite points of a circle.
        """
        parts = []
        for name, u, x in zip(names, U.T, X.T, strict=True):
            if name in self.levels:
                parts += list((x == np.arange(len(self.levels[name]))[:, None]) / np.sqrt(2))
            elif name in self.periods:
                angles = 2 * np.pi * x / self.periods[name][1]
                parts += [np.cos(angles) / 2, np.sin(angles) / 2]
            else:
                parts.append(u)
        return np.transpose(parts)
