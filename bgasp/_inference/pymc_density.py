"""The posterior under a kernel function, evaluated through its PyMC model."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from numpy.typing import NDArray
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph.traversal import ancestors

from bgasp._base.interrupts import unmasked
from bgasp._base.types import Array
from bgasp._inference.climbing import ROUGH, climb
from bgasp._inference.density import Density, by_draw
from bgasp._process.gp import GaussianProcess
from bgasp._process.on_numpy import python_mode
from bgasp._process.traced import flattened
from bgasp._pymc.builder import add_gp
from bgasp._pymc.marginal import MarginalOutputs
from bgasp._pymc.ops import LogDensityOfCovariance
from bgasp._pymc.prior_graphs import entries_of, require_continuous
from bgasp._pymc.variables import scaled_tensor

_TRIALS, _SMOOTHING = 200, 0.003


class PyMCDensity(Density):
    """``free`` is the model's free variables, on the scales that PyMC samples them on."""

    def __init__(self, gp: GaussianProcess, sampling: bool) -> None:
        self.gp, self._lock, self._smoothing = gp, threading.Lock(), pytensor.shared(0.0)
        with pm.Model(model=None) as model:
            values, named = add_gp(gp, self._smoothing)
        require_continuous(model, "kernel")
        self._named = [each.name for each in named]

        self._model, initial = model, model.initial_point()
        vector = scaled_tensor(gp.parameters, values)
        outputs = [model.logp(jacobian=sampling), *model.replace_rvs_by_values([vector, *named])]
        observed = [each for each in model.observed_RVs if not MarginalOutputs.of(each)]
        outputs.append(model.logp([*model.free_RVs, *model.potentials, *observed], jacobian=False))
        (logp, vector, *named), free = join_nonshared_inputs(initial, outputs, model.value_vars)
        self._free, self._graphs = free, [logp, pytensor.grad(logp, free)]
        self._density = self._function(self._graphs)
        self._scaled, self._variables = self._function(vector), self._function(named)

        self.start = np.concatenate([np.ravel(initial[each.name]) for each in model.value_vars])
        self.names, reach = entries_of(model, initial)
        self.support = np.array([[-np.inf], [np.inf]]) * np.ones(len(self.start))
        self.box = self.start + np.array([[-1], [1]]) * reach
        self.ray = np.ones(len(self.start))

    def _function(self, results: Any, mode: Any = None) -> Any:
        mode = mode or python_mode()
        return pm.pytensorf.compile([self._free], results, mode=mode, on_unused_input="ignore")

    def without_jitter(self, make: Callable[[GaussianProcess], Density]) -> Density:
        """Change this density's own Ops, because a second graph would cost more than the search."""
        for op in (each.owner.op for each in ancestors(self._graphs) if each.owner):
            if isinstance(op, LogDensityOfCovariance):
                op.arrays = op.arrays._replace(jitter=0.0)
        self.gp = self.gp.with_jitter(0.0)
        return self

    def prepare_for_chains(self) -> None:
        """Compile the graph."""
        self._density = self._function(self._graphs, "NUMBA")
        self._density.trust_input = True

    def other_starts(self, count: int, seed: int) -> list[Array]:
        """Return summits near draws of a kernel function's prior, since a period has many modes.

        Without noise, walls stand between those modes wherever two runs coincide. So the first
        climb is made with some.
        """
        model, transforms = self._model, self._model.rvs_to_transforms
        unconstrained = [
            transforms[each].forward(each, *each.owner.inputs) if transforms[each] else each
            for each in model.free_RVs
        ]
        try:
            draws = pm.draw(flattened(unconstrained), _TRIALS, seed, mode=python_mode())
        except NotImplementedError:
            return []
        self._smoothing.set_value(_SMOOTHING)
        best = sorted(np.clip(draws, *self.box), key=self.value, reverse=True)[:count]
        summits = [climb(self, each, ROUGH).free for each in best]
        self._smoothing.set_value(0.0)
        return summits

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value and the gradient."""
        with self._lock, np.errstate(all="ignore"):
            try:
                value, gradient = self._density(free)
            except SystemError as error:
                raise unmasked(error) from None
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), np.array(gradient)
        return -np.inf, np.zeros(len(free))

    def scaled(self, free: Array) -> Array:
        """Return the scaled parameters that ``free`` stands for."""
        return np.array(self._scaled(free))

    def variables(self, free_draws: Array) -> dict[str, NDArray[Any]]:
        """Return the function's own variables at ``(chains, draws, size)`` values."""
        return by_draw(self._named, self._variables, free_draws)
