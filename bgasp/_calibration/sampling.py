"""Draws of a calibration's posterior.

An emulator can hold thousands of predictors, which is too many for every step of a chain. So the
chains run on each member's centre alone, and importance resampling then brings in the whole
emulator's likelihood. Each mode has chains of its own, and a share that follows from its mass.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bgasp._base.types import Array, Indices
from bgasp._calibration.density import CalibrationDensity
from bgasp._calibration.modes import Mode, history_match, modes_from
from bgasp._calibration.problem import Problem
from bgasp._inference.chains import diagnose
from bgasp._inference.nuts import sample_nuts
from bgasp._inference.result import Options

_REFERENCES, _LEAST_EFFICIENCY = 4, 0.3
_R_HAT_LIMIT = 1.03
"""Resampling repeats draws, which raises the R-hat of short chains that have mixed."""
_CROSSINGS, _LEAST_SHARE = 10, 0.01
"""Chains that cross this often each to another mode need no help to weigh it."""


class Chains(NamedTuple):
    """Arrays with axes for chains and draws first."""

    free: Array
    stats: dict[str, np.ndarray]
    """The sampler's, in which ``lp`` is the whole emulator's log posterior."""
    mean: Array
    sd: Array
    """With `mean`, the emulator's at each observation."""

    def pooled(self) -> tuple[Array, Array, Array]:
        """Return `free`, `mean` and `sd` with a row for each draw of every chain."""
        free, mean, sd = (v.reshape(-1, v.shape[2]) for v in (self.free, self.mean, self.sd))
        return free, mean, sd

    def take(self, draws: Indices) -> "Chains":
        """Return some draws of each chain."""
        at = np.arange(len(draws))[:, None], draws
        return Chains(
            self.free[at], {k: v[at] for k, v in self.stats.items()}, self.mean[at], self.sd[at]
        )


class Posterior(NamedTuple):
    """The draws, and how the sampling went."""

    problem: Problem
    chains: Chains
    modes: list[tuple[Array, float]]
    """The normal scores and the share of each mode that has some."""
    report: dict[str, float]
    concerns: dict[str, str]

    @property
    def values(self) -> Array:
        """The draws in the quantities' own units, with a row for each draw of every chain."""
        return self.problem.priors(self.chains.pooled()[0])[0]


def _weighted(density: CalibrationDensity, mode: Mode, options: Options) -> tuple[Chains, Array]:
    """Return draws near a mode, and their log importance weights for the whole emulator."""
    problem = density.problem
    free, stats = sample_nuts(density, mode.free, mode.root, options)
    values = problem.priors(free.reshape(-1, free.shape[2]))[0]
    mean, sd = problem.moments(values[:, : len(problem.unknown)])
    draws = zip(mean, sd, map(problem.split, values), strict=True)
    exact = np.reshape([problem.factorised(*draw)[0] for draw in draws], free.shape[:2])
    exact -= 0.5 * (free**2).sum(axis=2)
    shape = (*free.shape[:2], -1)
    chains = Chains(free, stats | {"lp": exact}, mean.reshape(shape), sd.reshape(shape))
    return chains, exact - stats["lp"]


def _near(approximate: CalibrationDensity, mode: Mode, options: Options) -> tuple[Chains, Array]:
    """Sample the approximation, or the whole emulator if the importance weights' ESS is low."""
    problem, rng = approximate.problem, np.random.default_rng([options.seed, 1])
    around = mode.free + rng.standard_normal((32, len(mode.free))) @ mode.root
    inputs = problem.priors(around)[0][:, : len(problem.unknown)]
    chains, log_weights = _weighted(approximate.matched_at(inputs), mode, options)
    weights = np.exp(log_weights - log_weights.max())
    if weights.mean() ** 2 >= _LEAST_EFFICIENCY * (weights**2).mean():
        return chains, log_weights
    return _weighted(CalibrationDensity(problem, problem.record.predictive), mode, options)


def _log_evidence(chains: Chains, weights: Array) -> float:
    """Estimate a mode's log marginal likelihood by Gelfand and Dey's (1994) harmonic mean.

    ``1 / Z = E[g(z) / p(z)]``, for the unnormalised posterior p and a truncated normal g.
    """
    free, weights = chains.free.reshape(weights.size, -1), weights.ravel() / weights.sum()
    centre = weights @ free
    V = np.cov(free.T, aweights=weights, ddof=0) + 1e-20 * np.eye(free.shape[1])
    squares = np.einsum("ij,ji->i", free - centre, np.linalg.solve(V, (free - centre).T))
    # A few draws in many dimensions may all lie beyond the normal's median distance.
    reach = max(stats.chi2(len(V)).median(), squares[weights > 0].min())
    inner = (squares <= reach) & (weights > 0)
    normal = -0.5 * (squares[inner] + np.linalg.slogdet(V)[1])
    return -float(special.logsumexp(normal - chains.stats["lp"].ravel()[inner], b=weights[inner]))


def _resampled(weights: Array, count: int, rng: np.random.Generator) -> Indices:
    """Return places in each chain, in order, by systematic resampling."""
    steps = (np.arange(count) + rng.random((len(weights), 1))) / count
    return np.array(
        [w.cumsum().searchsorted(u * w.sum()) for w, u in zip(weights, steps, strict=True)]
    )


def _nearest(modes: list[Mode], free: Array) -> Indices:
    return np.argmax([mode.value - mode.distances(free) / 2 for mode in modes], axis=0)


def sample(problem: Problem, options: Options) -> Posterior:
    """Find the modes, sample each, and pool the draws."""
    centres, rng = problem.record.predictive.reduced(), np.random.default_rng([options.seed, 2])
    starts = history_match(problem, centres, options.seed)
    problem = problem.near(problem.priors(starts[:_REFERENCES])[0][:, : len(problem.unknown)])
    approximate = CalibrationDensity(problem, centres)
    modes = modes_from(approximate, starts)
    region, sampled = np.arange(len(modes)), {}
    for number, mode in enumerate(modes):
        if region[number] == number:
            sampled[number] = _near(approximate, mode, replace(options, seed=options.seed + number))
            nearest = _nearest(modes, sampled[number][0].free)
            for other in range(number + 1, len(modes)):
                if np.diff(nearest == other).sum(axis=1).min() >= _CROSSINGS:
                    region[other] = number

    weights = {}
    for number, (chains, logs) in sampled.items():
        inside = region[_nearest(modes, chains.free)] == number
        if inside.any(axis=1).all() or not number:
            weights[number] = np.exp(logs - logs.max()) * (inside + 1e-30) + 1e-300
    evidences = (
        [_log_evidence(sampled[i][0], w) for i, w in weights.items()] if len(weights) > 1 else [0.0]
    )
    shares = dict(zip(weights, special.softmax(evidences), strict=True))
    count, heaviest = weights[0].shape[1], max(shares, key=shares.__getitem__)
    counts = {i: round(share * count) for i, share in shares.items() if i != heaviest}
    counts = {heaviest: count - sum(counts.values())} | counts
    # Chains that have not mixed are told by the heaviest mode's, apart from the others.
    alone = sampled[heaviest][0].take(_resampled(weights[heaviest], count, rng))
    parts = [sampled[i][0].take(_resampled(weights[i], n, rng)) for i, n in counts.items() if n]
    pooled = alone if len(parts) == 1 else _joined(parts)
    found = [(modes[i].free, float(shares[i])) for i in counts if shares[i] >= _LEAST_SHARE]
    return Posterior(problem, pooled, found, *diagnose(alone.free, alone.stats, _R_HAT_LIMIT))


def _joined(parts: list[Chains]) -> Chains:
    stats = {name: np.hstack([part.stats[name] for part in parts]) for name in parts[0].stats}
    free, mean, sd = map(np.hstack, zip(*((c.free, c.mean, c.sd) for c in parts), strict=True))
    return Chains(free, stats, mean, sd)
