"""What an emulator is made of, as plain values in the user's units, and the way back."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bgasp._base import limits
from bgasp._base.types import Array
from bgasp._base.workers import cores
from bgasp._data.kinds import Kinds
from bgasp._data.observations import Observations
from bgasp._data.runs import Runs
from bgasp._fitted.mixture import Mixture, settled
from bgasp._fitted.principal import Blend, Principal, principals_of, scores_as_runs
from bgasp._fitted.record import FitRecord, FitRequest
from bgasp._fitted.summary import METHOD_NAMES
from bgasp._inference.result import Fit, Options
from bgasp._process.absent import MissingFunctionError
from bgasp._process.gp import GaussianProcess
from bgasp._process.nearest.solver import Arrangement
from bgasp._process.predictor import SpreadCorrection

_CHECKED_RUNS = 16
_OF_RUNS = (
    "X",
    "inputs",
    "outputs",
    "named_inputs",
    "named_outputs",
    "flat",
    "notes",
    "logged",
    "output_bounds",
    "failed",
    "left_out",
    "taken_from",
)
_OF_PRINCIPAL = ("outputs", "centre", "projector")
_OF_FIT = (
    "method",
    "estimate",
    "draws",
    "report",
    "concerns",
    "sample_stats",
    "variables",
    "leading",
)


def _function_values(gp: GaussianProcess, scaled: Array) -> dict[str, Array]:
    """Return what any kernel and mean functions give at some runs, to know them again by."""
    (kernel, mean), get, values = gp.design.functions, gp.parameters.get, {}
    if kernel:
        points = gp.design.U.T[:_CHECKED_RUNS]
        values["kernel"] = kernel("between", get(scaled, "kernel"), points, points)
    if mean:
        values["mean"] = mean("at", get(scaled, "mean"), gp.runs.X[:_CHECKED_RUNS])[None]
    return values


def _require_same(name: str, given: Array | None, saved: Array) -> None:
    slack = 1e-9 * np.abs(saved).max(axis=1, keepdims=True)
    if given is None or given.shape != saved.shape or not (np.abs(given - saved) <= slack).all():
        raise MissingFunctionError(
            f"the {name} function does not give the values at the runs that it gave in the fit; "
            "pass the same function"
        )


def _member(fit: Fit) -> dict[str, Any]:
    gp, design = fit.gp, fit.gp.design
    return {name: getattr(fit, name) for name in _OF_FIT} | {
        "model": gp.model,
        "jitter": gp.jitter,
        "headroom": gp.headroom,
        "arrangement": gp.arrangement,
        "powers": design.trend.powers,
        "basis": gp.trend.raw(design.X, design.U) if design.trend.powers is None else None,
        "function_values": _function_values(gp, fit.scaled_estimate),
    }


def _group(mixture: Mixture) -> dict[str, Any]:
    return {
        "outputs": mixture.outputs,
        "frame": mixture.fits[0].gp.runs.frame,
        "weights": mixture.weights,
        "calibration": mixture.spread_correction,
        "members": [_member(fit) for fit in mixture.fits],
    }


def _blend(mixture: Mixture, principals: list[Principal]) -> dict[str, Any] | None:
    if not isinstance(mixture, Blend):
        return None
    return {
        "position": principals.index(mixture.principal),
        "share": mixture.share,
        "loadings": mixture.loadings,
        "rest": _group(mixture.rest),
    }


def _principal(principal: Principal) -> dict[str, Any]:
    groups = [_group(each) for each in principal.mixtures]
    return {name: getattr(principal, name) for name in (*_OF_PRINCIPAL, "scores")} | {
        "groups": groups
    }


def to_document(record: FitRecord) -> dict[str, Any]:
    """Return everything that the emulator needs."""
    runs, request = record.runs.one_by_one(), record.request
    options = {
        k: v
        for k, v in asdict(request.options).items()
        if k not in ("progress", "workers", "start", "earlier")
    }
    principals = principals_of(record.mixtures)
    return {
        "runs": {name: getattr(runs, name) for name in _OF_RUNS}
        | {
            "Y": runs.Y,
            "noise": runs.observed.known,
            "labels": runs.labels.tolist(),
            "kinds": asdict(runs.kinds),
        },
        "by_site": record.runs.observed.replicates > 0,
        "suspects": record.suspects,
        "recipe": {"models": request.models, "method": request.method, "options": options},
        "principals": [_principal(each) for each in principals],
        "groups": [_group(m) | {"principal": _blend(m, principals)} for m in record.mixtures],
    }


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} do not fit the rest")


def _fit(member: dict[str, Any], runs: Runs) -> Fit:
    model, saved = member["model"], member["basis"]
    if saved is not None:
        basis = np.atleast_2d(np.asarray(model.trend(runs.X.copy()), np.float64).T)
        _require_same("trend", basis, saved)
    gp = GaussianProcess(model, runs, member["powers"]).with_jitter(member["jitter"])
    gp = gp.with_headroom(member["headroom"])
    if gp.is_local:
        scaled, backbone, share = arrangement = Arrangement(*member["arrangement"])
        sized = scaled.shape == gp.parameters.base.shape and 0 <= backbone <= limits.EXACT_RUNS
        _require(sized and np.isfinite(scaled).all() and 0 <= share <= 1, "the neighbours")
        gp = gp.arranged(arrangement)
    # Compiled code trusts the lengths of its arrays.
    blocks, estimate, draws = gp.parameters.blocks, member["estimate"], member["draws"]
    shapes = {
        name: np.shape(each) for name, each in gp.parameters.to_values(gp.parameters.base).items()
    }
    checked = member["function_values"]
    sized = all(estimate[name].shape == shapes[name] for name in checked)
    given = _function_values(gp, gp.parameters.to_scaled(estimate)) if sized and checked else {}
    for name, values in checked.items():
        _require_same(name, given.get(name), values)
    known = {name for name in blocks if blocks[name].estimated} <= set(estimate) <= set(blocks)
    fitting = known and all(each.shape == shapes[name] for name, each in estimate.items())
    _require(fitting and member["method"] in METHOD_NAMES, "the estimates")
    if draws is not None:
        leading = draws["ranges"].shape[:2]
        whole = all(draws[name].shape == leading + shapes[name] for name in estimate)
        _require(whole and draws["ranges"].ndim == 3 and min(leading) > 0, "the draws")
    return Fit(gp, **{name: member[name] for name in _OF_FIT})


def _mixture(group: dict[str, Any], runs: Runs) -> Mixture:
    runs = replace(runs, frame=group["frame"])
    widths = [each.shape[1:] for each in runs.spanned]
    _require(widths == [(len(runs.inputs),), (len(runs.outputs),)], "the scales")
    fits = tuple(_fit(member, runs) for member in group["members"])
    _require(group["weights"].shape == (len(fits),), "the weights")
    spread_correction = group["calibration"] and SpreadCorrection(*group["calibration"])
    return Mixture(group["outputs"], fits, group["weights"], spread_correction)


def _principal_from(saved: dict[str, Any], runs: Runs) -> Principal:
    _require(saved["scores"].shape == (len(runs.X), len(saved["groups"])), "the scores")
    scores = scores_as_runs(runs, saved["scores"])
    mixtures = [
        _mixture(each, scores.select(np.array([p]))) for p, each in enumerate(saved["groups"])
    ]
    return Principal(settled(mixtures, cores()), *(saved[name] for name in _OF_PRINCIPAL))


def from_document(document: dict[str, Any]) -> FitRecord:
    """Make the emulator again, without fitting anything."""
    fields, request = document["runs"], document["recipe"]
    labels, kinds = fields["labels"], Kinds(**fields.get("kinds", {}))
    labels = np.array(labels, object if isinstance(labels[0], str) else int)
    observed = Observations(fields["Y"], labels, fields["noise"])
    runs = Runs(observed=observed, kinds=kinds, **{k: fields[k] for k in _OF_RUNS if k in fields})
    n, d, k = len(labels), len(runs.inputs), len(runs.outputs)
    _require((runs.X.shape, runs.Y.shape) == ((n, d), (n, k)), "the runs")
    _require(observed.variances.shape == (n, k), "the noise variances")
    _require(runs.output_bounds is None or runs.output_bounds.shape == (2, k), "the bounds")
    runs = runs.by_site() if document["by_site"] else runs
    limits.check_size(len(runs.X), d, k, exact=False)
    named = {*kinds.levels, *kinds.whole, *kinds.periods} <= set(runs.inputs)
    coded = (
        np.isin(runs.X[:, j], range(len(kinds.levels[runs.inputs[j]]))) for j in runs.categories
    )
    _require(named and all(map(np.all, coded)), "the kinds of the inputs")
    mixtures, principals = [], dict[int, Principal]()
    for group in document["groups"]:
        mixture = _mixture(group, own := runs.select(group["outputs"]).good())
        if blend := group["principal"]:
            if (position := blend["position"]) not in principals:
                principals[position] = _principal_from(document["principals"][position], own)
            principal, loadings = principals[position], blend["loadings"]
            fitting = loadings.shape == (len(principal.mixtures), len(own.outputs))
            _require(fitting and 0 <= blend["share"] < 1, "the loadings")
            rest = _mixture(blend["rest"], principal.rest_of(own, loadings))
            mixture = Blend.of(mixture, blend["share"], principal, loadings, rest)
        mixtures.append(mixture)
    _require(sorted(j for each in mixtures for j in each.outputs) == list(range(k)), "the outputs")
    options = Options(**request["options"], workers=cores())
    record = FitRecord.of(runs, mixtures, FitRequest(request["models"], request["method"], options))
    return replace(record, suspects=document["suspects"])
