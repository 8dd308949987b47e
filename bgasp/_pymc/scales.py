"""An output's scale, for tensors."""

from typing import Any

import pytensor.tensor as pt


def forward_tensor(transform: str | None, Y: Any) -> tuple[Any, Any]:
    """Return `OutputScale.forward` of some outputs, and the sum of their log Jacobians."""
    if transform is None:
        return Y, 0.0
    logs = pt.log(Y)
    return logs, -logs.sum()
