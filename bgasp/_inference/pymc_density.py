"""The posterior under a prior function, evaluated through its PyMC model."""

import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from numpy.typing import NDArray
from pymc.pytensorf import join_nonshared_inputs

from bgasp._base.arguments import listing
from bgasp._base.types import Array
from bgasp._inference.density import Density
from bgasp._process.gp import GaussianProcess
from bgasp._pymc.builder import add_gp, variable_names
from bgasp._pymc.variables import scaled_tensor

_REACH = 40.0


class PyMCDensity(Density):
    """``free`` is the model's free variables, on the scales that PyMC samples them on."""

    def __init__(self, gp: GaussianProcess, sampling: bool) -> None:
        self.gp, self._lock = gp, threading.Lock()
        with pm.Model(model=None) as model:
            values = add_gp(gp)
        if discrete := model.discrete_value_vars:
            raise ValueError(f"the prior function's {listing(discrete)} must be continuous")
        if not model.free_RVs:
            raise ValueError(
                "the prior function made no random variable; for fixed values use ranges="
            )
        ours = {name for each in gp.parameters.blocks.values() for name in variable_names(each)}
        named = [each for each in model.free_RVs + model.deterministics if each.name not in ours]
        self._named = [*(each.name for each in named), "log_prior"]

        initial = model.initial_point()
        vector = scaled_tensor(gp.parameters, values)
        outputs = [model.logp(jacobian=sampling), *model.replace_rvs_by_values([vector, *named])]
        outputs.append(model.logp(model.free_RVs, jacobian=False))
        (logp, vector, *named), free = join_nonshared_inputs(initial, outputs, model.value_vars)
        # The graph is small and its one costly Op is compiled, so Python runs it well enough.
        # The linker of that name belongs to every user of PyTensor.
        linker = pytensor.compile.mode.predefined_linkers["vm_nogc"].clone()
        linker.c_thunks = False
        mode = pytensor.compile.mode.Mode(linker=linker, optimizer="stabilize")

        def function(results: Any) -> Any:
            return pm.pytensorf.compile([free], results, mode=mode, on_unused_input="ignore")

        self._density = function([logp, pytensor.grad(logp, free)])
        self._scaled, self._variables = function(vector), function(named)

        starts = [np.ravel(initial[each.name]) for each in model.value_vars]
        self.start = np.concatenate(starts)
        self.names = [
            each.name for each, value in zip(model.value_vars, starts, strict=True) for _ in value
        ]
        self.support = np.array([[-np.inf], [np.inf]]) * np.ones(len(self.start))
        logged = [model.rvs_to_transforms[model.values_to_rvs[v]] for v in model.value_vars]
        reach = [
            _REACH if each else 1e100 for each, v in zip(logged, starts, strict=True) for _ in v
        ]
        self.box = self.start + np.array([[-1], [1]]) * reach
        self.ray = np.ones(len(self.start))

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value and the gradient."""
        with self._lock, np.errstate(all="ignore"):
            value, gradient = self._density(free)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), np.array(gradient)
        return -np.inf, np.zeros(len(free))

    def scaled(self, free: Array) -> Array:
        """Return the scaled parameters that ``free`` stands for."""
        return np.array(self._scaled(free))

    def variables(self, free_draws: Array) -> dict[str, NDArray[Any]]:
        """Return the prior function's own variables at ``(chains, draws, size)`` values."""
        rows = [self._variables(free) for free in free_draws.reshape(-1, free_draws.shape[-1])]
        columns = (np.array(column) for column in zip(*rows, strict=True))
        return {
            name: values.reshape(*free_draws.shape[:2], *values.shape[1:])
            for name, values in zip(self._named, columns, strict=True)
        }
