"""What an emulator is made of, as plain values in the user's units, and the way back."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bgasp._base import limits
from bgasp._base.types import Array, Indices
from bgasp._base.workers import cores
from bgasp._data.fidelity import Fidelity
from bgasp._data.gradients import as_given, with_gradients
from bgasp._data.kinds import Kinds
from bgasp._data.observations import Observations
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord, FitRequest
from bgasp._fitted.summary import METHOD_NAMES
from bgasp._inference.result import Fit, Options
from bgasp._predictive.condensed import Condensed, choice_in
from bgasp._predictive.fidelities import LINKS, Coarser, Fidelities, Link
from bgasp._predictive.joined import Group, with_resources
from bgasp._predictive.linear_sum import Scores, components_in, scores_as_runs, with_components
from bgasp._predictive.member import Member, average_of
from bgasp._predictive.mixture import Mixture
from bgasp._process.absent import MissingFunctionError
from bgasp._process.detail import Detail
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
    "dropped_outputs",
    "taken_from",
)
_OF_FIDELITY = ("name", "position", "levels", "coarser_sites")
_OF_PRINCIPAL = ("outputs", "centre", "projector")
_OF_FIT = (
    "method",
    "estimate",
    "draws",
    "report",
    "concerns",
    "sample_stats",
    "variables",
    "chosen",
    "abridged",
    "unseen",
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


def _member(member: Member) -> dict[str, Any]:
    fit, gp, design = member.fit, member.fit.gp, member.fit.gp.design
    return {name: getattr(fit, name) for name in _OF_FIT} | {
        "model": gp.model,
        "jitter": gp.jitter,
        "headroom": gp.headroom,
        "arrangement": gp.arrangement,
        "powers": design.trend.powers,
        "basis": gp.trend.raw(design.X, design.U) if design.trend.powers is None else None,
        "function_values": _function_values(gp, fit.scaled_estimate),
    }


def _group(mixture: Mixture, outputs: Indices | None = None) -> dict[str, Any]:
    gp, choice = mixture.members[0].fit.gp, choice_in(mixture)
    return {
        "outputs": np.arange(len(mixture.runs.outputs)) if outputs is None else outputs,
        "frame": gp.runs.frame,
        "spread": gp.detail and (np.isin(mixture.runs.labels, gp.runs.labels), gp.detail.radius),
        "weights": np.array([member.weight for member in mixture.members]),
        "calibration": mixture.members[0].correction,
        "condensed": choice and (choice.chosen, choice.shares),
        "members": [_member(member) for member in mixture.members],
    }


def _with_linear_sum(group: Group, known: dict[Scores, int]) -> dict[str, Any]:
    """Describe a group, and number any scores that are not yet known."""
    if isinstance(node := group.mixture, Fidelities):
        inner = [_group(child.inner) for child in node.children if isinstance(child, Link)]
        links = {"shares": node.shares, "inner": inner, "errors": node.errors}
        return _group(node.alone, group.outputs) | {"principal": None, "links": links}
    share, term = components_in(group.mixture)
    principal = term and {
        "position": known.setdefault(term.scores, len(known)),
        "share": share,
        "loadings": term.loadings,
        "rest": _group(term.rest),
    }
    return _group(group.mixture, group.outputs) | {"principal": principal, "links": None}


def _scores(scores: Scores) -> dict[str, Any]:
    described = {"scores": scores.values, "groups": [*map(_group, scores.mixtures)]}
    return {name: getattr(scores, name) for name in _OF_PRINCIPAL} | described


def to_document(record: FitRecord) -> dict[str, Any]:
    """Return everything that the emulator needs."""
    runs, request = record.runs.one_by_one(), record.request
    options = {
        k: v
        for k, v in vars(request.options).items()
        if k not in ("progress", "workers", "start", "earlier", "trend")
    }
    principals: dict[Scores, int] = {}
    groups = [_with_linear_sum(group, principals) for group in record.groups]
    return {
        "runs": {name: getattr(runs, name) for name in _OF_RUNS}
        | {
            "Y": runs.Y,
            "noise": runs.observed.known,
            "labels": runs.labels.tolist(),
            "kinds": asdict(runs.kinds),
        },
        "gradients": as_given(runs.observed),
        "fidelity": runs.fidelity and [getattr(runs.fidelity, name) for name in _OF_FIDELITY],
        "coarser": request.coarser and to_document(request.coarser),
        "by_site": record.runs.observed.replicates > 0,
        "suspects": record.suspects,
        "recipe": {"models": request.models, "method": request.method, "options": options},
        "principals": [_scores(scores) for scores in principals],
        "groups": groups,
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
    if (chosen := member["chosen"]) is not None:
        count = 1 if draws is None else np.prod(draws["ranges"].shape[:2])
        _require(chosen.ndim == 1 and np.isin(chosen, range(count)).all(), "the chosen draws")
    _require(0 <= member["unseen"] <= len(runs.X), "the later runs")
    return Fit(gp, **{name: member[name] for name in _OF_FIT})


def _mixture(group: dict[str, Any], runs: Runs) -> Mixture:
    runs = replace(runs, frame=group["frame"])
    widths = [each.shape[1:] for each in runs.spanned]
    _require(widths == [(len(runs.inputs),), (len(runs.outputs),)], "the scales")
    detail = None
    if group["spread"]:
        kept, radius = group["spread"]
        _require(kept.shape == (len(runs.X),) and kept.any() and radius > 0, "the spread runs")
        detail, runs = Detail.of(runs, radius), runs.part(np.flatnonzero(kept))
    fits = [_fit(member, runs) for member in group["members"]]
    fits = [replace(fit, gp=fit.gp.with_detail(detail)) for fit in fits]
    _require(group["weights"].shape == (len(fits),), "the weights")
    spread_correction = group["calibration"] and SpreadCorrection(*group["calibration"])
    for j, factors in spread_correction.levels if spread_correction else ():
        levels = runs.kinds.levels[runs.inputs[j]]
        _require(factors.shape == (len(levels),) and (factors > 0).all(), "the levels' spreads")
    mixture = average_of(fits, group["weights"], spread_correction)
    if not group["condensed"]:
        return mixture
    chosen, shares = group["condensed"]
    sized = chosen.ndim == 1 and chosen.shape == shares.shape and np.isclose(shares.sum(), 1)
    known = np.isin(chosen, range(len(mixture.terms))).all() and (shares > 0).all()
    _require(sized and known, "the draws that predict")
    return Condensed(mixture, chosen, shares)


def _scores_from(saved: dict[str, Any], runs: Runs) -> Scores:
    _require(saved["scores"].shape == (len(runs.X), len(saved["groups"])), "the scores")
    scores = scores_as_runs(runs, saved["scores"])
    mixtures = [
        _mixture(each, scores.select(np.array([p]))) for p, each in enumerate(saved["groups"])
    ]
    return Scores(
        tuple(with_resources(mixtures, cores())), *(saved[name] for name in _OF_PRINCIPAL)
    )


def _with_links(saved: dict[str, Any], alone: Mixture, coarser: Coarser, runs: Runs) -> Mixture:
    inner, children = iter(saved["inner"]), list[Mixture]()
    weights = np.array([*saved["shares"].values()], np.float64)
    is_whole = len(saved["inner"]) == len(saved["shares"].keys() - {"alone"})
    _require(is_whole and np.isclose(weights.sum(), 1) and (weights > 0).all(), "the links")
    for name in saved["shares"]:
        if name == "alone":
            children.append(alone)
        else:
            link = LINKS[name]
            children.append(link(_mixture(next(inner), link.seen(coarser, runs)), coarser, runs))
    return Fidelities(tuple(children), weights, alone, runs, saved["errors"])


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
    if (given := document["gradients"])[0] is not None:
        _require((given[0].shape, np.shape(given[1])) == ((n, k, d), (k, d)), "the gradients")
        runs = with_gradients(runs, *given)
    coarser = document["coarser"] and from_document(document["coarser"])
    if document["fidelity"]:
        name, position, levels, sites = document["fidelity"]
        has_levels = len(levels) == 1 + len(coarser.levels if coarser else ())
        _require(has_levels and 0 <= position <= d and sites.shape[1:] == (d,), "the fidelities")
        runs = replace(runs, fidelity=Fidelity(name, position, levels, sites, sites[:0]))
    groups, principals = [], dict[int, Scores]()
    for group in document["groups"]:
        good = runs.select(group["outputs"]).good()
        mixture = _mixture(group, replace(good, fidelity=None) if coarser else good)
        if group["links"]:
            mixture = _with_links(group["links"], mixture, coarser.as_coarser(*good.outputs), good)
        if blend := group["principal"]:
            if (position := blend["position"]) not in principals:
                principals[position] = _scores_from(document["principals"][position], good)
            principal, loadings = principals[position], blend["loadings"]
            fitting = loadings.shape == (len(principal.mixtures), len(good.outputs))
            _require(fitting and 0 <= blend["share"] < 1, "the loadings")
            rest = _mixture(blend["rest"], principal.rest_of(good, loadings))
            mixture = with_components(mixture, blend["share"], principal, loadings, rest)
        groups.append(Group(group["outputs"], mixture))
    _require(sorted(j for group in groups for j in group.outputs) == list(range(k)), "the outputs")
    options = Options(**request["options"], workers=cores())
    request = FitRequest(request["models"], request["method"], options, coarser)
    record = FitRecord.of(runs, groups, request)
    return replace(record, suspects=document["suspects"])
