"""A calibration's priors as PyMC variables, with transforms under which they are easy to sample."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from bgasp._base.types import Array
from bgasp._calibration.groups import truncated_normal
from bgasp._calibration.priors import NODES, REACH, Prior
from bgasp._pymc.random_variables import random_variable

_STEP = NODES[1] - NODES[0]


@dataclass(frozen=True, eq=False)
class _Tabled(Transform):
    """The law of a `Prior`, and its transform to a normal score, in which any prior is smooth."""

    prior: Prior
    name = "score"

    def logp(self, value: Any, median: Any) -> Any:
        x, logs = self.prior.quantiles, np.log(self.prior.densities.clip(1e-300, 1e300))
        nearest = pt.clip(pt.searchsorted(x, value), 1, len(x) - 1)
        x0, x1, y0, y1 = (pt.constant(each)[nearest + i] for each in (x, logs) for i in (-1, 0))
        inside = y0 + (y1 - y0) * (value - x0) / pt.maximum(x1 - x0, 1e-300)
        return pt.switch((value >= x[0]) & (value <= x[-1]), inside, -np.inf)

    def random(self, median: Array, *, rng: Any, size: Any = None) -> Array:
        return np.asarray(self.prior.at(rng.standard_normal(size)))

    def support_point(self, median: Any) -> Any:
        return median

    def given(self, observed: Any, *parameters: Any) -> tuple[Any, ...]:
        return parameters

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.interp(value, self.prior.quantiles, NODES)

    def backward(self, value: Any, *inputs: Any) -> Any:
        place = (pt.clip(value, -REACH, REACH - 1e-9) + REACH) / _STEP
        below = pt.floor(place).astype("int64")
        low, high = (pt.constant(self.prior.quantiles)[below + i] for i in (0, 1))
        return pt.minimum(low + (place - below) * (high - low), high)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pm.logp(pm.Normal.dist(), value) - self.logp(self.backward(value), None)


def variable_of(name: str, prior: Prior) -> TensorVariable:
    """Add a variable to the current model."""
    if prior.family:
        return getattr(pm, prior.family[0])(name, *prior.family[1:])
    law = _Tabled(prior)
    return random_variable(name, law, "Tabled", "()->()", prior.median, default_transform=law)


@dataclass(frozen=True, eq=False)
class Members(Transform):
    """The law of the groups' values under a `Population`, and its transform.

    That standardises each by its normal posterior, given the population's mean and sd. A group
    whose measurements are sharp is then centred, and one whose are not is non-centred, so neither
    makes a funnel (Papaspiliopoulos, Roberts and Sköld 2007). Softplus keeps the bounds.
    """

    estimates: Array
    precisions: Array
    """What each group's own measurements say, roughly. They change no density."""
    low: float
    high: float
    name = "standardised"

    def make(self, name: str, mean: Any, sd: Any) -> TensorVariable:
        """Add the variable to the current model."""
        options = {"size": len(self.estimates), "dims": "group", "default_transform": self}
        return random_variable(name, self, "TruncatedNormal", "(),()->()", mean, sd, **options)

    def logp(self, value: Any, mean: Any, sd: Any) -> Any:
        """Return that of a truncated normal. PyMC's own has ten times as many nodes."""
        tails = pt.erfc((np.array([self.low, self.high]) - mean) / (2**0.5 * sd)).ravel()
        mass = (tails * np.array([0.5, -0.5])).sum() + 1e-16
        logs = -0.5 * pt.sqr((value - mean) / sd) - pt.log(sd * mass * math.sqrt(math.tau))
        return logs + pt.switch((value >= self.low) & (value <= self.high), 0.0, -np.inf)

    def random(self, mean: Array, sd: Array, *, rng: Any, size: Any = None) -> Array:
        """Return draws."""
        return truncated_normal(np.broadcast_to(mean, size), sd, self.low, self.high, rng)

    def support_point(self, mean: Any, sd: Any) -> Any:
        """Return the middle of each group's normal posterior."""
        return self.backward(pt.zeros(len(self.estimates)), mean, sd)

    def given(self, observed: Any, *parameters: Any) -> tuple[Any, ...]:
        """Return the parameters, which do not depend on what is observed."""
        return parameters

    def _posterior(self, inputs: Any) -> tuple[Any, Any]:
        mean, sd = inputs[-2:]
        variance = 1 / (self.precisions + 1 / pt.sqr(sd))
        return mean + variance * self.precisions * (self.estimates - mean), pt.sqrt(variance)

    def _past_the_ends(self, value: Any, inputs: Any) -> tuple[Any, Any, Any]:
        centre, sd = self._posterior(inputs)
        return value + (centre - self.low) / sd, value + (centre - self.high) / sd, sd

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Undo `backward`."""
        centre, sd = self._posterior(inputs)
        ends = pt.log1mexp((self.low - value) / sd) - pt.log1mexp((value - self.high) / sd)
        return (value - centre) / sd + ends

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Return the groups' values."""
        above, beyond, sd = self._past_the_ends(value, inputs)
        return self.low + sd * (1 - 1e-12) * (pt.softplus(above) - pt.softplus(beyond))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Return the log of the slope of `backward`."""
        above, beyond, sd = self._past_the_ends(value, inputs)
        ends = pt.softplus(-above) + pt.softplus(beyond)
        return pt.log(sd) + pt.log1mexp((self.low - self.high) / sd) - ends
