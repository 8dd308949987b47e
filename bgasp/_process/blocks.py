"""The table of a model's parameters. It lists the blocks in the order that the numerics expect."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bgasp._base.arguments import ByName, for_each_input, listing
from bgasp._base.types import Array
from bgasp._numerics.conditioning_bound import smallest_inverse_ranges
from bgasp._numerics.posterior import IDENTITY, LOGIT
from bgasp._process.design import ModelOnDesign
from bgasp._process.levels import SPREAD, position_labels
from bgasp._process.model import Model, estimates_nugget, fixed_nugget
from bgasp._process.parameters import Block, Parameters
from bgasp.nuggets import LowerBound
from bgasp.priors import Flat, LogUniform, Normal

RANGE_BOUNDS = (1e-3, 1e4)
"""The uniform priors' default bounds, as multiples of an input's span."""
NUGGET_BOUNDS = (1e-12, 1e2)
VARIANCE_BOUNDS = (1e-8, 1e12)
"""The bounds of the log-uniform variance under known noise, relative to the runs' variance."""
_WIDEST_BEND = 25.0
# It is a ratio to the variance, which under long ranges is many decades above the outputs'.
_GRADIENT_NUGGET = Block(
    "gradient_nugget",
    estimated=True,
    default=1e-8,
    start=math.log(1e-5),
    search=np.log([1e-20, 1e2]),
    normal_mean=math.log(1e-8),
    normal_sd=6.0,
    noun="gradient nugget",
)


def parameters_of(
    design: ModelOnDesign, with_variance: bool = False, variance_unit: float = 1.0
) -> Parameters:
    """Return a model's parameters. The variance is one of them only if it is not integrated out.

    Beyond the bounds of a search nothing changes in float64.
    """
    model, scale, (d, n) = design.model, design.input_scale, design.U.shape
    fixed = None if model.ranges is None else scale.for_each_range("ranges", model.ranges)
    designed = scale.designed_warps() if model.warp else np.empty(0)
    directed = len(design.kernel.family) > d
    trial = np.ones(design.functions.kernel.size if design.functions.kernel else 0)
    weights = scale.weight_labels(design.design_inputs.kinds) * directed
    placed, levels = [scale.names[j] for j in design.placed], design.design_inputs.kinds.levels
    noise_terms = design.noise.labels if design.noise else []
    blocks = [
        *_own_blocks(design),
        Block(
            "ranges",
            estimated=fixed is None and bool(scale.range_names),
            default=1.0 if fixed is None else scale.range_unit / fixed,
            # Neighbouring runs are then well correlated, and the matrix is far from singular.
            start=math.log(n ** (1 / d) / (2 * math.sqrt(d))),
            search=np.log([1e-10, 1e6]),
            support=_range_support(design),
            covered=True,
            unit=scale.range_unit,
            inverse=True,
            given=fixed,
            noun="range",
            inputs=scale.range_names,
        ),
        Block(
            "direction_range",
            estimated=False,
            default=1.0,
            start=0.0,
            search=(0.0, 0.0),
            inputs=["direction"] * directed,
        ),
        Block(
            "warp",
            estimated=len(designed) > 0,
            default=0.0,
            start=designed,
            search=designed + np.array([[-_WIDEST_BEND], [_WIDEST_BEND]]),
            link=IDENTITY,
            normal_mean=designed,
            # A design on a log scale is a hint, and the runs may overrule it.
            normal_sd=np.maximum(designed / 3, 1.0),
            inputs=scale.line_names if model.warp else [],
            dim="numeric_input" if scale.forms.any() else "input",
        ),
        Block(
            "direction",
            estimated=directed,
            default=0.0,
            # At zero the density is level in every weight.
            start=0.3,
            search=(-100.0, 100.0),
            link=IDENTITY,
            normal_sd=2.0,
            inputs=weights,
            dim="input" if weights == scale.names else "weight",
        ),
        Block(
            "positions",
            estimated=bool(placed),
            default=0.0,
            start=design.position_start,
            search=(-10 * SPREAD, 10 * SPREAD),
            link=IDENTITY,
            normal_sd=SPREAD,
            noun="position",
            inputs=[label for name in placed for label in position_labels(name, levels[name])],
            dim="level",
        ),
        *[_GRADIENT_NUGGET] * design.design_inputs.has_gradients,
        Block(
            "noise_shape",
            estimated=bool(noise_terms),
            default=0.0,
            start=0.0,
            search=(-_WIDEST_BEND, _WIDEST_BEND),
            link=IDENTITY,
            normal_sd=design.noise.sds if design.noise else 1.0,
            noun="noise term",
            inputs=noise_terms,
            dim="noise_term",
        ),
        Block(
            "transform",
            estimated=model.transform == "estimate",
            default=0.0,
            start=0.0,
            search=(-_WIDEST_BEND, _WIDEST_BEND),
            link=IDENTITY,
            normal_sd=2.0,
        ),
        Block(
            "nugget",
            estimated=estimates_nugget(model),
            default=fixed_nugget(model) + design.white_noise(trial),
            start=math.log(1e-4),
            search=np.log([1e-16, 1e6]),
            support=_nugget_support(model),
            covered=True,
        ),
        Block(
            "interaction",
            estimated=model.structure == "anova" and d > 1,
            default=1.0,
            start=0.0,
            search=(-16.0, 16.0),
            link=LOGIT,
            normal_sd=4.0,
        ),
        Block(
            "variance",
            estimated=with_variance,
            default=1.0,
            start=0.0,
            search=np.log(VARIANCE_BOUNDS),
            support=np.log(VARIANCE_BOUNDS),
            unit=variance_unit,
        ),
    ]
    priors = dict(model.other_priors or {})
    return Parameters([_under(priors.get(block.name), block, design) for block in blocks])


def _under(prior: Normal | None, block: Block, design: ModelOnDesign) -> Block:
    """Return a block with a user's normal prior, if it has one."""
    if prior is None or not block.estimated:
        return block

    def spread(setting: Any, default: Any) -> Any:
        if not isinstance(setting, tuple):
            return default if setting is None else setting
        if block.inputs is None or not set(block.inputs) <= set(design.inputs):
            raise ValueError(f"the prior of {block.name} takes one mean and one sd here")
        each = for_each_input(f"the prior of {block.name}", setting, design.inputs)
        return np.array([each[design.inputs.index(name)] for name in block.inputs])

    mean, sd = spread(prior.mean, block.normal_mean), spread(prior.sd, block.normal_sd)
    start = np.clip(block.start, mean - 2 * np.asarray(sd), mean + 2 * np.asarray(sd))
    return replace(block, normal_mean=mean, normal_sd=sd, start=start)


def refuse_idle_priors(names: Iterable[str], parameters: Parameters) -> None:
    """Refuse a prior for a parameter that a model does not estimate, which would change nothing."""
    if idle := [name for name in names if not parameters.estimates(name)]:
        raise ValueError(
            f"there is a prior for {listing(idle)}, which this model does not estimate; it "
            f"estimates {listing(block.name for block in parameters.estimated_blocks) or 'nothing'}"
        )


def _own_blocks(design: ModelOnDesign) -> Iterator[Block]:
    """Yield the blocks that a user's PyMC variables fill. A solver knows only the kernel's."""
    own = partial(Block, default=1.0, start=1.0, search=(0.0, 2.0), link=IDENTITY, own=True)
    if design.latent_size:
        yield own("latent", estimated=False, inputs=list(map(str, range(design.latent_size))))
    for name, traced in (("mean", design.functions.mean), ("kernel", design.functions.kernel)):
        if traced:
            yield own(name, estimated=traced.size > 0, inputs=traced.labels)


def _range_support(design: ModelOnDesign) -> Array:
    model, scale = design.model, design.input_scale
    support = np.array([[-np.inf], [np.inf]]) * np.ones(len(scale.range_unit))
    if isinstance(model.prior, LogUniform | Flat):
        bounds: Any = model.prior.bounds
        if bounds is None:
            relative = np.array([RANGE_BOUNDS])
        else:
            single = not isinstance(bounds, ByName) and np.ndim(bounds) == 1
            pairs = [bounds] if single else scale.for_each_range("bounds", bounds)
            relative = np.array(pairs) / scale.range_unit[:, None]
        support[:] = -np.log(relative.T[::-1])
    if model.max_range is not None:
        if model.max_range == "conditioning":
            smallest = smallest_inverse_ranges(design.kernel, design.U)
        else:
            smallest = scale.range_unit / scale.for_each_range("max_range", model.max_range)
        support[0] = np.maximum(support[0], np.log(smallest))
        if empty := [scale.range_names[j] for j in np.flatnonzero(support[0] >= support[1])]:
            raise ValueError(f"max_range is below the prior's lower bound for {listing(empty)}")
    return support


def _nugget_support(model: Model) -> Array:
    uniform = isinstance(model.prior, LogUniform | Flat)
    support = np.log(NUGGET_BOUNDS) if uniform else np.array([-np.inf, np.inf])
    if isinstance(model.nugget, LowerBound):
        support[1] = 0.0
    elif bounds := getattr(model.nugget, "bounds", None):
        support = np.log(bounds)
    return support
