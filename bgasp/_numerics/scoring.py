"""The arithmetic of Newton steps on a curvature that is corrected by the gradients that are seen.

A *move* is a change in ``free``. A *step* is the same change in ``exp(power * free) / power``,
relative to that exponential's present size. The two agree while they are small. The curvature B
stands for minus the Hessian in steps.
"""

import math

import numpy as np

from bgasp._base.types import Array
from bgasp._numerics.compilation import NO, YES, compiled, inner, inner_allocating
from bgasp._numerics.lapack import add_multiple, cholesky, dot, solve

_DAMPING = 0.3


@inner
def _step_of(move: float, power: float) -> float:
    return math.expm1(power * move) / power


@inner_allocating
def _newton_step(B: Array, pull: Array, least: Array, most: Array, step: Array) -> bool:
    """Maximise the quadratic model, holding each coordinate at the first limit that it meets."""
    size = pull.size
    A, moves, held = np.empty((size, size)), np.empty((1, size)), np.empty(size)
    for i in range(size):
        step[i], held[i] = 0.0, pull[i] == 0
    for _ in range(size + 1):
        for i in range(size):
            for j in range(size):
                A[i, j] = 0.0 if held[i] + held[j] else B[i, j]
            # The damping keeps flat directions finite, and vanishes at the summit.
            damping = _DAMPING * abs(pull[i]) + 1e-13 * B[i, i] + 1e-14
            A[i, i] += damping + held[i]
            moves[0, i] = 0.0 if held[i] else pull[i] - dot(B[i], step) - damping * step[i]
        if not cholesky(A):
            return False
        solve(A, moves, NO)
        solve(A, moves, YES)
        share, first, limit = 1.0, -1, 0.0
        for i in range(size):
            end = most[i] if moves[0, i] > 0 else least[i]
            if abs(end - step[i]) < share * abs(moves[0, i]):
                share, first, limit = abs((end - step[i]) / moves[0, i]), i, end
        add_multiple(step, share, moves[0])
        if first < 0:
            break
        step[first], held[first] = limit, 1.0
    return True


@inner_allocating
def _secant(B: Array, step: Array, fall: Array) -> None:
    """Make the BFGS update, with Powell's damping to keep it positive definite."""
    expected = np.empty(step.size)
    for i in range(step.size):
        expected[i] = dot(B[i], step)
    stiffness, measured = dot(expected, step), dot(fall, step)
    if stiffness <= 1e-300:
        return
    if measured < 0.2 * stiffness:
        share = 0.8 * stiffness / (stiffness - measured)
        for i in range(step.size):
            fall[i] = share * fall[i] + (1 - share) * expected[i]
        measured = 0.2 * stiffness
    for i in range(step.size):
        add_multiple(B[i], fall[i] / measured, fall)
        add_multiple(B[i], -expected[i] / stiffness, expected)


@compiled
def propose(
    free: Array, gradient: Array, B: Array, powers: Array, box: Array, reach: float
) -> tuple[Array, float, float, float]:
    """Return where to go, moving no entry by more than ``reach``, nor out of the box.

    With it come the steepest slope that the box does not hold, the longest move, which is zero if
    B fails, and the gain if the slopes were to stay as they are.
    """
    size, steepest, length = free.size, 0.0, 0.0
    pull, least, most = np.empty(size), np.empty(size), np.empty(size)
    step, target = np.empty(size), np.empty(size)
    for i in range(size):
        can_move = free[i] < box[1, i] if gradient[i] > 0 else free[i] > box[0, i]
        pull[i] = gradient[i] * can_move
        steepest = max(steepest, abs(pull[i]))
        least[i] = _step_of(max(box[0, i] - free[i], -reach), powers[i])
        most[i] = _step_of(min(box[1, i] - free[i], reach), powers[i])
    worked = _newton_step(B, pull, least, most, step)
    for i in range(size):
        move = math.log1p(powers[i] * step[i]) / powers[i] if worked else 0.0
        target[i], length = free[i] + move, max(length, abs(move))
        for side in range(2):
            if (target[i] - box[side, i]) * (2 * side - 1) > -1e-9:
                target[i] = box[side, i]
    return target, steepest, length, dot(step, pull)


@compiled
def learn(B: Array, powers: Array, move: Array, here: Array, there: Array) -> float:
    """Correct B with the gradients at both ends of a move, and return the gain that they imply."""
    step, fall = np.empty(move.size), np.empty(move.size)
    for i in range(move.size):
        step[i] = _step_of(move[i], powers[i])
        fall[i] = here[i] - there[i] / (1 + powers[i] * step[i])
    gain = dot(step, here) - dot(step, fall) / 2
    _secant(B, step, fall)
    return gain


@compiled
def carry(B: Array, powers: Array, move: Array) -> None:
    """Rescale B for the steps from the other end of a move."""
    for i in range(move.size):
        stretch = math.exp(powers[i] * move[i])
        for j in range(move.size):
            B[i, j] *= stretch
            B[j, i] *= stretch


@compiled
def squared_length(B: Array, powers: Array, move: Array) -> float:
    """Return a move's squared length in standard errors."""
    step, square = np.empty(move.size), 0.0
    for i in range(move.size):
        step[i] = _step_of(move[i], powers[i])
    for i in range(move.size):
        square += step[i] * dot(B[i], step)
    return square
