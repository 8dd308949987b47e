"""Priors of any continuous distribution, and those of the unknown inputs."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special, stats

from bgasp._base.arguments import is_collection, listing
from bgasp._base.types import Array, Indices
from bgasp._data.box import box_of
from bgasp._data.columns import match_names
from bgasp._data.marginals import FromScipy, is_distribution
from bgasp._data.runs import Runs
from bgasp.inputs import Category, Integer

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

REACH = 8.0
NODES = np.linspace(-REACH, REACH, 1281)


def continuous(name: str, given: "rv_frozen") -> FromScipy:
    """Return a prior, or refuse one that has no density."""
    try:
        prior = FromScipy(name, given)
    except ValueError:
        raise ValueError(
            f"the prior of {name} must be one distribution with valid parameters"
        ) from None
    if prior.is_discrete:
        raise ValueError(
            f"the prior of {name} must be (low, high) or a continuous distribution, since NUTS "
            "moves only through continuous values"
        )
    return prior


def _family(given: "rv_frozen") -> tuple[str, float, float] | None:
    """Return PyMC's name and parameters for a distribution, if it is one of the commonest."""
    name = given.dist.name if hasattr(given, "dist") else type(given).__name__
    if name in ("uniform", "Uniform"):
        return "Uniform", given.support()[0], given.support()[1]
    if name in ("norm", "Normal", "StandardNormal"):
        return "Normal", given.mean(), given.std() if name == "norm" else given.standard_deviation()
    if name == "gamma" and not given.support()[0]:
        return "Gamma", given.mean() ** 2 / given.var(), given.mean() / given.var()
    if name == "lognorm" and not given.support()[0]:
        centre, above = np.log(given.ppf([0.5, special.ndtr(1)]))
        return "LogNormal", centre, above - centre
    return None


class Prior(NamedTuple):
    """A continuous distribution, tabled at evenly spaced normal scores."""

    quantiles: Array
    densities: Array
    family: tuple[str, float, float] | None

    @classmethod
    def of(cls, name: str, given: "rv_frozen") -> "Prior":
        """Table one of SciPy's distributions."""
        prior, tails = continuous(name, given), special.ndtr(-np.abs(NODES))
        with np.errstate(all="ignore"):
            values = np.where(NODES < 0, prior.quantile(tails), prior.upper_quantile(tails))
            if not (known := np.isfinite(values))[np.abs(NODES) <= 4].all():
                raise ValueError(f"the prior of {name} has quantiles that are not finite")
            quantiles = np.maximum.accumulate(np.interp(NODES, NODES[known], values[known]))
            return cls(quantiles, given.pdf(quantiles), _family(given))

    @property
    def median(self) -> float:
        """The quantile at the score 0."""
        return float(self.quantiles[len(NODES) // 2])

    def at(self, scores: Array) -> Array:
        """Return the quantiles at some normal scores."""
        return np.interp(scores, NODES, self.quantiles)

    def pdf(self, x: Array) -> Array:
        """Return the density, by interpolation in the table."""
        return np.interp(x, self.quantiles, self.densities)


def unknown_inputs(runs: Runs, unknown: Any) -> tuple[Indices, list[Prior]]:
    """Return the unknown inputs' places and priors."""
    if not isinstance(unknown, Mapping):
        unknown = dict.fromkeys(unknown if is_collection(unknown) else [unknown])
    if not unknown:
        raise ValueError(f"unknown must name one or more of {listing(runs.inputs)}")
    places = match_names("the emulator", [str(name) for name in unknown], runs.inputs)
    priors = []
    for j, given in zip(places, unknown.values(), strict=True):
        name = runs.inputs[j]
        if j in runs.constant_inputs:
            raise ValueError(f"{name} never changed in the runs, so it cannot be calibrated")
        if (
            j in runs.categories
            or isinstance(given, Integer | Category)
            or (given is None and name in runs.kinds.flags)
        ):
            raise ValueError(
                f"{name} is discrete, and NUTS moves only through continuous values; give each of "
                "its values in at, and compare the calibrations"
                + ", or give it (low, high) to treat it as a number"
                * (j not in runs.categories)
            )
        if not (
            given is None or is_distribution(given) or isinstance(given, Sequence | np.ndarray)
        ):
            raise ValueError(
                f"the prior of {name} must be (low, high) or a continuous distribution such as "
                f"scipy.stats.norm(0, 1); got {type(given).__name__}. A known value goes in at"
            )
        if not is_distribution(given):
            box = box_of(runs.as_numbers(), None if given is None else {name: given})
            low, high = box.low[j], box.high[j]
            given = stats.loguniform(low, high) if box.logged[j] else stats.uniform(low, high - low)
        priors.append(Prior.of(name, given))
        if name in runs.logged and not priors[-1].quantiles[0] > 0:
            raise ValueError(f"{name} is on a log scale, so its prior must be on positive values")
    return np.array(places), priors
