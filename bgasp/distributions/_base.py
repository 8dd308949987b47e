"""What the distributions on a design share."""

from typing import Any

from pytensor.tensor import TensorVariable

from bgasp._base.types import Table
from bgasp._process.model import Model
from bgasp._pymc.arguments import (
    DESCRIBING,
)


def described(options: dict[str, Any], **settings: Any) -> Model:
    return Model(**{key: options.pop(key) for key in DESCRIBING if key in options}, **settings)


class Distribution:
    """A class that makes a variable when it is called, as PyMC's do."""

    def __new__(cls, name: str | None, X: Table, **options: Any) -> TensorVariable:
        raise NotImplementedError

    @classmethod
    def dist(cls, X: Table, **options: Any) -> TensorVariable:
        """Return the distribution without adding it to a model, as for ``pm.logp``."""
        return cls(None, X, **options)
