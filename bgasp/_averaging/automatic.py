"""The search through the automatic list, which climbs only the neighbours of promising models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from bgasp._averaging.contender import Contender, Start
from bgasp._averaging.directions import directed_start
from bgasp._averaging.entries import Entry, quickly, relative_errors
from bgasp._averaging.likeness import placed_start
from bgasp._averaging.noise import takes_detail_for_noise, with_varying_noise
from bgasp._averaging.pilot import with_equal_levels
from bgasp._averaging.screening import forward_selection, needs_screening, pruned
from bgasp._data.runs import Runs
from bgasp._inference.result import Options
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import (
    SHORT_NAMES,
    Model,
    Transform,
    bends_inputs,
    short_name,
    smooths,
    varies_noise,
)
from bgasp._process.transforms import worth_trying

_NEXT_KERNELS = {
    "exponential": ("matern32",),
    "matern32": ("exponential", "matern52"),
    "matern52": ("matern32", "matern72"),
    "matern72": ("matern52", "gaussian", "rational"),
    "gaussian": ("matern72", "rational"),
    "rational": ("matern72", "gaussian"),
}
_LIKELIHOOD_REACH, _ERROR_REACH = 3.0, 1.05
_SETTINGS, _HOPELESS_LOSS = ("kernel", "structure", "nugget"), 8.0
_PROGRESS = 1.0
"""A step of the search is idle if it gains less in log evidence than this."""
_IDLE_WORK, _LEAST_PATIENCE = 6 * 100**3, 2
"""Idle steps in a row may cost as much as six do at 100 runs, and two are always allowed."""
_MUCH_NOISE, _MOSTLY_NOISE, _NOISE_ROUNDS = 0.1, 0.3, 2
_SOME_NOISE = 1e-3
_NUGGET_GAIN, _USEFUL_NUGGET_GAIN, _USEFUL = 1.0, -8.0, 0.97


def _neighbours(model: Model, runs: Runs) -> Iterator[Model]:
    if (len(model.active) if model.active else len(runs.inputs) - len(runs.constant_inputs)) > 1:
        yield replace(model, structure="anova" if model.structure == "product" else "product")
    for name in _NEXT_KERNELS[short_name("kernel", model.kernel)]:
        yield replace(model, kernel=SHORT_NAMES["kernel"][name])
    if not runs.observed.has_known_noise and not runs.contradiction and not varies_noise(model):
        yield replace(model, nugget=0.0 if smooths(model) else "estimate")


_height, _log_error = attrgetter("height"), attrgetter("log_error")


def _most_promising(waiting: Sequence[Contender], found: Sequence[Contender]) -> Contender | None:
    """Return a model that is nearly the likeliest or nearly the most accurate, if one is left."""
    likeliest, closest = max(waiting, key=_height), min(waiting, key=_log_error)
    if _height(likeliest) > max(map(_height, found)) - _LIKELIHOOD_REACH:
        return likeliest
    return (
        closest
        if _log_error(closest) < min(map(_log_error, found)) + np.log(_ERROR_REACH)
        else None
    )


def _is_hopeless(model: Model, parent: Contender, found: dict[Model, Contender]) -> bool:
    """Say whether the change that leads to a model has cost dearly wherever it was tried."""
    (setting,) = (s for s in _SETTINGS if getattr(model, s) != getattr(parent.model, s))

    def with_value(value: Any) -> dict[tuple[Any, ...], float]:
        """Return the heights of the models with this value, by their other settings."""
        return {
            tuple(v for name, v in vars(each).items() if name != setting): contender.height
            for each, contender in found.items()
            if getattr(each, setting) == value
        }

    before, after = (with_value(getattr(each, setting)) for each in (parent.model, model))
    gains = [after[others] - before[others] for others in before.keys() & after.keys()]
    return bool(gains) and max(gains) < -_HOPELESS_LOSS


def _is_credible(contender: Contender) -> bool:
    """Say whether a model has earned the freedom to warp, combine or choose among its inputs.

    With that freedom it can thread a few spikes by chance. So it must either explain half of the
    outputs' variance, or put much of what it cannot explain down to noise.
    """
    if not bends_inputs(contender.model):
        return True
    return bool(contender.unexplained < 0.5 or contender.noise_share > _MUCH_NOISE)


class _Search:
    """The models that have been climbed on some runs. Several outputs get shared ranges."""

    def __init__(self, runs: Runs, options: Options) -> None:
        self.runs, self.options, self.transforms = runs, options, worth_trying(runs)
        self.found: dict[Model, Contender] = {}
        self._expanded: set[Model] = set()
        noisy = not runs.observed.has_known_noise and runs.contradiction
        first = Model(shared=len(runs.outputs) > 1, nugget="estimate" if noisy else 0.0)
        self.first = with_equal_levels(first, runs)

    def visit(self, model: Model, near: Contender | Start | None) -> None:
        """Climb a model, unless that has been done."""
        if model not in self.found:
            self.found[model] = Contender(GaussianProcess(model, self.runs), self.options, near)

    def best(self, *transforms: Transform) -> Contender:
        """Return the likeliest model so far, among those with any of these transforms."""
        own = [each for each in self.found.values() if each.model.transform in transforms]
        return max(own or self.found.values(), key=_height)

    def try_fixed_scales(self) -> None:
        """Try each known transform with both structures, since those change the fit most."""
        for transform in self.transforms:
            if transform != "estimate":
                self.visit(model := replace(self.first, transform=transform), None)
                self.visit(next(_neighbours(model, self.runs)), self.found[model])

    def try_few_inputs(self) -> None:
        """Choose inputs forward, on the scale that suits the outputs best."""
        if (
            needs_screening(self.runs)
            and not self.runs.observed.has_known_noise
            and not self.first.shared
        ):
            model = replace(self.first, transform=self.best().model.transform, nugget="estimate")
            for each in forward_selection(model, self.runs, self.options):
                self.found.setdefault(each.model, each)

    def try_learned_scales(self) -> None:
        """Learn both scales at once: as in a power law, neither may pay alone."""
        fixed = [each for each in self.transforms if each != "estimate"]
        if learnable := "estimate" in self.transforms:
            parent = self.best()
            self.visit(replace(parent.model, warp="estimate", transform="estimate"), parent)
        for transform in fixed[learnable:]:
            parent = self.best(transform)
            self.visit(replace(parent.model, warp="estimate"), parent)

    def try_a_direction(self) -> None:
        """Let the best model learn a combination of the inputs."""
        if start := directed_start(self.best()):
            self.visit(start.gp.model, start)

    def try_noise(self) -> None:
        """Go on from a model with a nugget if the runs plainly need one."""
        parent, runs = self.best(), self.runs
        is_open = (
            runs.can_show_noise and not runs.observed.has_known_noise and not smooths(parent.model)
        )
        if is_open and parent.unexplained > _SOME_NOISE:
            self.visit(replace(parent.model, nugget="estimate"), parent)

    def try_varying_noise(self, rounds: int) -> None:
        """Let the best model's noise vary with the inputs that it seems to, if it has much."""
        for _ in range(rounds):
            parent = self.best()
            if parent.noise_share < _MOSTLY_NOISE or not (model := with_varying_noise(parent)):
                return
            if model in self.found:
                return
            self.visit(model, parent)

    def try_positions(self) -> None:
        """Let the best model learn how alike the levels of its categories are."""
        if start := placed_start(self.best()):
            self.visit(start.gp.model, start)

    def try_earlier_members(self) -> None:
        """Try the models of a fit to some of the same runs."""
        for fit in self.options.earlier:
            model, runs = fit.gp.model, self.runs
            possible = model.transform in self.transforms and (
                smooths(model) or not runs.contradiction
            )
            if (
                possible
                and model.shared == self.first.shared
                and fit.gp.runs.outputs[0] in runs.outputs
            ):
                self.visit(model, None)

    def explore(self) -> None:
        """Change one setting at a time from promising models, for as long as that pays."""
        found, idle = self.found, 0
        patience = max(_IDLE_WORK // len(self.runs.X) ** 3, _LEAST_PATIENCE)
        while waiting := [each for model, each in found.items() if model not in self._expanded]:
            earlier = list(found.values())
            if idle == patience or (parent := _most_promising(waiting, earlier)) is None:
                break
            self._expanded.add(parent.model)
            for model in _neighbours(parent.model, self.runs):
                if not _is_hopeless(model, parent, found):
                    self.visit(model, parent)
            likelier = max(map(_height, found.values())) - max(map(_height, earlier))
            closer = min(map(_log_error, earlier)) - min(map(_log_error, found.values()))
            idle = 0 if likelier > _PROGRESS or closer > np.log(_ERROR_REACH) else idle + 1


def search(runs: Runs, options: Options, noise_rounds: int = _NOISE_ROUNDS) -> list[Contender]:
    """Return the models that were climbed."""
    state = _Search(runs, options)
    state.try_fixed_scales()
    state.try_few_inputs()
    state.try_noise()
    state.try_varying_noise(noise_rounds)
    state.try_learned_scales()
    state.try_positions()
    state.explore()
    if not state.first.shared:
        state.visit(pruned(state.best()), state.best())
    state.try_learned_scales()
    state.try_varying_noise(noise_rounds)
    state.try_positions()
    state.try_a_direction()
    state.explore()
    state.try_earlier_members()
    if noise_rounds and takes_detail_for_noise(state.found.values()):
        return search(runs, replace(options, earlier=()), 0)
    # The other members are judged against the plain ones, so those need as good a model.
    plain = replace(state.best().model, transform=None, warp=None, active=None, direction=None)
    # A direction leaves the inputs' own ranges far too long to start from.
    near = max((each for each in state.found.values() if not each.model.direction), key=_height)
    state.visit(replace(plain, likeness=state.first.likeness), near)
    return [each for each in state.found.values() if np.isfinite(each.value) and _is_credible(each)]


def explored(first: Contender, options: Options) -> list[Contender]:
    """Return the models that lie some changes of kernel, structure or nugget from one."""
    state = _Search(first.gp.runs, options)
    state.found[first.model] = first
    state.explore()
    return [each for each in state.found.values() if np.isfinite(each.value)]


def needs_a_nugget(entries: Sequence[Entry]) -> bool:
    """Say whether a nugget is worth giving up interpolation for.

    It is if its evidence is higher, or if it predicts the runs better and is not far less
    likely. On a smooth, exact function the evidence is far lower, since the nugget must be tiny.
    """
    with_one, without = ([e for e in entries if smooths(e.contender.model) == s] for s in (1, 0))
    if not (with_one and without):
        return bool(with_one)
    gain = max(entry.height for entry in with_one) - max(entry.height for entry in without)
    errors = relative_errors(quickly(with_one + without))
    is_useful = errors[: len(with_one)].min() < _USEFUL * errors[len(with_one) :].min()
    return bool(gain > (_USEFUL_NUGGET_GAIN if is_useful else _NUGGET_GAIN))
