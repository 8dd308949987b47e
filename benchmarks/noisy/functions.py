"""Five noisy simulators on the unit cube, each as its mean and its noise's standard deviation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import bgasp
from bgasp._base.types import Array


class Noisy(NamedTuple):
    """A simulator, and its designs' sizes: single runs, and sites with replicates."""

    inputs: int
    moments: Callable[..., tuple[Array, Array]]
    runs: int
    sites: int
    replicates: int

    def sample(self, X: Array, rng: np.random.Generator) -> Array:
        """Return one run at each point."""
        return rng.normal(*self.moments(*X.T))

    def design(self, replicated: bool, seed: int) -> tuple[Array, Array]:
        """Return runs. A site has from one replicate to about twice the usual number."""
        rng, count = np.random.default_rng(seed), self.sites if replicated else self.runs
        X = np.asarray(bgasp.designs.maximin(count, self.inputs, seed, effort=0.01))
        X = X.repeat(rng.integers(1, 2 * self.replicates, count) if replicated else 1, axis=0)
        return X, self.sample(X, rng)


def _impact(t: Array) -> tuple[Array, Array]:
    after = np.maximum(t - 0.2, 0)
    return -40 * after * np.exp(-6 * after) * np.sin(13 * after), 0.05 + 0.6 * np.exp(
        -((t - 0.55) ** 2) / 0.06
    )


def _ramp(a: Array, b: Array) -> tuple[Array, Array]:
    return np.sin(5 * a) + b, 0.02 + 0.8 * a**3


def _outbreak(contact: Array, recovery: Array, start: Array) -> tuple[Array, Array]:
    share = 1 / (1 + np.exp(-(5 * contact - 3 * recovery + start - 1.5)))
    return 200 * share, 1 + 40 * share * (1 - share)


def _queue(load: Array, service: Array, batch: Array, shift: Array) -> tuple[Array, Array]:
    wait = (0.5 + service) * (1 + batch**2) / (1.3 - load) + 0.5 * np.sin(2 * np.pi * shift)
    return wait, 0.1 + 0.06 * (wait + 0.5) ** 1.2


def _friedman(*x: Array) -> tuple[Array, Array]:
    mean = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return mean, 0.4 * np.exp(2 * x[5] + np.sin(4 * x[0]) - 0.5)


FUNCTIONS = {
    "impact": Noisy(1, _impact, 150, 40, 6),
    "ramp": Noisy(2, _ramp, 200, 30, 6),
    "outbreak": Noisy(3, _outbreak, 250, 80, 8),
    "queue": Noisy(4, _queue, 300, 100, 8),
    "friedman": Noisy(6, _friedman, 400, 150, 6),
}
