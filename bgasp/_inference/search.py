"""Find the highest point of a density, and the least jitter with which it can be trusted.

A scan over one common range gives the first start. Up to 60 runs there are five starts. Up to 400
there are at most three, until two agree, and the reference prior starts from the jointly robust
mode. With more, the one start is the mode of a third of the runs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bgasp._base.types import Array
from bgasp._base.workers import track
from bgasp._inference.climbing import FINE, ROUGH, Summit, climb
from bgasp._inference.density import CompiledDensity, Density
from bgasp._inference.result import Fit, Options
from bgasp._process.conditioned import working_jitter
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import needs_pymc
from bgasp._process.nearest.solver import Arrangement
from bgasp._process.nearest.vecchia import Threads
from bgasp.priors import JointlyRobust, Reference

_FEW_RUNS, _RUNS_WORTH_A_PILOT = 60, 400
_FAINTEST = 8.0
_REARRANGEMENTS, _SHIFT = 2, 0.1
"""Neighbours are found anew if an inverse range has moved by this share of the greatest."""


def along_ray(density: Density, origin: Array, steps: Array) -> list[Summit]:
    """Evaluate the density with all ranges divided by ``exp(step)``, inside the box."""
    free_draws = (np.clip(origin + step * density.ray, *density.box) for step in steps)
    return [Summit(free, density.value(free)) for free in free_draws]


def _earlier_estimate(gp: GaussianProcess, earlier: Sequence[Fit]) -> Array | None:
    for fit in earlier:
        old = fit.gp
        alike = old.model == gp.model and old.input_scale.range_names == gp.input_scale.range_names
        alike = alike and old.parameters.labels == gp.parameters.labels
        if alike and old.runs.outputs[0] in gp.runs.outputs and not needs_pymc(old.model):
            return gp.parameters.inside(gp.parameters.to_free(fit.estimate))
    return None


def starting_points(density: Density, count: int, options: Options) -> list[Array]:
    """Return the best common range, then a short one, then random ones around the first.

    An earlier estimate takes the place of all but the first, which guards against a stale mode.
    """
    if options.start:
        return [np.array(options.start)]
    few_runs = density.gp.runs.size <= 30
    scan = along_ray(density, density.start, np.arange(-5, 2.1, 0.25 if few_runs else 1.0))
    best = max(scan, key=lambda each: each.value).free
    if others := density.other_starts(count, options.seed):
        return [best, *others]
    if (warm := _earlier_estimate(density.gp, options.earlier)) is not None:
        return [warm, best][:count]
    scatter = np.random.default_rng(options.seed).standard_normal((count, len(best)))
    return [best, density.start + density.ray, *(best + scatter)][:count]


def highest(
    density: Density, starts: Sequence[Array], all_of_them: bool, progress: bool | None
) -> Summit:
    """Climb from each start, or only until two agree, and finish the best."""
    best = Summit(density.start, -np.inf)
    for start in track(starts, len(starts), "Mode", progress):
        summit = climb(density, start, ROUGH, best)
        if summit is best and not all_of_them:
            break
        best = summit if summit.value > best.value else best
    if best.value == -np.inf:
        raise ValueError(
            "the density is zero at every starting point: the correlation matrix cannot be "
            "factorised there, or the prior excludes them. Allow shorter ranges, or use "
            'nugget="estimate"'
        )
    return _slide_to_bounds(density, climb(density, best, FINE))


def _slide_to_bounds(density: Density, summit: Summit) -> Summit:
    """Finish along flat directions, where the gradient vanishes long before a bound is reached."""
    if not np.isfinite(density.support).any():
        return summit
    gradient = density(summit.free)[1]
    for i, bound in enumerate(np.where(gradient > 0, density.support[1], density.support[0])):
        if np.isfinite(bound) and bound != summit.free[i]:
            moved = summit.free.copy()
            moved[i] = bound
            if (value := density.value(moved)) >= summit.value:
                summit = Summit(moved, value)
    return summit


def with_working_jitter(gp: GaussianProcess, method: str = "map") -> GaussianProcess:
    """Return the process with the least jitter that a method can work with.

    A likelihood keeps its own ranges short of where rounding error takes over. Cross-validation and
    the variogram do not, and their predictions would lose all but two or three digits there.
    """
    boost = 1e3 if method in ("cv", "variogram") else 1.0
    return gp.with_jitter(boost * working_jitter(gp.solver.size))


def needs_jitter(jittered: GaussianProcess, scaled: Array, margin: float) -> bool:
    """Say whether the smallest eigenvalue at some parameters is within a multiple of the jitter."""
    return jittered.solver.smallest_eigenvalue(scaled) < margin * jittered.jitter


def _from_a_pilot(
    density: Density, make: Callable[[GaussianProcess], Density], options: Options
) -> list[Array]:
    """Return the mode of a far cheaper process as the one start, if there is such a process."""
    gp, n = density.gp, density.gp.runs.size
    chosen = options.starts or options.start or options.earlier
    if chosen or n <= _FEW_RUNS or not density.has_information:
        return []
    if gp.model.prior == Reference():
        model, runs = replace(gp.model, prior=JointlyRobust(), likeness="equal"), gp.runs
        make = partial(CompiledDensity, sampling=True)
    elif n > _RUNS_WORTH_A_PILOT:
        count = max(n // 3, _RUNS_WORTH_A_PILOT // 2, 10 * len(gp.design.U))
        model, runs = gp.model, gp.runs.sample(count, options.seed)
        if runs.size > 0.8 * n:
            return []
    else:
        return []
    try:
        pilot, summit = find_mode(make, GaussianProcess(model, runs, gp.trend.powers), options)
    except ValueError:
        # A subset may be too poor for the trend.
        return []
    free = gp.parameters.to_free(pilot.in_user_units(summit.free))
    # An input that the pilot has switched off would stay off, however much all the runs need it.
    ranges = free[gp.parameters.part("ranges")]
    ranges[:] = np.maximum(ranges, ranges.max(initial=-np.inf) - _FAINTEST)
    return [free]


def arranged_at(
    make: Callable[[GaussianProcess], Density], density: Density, free: Array, options: Options
) -> Density:
    """Return the density whose neighbours are the nearest at some parameters.

    That is the same object if it has no neighbours, or if they would hardly change.
    """
    gp, threads = density.gp, Threads(options.workers, options.progress)
    if not gp.arrangement:
        return density
    scaled = density.scaled(free)
    old, new = (gp.sensitivities(each) for each in (gp.arrangement.scaled, scaled))
    is_first = np.array_equal(gp.arrangement.scaled, gp.parameters.base)
    if np.abs(old / old.max() - new / new.max()).max() < _SHIFT and not is_first:
        return density
    return make(gp.arranged(Arrangement(scaled), threads))


def with_settled_neighbours(
    make: Callable[[GaussianProcess], Density], density: Density, summit: Summit, tolerance: float,
    options: Options,
) -> tuple[Density, Summit]:  # fmt: skip
    """Find any neighbours anew at a summit and climb again, until they stay much the same."""
    for _ in range(_REARRANGEMENTS):
        if (other := arranged_at(make, density, summit.free, options)) is density:
            break
        density, summit = other, climb(other, summit, tolerance)
    return density, summit


def find_mode(
    make: Callable[[GaussianProcess], Density],
    gp: GaussianProcess,
    options: Options,
    margin: float = 10.0,
    method: str = "map",
) -> tuple[Density, Summit]:
    """Return a density with its jitter settled, and its mode.

    The search runs with the working jitter, so that it meets no wall of failed factorisations. The
    jitter is then dropped unless the mode needs it. Samplers pass a larger ``margin``, because they
    go on to longer ranges than the mode's.
    """
    n = gp.runs.size
    gp = gp.arranged(gp.arrangement, Threads(options.workers, options.progress))
    jittered = make(with_working_jitter(gp, method))
    count = options.starts or (5 if n <= _FEW_RUNS else 3 if n <= _RUNS_WORTH_A_PILOT else 1)
    starts = _from_a_pilot(jittered, make, options) or starting_points(jittered, count, options)
    jittered = arranged_at(make, jittered, starts[0], options)
    summit = highest(jittered, starts, bool(options.starts) or n <= _FEW_RUNS, options.progress)
    jittered, summit = with_settled_neighbours(make, jittered, summit, FINE, options)
    if needs_jitter(jittered.gp, jittered.scaled(summit.free), margin):
        return jittered, summit
    plain = jittered.without_jitter(make)
    value = plain.value(summit.free)
    if abs(value - summit.value) < 1e-6:
        return plain, Summit(summit.free, value)
    return plain, climb(plain, summit, FINE)
