"""Draws of a calibration's posterior. Each mode has its own chains, and a share by its mass."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from bgasp._base.types import Array, Indices
from bgasp._calibration.density import ModelDensity
from bgasp._calibration.model import log_of, pymc_model, variable_names
from bgasp._calibration.modes import Mode, around_circles, history_match, modes_from
from bgasp._calibration.problem import Problem, mean_of, sd_of
from bgasp._inference.chains import diagnose
from bgasp._inference.nuts import sample_nuts
from bgasp._inference.result import Options

_R_HAT_LIMIT = 1.03
_CROSSINGS, _LEAST_SHARE = 10, 0.01
"""Chains that cross this often each to another mode need no help to weigh it."""
_TRUNCATION = 0.9
"""The mass that the normal of `_log_evidence` keeps. With less, the estimate is noisier."""


class Region(NamedTuple):
    """A mode, its share of the posterior, and how its own chains went."""

    values: dict[str, Array]
    share: float
    report: dict[str, float]
    concerns: dict[str, str]


class Posterior(NamedTuple):
    """The draws, in arrays with axes for chains and draws first."""

    problem: Problem
    draws: dict[str, Array]
    log_priors: dict[str, Array]
    stats: dict[str, np.ndarray]
    """The sampler's, and each draw's ``mode``."""
    modes: list[Region]
    seed: int

    @property
    def pooled(self) -> dict[str, Array]:
        """The draws of all the chains, on one axis."""
        return {name: each.reshape(-1, *each.shape[2:]) for name, each in self.draws.items()}

    @property
    def inputs(self) -> Array:
        """The unknown inputs among those, as ``(draws, groups or 1, unknowns)``."""
        return self.problem.inputs_in(self.pooled)


def _start(problem: Problem, inputs: Array) -> dict[str, Any]:
    """Return a value of each quantity, given each group's unknown inputs."""
    values = problem.medians | dict(zip(problem.names, inputs[0], strict=True))
    for name, population in problem.populations.items():
        own = population.there(inputs[:, problem.names.index(name)])
        values |= {name: population.back(own), log_of(name): own}
        values[mean_of(name)] = population.back(own.mean())
        values[sd_of(name)] = max(own.std(), values[sd_of(name)] / 4)
    return values


def _log_evidence(free: Array, logs: Array, inside: np.ndarray) -> float:
    """Estimate a mode's log marginal likelihood by Gelfand and Dey's (1994) harmonic mean.

    ``1 / Z = E[g(z) / p(z)]``, for the unnormalised posterior p and a truncated normal g.
    """
    free, logs = free[inside], logs[inside]
    gaps, V = free - free.mean(axis=0), np.atleast_2d(np.cov(free.T, ddof=0))
    V += 1e-20 * np.eye(len(V))
    squares = np.einsum("ij,ji->i", gaps, np.linalg.solve(V, gaps.T))
    # A few draws in many dimensions may all lie beyond the truncation.
    inner = squares <= max(stats.chi2(len(V)).ppf(_TRUNCATION), squares.min())
    normal = -0.5 * (squares[inner] + np.linalg.slogdet(V)[1])
    return float(np.log(len(free)) - special.logsumexp(normal - logs[inner]))


def _evenly(inside: Array, count: int) -> tuple[Indices, Indices]:
    """Return so many evenly spaced places in each chain, among those that are inside a region."""
    steps = (np.arange(count) + 0.5) / count
    places = [np.flatnonzero(own)[(steps * own.sum()).astype(int)] for own in inside]
    return np.arange(len(inside))[:, None], np.array(places, int)


def _nearest(modes: list[Mode], free: Array) -> Indices:
    return np.argmax([mode.value - mode.distances(free) / 2 for mode in modes], axis=0)


def _chains_by_mode(
    density: ModelDensity, modes: list[Mode], options: Options
) -> dict[int, tuple[Array, dict[str, Any], Array]]:
    """Return the draws, statistics and which draws stay, for each mode that needs chains."""
    region, sampled, kept = np.arange(len(modes)), {}, {}
    for number, mode in enumerate(modes):
        if region[number] == number:
            own = replace(options, seed=options.seed + number)
            sampled[number] = sample_nuts(density, mode.free, mode.root, own)
            nearest = _nearest(modes, sampled[number][0])
            for other in range(number + 1, len(modes)):
                if np.diff(nearest == other).sum(axis=1).min() >= _CROSSINGS:
                    region[other] = number
    for number, (free, statistics) in sampled.items():
        inside = region[_nearest(modes, free)] == number
        if inside.any(axis=1).all() or not number:
            kept[number] = free, statistics, inside | ~inside.any(axis=1, keepdims=True)
    return kept


def sample(problem: Problem, options: Options) -> Posterior:
    """Find the modes, sample each, and pool the draws."""
    problem, starts = around_circles(problem, history_match(problem, options.seed))
    problem = replace(problem, best=starts[0])
    density, names = ModelDensity(pymc_model(problem)), variable_names(problem)

    def free_of(inputs: Array) -> Array:
        return density.free_of(
            {names[k]: v for k, v in _start(problem, inputs).items() if k in names}
        )

    def described(free: Array) -> list[dict[str, Array]]:
        return [
            {k: own[v] for k, v in names.items() if v in own} for own in density.described(free)
        ]

    modes = modes_from(density, np.array([*map(free_of, starts)]))
    sampled = _chains_by_mode(density, modes, options)
    logs = [_log_evidence(free, own["lp"], inside) for free, own, inside in sampled.values()]
    shares = sorted(zip(special.softmax(logs), sampled, strict=True), reverse=True)
    shares = [(share, number) for share, number in shares if share >= _LEAST_SHARE]
    count, total = options.draws or 0, sum(share for share, _ in shares)
    ends = np.round(count * np.cumsum([share / total for share, _ in shares])).astype(int)
    regions, parts = list[Region](), []
    for (share, number), size in zip(shares, np.diff(ends, prepend=0), strict=True):
        free, own, inside = sampled[number]
        found = diagnose(free[_evenly(inside, count)], own, _R_HAT_LIMIT)
        at = _evenly(inside, size)
        labels = np.full(at[1].shape, len(regions))
        parts.append({"free": free[at], "mode": labels} | {k: v[at] for k, v in own.items()})
        regions.append(Region(described(modes[number].free)[0], float(share / total), *found))
    joined = {key: np.hstack([part[key] for part in parts]) for key in parts[0]}
    draws, log_priors = described(joined.pop("free"))
    return Posterior(problem, draws, log_priors, joined, regions, options.seed)
