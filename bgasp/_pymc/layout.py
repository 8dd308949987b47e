"""The names and scales of a PyMC model's free variables, which ``idata`` needs without PyMC."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.posterior import IDENTITY, LOG, LOGIT
from bgasp._process.gp import GaussianProcess
from bgasp._process.parameters import Block, Values
from bgasp.priors import Flat, JointlyRobust, LogUniform, Reference

PRIOR_NAMES: dict[type, str] = {
    JointlyRobust: "jointly_robust",
    Reference: "reference",
    LogUniform: "log_uniform",
    Flat: "flat",
}
_LINK_PREFIXES = {LOG: "log_", LOGIT: "logit_", IDENTITY: ""}


def sub_model_name(first_output: int) -> str:
    """Return the name of the sub-model of some outputs that share their parameters."""
    return f"output{first_output}"


def free_name(block: Block) -> str:
    """Return the name of the variable of a block that has a prior of its own."""
    return _LINK_PREFIXES[block.link] + block.name


class Layout(NamedTuple):
    """One process's place in a model. ``model_name`` is that of its sub-model, or empty."""

    gp: GaussianProcess
    model_name: str = ""

    def own(self, dimension: str) -> str:
        """Return the name of a dimension that may differ between sub-models, which share them."""
        return f"{dimension}_{self.model_name}" if self.model_name else dimension

    def variable(self, name: str) -> str:
        """Return a variable's name in the whole model."""
        return f"{self.model_name}::{name}" if self.model_name else name

    @property
    def input_dimension(self) -> str:
        """The dimension of the ranges."""
        gp = self.gp
        return self.own("input") if gp.model.active or gp.input_scale.isotropic else "input"

    def dimension_of(self, block: Block) -> str:
        """Return the dimension of a block that has several entries."""
        return self.input_dimension if block.dim == "input" else self.own(block.dim)

    @property
    def prior_entries(self) -> list[str]:
        """A label for each entry of a built-in prior's variable."""
        estimates, ranges = self.gp.parameters.estimates, self.gp.input_scale.range_names
        return ranges * estimates("ranges") + ["(nugget)"] * estimates("nugget")

    def free_variables(self, draws: Values) -> Iterator[tuple[str, Array, dict[str, list[str]]]]:
        """Yield the name, draws and coordinates of each free variable that no function makes."""
        gp, parameters = self.gp, self.gp.parameters
        free = parameters.to_free(draws)
        for block in parameters.estimated_blocks:
            if not (block.own or block.covered):
                values = free[..., parameters.part(block.name)] + np.log(block.unit)
                if block.inputs is None:
                    yield self.variable(free_name(block)), values[..., 0], {}
                else:
                    coordinates = {self.dimension_of(block): list(block.inputs)}
                    yield self.variable(free_name(block)), values, coordinates
        if not callable(gp.model.prior) and parameters.covered.any():
            values = gp.prior.to_variable(free[..., parameters.covered])
            # A draw that lies on a bound must not pass it by rounding.
            values = np.clip(values, *gp.prior.bounds_of_variable)
            name = self.variable(PRIOR_NAMES[type(gp.model.prior)])
            yield name, values, {self.own("parameter"): self.prior_entries}
