"""A step in the output along one input, beside which a good run can look like a wrong one."""

from dataclasses import replace

import numpy as np

from bgasp._base.arrays import rms
from bgasp._base.types import Array
from bgasp._data.runs import Runs
from bgasp._fitted.record import JUMP
from bgasp._inference.pilot import centre_of, with_equal_levels
from bgasp._inference.result import Options
from bgasp._process.dense import factorised
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model
from bgasp._process.predictor import Predictor

_LEAST_ON_A_SIDE, _MOST_RUNS = 4, 500
_LEAST_SHARE, _LEAST_ERROR = 0.15, 0.02
"""Of the sum of squares that a step must explain, and of the outputs' sd that needs one."""
_GAIN = 3.0
"""How many times smaller the step must make the leave-one-out error."""


def _plain(model: Model, runs: Runs, seed: int) -> Predictor:
    gp = GaussianProcess(with_equal_levels(model, runs), runs)
    density, centre = centre_of(gp, Options(seed, progress=False, starts=1))
    return Predictor(density.gp, "map", density.scaled(centre.free))


def jump(runs: Runs, error: float, seed: int) -> str | None:
    """Return words for the step that explains most, if it removes most of a leave-one-out error.

    A step h would lower the generalised sum of squares by ``(hᵀQy)² / hᵀQh``.
    """
    columns = np.setdiff1d(range(len(runs.inputs)), [*runs.categories, *runs.constant_inputs])
    if not (3 * _LEAST_ON_A_SIDE <= len(runs.X) <= _MOST_RUNS and len(columns)):
        return None
    if error < _LEAST_ERROR * runs.Y.std():
        return None
    model = Model(nugget="estimate" if runs.contradiction else 0.0)
    runs = runs.with_outputs(runs.Y) if runs.observed.has_gradients else runs
    before = _plain(model, runs, seed)
    Z, best = factorised(before.conditioned).whitener(), (0.0, 0, 0.0, 0.0)
    for j in columns.tolist():
        x, order = np.sort(runs.X[:, j]), np.argsort(runs.X[:, j])
        steps = Z[:, order].cumsum(axis=1)[:, :-1]
        gains = (Z @ before.gp.Y[0] @ steps) ** 2 / (steps**2).sum(axis=0) * (np.diff(x) > 0)
        gains[: _LEAST_ON_A_SIDE - 1] = gains[1 - _LEAST_ON_A_SIDE :] = 0.0
        best = max(best, (gains[i := int(np.argmax(gains))], j, x[i], x[i + 1]))
    gain, j, below, above = best

    def with_a_step(X: Array) -> Array:
        return np.c_[np.ones(len(X)), X[:, j] > below]

    if gain < _LEAST_SHARE * before.conditioned.squares[0]:
        return None
    after = _plain(replace(model, trend=with_a_step), runs, seed)
    if not _GAIN * rms(after.left_out()[0]).item() < min(error, rms(before.left_out()[0]).item()):
        return None
    return (
        f"{JUMP} by about {after.coefficients[0, 1]:.2g} where {runs.inputs[j]} passes from "
        f"{below:.4g} to {above:.4g}. No smooth emulator can follow that, so fit each side on its "
        "own, or add the side as a category"
    )
