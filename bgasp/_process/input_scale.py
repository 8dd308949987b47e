"""The scale on which a kernel sees the inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bgasp._base.arguments import for_each_input
from bgasp._base.types import Array
from bgasp._data.repeats import varies


class InputScale:
    """Leaves constant inputs out, and takes the rest of a design to the unit cube.

    An ``isotropic`` scale divides them all by the largest span, and has one range for them all.
    """

    def __init__(self, X: Array, inputs: Sequence[str], isotropic: bool) -> None:
        self.inputs, self.isotropic = tuple(inputs), isotropic
        self.varying = np.flatnonzero(varies(X))
        self.names = [self.inputs[j] for j in self.varying]
        self.origin, spans = X.min(axis=0)[self.varying], np.ptp(X, axis=0)[self.varying]
        self.unit = np.full_like(spans, spans.max()) if isotropic else spans
        self.range_unit = self.unit[:1] if isotropic else self.unit
        self.range_names = ["distance"] if isotropic else self.names

    def forward(self, X: Array) -> Array:
        """Return ``(m, d)`` points in the numerics' units, with a row for each input."""
        chosen = X if len(self.varying) == X.shape[1] else X[:, self.varying]
        return np.ascontiguousarray(((chosen - self.origin) / self.unit).T)

    def for_each_range(self, argument: str, setting: Any) -> list[Any]:
        """Spread a setting over the ranges."""
        values = for_each_input(argument, setting, self.inputs)
        values = [values[j] for j in self.varying]
        if self.isotropic and len(set(values)) > 1:
            raise ValueError(f"an isotropic model has one range, so {argument} must be one value")
        return values[: len(self.range_unit)]
