"""The functions of a user's that a process is made of, beside a trend."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bgasp._base.types import Array
from bgasp._process.input_scale import DesignInputs
from bgasp._process.model import Model, own_model

if TYPE_CHECKING:
    from bgasp._process.traced import Traced


def as_a_kernel_sees(X: Array, inputs: DesignInputs) -> Array:
    """Return a copy of some points, with logarithms for the inputs that are on a log scale."""
    seen, logged = np.array(X, np.float64), np.isin(inputs.names, list(inputs.logged))
    seen[:, logged] = np.log(seen[:, logged])
    return seen


class Functions(NamedTuple):
    """A kernel function and a mean function, if there are such."""

    kernel: "Traced | None" = None
    mean: "Traced | None" = None

    @classmethod
    def in_current_model(
        cls, kernel: Any, mean: Any, inputs: DesignInputs, check: bool = True
    ) -> tuple["Functions", dict[str, Any]]:
        """Call the functions once. Return them with the tensors that their blocks stand for."""
        from bgasp._process.traced import check_kernel, flattened, trace_kernel, trace_mean

        X, traced, values = inputs.X if inputs.spanned is None else inputs.spanned, {}, {}
        if callable(kernel):
            traced["kernel"], leaves = trace_kernel(kernel, seen := as_a_kernel_sees(X, inputs))
            if check:
                check_kernel(traced["kernel"], seen)
            values["kernel"] = flattened(leaves)
        if mean is not None:
            traced["mean"], leaves = trace_mean(mean, X)
            values["mean"] = flattened(leaves)
        return cls(**traced), values

    @classmethod
    def of(cls, model: Model, inputs: DesignInputs) -> "Functions":
        """Call a model's functions, apart from any PyMC model that is open."""
        mean = own_model(model).mean
        if mean is None and not callable(model.kernel):
            return cls()
        import pymc as pm

        with pm.Model(model=None, coords={"input": inputs.names}):
            return cls.in_current_model(model.kernel, 0.0 if mean is True else mean, inputs)[0]
