"""The types that signatures share."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
PathLike: TypeAlias = str | os.PathLike[str]

Table: TypeAlias = Union[ArrayLike, "pandas.DataFrame", Mapping[str, ArrayLike]]
"""Numbers with a row for each run or point. Columns with names are matched by name."""
Gradients: TypeAlias = Table | Mapping[str, Table]
Interval: TypeAlias = tuple[float, float]
Design: TypeAlias = Union[Array, "pandas.DataFrame"]
"""A row for each run: a DataFrame if the inputs have names, and otherwise an array."""
OutputBounds: TypeAlias = (
    tuple[float | None, float | None] | Mapping[str, tuple[float | None, float | None]]
)
InputNames: TypeAlias = str | int | Sequence[str | int]
"""One or several inputs, by name or position."""
ForEachInput: TypeAlias = T | Sequence[T] | Mapping[str, T]
"""One setting for all inputs, or one for each: in column order, or by name."""
Method: TypeAlias = Literal["laplace", "map", "nuts", "metropolis", "mle", "cv", "variogram"]
MeanFunction: TypeAlias = Callable[[Any], Any]
