"""The log density of a problem's free parameters, by the direct route or through PyMC."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgasp._numerics.compilation import Array
from bgasp._numerics.factorisation import INTERACTION
from bgasp._numerics.information import average_information
from bgasp._numerics.posterior import INTERACTION_SD, log_posterior, to_point, to_theta_gradient
from bgasp._problem import Problem


class Density:
    """A function of an unconstrained vector ``theta`` for an optimiser or a sampler to explore."""

    problem: Problem
    start: Array
    support: Array
    """The ``(2, size)`` bounds that belong to the model."""
    box: Array
    """The finite bounds within which a search stays."""
    ray: Array
    """The direction that shortens every range alike, as far as that is known."""
    names: list[str]
    failures: int = 0
    """How many points have been rejected because the factorisation failed."""
    has_information = False
    """Whether `information` says how this density curves."""

    def evaluate(self, theta: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value, and the gradient if it is asked for."""
        raise NotImplementedError

    def point(self, theta: Array) -> Array:
        """Return the point that ``theta`` stands for."""
        raise NotImplementedError

    def information(self, theta: Array) -> Array:
        """Return a stand-in for minus the Hessian."""
        raise NotImplementedError

    def variables(self, thetas: Array) -> dict[str, NDArray[Any]]:
        """Return a prior function's own variables at ``(chains, draws, size)`` values."""
        return {}

    def __call__(self, theta: Array, differentiate: bool = True) -> tuple[float, Array]:
        """Evaluate, and count a failure."""
        value, gradient = self.evaluate(theta, differentiate)
        if value == -np.inf:
            self.failures += 1
        return value, gradient

    def value(self, theta: Array) -> float:
        """Return the value alone."""
        return self(theta, False)[0]

    def parameters(self, thetas: Array) -> Array:
        """Return parameters in the user's units, for vectors on the last axis."""
        points = np.array([self.point(theta) for theta in thetas.reshape(-1, thetas.shape[-1])])
        return self.problem.to_parameters(points.reshape(*thetas.shape[:-1], -1))


class Direct(Density):
    """A built-in prior's posterior, from the compiled function that the PyMC model also wraps."""

    has_information = True

    def __init__(self, problem: Problem, sampling: float, profile: bool = False) -> None:
        layout = problem.layout
        self.problem, self.names = problem, layout.names
        self.start, self.support, self.box = layout.start, layout.support, layout.box
        self.ray = (np.arange(len(layout.free)) < layout.ranges).astype(float)
        self.coordinates = layout.coordinates(sampling)
        terms = layout.terms._replace(profile=profile)
        self._arguments = problem.process, problem.Y, terms, self.coordinates

    def evaluate(self, theta: Array, differentiate: bool) -> tuple[float, Array]:
        """Return the value, and the gradient if it is asked for."""
        return log_posterior(*self._arguments, np.array(theta, np.float64), differentiate)

    def point(self, theta: Array) -> Array:
        """Return the point that ``theta`` stands for."""
        return to_point(self.coordinates, np.array(theta, np.float64))

    def information(self, theta: Array) -> Array:
        """Return the likelihood's average information, and the priors'."""
        point, free = self.point(theta), self.coordinates.free
        natural = average_information(self.problem.process, self.problem.Y, point)
        rates = to_theta_gradient(self.coordinates, point, np.ones(len(point)))
        of_priors = np.maximum(self.coordinates.tilt, 0.0)
        of_priors += (free == len(point) + INTERACTION) / INTERACTION_SD**2
        return natural[free[:, None], free] * rates * rates[:, None] + np.diag(of_priors)


def posterior(problem: Problem, sampling: bool) -> Density:
    """Return the density that is sampled, or without ``sampling`` the one whose mode is wanted."""
    if callable(problem.model.prior):
        from bgasp._inference.graph import Graph

        return Graph(problem, sampling)
    return Direct(problem, sampling)
