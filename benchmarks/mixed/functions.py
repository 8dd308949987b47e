"""Five simulators with categories, whole numbers and flags."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bgasp.inputs import Category, Integer


class Mixed(NamedTuple):
    """A simulator, its inputs and the size of its designs."""

    function: Callable[[pd.DataFrame], Any]
    inputs: dict[str, Any]
    runs: int


def _of(column: pd.Series, table: dict[str, Any]) -> Any:
    """Return the hidden properties of each run's level."""
    return np.array([table[level] for level in column]).T


_SECTIONS = {
    "circle": 0.0491, "square": 0.0833, "I": 0.0449, "box": 0.0633, "tube": 0.0373, "H": 0.0167,
}  # fmt: skip
_METALS = {"steel": 200.0, "aluminium": 70.0, "titanium": 115.0, "copper": 120.0}
_SOLVENTS = {
    "water": (1.0, 0.9), "methanol": (0.76, 0.7), "ethanol": (0.65, 0.65), "acetone": (0.36, 0.1),
    "toluene": (0.1, 0.0), "hexane": (0.01, 0.0), "dmso": (0.44, 0.3), "thf": (0.21, 0.15),
}  # fmt: skip
_PROFILES = {
    "flat": (5.0, 0.08),
    "cambered": (7.0, 0.3),
    "thick": (7.3, 0.33),
    "slotted": (9.0, 0.6),
}
_SOILS = {
    "sand": (0.9, 0.1), "loamy sand": (0.8, 0.18), "loam": (0.5, 0.4), "silt": (0.35, 0.5),
    "clay loam": (0.2, 0.75), "clay": (0.08, 0.9),
}  # fmt: skip
_CROPS = {"wheat": 1.0, "barley": 0.93, "maize": 1.5, "beans": 0.6, "peas": 0.66}
_WAVES = {"a": (0.0, 1.0), "b": (0.15, 1.1), "c": (3.0, 0.9), "d": (3.2, 1.0), "e": (1.5, 0.5)}


def _beam(X: pd.DataFrame) -> Any:
    stiffness = _of(X["metal"], _METALS) * _of(X["section"], _SECTIONS) * X["depth"] ** 4
    return X["load"] * X["length"] ** 3 / (3 * stiffness)


def _reaction(X: pd.DataFrame) -> Any:
    polarity, bonding = _of(X["solvent"], _SOLVENTS)
    rate = np.exp((X["T"] - 320) / 25 + 1.5 * polarity) * (1 + 0.8 * X["stirred"])
    loss = 0.3 * bonding * np.exp((X["T"] - 320) / 15)
    return 100 * rate / (rate + loss) * (1 - np.exp(-(rate + loss) * X["hours"] / 4))


def _rotor(X: pd.DataFrame) -> Any:
    best, camber = _of(X["profile"], _PROFILES)
    match = np.exp(-(((X["speed"] * np.sqrt(X["blades"] / 3) - best) / 4) ** 2))
    return (
        match * (1 + camber) * np.cos(np.radians(3 * (X["pitch"] - 8 * camber))) - 0.01 * X["speed"]
    )


def _harvest(X: pd.DataFrame) -> Any:
    (drains, holds), thirst = _of(X["soil"], _SOILS), _of(X["crop"], _CROPS)
    water = X["rain"] * (1 - 0.6 * drains) / thirst
    food = X["nitrogen"] * (0.4 + holds) / (1 + X["rain"] * drains)
    return 5 * thirst * water * np.exp(-water * (0.4 + 0.5 * holds)) * food / (0.3 + food)


def _waves(X: pd.DataFrame) -> Any:
    phase, size = _of(X["mode"], _WAVES)
    return size * np.sin(5 * X["x1"] + phase) * (1 + X["x2"]) + np.cos(3 * X["x2"] * size)


FUNCTIONS = {
    "beam": Mixed(
        _beam,
        {"length": (10, 20), "depth": (1, 2), "load": (1, 2), "section": Category([*_SECTIONS]),
         "metal": Category([*_METALS])},
        48,
    ),
    "reaction": Mixed(
        _reaction,
        {"T": (290, 350), "hours": (0.5, 6), "stirred": Category([False, True]),
         "solvent": Category([*_SOLVENTS])},
        64,
    ),
    "rotor": Mixed(
        _rotor,
        {"speed": (2, 12), "pitch": (-5, 15), "blades": Integer(2, 5),
         "profile": Category([*_PROFILES])},
        48,
    ),
    "harvest": Mixed(
        _harvest,
        {"rain": (0.3, 3), "nitrogen": (0.1, 2), "soil": Category([*_SOILS]),
         "crop": Category([*_CROPS])},
        60,
    ),
    "waves": Mixed(_waves, {"x1": (0, 1), "x2": (0, 1), "mode": Category([*_WAVES])}, 45),
}  # fmt: skip
