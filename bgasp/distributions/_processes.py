"""The outputs of a Gaussian process as a PyMC variable."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike, TensorVariable

from bgasp._base.arguments import number
from bgasp._base.types import MeanFunction, Table
from bgasp._fitting.compiling import ensure_compiled
from bgasp._process.absent import OwnModel
from bgasp._process.design import ModelOnDesign
from bgasp._process.functions import Functions
from bgasp._process.input_scale import DesignInputs
from bgasp._process.model import Model, estimates_nugget, varies_noise
from bgasp._process.transforms import output_scale, refuse_transform
from bgasp._pymc.arguments import (
    one_value,
    refuse_unknown,
    runs_of_marginal,
)
from bgasp._pymc.builder import spread_over_inputs
from bgasp._pymc.marginal import MarginalOutputs, with_white_noise
from bgasp.distributions._base import Distribution, described
from bgasp.nuggets import LowerBound

_NEEDS_A_PRIOR = "to estimate a scale, give it a prior and pass that variable"


def _bend(options: dict[str, Any], noise: Any) -> Any:
    """Return the a of a learned scale of the outputs, if that is what ``transform`` is."""
    transform, observed = options.get("transform"), options.get("observed")
    if isinstance(transform, str) and transform == "estimate":
        raise ValueError(_NEEDS_A_PRIOR)
    if isinstance(transform, str) and transform == "logit":
        raise ValueError("a logit needs bounds; take the logit of the observed outputs yourself")
    if transform is None or isinstance(transform, str):
        return None
    if np.ndim(transform):
        raise ValueError("transform must be one value, which all the outputs share")
    if observed is None or isinstance(observed, Variable):
        raise ValueError("a learned scale is laid over the outputs, so it needs observed numbers")
    if noise is not None:
        raise ValueError("noise is a variance of the outputs, and cannot go with a learned scale")
    return transform


class Marginal(Distribution):
    """The outputs of a Gaussian process, whose trend and variance may be integrated out.

    By default the log density is ``-½ log det R - ½ log det HᵀR⁻¹H - ½ (n - q) log S²``, equation 5
    of Gu, Palomo and Berger (2019). With ``mean`` and ``variance`` it is the normal density. It is
    differentiable in the outputs and in every tensor below, but not in ``X``. After sampling,
    `bgasp.from_pymc` predicts.

    A random draw is a new process at the same inputs. An integrated trend or variance has an
    improper prior, so it is **drawn given the observed runs**, even in a prior predictive check.

    Parameters
    ----------
    ranges
        A tensor in the inputs' units: one for all inputs, or one for each.
    observed
        The outputs: ``(n,)``, or ``(n, k)`` for outputs that share the ranges. Without them the
        variable is a latent process, which needs a ``variance``; `Latent` samples that faster.
    kernel
        As for `bgasp.GaSP`. In place of ``ranges`` it may be a covariance of ``pm.gp.cov``, or a
        function of the ``(n, d)`` inputs that makes any variables and returns one.
    mean
        A function from a tensor of ``(m, d)`` inputs to m values, which may make variables of its
        own; or a tensor of one value. The trend is then zero unless one is given. A tensor with a
        value for each run serves for sampling, but cannot predict.
    variance
        The process variance, which multiplies the kernel and the nugget.
    nugget
        A number or tensor, or ``"lower_bound"``. To keep a tensor u in [0, 1) above the bound, give
        it with ``lower_bound``.
    lower_bound
        The threshold of `bgasp.nuggets.LowerBound`, such as 25. The nugget is then
        ``δ_lb + (1 - δ_lb) nugget``.
    interaction
        The ρ of ``structure="anova"``.
    warp, transform
        Tensors for the learned scales of `bgasp.GaSP`: an a for all inputs or for each, and one for
        the outputs, which must then be observed numbers. ``transform`` may also be ``"log"``.
    noise
        Known variances of the runs. They need a ``variance``.
    jitter
        A ratio added to the diagonal, such as ``emulator.jitter``. Without one, ranges at which the
        factorisation fails have zero density.

    Examples
    --------
    >>> import pymc as pm
    >>> x = np.linspace(0, 1, 8)
    >>> with pm.Model() as model:
    ...     ranges = pm.LogNormal("ranges", -1, 1)
    ...     _ = bgasp.distributions.Marginal("y", x, ranges=ranges, observed=np.sin(6 * x))
    >>> model.observed_RVs
    [y]
    """

    def __new__(
        cls,
        name: str | None,
        X: Table,
        *,
        ranges: TensorLike | None = None,
        nugget: TensorLike | Literal["lower_bound"] | LowerBound = 0.0,
        lower_bound: float | None = None,
        interaction: TensorLike = 1.0,
        noise: Table | None = None,
        variance: TensorLike | None = None,
        jitter: float = 0.0,
        warp: Any = None,
        mean: TensorLike | MeanFunction | None = None,
        **options: Any,
    ) -> TensorVariable:
        refuse_unknown(cls, options)
        outputs, values = process_of(
            name, X, options, ranges, nugget, lower_bound, interaction, noise, variance, jitter,
            warp, mean,
        )  # fmt: skip
        return outputs.make(name, values, **options)


def process_of(
    name: str | None, X: Table, options: dict[str, Any], ranges: Any, nugget: Any,
    lower_bound: float | None, interaction: Any, noise: Table | None, variance: Any, jitter: float,
    warp: Any, mean: Any,
) -> tuple[MarginalOutputs, dict[str, Any]]:  # fmt: skip
    """Return the law that `Marginal`'s arguments describe, and its tensors by block name.

    The ``options`` are left with what PyMC is to get.
    """
    setting: Any = 0.0 if lower_bound is None else LowerBound(lower_bound)
    if isinstance(nugget, str | LowerBound):
        setting, nugget = nugget, 0.0
    if isinstance(warp, str):
        raise ValueError(_NEEDS_A_PRIOR)
    if (bend := _bend(options, noise)) is not None:
        options["transform"] = "estimate"
    if mean is not None:
        options.setdefault("trend", "zero")
    model = described(options, nugget=setting, warp=None if warp is None else "estimate")
    own = OwnModel(mean=mean if mean is None or callable(mean) else True)
    model = replace(model, prior=own, max_range=None)
    _refuse_mismatch(model, ranges, noise, variance)

    runs = runs_of_marginal(name, X, noise, options)
    outputs, inputs = None, DesignInputs.of(runs)
    if isinstance(options.get("observed"), np.ndarray):
        refuse_transform(model.transform, runs)
        outputs = output_scale(model.transform, runs).forward(runs.Y)
    functions, given = Functions.in_current_model(model.kernel, mean, inputs)
    design = ModelOnDesign(model, inputs, outputs, functions=functions)
    known = runs.observed.variances[:, 0]
    solver = design.solver(number("jitter", jitter, 0), None if variance is None else known)
    single = {
        "nugget": nugget,
        "interaction": interaction,
        "variance": variance,
        "transform": bend,
    }
    given |= {key: one_value(key, each) for key, each in single.items() if each is not None}
    for key, each in {"ranges": ranges, "warp": warp}.items():
        if each is not None:
            given[key] = spread_over_inputs(key, each, design)
    if warp is not None:
        given["warp"] = given["warp"][design.input_scale.lines]
    ensure_compiled()
    distribution = MarginalOutputs(design, solver, runs, runs.flat)
    return distribution, with_white_noise(design, given)


def _refuse_mismatch(model: Model, ranges: Any, noise: Any, variance: Any) -> None:
    if varies_noise(model):
        raise ValueError(
            'a Marginal has one nugget; for one that varies use GaSP(nugget="varying").pymc_model'
        )
    if estimates_nugget(model):
        raise ValueError("to estimate the nugget, give it a prior and pass that variable")
    if noise is not None and variance is None:
        raise ValueError("noise and variance go together: known noise needs a variance")
    if callable(model.kernel) and ranges is not None:
        raise ValueError("a kernel function has its own length scales, so leave ranges out")
    if not callable(model.kernel) and ranges is None:
        raise TypeError("Marginal needs ranges, or a function as its kernel")
