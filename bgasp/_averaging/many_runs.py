"""The automatic emulator of more runs than it can search on.

Its members and their parameters come from a subset. They are then given all the runs: exactly while
one factorisation is affordable, and otherwise through each point's nearest.
"""

from collections.abc import Sequence
from dataclasses import replace

from bgasp._averaging.average import average
from bgasp._averaging.members import at_its_centre
from bgasp._averaging.nearest import by_neighbours
from bgasp._averaging.spread import correct_spread
from bgasp._base.workers import Pool, track
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Mixture
from bgasp._inference.result import Options
from bgasp._inference.search import with_working_jitter
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import refuse_inactive_differences
from bgasp._process.model import Model
from bgasp._process.nearest.subsets import CHECKED, shuffled

_ESTIMATED_RUNS, _EXACT_RUNS = 2000, 4500
_BEFORE_NEIGHBOURS = 1200
"""Fewer runs serve to find the members if they are to be tried against others on all the runs."""


def _exactly(mixture: Mixture, runs: Runs) -> Mixture:
    """Condition the members on all the runs, and correct their spread again."""
    fits = []
    for fit in mixture.fits:
        refuse_inactive_differences(fit.gp.model, runs)
        gp = fit.gp.on(runs)
        fits.append(replace(fit, gp=with_working_jitter(gp) if gp.jitter < 1e-8 else gp))
    whole = Mixture(mixture.outputs, tuple(fits), mixture.weights)
    if mixture.spread_correction is None:
        return whole
    left_out = [LeftOut.of([fit.predictor(keep=False)]) for fit in fits]
    correction = correct_spread(left_out, mixture.weights, runs.can_show_noise)
    return replace(whole, spread_correction=correction)


def _refuse_unlike_checks(models: Sequence[Model], n: int) -> None:
    if n > CHECKED and len({0 < (each.neighbours or 0) < n - 1 for each in models}) > 1:
        raise ValueError(
            f"past {CHECKED:,} runs a model with neighbours is checked on a sample of them, so it "
            "cannot be weighed against an exact one; give all the models neighbours, or none"
        )


def average_of_any_size(
    models: Sequence[Model] | None, runs: Runs, method: str, options: Options, pool: Pool
) -> list[Mixture]:
    """Do `average`, changing over to a subset where that pays. Chains always have all the runs."""
    n = len(runs.X)
    _refuse_unlike_checks(models or (), n)
    if models or n <= _ESTIMATED_RUNS or method not in ("laplace", "map"):
        return average(models, runs, method, options, pool)
    size = _BEFORE_NEIGHBOURS if n > _EXACT_RUNS else _ESTIMATED_RUNS
    subset, mixtures = runs.with_ends(shuffled(n)[:size]), []
    options = replace(options, earlier=tuple(f for f in options.earlier if not f.gp.is_local))
    found = average(None, subset, method, options, pool)
    for each in track(found, len(found), "Outputs", options.progress if len(found) > 1 else False):
        own = runs.select(each.outputs)
        fits = tuple(at_its_centre(fit, len(subset.X)) for fit in each.fits)
        mixture = Mixture(each.outputs, fits, each.weights, each.spread_correction)
        if n > _EXACT_RUNS:
            mixtures.append(by_neighbours(mixture, own, method, options.for_one_of(len(found))))
            continue
        try:
            mixtures.append(_exactly(mixture, own))
        except ValueError:
            # Runs outside the subset contradict a member.
            again = average(None, own, method, options, pool)
            mixtures += [replace(m, outputs=each.outputs[m.outputs]) for m in again]
    return mixtures
