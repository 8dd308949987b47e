"""A simulator with a category, a count, a flag and an angle."""

import numpy as np

import bgasp
from bgasp.inputs import Category, Integer

STIFFNESS = {"oak": 1.0, "ash": 1.05, "pine": 2.0, "=elm": 1.5}
INPUTS = {
    "x": (0.0, 1.0),
    "wood": Category([*STIFFNESS]),
    "n": Integer(1, 5),
    "oiled": Category([False, True]),
    "wind": (0.0, 360.0),
}
PERIODIC = {"wind": 360}


def simulator(X):
    stiffness = np.array([STIFFNESS[each] for each in X["wood"]])
    sway = 0.5 * np.cos(np.radians(X["wind"] - 40))
    return (stiffness * np.sin(1 + 2 * X["x"]) + 0.2 * X["n"] + 0.3 * X["oiled"] + sway).rename("y")


def mixed_runs(n=36, seed=0):
    X = bgasp.designs.maximin(n, INPUTS, seed, effort=0.02)
    return X, simulator(X)
