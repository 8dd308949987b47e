"""Short Hamiltonian chains (Neal 2011) whose metric is the Laplace covariance."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgasp._base.types import Array
from bgasp._base.workers import track
from bgasp._inference.chains import Whitening
from bgasp._inference.density import Density

_ACCEPTANCE, _DIVERGENCE = 0.85, 1000.0
_STEPS = (0.005, 1.2)
"""Bounds on the step size. No small step mends a density's rounding error."""
_MIXED = 1.02
_STATS = "lp", "acceptance_rate", "step_size", "n_steps", "diverging"


class Effort(NamedTuple):
    """How long the chains are."""

    draws: int = 100
    leapfrogs: int = 8
    warm_up: int = 20
    chains: int = 1
    thinning: int = 1
    """If the chains have not mixed, a second set follows, which keeps one draw in so many."""


class _State(NamedTuple):
    position: Array
    value: float
    gradient: Array


def _trajectory(
    target: Density, start: _State, momentum: Array, move: Array, leapfrogs: int
) -> tuple[_State, float, int]:
    """Return where the leapfrogs end, the error in their energy, and how many there were."""
    (position, value, gradient), energy, taken = start, momentum @ momentum / 2 - start.value, 0
    while taken < leapfrogs and -value - energy < _DIVERGENCE:
        momentum = momentum + (1.0 if taken else 0.5) * (gradient @ move)
        position, taken = position + move @ momentum, taken + 1
        value, gradient = target(position)
    momentum = momentum + 0.5 * (gradient @ move)
    error = float(momentum @ momentum / 2 - value - energy)
    return _State(position, value, gradient), error, taken


def _chains(
    whitening: Whitening, effort: Effort, rng: np.random.Generator, progress: bool | None
) -> tuple[Array, dict[str, NDArray[Any]]]:
    target, centre, root, kept = whitening
    shape, draws, rows = (effort.chains, effort.warm_up + effort.draws), [], []
    for _, i in track(np.ndindex(shape), shape[0] * shape[1], "Chain", progress):
        if i == 0:
            state, log_step = _State(centre, *target(centre)), np.log(0.7 * len(centre) ** -0.25)
        # A step that varies gets out of a place where the usual one is too long.
        step, momentum = np.exp(log_step) * rng.uniform(0.3, 1.3), rng.standard_normal(len(centre))
        with np.errstate(over="ignore", invalid="ignore"):
            end, error, taken = _trajectory(target, state, momentum, step * root, effort.leapfrogs)
        acceptance = np.exp(-max(error, 0.0)) if error < _DIVERGENCE else 0.0
        if rng.random() < acceptance:
            state = end
        if i < effort.warm_up:
            log_step += 2 * (acceptance - _ACCEPTANCE) / np.sqrt(i + 1)
            log_step = np.clip(log_step, *np.log(_STEPS))
        else:
            draws.append(kept(state.position))
            rows.append((state.value, acceptance, step, taken, not error < _DIVERGENCE))
    columns = zip(_STATS, zip(*rows, strict=True), strict=True)
    stats = {name: np.reshape(column, (effort.chains, -1)) for name, column in columns}
    return np.reshape(draws, (effort.chains, effort.draws, -1)), stats


def _potential_scale_reduction(draws: Array) -> float:
    """Return the largest split R-hat. ArviZ's is better, but takes seconds to import."""
    halves = draws[:, : draws.shape[1] // 2 * 2].reshape(2 * len(draws), -1, draws.shape[2])
    within = halves.var(axis=1).mean(axis=0) + 1e-300
    return float(np.sqrt(1 + halves.mean(axis=1).var(axis=0, ddof=1) / within).max())


def hamiltonian_chains(
    whitening: Whitening, effort: Effort, rng: np.random.Generator, progress: bool | None = False
) -> tuple[Array, dict[str, NDArray[Any]]]:
    """Return ``(chains, draws, size)`` draws and their statistics.

    Each chain starts at the centre, and its warm-up tunes nothing but the step size. A second set
    takes its metric from the first one's draws.
    """
    draws, stats = _chains(whitening, effort, rng, progress)
    if (every := effort.thinning) > 1 and _potential_scale_reduction(draws) > _MIXED:
        root, size = whitening.root, len(whitening.centre)
        whitened = np.linalg.solve(root, draws.reshape(-1, size).T)
        root = root @ np.linalg.cholesky(np.cov(whitened).reshape(size, size) + 0.1 * np.eye(size))
        longer = effort._replace(draws=every * effort.draws, warm_up=every * effort.warm_up)
        draws, stats = _chains(whitening._replace(root=root), longer, rng, progress)
        draws, stats = draws[:, ::every], {name: each[:, ::every] for name, each in stats.items()}
    return draws, stats
