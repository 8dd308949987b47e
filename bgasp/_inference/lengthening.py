"""Chains that are long enough for diagnostics, for fits that kept only enough draws to predict."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bgasp._base.workers import blas_threads, track
from bgasp._inference.hamiltonian import Effort
from bgasp._inference.laplace import by_chains
from bgasp._inference.methods import finished
from bgasp._inference.posterior import posterior
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import highest, starting_points
from bgasp._process.absent import is_absent
from bgasp._process.model import needs_pymc

_DRAWS, _LEAST_DRAWS, _CHEAP_RUNS, _FEW_FITS = 250, 10, 150, 4


def _effort(fits: Sequence[Fit]) -> Effort:
    """Return four chains, which are shorter where gradients are costly or there are many fits."""
    runs = max(fit.gp.runs.size for fit in fits)
    share = min(_CHEAP_RUNS / runs, 1.0) ** 2 * min(_FEW_FITS / len(fits), 1.0)
    if share == 1:
        return Effort(_DRAWS, leapfrogs=10, warm_up=40, chains=4, thinning=4)
    draws = max(round(_DRAWS * share), _LEAST_DRAWS)
    return Effort(
        draws, leapfrogs=6 if draws > _LEAST_DRAWS else 3, warm_up=min(draws, 30), chains=4
    )


def _lengthened(effort: Effort, options: Options, fit: Fit) -> Fit:
    density = posterior(fit.gp, sampling=True)
    if needs_pymc(fit.gp.model):
        start = highest(density, starting_points(density, 2, options), False, False).free
    else:
        start = fit.gp.parameters.to_free(fit.estimate)
    return finished(by_chains(density, start, effort, options))


def _shortened(count: int, fit: Fit) -> Fit:
    draws, stats, variables = (
        {name: values[:, :count] for name, values in each.items()}
        for each in (fit.all_draws, fit.sample_stats, fit.variables)
    )
    return replace(fit, draws=fit.draws and draws, sample_stats=stats, variables=variables)


def in_full(fits: Sequence[Fit], options: Options) -> list[Fit]:
    """Return some outputs' fits with equally many draws, and long chains for abridged ones."""
    if not all(fit.abridged and not is_absent(fit.gp.model.prior) for fit in fits):
        counts = {fit.scaled_draws.shape[1] for fit in fits}
        return [*fits] if len(counts) == 1 else [_shortened(min(counts), fit) for fit in fits]
    quiet = Options(options.seed, options.for_one_of(len(fits)).progress)
    shown = options.progress if len(fits) > 1 else False
    with blas_threads(len(fits[0].gp.runs.X)):
        lengthened = map(partial(_lengthened, _effort(fits), quiet), fits)
        return [*track(lengthened, len(fits), "Chains", shown)]
