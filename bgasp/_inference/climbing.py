"""Go uphill on a density from one starting point.

The steps are Newton's, on the likelihood's average information with the corrections of BFGS. They
stop where a gain is lost in rounding error; with neighbours and over 1000 runs, whose errors add
up, that is at a gain of 0.02. SciPy's L-BFGS-B takes over where they stall, and serves
cross-validation and prior functions.
"""

from typing import NamedTuple

import numpy as np

from bgasp._base.types import Array
from bgasp._inference.density import Density
from bgasp._numerics.scoring import carry, learn, propose, squared_length

ROUGH, FINE = 1e-2, 1e-7
"""Gradient sizes at which a climb stops: to compare starts, and to finish the best."""
_SCORING_STEPS, _REACH, _LONG_MOVE, _LARGE_GAIN, _NEGLIGIBLE = 100, 2.0, 0.5, 3.0, 1e-3
_MANY_RUNS, _ENOUGH = 400, 3.0
"""With many runs a density is steep, so a climb also ends at a gain of so many tolerances."""
_COSTLY_RUNS, _HURRIED_STEPS = 1000, 25
_LOCAL_ENOUGH, _LOCAL_NEGLIGIBLE = 0.02, 2.0
"""Rounding errors add up over many sets of neighbours, and hide smaller gains than these."""


class Summit(NamedTuple):
    """Where a climb ended."""

    free: Array
    value: float
    curvature: Array | None = None
    """An estimate of minus the Hessian there, if the climb made one."""


def climb(
    density: Density, start: Array | Summit, tolerance: float, known: Summit | None = None
) -> Summit:
    """Climb by scoring if the density allows it, and by L-BFGS-B if not or where that stalls.

    A climb that comes within a standard error of a higher, ``known`` summit returns that object.
    """
    free, _, curvature = start if isinstance(start, Summit) else (start, None, None)
    free = np.clip(free, *density.box)
    if not density.has_information:
        return _quasi_newton(density, free, tolerance)
    B = density.information(free) if curvature is None else curvature.copy()
    summit, arrived = _score(density, free, B, tolerance, known)
    if arrived or _is_hurried(density, tolerance):
        return summit
    return _quasi_newton(density, summit.free, tolerance)._replace(curvature=B)


def _is_hurried(density: Density, tolerance: float) -> bool:
    """Say whether steps are costly, and the summit is wanted only roughly."""
    return tolerance > ROUGH and len(density.gp.design.X) > _COSTLY_RUNS


def _score(
    density: Density, free: Array, B: Array, tolerance: float, known: Summit | None
) -> tuple[Summit, bool]:
    """Take Newton steps on the information, and say whether they reached the top.

    The information is renewed only after a long step that gains much, so the last steps converge
    like those of BFGS. Steps are in the square roots of the inverse ranges and the nugget: in their
    logarithms an input with no effect would take dozens of steps to be switched off.
    """
    powers = np.where(density.gp.parameters.covered, 0.5, 1e-4)
    (value, gradient), box, reach = density(free), np.ascontiguousarray(density.box), _REACH
    enough = _ENOUGH * tolerance * (density.gp.runs.size > _MANY_RUNS)
    negligible = _NEGLIGIBLE
    if density.gp.is_local and len(density.gp.design.X) > _COSTLY_RUNS:
        enough, negligible = max(enough, _LOCAL_ENOUGH), _LOCAL_NEGLIGIBLE
    for _ in range(_HURRIED_STEPS if _is_hurried(density, tolerance) else _SCORING_STEPS):
        target, steepest, length, promise = propose(free, gradient, B, powers, box, reach)
        if steepest <= tolerance or promise < enough:
            return Summit(free, value, B), True
        if length < 1e-12:
            break
        if known and known.curvature is not None and value < known.value:
            gap = squared_length(known.curvature, powers, target - known.free)
            if gap < 1:
                return known, True
        move, (higher, slopes) = target - free, density(target)
        if length > _LONG_MOVE and higher > value + _LARGE_GAIN:
            B = density.information(target)
            carry(B, powers, -move)
        implied = learn(B, powers, move, gradient, slopes) if higher > -np.inf else -np.inf
        if higher > value or (implied > 0 and higher > value - 1e-9):
            carry(B, powers, move)
            free, value, gradient, reach = target, higher, slopes, min(2 * reach, _REACH)
        elif implied > 0 and promise < negligible:
            # The slopes say that the move gained, so its loss is the density's rounding error.
            return Summit(free, value, B), True
        else:
            reach = min(length, reach) / 3
    return Summit(free, value, B), False


def _quasi_newton(density: Density, start: Array, tolerance: float) -> Summit:
    """Use L-BFGS-B. A failed factorisation counts as low, so the search backs off."""
    from scipy.optimize import minimize

    first = density(start)
    best = Summit(start, first[0])
    if best.value == -np.inf:
        return best
    # L-BFGS-B's first step is the gradient itself, which could jump to the edge of the box.
    unit = max(1.0, float(np.abs(first[1]).max()))

    def objective(free: Array) -> tuple[float, Array]:
        nonlocal best
        value, gradient = first if np.array_equal(free, start) else density(free)
        if value > best.value:
            best = Summit(free.copy(), value)
        return (first[0] - value) / unit if value > -np.inf else 1.0, -gradient / unit

    options = {
        "gtol": tolerance / unit,
        # However rough the climb, a small gain alone must not end it on a plateau.
        "ftol": 0.1 * min(tolerance, 1e-3) ** 2 / unit,
        "maxls": 8,
        "maxcor": 20,
        "maxiter": 500,
    }
    minimize(objective, start, jac=True, method="L-BFGS-B", bounds=density.box.T, options=options)
    return best
