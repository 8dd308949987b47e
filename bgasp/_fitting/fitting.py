"""From checked runs and a request to the record of a fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bgasp._averaging.thinning import average_of_any_design
from bgasp._base.workers import Pool, blas_threads, track
from bgasp._data.levels import check_level
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord, FitRequest
from bgasp._fitting.compiling import ensure_compiled
from bgasp._fitting.levels import fit_above
from bgasp._fitting.suspects import suspects
from bgasp._inference.concerns import overshoot
from bgasp._inference.laplace import sampling_mode
from bgasp._inference.methods import LEAST_DF, fit_gp
from bgasp._inference.result import Fit, Options
from bgasp._predictive.joined import Group
from bgasp._predictive.member import Member
from bgasp._process.absent import OwnModel
from bgasp._process.blocks import refuse_idle_priors
from bgasp._process.gp import GaussianProcess, split_outputs
from bgasp._process.gradients.observed import refuse_beside_gradients
from bgasp._process.mismatch import refuse_inactive_differences
from bgasp._process.model import Model
from bgasp._process.predictor import PLUG_IN
from bgasp._process.trend import TooFewRunsError

if TYPE_CHECKING:
    import pymc


def require_models(request: FitRequest) -> None:
    """Refuse to fit what only a user's own PyMC model could."""
    for model in request.models or ():
        if isinstance(model.prior, OwnModel):
            model.prior.refuse()


def fit_runs(
    request: FitRequest, runs: Runs, examine: bool = True, client: Any = None
) -> FitRecord:
    """Fit one model or average several, and unless told otherwise look for suspect runs."""
    require_models(request)
    check_level(runs)
    ensure_compiled()
    try:
        return _fit_runs(request, runs, examine, client)
    except TooFewRunsError as error:
        # The first check that fails does not know what the method will ask for.
        is_lenient = request.method in PLUG_IN or (
            not request.models and request.method == "laplace"
        )
        spare = error.spare if is_lenient else LEAST_DF
        raise TooFewRunsError(error.terms, spare, error.runs) from None


def fit_levels(
    request: FitRequest, levels: Sequence[Runs], examine: bool = True, client: Any = None
) -> FitRecord:
    """Fit each level of fidelity in turn, from the coarsest up."""
    for runs in levels:
        check_level(runs)
    record = fit_runs(request, levels[0], examine, client)
    for runs in levels[1:]:
        record = fit_runs(replace(request, coarser=record), runs, examine, client)
    return record


def _fit_runs(request: FitRequest, runs: Runs, examine: bool, client: Any) -> FitRecord:
    models, method, parts = request.models, request.method, runs.by_good_runs()
    options, groups = request.options.for_one_of(len(parts)), []
    pool = Pool(request.threads, len(runs.X), client, options.progress)
    for model in models or ():
        refuse_beside_gradients(model, runs)
    with blas_threads(len(runs.X)):
        if request.coarser:
            return fit_above(request.coarser, request, runs, pool)
        shown = request.options.progress if len(parts) > 1 else False
        for outputs, good in track(parts, len(parts), "Outputs", shown):
            for model in models or ():
                refuse_inactive_differences(model, good)
            if models and len(models) == 1:
                found = _fit_model(models[0], good, method, options, pool)
            else:
                found = average_of_any_design(models, good, method, options, pool)
            groups += [Group(outputs[group.outputs], group.mixture) for group in found]
        record = FitRecord.of(runs, groups, request)
        return replace(record, suspects=suspects(record)) if examine else record


def _fit_group(method: str, options: Options, gp: GaussianProcess) -> Fit:
    fit = fit_gp(gp, method, options)
    return replace(fit, concerns=fit.concerns | overshoot(fit))


def _fit_model(model: Model, runs: Runs, method: str, options: Options, pool: Pool) -> list[Group]:
    groups = split_outputs(model, runs)
    refuse_idle_priors(dict(model.other_priors or {}), groups[0][1].parameters)
    task = partial(_fit_group, method, options.for_one_of(len(groups)))
    fits = pool.map(task, [gp for _, gp in groups], "Outputs")
    return [Group(outputs, Member(fit)) for (outputs, _), fit in zip(groups, fits, strict=True)]


def pymc_model_of(model: Model, runs: Runs) -> "pymc.Model":
    """Build a PyMC model with the jitter that sampling needs, which takes a search for its mode."""
    from bgasp._pymc.builder import Part, build

    def with_jitter(gp: GaussianProcess) -> GaussianProcess:
        if gp.exact.all() or not gp.parameters.count:
            return fit_gp(gp, "map", Options()).gp
        return sampling_mode(gp, Options(progress=False))[0].gp

    refuse_inactive_differences(model, runs)
    ensure_compiled()
    with blas_threads(len(runs.X)):
        return build(
            [Part(outputs[0], with_jitter(gp)) for outputs, gp in split_outputs(model, runs)]
        )
