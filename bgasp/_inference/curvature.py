"""Second and third derivatives at a mode, from differences of the analytic gradient."""

import itertools

import numpy as np

from bgasp._base.types import Array
from bgasp._inference.density import Density


def _step(density: Density, free: Array) -> float:
    """Return the step that balances truncation against the gradient's measured rounding error."""
    nudged = [density(free + size)[1] for size in (-1e-7, 0.0, 1e-7)]
    noise = np.abs(nudged[0] - 2 * nudged[1] + nudged[2]).max()
    return float(np.clip(noise ** (1 / 3), 1e-4, 0.1))


def hessian(density: Density, free: Array, rough: bool = False) -> Array:
    """Return the matrix of second derivatives, stepping to one side only where the other fails.

    A ``rough`` one always steps to one side, which halves the cost and is right to a few percent.
    """
    step, centre, rows = 0.03 if rough else _step(density, free), density(free)[1], []
    for direction in np.eye(len(free)) * step:
        high, above = density(free + direction)
        low, below = (-np.inf, centre) if rough else density(free - direction)
        sides = max(int(high > -np.inf) + int(low > -np.inf), 1)
        above, below = (above if high > -np.inf else centre), (below if low > -np.inf else centre)
        rows.append((above - below) / (sides * step))
    H = np.array(rows)
    # A gradient's error is in proportion to its curvature, so of the two estimates of each entry,
    # that from the flatter parameter's gradient is far the better.
    trust = np.broadcast_to(1 / np.maximum(np.diag(H) ** 2, 1e-100), H.shape)
    return (H * trust + (H * trust).T) / (trust + trust.T)


def third_derivatives(density: Density, free: Array) -> Array:
    """Return the symmetric array of third derivatives."""
    size, step = len(free), _step(density, free) ** 0.75
    T, moves = np.empty((size, size, size)), np.eye(size) * step
    for i, j in itertools.combinations_with_replacement(range(size), 2):
        corners = (
            a * b * density(free + a * moves[i] + b * moves[j])[1] for a in (1, -1) for b in (1, -1)
        )
        T[i, j] = T[j, i] = sum(corners) / (4 * step**2)
    return (T + T.transpose(1, 2, 0) + T.transpose(2, 0, 1)) / 3


def covariance_root(H: Array, floor: float) -> tuple[Array, Array]:
    """Return the symmetric root of ``-H⁻¹``, and the curvatures as they came.

    A curvature of the wrong sign counts by its size, and none counts as less than ``floor``.
    """
    curvatures, axes = np.linalg.eigh(-H)
    return (axes / np.sqrt(np.maximum(np.abs(curvatures), floor))) @ axes.T, curvatures
