"""Made-up families of awkward simulators on the unit cube. A random generator picks a member."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

Array = np.ndarray
Function = Callable[[Array], Array]
Rng = np.random.Generator


def direction(rng: Rng, d: int) -> Array:
    """Return a unit vector in which a few inputs matter most."""
    weights = rng.standard_normal(d) * rng.uniform(0.3, 0.9) ** rng.permutation(d)
    return weights / np.linalg.norm(weights)


def smooth(rng: Rng, d: int) -> Function:
    """Return a slope and a few waves, with mean about 0 and standard deviation about 1."""
    slope, phases = direction(rng, d), rng.uniform(0, 2 * np.pi, 3)
    waves = np.array([direction(rng, d) * rng.uniform(1, 6) for _ in phases])
    heights = rng.uniform(0, 0.8, 3)
    return lambda X: 2.5 * (X - 0.5) @ slope + np.sin(X @ waves.T + phases) @ heights


def _distances(rng: Rng, d: int) -> Function:
    centre, weights = rng.uniform(0.15, 0.85, d), np.abs(direction(rng, d))
    return lambda X: np.sqrt((X - centre) ** 2 @ (weights / weights.max()))


def peaks(rng: Rng, d: int) -> Function:
    own = [(_distances(rng, d), 10 ** rng.uniform(0.7, 2.3)) for _ in range(rng.integers(1, 4))]
    return lambda X: sum(np.exp(-sharpness * r(X) ** 2) for r, sharpness in own)


def spike(rng: Rng, d: int) -> Function:
    r, width, power = _distances(rng, d), 10 ** rng.uniform(-1.5, -0.5), rng.uniform(0.5, 3)
    return lambda X: (width**2 + r(X) ** 2) ** -power


def ridge(rng: Rng, d: int) -> Function:
    g, sharpness, level = smooth(rng, d), 10 ** rng.uniform(0, 1.6), rng.uniform(-0.7, 0.7)
    return lambda X: np.exp(-sharpness * (g(X) - level) ** 2)


def shell(rng: Rng, d: int) -> Function:
    r, sharpness, radius = _distances(rng, d), 10 ** rng.uniform(1.3, 2.7), rng.uniform(0.2, 0.5)
    return lambda X: np.exp(-sharpness * (r(X) - radius) ** 2)


def stripes(rng: Rng, d: int) -> Function:
    g, depth, rate = smooth(rng, d), 10 ** rng.uniform(0.5, 2), rng.uniform(0.7, 2)
    return lambda X: np.exp(-depth * np.sin(rate * g(X)) ** 2)


def cliff(rng: Rng, d: int) -> Function:
    g, edge, height = smooth(rng, d), smooth(rng, d), 10 ** rng.uniform(0, 3)
    floor = rng.choice([0.0, 4.0])
    return lambda X: floor + g(X) + height * (edge(X) > 0.3)


def plateau(rng: Rng, d: int) -> Function:
    g, steepness = smooth(rng, d), 10 ** rng.uniform(0.3, 1.6)
    return lambda X: expit(steepness * g(X))


def zeros(rng: Rng, d: int) -> Function:
    g, level, power = smooth(rng, d), rng.uniform(-0.5, 0.8), rng.choice([0.5, 1, 2, 3])
    floor = rng.choice([0.0, 0.0, 1e-12, 1e-3])
    return lambda X: floor + np.maximum(g(X) - level, 0) ** power


def ties(rng: Rng, d: int) -> Function:
    g, steps, grows = smooth(rng, d), rng.choice([1, 2, 5]), rng.random() < 0.5
    return lambda X: np.ceil(steps * (np.exp(g(X)) if grows else g(X)))


def decades(rng: Rng, d: int) -> Function:
    g, rate, sign = smooth(rng, d), 10 ** rng.uniform(0, 1), rng.choice([1, 1, 1, -1])
    return lambda X: sign * np.exp(rate * g(X))


def power_law(rng: Rng, d: int) -> Function:
    powers, starts = 3 * direction(rng, d), 10 ** rng.uniform(-2, 0, d)
    return lambda X: np.prod((starts + X) ** powers, axis=1)


def outbreak(rng: Rng, d: int) -> Function:
    growth, room, decay = (smooth(rng, d) for _ in range(3))
    time = rng.uniform(3, 14)

    def size(X: Array) -> Array:
        rate, limit = np.exp(0.3 * growth(X)), np.exp(0.3 * room(X))
        return limit * expit(rate * time - np.log(1000 * limit)) * np.exp(-0.3 * decay(X))

    return size


def kinks(rng: Rng, d: int) -> Function:
    first, second, floor = smooth(rng, d), smooth(rng, d), 10 ** rng.uniform(-4, 0)
    return lambda X: floor + np.abs(np.maximum(first(X), second(X)))


def growth(rng: Rng, d: int) -> Function:
    g = smooth(rng, d)
    return lambda X: np.exp(g(X))


def _as_it_is(y: Array, rng: Rng) -> Array:
    return y


def _added_noise(y: Array, rng: Rng) -> Array:
    return y + 10 ** rng.uniform(-2, -0.5) * rng.standard_t(rng.choice([1.5, 2, 3]), len(y))


def _multiplied_noise(y: Array, rng: Rng) -> Array:
    return y * np.exp(np.clip(10 ** rng.uniform(-1.5, -0.5) * rng.standard_t(2, len(y)), -9, 9))


_EXACT = (
    smooth, peaks, spike, ridge, shell, stripes, cliff, plateau, zeros, ties, decades, power_law,
    outbreak, kinks,
)  # fmt: skip
FAMILIES = {each.__name__.replace("_", " "): (each, _as_it_is) for each in _EXACT} | {
    "heavy noise, added": (smooth, _added_noise),
    "heavy noise, multiplied": (growth, _multiplied_noise),
}
"""By name: what makes a function, and what turns its values into the runs' outputs."""
