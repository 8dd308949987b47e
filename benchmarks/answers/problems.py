"""Constrained optima and failure probabilities whose answers are known."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats


class Problem(NamedTuple):
    """A function to its objective and then its constraints, each of which has a greatest value."""

    function: Callable[..., tuple[Any, ...]]
    bounds: list[tuple[float, float]]
    limits: list[float]
    least: float

    def __call__(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return the outputs y0, y1 and so on."""
        return pd.DataFrame(
            {f"y{j}": y for j, y in enumerate(self.function(*X.to_numpy().T))}, X.index
        )


def spring(d: Any, D: Any, N: Any) -> tuple[Any, ...]:
    shear = (4 * D**2 - d * D) / (12566 * (D * d**3 - d**4)) + 1 / (5108 * d**2)
    return (N + 2) * D * d**2, -(D**3) * N / (71785 * d**4), shear, -140.45 * d / (D**2 * N)


def vessel(shell: Any, head: Any, R: Any, L: Any) -> tuple[Any, ...]:
    cost = 0.6224 * shell * R * L + 1.7781 * head * R**2 + shell**2 * (3.1661 * L + 19.84 * R)
    return cost, 0.0193 * R / shell, 0.00954 * R / head, -np.pi * R**2 * (L + 4 / 3 * R)


def welded_beam(h: Any, length: Any, t: Any, b: Any) -> tuple[Any, ...]:
    R, direct = np.hypot(length, h + t) / 2, 6000 / (2**0.5 * h * length)
    twist = (
        6000 * (14 + length / 2) * R / (2**1.5 * h * length * (length**2 / 12 + (h + t) ** 2 / 4))
    )
    shear = np.sqrt(direct**2 + direct * twist * length / R + twist**2)
    buckling = 4.013 * 30e6 * t * b**3 / 6 / 196 * (1 - t / 28 * (30 / 48) ** 0.5)
    cost = 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length)
    return cost, shear, 504000 / (b * t**2), h / b, -buckling


def reducer(b: Any, m: Any, z: Any, l1: Any, l2: Any, d1: Any, d2: Any) -> tuple[Any, ...]:
    """Golinski's, with those of its eleven constraints that can bind in the box."""
    weight = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) - 1.508 * b * (
        d1**2 + d2**2
    )
    weight = weight + 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    first = np.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3)
    second = np.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3)
    return weight, first, second, 5 * m / b, (1.5 * d1 + 1.9) / l1, (1.1 * d2 + 1.9) / l2


def two_sines(a: Any, b: Any) -> tuple[Any, ...]:
    return a + b, 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a**2 - 2 * b)), a**2 + b**2


def gardner(a: Any, b: Any) -> tuple[Any, ...]:
    return np.cos(2 * a) * np.cos(b) + np.sin(a), np.cos(a + b)


def branin(a: Any, b: Any) -> tuple[Any, ...]:
    valley = (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2
    return valley + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10, (a - 2.5) ** 2 + (b - 7.5) ** 2


_A = [
    [10, 3, 17, 3.5, 1.7, 8],
    [0.05, 10, 17, 0.1, 8, 14],
    [3, 3.5, 1.7, 10, 17, 8],
    [17, 8, 0.05, 10, 0.1, 14],
]
_P = [
    [1312, 1696, 5569, 124, 8283, 5886],
    [2329, 4135, 8307, 3736, 1004, 9991],
    [2348, 1451, 3522, 2883, 3047, 6650],
    [4047, 8828, 8732, 5743, 1091, 381],
]


def hartmann(*x: Any) -> tuple[Any, ...]:
    squares = (_A * (np.transpose(x)[:, None] - 1e-4 * np.array(_P)) ** 2).sum(axis=2)
    return -np.exp(-squares) @ [1, 1.2, 3, 3.2], np.linalg.norm(x, axis=0)


_OF_THE_REDUCER = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
OPTIMA = {
    "spring": Problem(spring, [(0.05, 0.2), (0.25, 1.3), (2, 15)], [-1, 1, -1], 0.012665),
    "vessel": Problem(vessel, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2, [1, 1, -1296000], 5885.33),
    "beam": Problem(
        welded_beam, [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], [13600, 30000, 1, -6000], 1.72485
    ),
    "reducer": Problem(reducer, _OF_THE_REDUCER, [1] * 5, 2994.47),
    "sines": Problem(two_sines, [(0, 1)] * 2, [0, 1.5], 0.59979),
    "gardner": Problem(gardner, [(0, 6)] * 2, [0.5], -2.0),
    "branin": Problem(branin, [(-5, 10), (0, 15)], [50], 0.397887),
    "hartmann": Problem(hartmann, [(0, 1)] * 6, [1], -3.32237),
}


class Failure(NamedTuple):
    """A function of uncertain inputs, which fails above a threshold."""

    function: Callable[..., Any]
    inputs: list[Any]
    threshold: float

    def __call__(self, X: pd.DataFrame) -> Any:
        """Return the output."""
        return self.function(*np.asarray(X).T)


def branches(a: Any, b: Any) -> Any:
    along, across = np.abs(a + b) / 2**0.5, np.abs(a - b)
    return -np.minimum(3 + 0.1 * across**2 - along, 6 / 2**0.5 - across)


def oscillator(m: Any, c1: Any, c2: Any, r: Any, F: Any, t: Any) -> Any:
    w = np.sqrt((c1 + c2) / m)
    return np.abs(2 * F / (m * w**2) * np.sin(w * t / 2)) - 3 * r


def column(Y: Any, M: Any, P: Any) -> Any:
    return 4 * M / (8.5 * 25**2 * Y) + (P / (8.5 * 25 * Y)) ** 2


_OF_THE_OSCILLATOR = (1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (0.6, 0.1), (1, 0.2)
FAILURES = {
    "branches": Failure(branches, [stats.norm()] * 2, 0),
    "oscillator": Failure(oscillator, [stats.norm(*each) for each in _OF_THE_OSCILLATOR], 0),
    "column": Failure(
        column, [stats.lognorm(0.1, scale=5), stats.norm(2000, 400), stats.norm(500, 100)], 1
    ),
    "margin": Failure(lambda R, S: S - R, [stats.norm(10, 1), stats.norm(4, 1)], 1),
    "ratio": Failure(lambda F, A: F / A, [stats.norm(10, 1), stats.norm(1, 0.1)], 17.5),
}
