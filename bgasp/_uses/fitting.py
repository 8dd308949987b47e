"""From checked runs and a request to the record of a fit."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bgasp._averaging.many_runs import average_of_any_size
from bgasp._base.workers import Pool, blas_threads, track
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Mixture
from bgasp._fitted.record import FitRecord, FitRequest
from bgasp._inference.concerns import overshoot
from bgasp._inference.laplace import sampling_mode
from bgasp._inference.methods import LEAST_DF, fit_gp, threads_for
from bgasp._inference.result import Fit, Options
from bgasp._process.absent import OwnModel
from bgasp._process.gp import GaussianProcess, refuse_inactive_differences, split_outputs
from bgasp._process.model import Model
from bgasp._process.predictor import PLUG_IN
from bgasp._process.trend import TooFewRunsError
from bgasp._uses.compiling import ensure_compiled
from bgasp._uses.suspects import suspects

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


def _fit_runs(request: FitRequest, runs: Runs, examine: bool, client: Any) -> FitRecord:
    models, method, parts = request.models, request.method, runs.by_good_runs()
    options, mixtures = request.options.for_one_of(len(parts)), []
    pool = Pool(threads_for(models or (), method, options), len(runs.X), client, options.progress)
    with blas_threads(len(runs.X)):
        shown = request.options.progress if len(parts) > 1 else False
        for outputs, own in track(parts, len(parts), "Outputs", shown):
            for model in models or ():
                refuse_inactive_differences(model, own)
            if models and len(models) == 1:
                found = _fit_model(models[0], own, method, options, pool)
            else:
                found = average_of_any_size(models, own, method, options, pool)
            mixtures += [replace(each, outputs=outputs[each.outputs]) for each in found]
        record = FitRecord.of(runs, mixtures, request)
        return replace(record, suspects=suspects(record)) if examine else record


def _fit_group(method: str, options: Options, gp: GaussianProcess) -> Fit:
    fit = fit_gp(gp, method, options)
    return replace(fit, concerns=fit.concerns | overshoot(fit))


def _fit_model(
    model: Model, runs: Runs, method: str, options: Options, pool: Pool
) -> list[Mixture]:
    groups = split_outputs(model, runs)
    task = partial(_fit_group, method, options.for_one_of(len(groups)))
    fits = pool.map(task, [gp for _, gp in groups], "Outputs")
    return [Mixture(outputs, (each,)) for (outputs, _), each in zip(groups, fits, strict=True)]


def pymc_model_of(model: Model, runs: Runs) -> "pymc.Model":
    """Build a PyMC model with the jitter that sampling needs, which takes a search for its mode."""
    from bgasp._pymc.builder import Part, build

    def settled(gp: GaussianProcess) -> GaussianProcess:
        if gp.exact.all() or not gp.parameters.count:
            return fit_gp(gp, "map", Options()).gp
        return sampling_mode(gp, Options(progress=False))[0].gp

    refuse_inactive_differences(model, runs)
    ensure_compiled()
    with blas_threads(len(runs.X)):
        return build(
            [Part(outputs[0], settled(each)) for outputs, each in split_outputs(model, runs)]
        )
