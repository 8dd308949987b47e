"""Functions on which no setting of the automatic emulator was chosen. Keep it that way.

Most are standard tests of emulators, on the unit cube or their usual box.
"""

import numpy as np

from bgasp.simulators import Simulator

Array = np.ndarray


def cube(d: int) -> dict[str, tuple[float, float]]:
    return {f"x{j + 1}": (0.0, 1.0) for j in range(d)}


def box(*bounds: tuple[float, float]) -> dict[str, tuple[float, float]]:
    return {f"x{j + 1}": pair for j, pair in enumerate(bounds)}


def circuit(b1: Array, b2: Array, f: Array, c1: Array, c2: Array, gain: Array) -> Array:
    g = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * g + 11.35 * f + 0.74 * f * g / c1) / (g + f)


def wing(
    area: Array,
    fuel: Array,
    aspect: Array,
    sweep: Array,
    pressure: Array,
    taper: Array,
    thickness: Array,
    load: Array,
    gross: Array,
    paint: Array,
) -> Array:
    c = np.cos(np.radians(sweep))
    shape = (aspect / c**2) ** 0.6 * taper**0.04 * (100 * thickness / c) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def arm(*x: Array) -> Array:
    return np.abs((np.array(x[4:]) * np.exp(2j * np.pi * np.cumsum(x[:4], axis=0))).sum(axis=0))


def welch(*u: Array) -> Array:
    x = np.array([u[0], *u]) - 0.5
    strong = 5 * x[12] / (1 + x[1]) + 5 * (x[4] - x[20]) ** 2 + x[5] + 40 * x[19] ** 3 - 5 * x[19]
    weak = np.array([5, 8, -3, 3, -9, -1, -7, -4, 6, -1, -3]) / 100
    return strong + 0.25 * x[13] ** 2 + weak @ x[[2, 3, 6, 7, 9, 10, 11, 14, 15, 17, 18]]


def fading(*x: Array) -> Array:
    weights = 0.6 ** np.arange(len(x))
    return np.tanh(weights @ (np.array(x) - 0.4)) + 0.3 * np.sin(3 * x[0] * x[1])


def franke(x: Array, y: Array) -> Array:
    x, y = 9 * x, 9 * y
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def park(a: Array, b: Array, c: Array, d: Array) -> Array:
    return (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def sobol_g(*x: Array) -> Array:
    a = np.array([0, 1, 4.5, 9, 99, 99])[:, None]
    return ((np.abs(4 * np.array(x) - 2) + a) / (1 + a)).prod(axis=0)


def cliff(a: Array, b: Array, c: Array) -> Array:
    return np.sin(2 * a) + b * c + 0.5 * (a + 0.5 * b > 0.8)


def wrinkled(a: Array, b: Array) -> Array:
    return a * b + sum(0.4**k * np.cos(2.3**k * (3 * a - 2 * b) + k) for k in range(8))


def epidemic(contact: Array, recovery: Array, start: Array, days: Array) -> Array:
    healthy, ill = 1 - start, start
    for _ in range(200):
        new = contact * healthy * ill * days / 200
        healthy, ill = healthy - new, ill + new - recovery * ill * days / 200
    return 1 - healthy


WING = (
    (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6),
    (1700, 2500), (0.025, 0.08),
)  # fmt: skip
CIRCUIT = (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)

CASES = {
    "smooth": {
        "circuit": (Simulator(circuit, box(*CIRCUIT)), 40),
        "franke": (Simulator(franke, cube(2)), 30),
        "park": (Simulator(park, cube(4)), 30),
        "epidemic": (Simulator(epidemic, box((0.2, 0.8), (0.05, 0.3), (1e-3, 0.02), (10, 40))), 50),
    },
    "rough": {
        "robot arm": (Simulator(arm, cube(8)), 80),
        "Sobol g": (Simulator(sobol_g, cube(6)), 60),
        "cliff": (Simulator(cliff, cube(3)), 45),
        "wrinkled": (Simulator(wrinkled, cube(2)), 40),
    },
    "many weak inputs": {
        "wing weight": (Simulator(wing, box(*WING)), 60),
        "fading": (Simulator(fading, cube(15)), 60),
        "Welch": (Simulator(welch, cube(20)), 80),
    },
    "ten runs": {
        "Forrester": (Simulator(lambda x: (6 * x - 2) ** 2 * np.sin(12 * x - 4), cube(1)), 10),
        "Lim": (
            Simulator(lambda a, b: (30 + 5 * a * np.sin(5 * a)) * (4 + np.exp(-5 * b)), cube(2)),
            10,
        ),
        "Park, few runs": (Simulator(park, cube(4)), 10),
    },
}
"""A simulator and its number of runs, by kind and name."""
