"""The scales that an emulator works on, in plain words."""

from collections.abc import Iterator

import numpy as np

from bgasp._base.arguments import listing
from bgasp._inference.result import Fit
from bgasp._predictive.joined import Group

_NOTABLE = 0.7
"""A smaller bend moves no point by a tenth of the span."""
_NEAR_LOG = 0.3
"""A bend is called a logarithm if it is within this share of the logarithm's."""


def _is_log(bend: float, of_log: float) -> bool:
    return bool(abs(bend - of_log) <= _NEAR_LOG * abs(of_log))


def _acts(names: list[str], how: str) -> Iterator[str]:
    if names:
        yield f"{listing(names)} act{'s' * (len(names) == 1)} {how}"


def _of_inputs(group: Group) -> Iterator[str]:
    """Describe the warps, averaged over the members, and the inputs that most of them ignore."""
    runs = group.heaviest.runs
    bends, used, of_log = np.zeros((3, len(runs.inputs)))
    for fit, weight in ((member.fit, member.weight) for member in group.members):
        scale = fit.gp.input_scale
        used[scale.varying] += weight
        of_log[scale.varying] = scale.log_warps
        if fit.gp.model.warp:
            bends[scale.varying[scale.lines]] += weight * fit.estimate["warp"]
    kinds: dict[str, list[str]] = {"log": list(runs.logged), "low": [], "high": [], "unused": []}
    for j in np.setdiff1d(np.arange(len(used)), runs.constant_inputs):
        if used[j] < 0.5:
            kinds["unused"].append(runs.inputs[j])
        elif abs(bend := bends[j] / used[j]) > _NOTABLE:
            kind = "log" if _is_log(bend, of_log[j]) else "low" if bend > 0 else "high"
            kinds[kind].append(runs.inputs[j])
    yield from _acts(kinds["log"], "on a log scale")
    for end in ("low", "high"):
        yield from _acts(kinds[end], f"most strongly at {end} values")
    if unused := kinds["unused"]:
        yield f"{listing(unused)} {'is' if len(unused) == 1 else 'are'} left out"


def _of_output(fit: Fit) -> str:
    """Return words for one member's output scale; none if it is nearly straight."""
    transform, Y = fit.gp.model.transform, fit.gp.runs.Y
    if transform != "estimate":
        return f"a {transform} scale" if transform else ""
    bend, low, high = float(fit.estimate["transform"]), Y.min(), Y.max()
    if abs(bend) < _NOTABLE:
        return ""
    if Y.shape[1] == 1 and low * high > 0 and _is_log(bend, np.log(high / low)):
        return "a log scale"
    return f"a shifted log scale, which stretches the {'low' if bend > 0 else 'high'} values"


def _between(low: float, high: float) -> str:
    if np.isfinite(high - low):
        return f"within {low:g} to {high:g}"
    return f"at or above {low:g}" if np.isfinite(low) else f"at or below {high:g}"


def _of_direction(fit: Fit) -> str:
    weights, names = fit.gp.direction_sizes(fit.estimate["direction"]), fit.gp.input_scale.names
    weights = weights / weights[np.argmax(np.abs(weights))]
    up, down = ([names[j] for j in np.flatnonzero(sign * weights > 0.25)] for sign in (1, -1))
    return f"one combination matters, of {listing(up)}" + f" against {listing(down)}" * bool(down)


def scales_in_words(group: Group) -> str:
    """Return what is known or was learned of the scales; nothing if they are all as they came."""
    runs, shares = group.heaviest.runs, dict[str, float]()
    for member in group.members:
        words = _of_output(member.fit)
        shares[words] = shares.get(words, 0.0) + member.weight
    one = len(runs.outputs) == 1
    subject, phrases = runs.outputs[0] + " is" if one else "the outputs are", [*_of_inputs(group)]
    directed = [m for m in group.members if m.fit.gp.parameters.estimates("direction")]
    if sum(member.weight for member in directed) > 0.5:
        phrases.append(_of_direction(directed[0].fit))
    if words := max(shares, key=shares.__getitem__):
        phrases.append(f"{subject} modelled on {words}")
    if runs.output_bounds is not None and np.isfinite(runs.output_bounds).any():
        where = _between(*runs.output_bounds[:, 0]) if one else "within bounds"
        phrases.append(f"{subject} kept {where}")
    return "; ".join(phrases)
