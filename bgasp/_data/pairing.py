"""The one rule that pairs the rows of two tables.

Labels align rows only when the user gave them on both sides. Otherwise position does.
"""

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from bgasp._base.arguments import counted, listing
from bgasp._base.types import Indices

if TYPE_CHECKING:
    import pandas

Labels: TypeAlias = "pandas.Index | list[str] | None"


class Rows(NamedTuple):
    """One side of a pairing."""

    name: str
    size: int
    labels: Labels
    """None unless the user gave them."""


class UnalignedLabelsError(ValueError):
    """Two tables' labels are not the same set, or repeat and are in different orders."""

    def __init__(self, message: str, only_first: Indices, only_second: Indices) -> None:
        super().__init__(message)
        self.only_first, self.only_second = only_first, only_second
        """The positions of the labels that the other side lacks."""

    def __reduce__(self) -> tuple[type, tuple[str, Indices, Indices]]:
        return type(self), (str(self), self.only_first, self.only_second)


def row_order(first: Rows, second: Rows) -> Indices | None:
    """Return the row of ``second`` for each of ``first``, or None if they pair as they stand."""
    if first.labels is None or second.labels is None:
        if first.size != second.size:
            raise ValueError(
                f"{first.name} has {counted(first.size, 'row')} but {second.name} has "
                f"{second.size:,}; both need one row for each run"
            )
        return None
    import pandas as pd

    left, right = (
        pd.Index(labels) if isinstance(labels, list) else labels
        for labels in (first.labels, second.labels)
    )
    if left.equals(right):
        return None
    left, right = left.to_flat_index(), right.to_flat_index()
    only_left, only_right = np.flatnonzero(~left.isin(right)), np.flatnonzero(~right.isin(left))
    if alone := [*left[only_left], *right[only_right]]:
        detail = f"{listing(alone)} appear in only one"
    elif left.is_unique and right.is_unique:
        return right.get_indexer(left)
    else:
        detail = "labels repeat"
    raise UnalignedLabelsError(
        f"{first.name} and {second.name} have different pandas indexes that cannot be aligned: "
        f"{detail}. To pair rows by position, pass arrays with .to_numpy()",
        only_left,
        only_right,
    )
