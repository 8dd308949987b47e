"""The automatic emulator of more runs than it can search on.

Its members and their parameters come from a subset. They are then given all the runs: exactly while
one factorisation is affordable, and otherwise through each point's nearest.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bgasp._averaging.average import average
from bgasp._averaging.members import held_at_its_estimate
from bgasp._averaging.nearest import by_neighbours
from bgasp._averaging.spread import correct_spread
from bgasp._base.workers import Pool, track
from bgasp._data.runs import Runs
from bgasp._inference.result import Options
from bgasp._inference.search import with_working_jitter
from bgasp._predictive.joined import Group
from bgasp._predictive.member import average_of, with_fits
from bgasp._predictive.mixture import Mixture
from bgasp._process.deletion import LeftOut
from bgasp._process.mismatch import refuse_inactive_differences
from bgasp._process.model import Model
from bgasp._process.nearest.subsets import CHECKED, shuffled

ESTIMATED_RUNS, _EXACT_RUNS = 2000, 4500
_BEFORE_NEIGHBOURS = 1200
"""Fewer runs serve to find the members if they are to be tried against others on all the runs."""


def _exactly(mixture: Mixture, runs: Runs) -> Mixture:
    """Condition the members on all the runs, and correct their spread again."""
    fits, weights = [], np.array([member.weight for member in mixture.members])
    for member in mixture.members:
        refuse_inactive_differences(member.model, runs)
        gp = member.fit.gp.on(runs)
        fits.append(replace(member.fit, gp=with_working_jitter(gp) if gp.jitter < 1e-8 else gp))
    if mixture.members[0].correction is None:
        return average_of(fits, weights)
    left_out = [LeftOut.of([fit.predictor(keep=False)]) for fit in fits]
    return average_of(fits, weights, correct_spread(left_out, weights, runs))


def _refuse_unlike_checks(models: Sequence[Model], n: int) -> None:
    if n > CHECKED and len({0 < (each.neighbours or 0) < n - 1 for each in models}) > 1:
        raise ValueError(
            f"past {CHECKED:,} runs a model with neighbours is checked on a sample of them, so it "
            "cannot be weighed against an exact one; give all the models neighbours, or none"
        )


def average_of_all(
    models: Sequence[Model] | None, runs: Runs, method: str, options: Options, pool: Pool
) -> list[Group]:
    """Do `average`, changing over to a subset where that pays. Chains always have all the runs."""
    n = len(runs.X)
    _refuse_unlike_checks(models or (), n)
    if models or n <= ESTIMATED_RUNS or method not in ("laplace", "map"):
        return average(models, runs, method, options, pool)
    if n > _EXACT_RUNS and options.has_priors:
        raise ValueError(
            f"past {_EXACT_RUNS:,} runs the automatic emulator chooses its parameters by held-out "
            "errors, and takes no prior of yours; use a GaSP with that prior and neighbours="
        )
    size = _BEFORE_NEIGHBOURS if n > _EXACT_RUNS else ESTIMATED_RUNS
    subset, mixtures = runs.with_ends(shuffled(n)[:size]), list[Group]()
    options = replace(options, earlier=tuple(f for f in options.earlier if not f.gp.is_local))
    # Each principal component would need all the runs too, and gains little beside so many.
    found = average(None, subset, method, options, pool, components=False)
    shown, alone = options.progress if len(found) > 1 else False, options.for_one_of(len(found))
    for outputs, mixture in track(found, len(found), "Outputs", shown):
        own = runs.select(outputs)
        centres = with_fits(mixture, partial(held_at_its_estimate, runs=len(subset.X)))
        if n > _EXACT_RUNS:
            mixtures.append(Group(outputs, by_neighbours(centres, own, method, alone)))
            continue
        try:
            mixtures.append(Group(outputs, _exactly(centres, own)))
        except ValueError:
            # Runs outside the subset contradict a member.
            again = average(None, own, method, options, pool)
            mixtures += [Group(outputs[group.outputs], group.mixture) for group in again]
    return mixtures
