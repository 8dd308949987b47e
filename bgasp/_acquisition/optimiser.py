"""The one search for the best point under any score."""

import numpy as np
from scipy.optimize import minimize

from bgasp._acquisition.goal import Scorer
from bgasp._base.types import Array

_SPREAD, _NEAR_HINTS, _LEADING, _CLIMBS = 1024, 200, 8, 2
_REACHES, _STEP = (0.2, 0.06, 0.02, 0.005), 1e-5


def _around(scorer: Scorer, centres: Array, count: int, widest: float) -> Array:
    """Return random steps of many sizes from some points, which also change levels and counts."""
    space, rng = scorer.space, scorer.rng
    steps = (
        widest
        * 10 ** rng.uniform(-1.5, 0, (count, 1))
        * rng.standard_normal((count, centres.shape[1]))
    )
    U, discrete = space.scaled(centres)[np.arange(count) % len(centres)] + steps, space.box.discrete
    jumps = rng.random((count, len(discrete))) < widest
    U[:, discrete] = np.where(jumps, rng.random(jumps.shape), U[:, discrete])
    return space.values(U)


def _climbed(scorer: Scorer, start: Array) -> Array:
    """Follow the score's gradient, from central differences that one pass works out together."""
    space, moving = scorer.space, scorer.space.continuous
    (origin,), moves = space.scaled(start[None]), _STEP * np.eye(len(start))[moving]

    def objective(u: Array) -> tuple[float, Array]:
        origin[moving] = u
        centre, above, below = np.split(
            scorer(space.values(origin + np.vstack([0 * origin, moves, -moves]))), [1, 1 + len(u)]
        )
        if not np.isfinite([centre[0], *above, *below]).all():
            return 1e10, np.zeros(len(u))
        return -centre[0], (below - above) / (2 * _STEP)

    options = {"maxiter": 25, "maxfun": 60, "maxls": 12, "ftol": 1e-4}
    bounds = [(0, 1)] * len(moving)
    origin[moving] = minimize(
        objective, origin[moving], jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x
    return space.values(origin[None])


def best_point(scorer: Scorer) -> tuple[Array, float]:
    """Return the best point as a row, and its score."""
    space, X = scorer.space, scorer.pool
    if X is not None:
        return X[[np.argmax(scores := scorer(X))]], float(scores.max())
    X = np.vstack([space.spread(_SPREAD, scorer.rng), space.sites(scorer.rng)])
    if len(hints := scorer.hints()):
        X = np.vstack(
            [X, space.values(space.scaled(hints)), _around(scorer, hints, _NEAR_HINTS, 0.1)]
        )
    points, scores = X, scorer(X)

    def add(*more: Array) -> Array:
        """Score more points, and return the best so far."""
        nonlocal points, scores
        if more:
            points, scores = np.vstack([points, *more]), np.r_[scores, scorer(np.vstack(more))]
        return points[np.argsort(-scores, kind="stable")[:_LEADING]]

    leading = add()
    for turn, reach in enumerate(_REACHES):
        leading = add(_around(scorer, leading, 32 * min(X.shape[1], 8), reach))
        if turn == 1 and len(space.continuous):
            leading = add(*scorer.leads(leading))
    if len(space.continuous):
        leading = add(*(_climbed(scorer, start) for start in leading[:_CLIMBS]))
    return leading[:1], float(scores.max())
