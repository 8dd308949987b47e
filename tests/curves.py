"""A simulator of a curve, and its automatic emulator, which several files share."""

import functools

import numpy as np
import pandas as pd

from tests.support import cube, quiet_fit

TIMES = np.linspace(0.5, 3, 14)


def curve(U):
    U = np.asarray(U)
    values = (
        0.1 * np.sin(9 * U[:, :1] * U[:, 1:]) * TIMES + np.cos((1 + U[:, 1:]) * TIMES) * U[:, :1]
    )
    return pd.DataFrame(values - values.mean(axis=1, keepdims=True) / 2).set_axis(
        [f"t{time:.2f}" for time in TIMES], axis=1
    )


X, NEW = pd.DataFrame(cube(18, 2, 2), columns=["size", "pace"]), cube(200, 2, 1)


@functools.cache
def curve_emulator():
    return quiet_fit(X, curve(X), workers=1)
