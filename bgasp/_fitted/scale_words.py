"""The scales that an emulator works on, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from bgasp._base.arguments import listing
from bgasp._data.runs import Runs
from bgasp._inference.result import Fit
from bgasp._predictive.joined import Group
from bgasp._process.trend import CoarserTrend

_NOTABLE = 0.7
"""A smaller bend moves no point by a tenth of the span."""
_NEAR_LOG = 0.3
"""A bend is called a logarithm if it is within this share of the logarithm's."""


def _is_log(bend: float, of_log: float) -> bool:
    return bool(abs(bend - of_log) <= _NEAR_LOG * abs(of_log))


def _acts(names: list[str], how: str) -> Iterator[str]:
    if names:
        yield f"{listing(names)} act{'s' * (len(names) == 1)} {how}"


def _input_kinds(group: Group) -> dict[str, list[str]]:
    """Sort the inputs by their warps, averaged over the members, and by whether most use them."""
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
    if isinstance(group.heaviest.model.trend, CoarserTrend):
        kinds["unused"].remove(runs.inputs[-1])
    return kinds


def _of_inputs(kinds: dict[str, list[str]]) -> Iterator[str]:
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


def _output_words(group: Group) -> str:
    """Return those for the output scale that has the most weight."""
    shares = dict[str, float]()
    for member in group.members:
        words = _of_output(member.fit)
        shares[words] = shares.get(words, 0.0) + member.weight
    return max(shares, key=shares.__getitem__)


def common_scales_in_words(groups: Sequence[Group], runs: Runs) -> str:
    """Return the scales of the inputs on which most groups agree, and those of the outputs."""
    groups = [group.modelled for group in groups if not group.modelled.heaviest.is_exact]
    each = [*map(_input_kinds, groups)]
    kinds = {
        kind: [n for n in runs.inputs if 2 * sum(n in own[kind] for own in each) > len(each)]
        for kind in ("log", "low", "high")
    }
    by_words: dict[str, list[str]] = {}
    for group in groups:
        words = _output_words(group).partition(",")[0]
        by_words.setdefault(words, []).extend(runs.outputs[j] for j in group.outputs)
    of_outputs = (
        f"{listing(names, 3)} {'is' if len(names) == 1 else 'are'} modelled on {words}"
        for words, names in by_words.items()
        if words
    )
    return "; ".join([*_of_inputs(kinds | {"unused": []}), *of_outputs])


def scales_in_words(group: Group) -> str:
    """Return what is known or was learned of the scales; nothing if they are all as they came."""
    runs = group.heaviest.runs
    one = len(runs.outputs) == 1
    subject = runs.outputs[0] + " is" if one else "the outputs are"
    phrases = [*_of_inputs(_input_kinds(group))]
    directed = [m for m in group.members if m.fit.gp.parameters.estimates("direction")]
    if sum(member.weight for member in directed) > 0.5:
        phrases.append(_of_direction(directed[0].fit))
    if words := _output_words(group):
        phrases.append(f"{subject} modelled on {words}")
    if runs.output_bounds is not None and np.isfinite(runs.output_bounds).any():
        where = _between(*runs.output_bounds[:, 0]) if one else "within bounds"
        phrases.append(f"{subject} kept {where}")
    return "; ".join(phrases)
