"""The built-in priors as PyMC variables."""

from typing import Any, Literal

import numpy as np
from pytensor.tensor import TensorVariable

from bgasp import priors
from bgasp._base.arguments import listing, number
from bgasp._base.types import Array, ForEachInput, Interval, Table
from bgasp._data.repeats import varies
from bgasp._process.design import ModelOnDesign
from bgasp._process.input_scale import DesignInputs
from bgasp._pymc.arguments import (
    numeric_inputs,
    refuse_unknown,
)
from bgasp._pymc.variables import PriorVariable
from bgasp.distributions._base import Distribution, described


def _prior(
    kind: type, name: str | None, X: Table, prior: Any, options: dict[str, Any]
) -> TensorVariable:
    refuse_unknown(kind, options, ("jitter", "interaction", "variance"))
    if callable(options.get("kernel")):
        raise ValueError(
            "a kernel function has no ranges, and gives its own variables their priors"
        )
    values, inputs, _, kinds, _ = numeric_inputs(X)
    if constant := [inputs[j] for j in np.flatnonzero(~varies(values))]:
        raise ValueError(
            f"{listing(constant)} never changes, so it has no range; leave it out of X"
        )
    model = described(options, prior=prior, likeness="equal")
    design = ModelOnDesign(model, DesignInputs(values, inputs, kinds=kinds))
    solver = design.solver(number("jitter", options.pop("jitter", 0.0), 0))
    given: dict[str, Any] = {
        name: options.pop(name) for name in ("interaction", "variance") if name in options
    }
    return PriorVariable(design, solver).make(name, given, **options)


class JointlyRobust(Distribution):
    """The jointly robust prior on the **inverse ranges** and the nugget.

    ``a``, ``b`` and ``scale`` are those of `bgasp.priors.JointlyRobust`. Without bounds or a fixed
    nugget the density is normalised and has random draws.

    Examples
    --------
    >>> import pymc as pm
    >>> x = np.linspace(0, 1, 12)
    >>> y = 3 * x * np.sin(5 * np.pi * x) + np.cos(7 * np.pi * x)
    >>> with pm.Model():
    ...     beta = bgasp.distributions.JointlyRobust("beta", x)
    ...     _ = bgasp.distributions.Marginal("y", x, ranges=1 / beta, observed=y)
    ...     mode = pm.find_MAP(progressbar=False)
    >>> (1 / mode["beta"]).round(4)
    array([0.0407])
    """

    def __new__(
        cls,
        name: str | None,
        X: Table,
        *,
        a: float = priors.JointlyRobust.a,
        b: float | None = None,
        scale: Literal["span", "mean_distance", "spacing"]
        | ForEachInput[float]
        | Array = priors.JointlyRobust.scale,
        **options: Any,
    ) -> TensorVariable:
        return _prior(cls, name, X, priors.JointlyRobust(a, b, scale), options)


class Reference(Distribution):
    """The reference prior on the **log inverse ranges** and the log nugget, up to a constant.

    With ``mode_in="range"`` it is on the **ranges** and the nugget. It depends on the process, so
    give it the ``kernel``, ``trend``, ``interaction`` and ``jitter`` that `Marginal` gets.

    Examples
    --------
    >>> X = np.random.default_rng(0).random((20, 3))
    >>> bgasp.distributions.Reference.dist(X, trend="linear", nugget="estimate").type.shape
    (4,)
    """

    def __new__(
        cls, name: str | None, X: Table, *, mode_in: Literal["log", "range"] = "log", **options: Any
    ) -> TensorVariable:
        return _prior(cls, name, X, priors.Reference(mode_in), options)


class LogUniform(Distribution):
    """The uniform prior on the **log ranges** and the log nugget.

    ``bounds`` are on the ranges themselves, as for `bgasp.priors.LogUniform`.

    Examples
    --------
    >>> import pymc as pm
    >>> prior = bgasp.distributions.LogUniform.dist(np.linspace(0, 1, 8), bounds=(1, np.e**2))
    >>> round(float(np.exp(pm.logp(prior, [1.0]).eval())), 6)
    0.5
    """

    def __new__(
        cls,
        name: str | None,
        X: Table,
        *,
        bounds: ForEachInput[Interval] | Array | None = None,
        **options: Any,
    ) -> TensorVariable:
        return _prior(cls, name, X, priors.LogUniform(bounds), options)


class Flat(Distribution):
    """The uniform prior on the **ranges** and the nugget, with ``bounds`` as for `LogUniform`.

    Examples
    --------
    >>> bgasp.distributions.Flat.dist(np.linspace(0, 1, 8), bounds=(0.1, 5)).type.shape
    (1,)
    """

    def __new__(
        cls,
        name: str | None,
        X: Table,
        *,
        bounds: ForEachInput[Interval] | Array | None = None,
        **options: Any,
    ) -> TensorVariable:
        return _prior(cls, name, X, priors.Flat(bounds), options)
