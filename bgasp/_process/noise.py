"""The functions of the inputs of which a varying nugget's logarithm is made."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bgasp._base.arguments import listing
from bgasp._base.arrays import central_differences
from bgasp._base.types import Array
from bgasp._numerics.axes import CIRCLE, LINE
from bgasp._process.input_scale import DesignInputs, InputScale
from bgasp._process.levels import MOST_LEVELS
from bgasp._process.model import Model

_SIZE, _DECAY = 1.5, 0.45
"""The prior's sd for one input's first degree, and its factor for each further degree."""
_DEGREES = ((1, 6, 0), (2, 5, 5), (4, 4, 3), (8, 3, 2), (20, 2, 0), (np.inf, 1, 0))
"""Up to so many inputs: the highest degree of one alone, and that of a product of two."""
BEYOND = 0.05
"""A polynomial is held level from this far outside the runs' span."""


class Factor(NamedTuple):
    """One of an input's functions, which have a mean square of about 1."""

    axis: int
    number: int
    degree: int
    label: str


def _factors(j: int, name: str, form: int, degree: int, inputs: DesignInputs) -> list[Factor]:
    if form == LINE:
        degrees = range(1, 1 + (1 if name in inputs.kinds.flags else degree))
        return [Factor(j, k, k, name + f"^{k}" * (k > 1)) for k in degrees]
    if form == CIRCLE:
        waves = itertools.product(range(1, 1 + max(degree // 2, 1)), enumerate(("cos", "sin")))
        return [Factor(j, 2 * h + i, h, f"{word} {h} {name}") for h, (i, word) in waves]
    levels = inputs.kinds.levels[name] * (form <= MOST_LEVELS)
    return [Factor(j, code, 1, f"{name}={level}") for code, level in enumerate(levels)]


class NoiseBasis:
    """The terms of some inputs, or of all that vary, with their priors' standard deviations."""

    def __init__(self, chosen: Sequence[str] | None, inputs: DesignInputs) -> None:
        if unknown := [repr(name) for name in chosen or () if name not in inputs.names]:
            raise ValueError(
                f"the nugget varies with {listing(unknown)}, but the inputs are "
                f"{listing(inputs.names)}"
            )
        self.scale = scale = InputScale(Model(active=chosen), inputs)
        alone, together = next(row[1:] for row in _DEGREES if len(scale.names) <= row[0])
        pairs = enumerate(zip(scale.names, scale.forms.tolist(), strict=True))
        self.factors = [f for j, own in pairs for f in _factors(j, *own, alone, inputs)]
        smooth = [i for i, f in enumerate(self.factors) if scale.forms[f.axis] <= 0]
        products = [
            (a, b)
            for a, b in itertools.combinations(smooth if together else (), 2)
            if self.factors[a].axis != self.factors[b].axis
            and self.factors[a].degree + self.factors[b].degree <= together
        ]
        self.pairs = np.reshape(products, (-1, 2)).astype(int).T
        terms = [[f] for f in self.factors] + [[self.factors[i] for i in p] for p in products]
        self.labels = ["*".join(f.label for f in term) for term in terms]
        self.uses = np.array(
            [[any(f.axis == j for f in term) for j in range(len(scale.names))] for term in terms]
        ).reshape(len(terms), len(scale.names))
        """Which inputs each term is a function of."""
        degrees = np.array([sum(f.degree for f in term) for term in terms])
        shrunk = (1 / len(scale.names) ** 0.25) ** (self.uses.sum(axis=1) - 1)
        self.sds = _SIZE * _DECAY ** (degrees - 1.0) * shrunk / len(scale.names) ** 0.25

    def _value(self, factor: Factor, u: Array) -> Array:
        form, k = self.scale.forms[factor.axis], factor.number
        if form == LINE:
            x = 2 * np.clip(u, -BEYOND, 1 + BEYOND) - 1
            return np.sqrt(2 * k + 1) * legendre.legval(x, np.eye(k + 1)[k])
        if form == CIRCLE:
            return np.sqrt(2) * np.cos(2 * factor.degree * u - k % 2 * np.pi / 2)
        return (u == k) - 1 / form

    def at(self, X: Array) -> Array:
        """Return the ``(terms, m)`` values at points in the user's units."""
        U = self.scale.forward(X)
        alone = np.reshape([self._value(f, U[f.axis]) for f in self.factors], (-1, len(X)))
        return np.vstack([alone, alone[self.pairs[0]] * alone[self.pairs[1]]])

    def jets(self, X: Array) -> Array:
        """Return ``(m, 1 + d, terms)``: the values, and their derivatives by differences."""
        return central_differences(lambda at: self.at(at).T, X, self.scale.steps(X, 1e-6))
