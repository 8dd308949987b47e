"""A PyMC model's posterior as a density of one vector, with PyTensor's gradient."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.rewriting.utils import rewrite_graph

from bgasp._base.interrupts import unmasked
from bgasp._base.types import Array
from bgasp._inference.density import Density
from bgasp._pymc.evaluation import OnNumpy


class ModelDensity(Density):
    """``free`` is the model's free variables, on the scales that PyMC samples them on."""

    def __init__(self, model: pm.Model) -> None:
        variables, transforms = model.free_RVs, model.rvs_to_transforms
        pairs = zip(model.value_vars, variables, strict=True)
        shapes = {value.name: np.zeros(each.type.shape) for value, each in pairs}
        named = model.replace_rvs_by_values(shown := [*variables, *model.deterministics])
        priors = [each.sum() for each in model.logp(variables, jacobian=False, sum=False)]
        outputs = [model.logp(), *named, *priors]
        (logp, *rest), free = join_nonshared_inputs(shapes, outputs, model.value_vars)
        # PyMC writes a transform out once for each use, and each copy would get its own gradient.
        logp = rewrite_graph(logp, include=[], custom_rewrite=MergeOptimizer())
        trial = {free: np.zeros(sum(each.size for each in shapes.values()))}
        self._density = OnNumpy(trial, [logp, pytensor.grad(logp, free)])
        self._variables = OnNumpy(trial, rest)
        self._shown, self.names = ([each.name for each in own] for own in (shown, variables))
        there = [
            transforms[v].forward(v, *v.owner.inputs) if transforms[v] else v for v in variables
        ]
        values = dict(zip(variables, self._variables(trial[free]), strict=False))
        self._free_of = OnNumpy(values, [pt.concatenate([each.ravel() for each in there])])
        self.box = np.outer([-np.inf, np.inf], np.ones(len(trial[free])))

    def evaluate(self, free: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value and the gradient."""
        with np.errstate(all="ignore"):
            try:
                value, gradient = self._density(np.array(free, np.float64))
            except SystemError as error:
                raise unmasked(error) from None
            except np.linalg.LinAlgError:
                return -np.inf, np.zeros(len(free))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), np.array(gradient)
        return -np.inf, np.zeros(len(free))

    def free_of(self, values: Mapping[str, Any]) -> Array:
        """Return the vector that some values of the free variables stand for."""
        return np.array(
            self._free_of(*(np.array(values[name], np.float64) for name in self.names))[0]
        )

    def described(self, free: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the variables and the free ones' log priors, at vectors on the last axis."""
        with np.errstate(all="ignore"):
            rows = [
                [*map(np.array, self._variables(row))] for row in free.reshape(-1, free.shape[-1])
            ]
        found = [
            np.reshape(each, free.shape[:-1] + each[0].shape) for each in zip(*rows, strict=True)
        ]
        count = len(self._shown)
        return dict(zip(self._shown, found, strict=False)), dict(
            zip(self.names, found[count:], strict=True)
        )
