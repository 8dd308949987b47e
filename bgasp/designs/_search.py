"""The schedule of the search for a good Latin hypercube."""

import numpy as np
from scipy.spatial.distance import cdist

from bgasp._base import limits
from bgasp._base.arguments import counted, positive
from bgasp._base.types import Array
from bgasp._base.workers import track
from bgasp._numerics.annealing import MAX_PROJECTION, anneal


def _pairs(criterion: int, X: Array) -> Array:
    if criterion != MAX_PROJECTION:
        return cdist(X.T, X.T, "sqeuclidean")
    # On this scale a typical squared difference is 1, so a product over inputs stays in range.
    pairs = np.ones((X.shape[1], X.shape[1]))
    for x in X * np.exp(1.5) / X.shape[1]:
        pairs *= (x[:, None] - x) ** 2
    return pairs


def _moves(n: int, d: int, effort: float) -> int:
    """Return a count that settles a small design, and keeps a large one to seconds."""
    budget = np.clip(4e6 * n * d, 0, 2e9 * max(1.0, n / 300) ** 0.8)
    return int(effort * min(budget / (n + 60), 300 * n**2 * d**2))


def improve(
    criterion: int, X: Array, rng: np.random.Generator, effort: float, fixed: int = 0
) -> tuple[Array, float]:
    """Return the best ``(d, n)`` levels that a search from X meets, and their quality.

    The first ``fixed`` runs stay where they are, and their own distances do not count.
    """
    (d, n), X = X.shape, np.array(X, np.float64, order="C")
    moves = _moves(n, d, positive("effort", effort))
    if d == 1 or n - fixed < 2:
        return X, 0.0
    limits.check_memory(f"a search over {counted(n, 'run')}", 2.0 * n * n, "use designs.sobol")
    pairs = _pairs(criterion, X)
    pairs[:fixed, :fixed] = np.inf
    np.fill_diagonal(pairs, np.inf)
    order = np.ascontiguousarray(np.argsort(X[:, fixed:]) + fixed)
    state, control = rng.integers(1, 2**63, 1, np.uint64), np.zeros(2)
    stages = int(np.clip(moves // (10 * n), 30, 1000))
    # A level must be able to wander across its input in the moves that it gets.
    reach = int(np.clip(n * np.sqrt(0.3 * n * d / max(moves, 1)), 1, (n - fixed) / 2))
    best, record = X.copy(), -np.inf
    for stage in track(range(stages), stages, "Design", None):
        arguments = state, control, stage / stages, moves // stages + 1, reach
        if (quality := anneal(criterion, X, pairs, order, *arguments)) > record:
            best, record = X.copy(), quality
    return best, record
