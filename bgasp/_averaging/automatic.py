"""The search through the automatic list, which climbs only the neighbours of promising models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from bgasp._averaging import tuning
from bgasp._averaging.admission import is_credible, misses_the_mean
from bgasp._averaging.contender import Contender, Start
from bgasp._averaging.directions import directed_start
from bgasp._averaging.likeness import placed_start
from bgasp._averaging.noise import takes_detail_for_noise, with_varying_noise
from bgasp._averaging.screening import forward_selection, needs_screening, pruned
from bgasp._data.runs import Runs
from bgasp._inference.pilot import with_equal_levels
from bgasp._inference.result import Options
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import (
    SHORT_NAMES,
    Model,
    Transform,
    is_smooth,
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
_IDLE_WORK, _LEAST_PATIENCE = 6 * 100**3, 2
"""Idle steps in a row may cost as much as six do at 100 runs, and two are always allowed."""
_NOISE_ROUNDS = 2


def _neighbours(model: Model, runs: Runs) -> Iterator[Model]:
    if (len(model.active) if model.active else len(runs.inputs) - len(runs.constant_inputs)) > 1:
        yield replace(model, structure="anova" if model.structure == "product" else "product")
    for name in _NEXT_KERNELS[short_name("kernel", model.kernel)]:
        if name != "exponential" or not runs.observed.has_gradients:
            yield replace(model, kernel=SHORT_NAMES["kernel"][name])
    if not runs.observed.has_known_noise and not runs.contradiction and not varies_noise(model):
        yield replace(model, nugget=0.0 if smooths(model) else "estimate")


def _kernel_inputs(runs: Runs) -> tuple[str, ...]:
    return tuple(name for j, name in enumerate(runs.inputs[:-1]) if j not in runs.constant_inputs)


_log_evidence, _log_error = attrgetter("rough_log_evidence"), attrgetter("log_error")


def _most_promising(waiting: Sequence[Contender], found: Sequence[Contender]) -> Contender | None:
    """Return a model that is nearly the likeliest or nearly the most accurate, if one is left."""
    likeliest, closest = max(waiting, key=_log_evidence), min(waiting, key=_log_error)
    if _log_evidence(likeliest) > max(map(_log_evidence, found)) - tuning.EVIDENCE_REACH:
        return likeliest
    return (
        closest
        if _log_error(closest) < min(map(_log_error, found)) + np.log(tuning.ERROR_REACH)
        else None
    )


class _Search:
    """The models that have been climbed on some runs. Several outputs get shared ranges."""

    def __init__(self, runs: Runs, options: Options, may_bend: bool = True) -> None:
        self.runs, self.options = runs, options
        self.transforms: list[Transform] = (
            worth_trying(runs) if may_bend and not options.trend else [None]
        )
        self.found: dict[Model, Contender] = {}
        self._expanded: set[Model] = set()
        noisy = not runs.observed.has_known_noise and runs.contradiction
        first = Model(
            prior=tuning.PRIOR, shared=len(runs.outputs) > 1, nugget="estimate" if noisy else 0.0
        )
        if options.trend:
            first = replace(first, trend=options.trend, active=_kernel_inputs(runs))
        self.first = with_equal_levels(first, runs)
        self.may_choose_inputs = not (first.shared or first.active or runs.observed.has_gradients)
        """A model without an input would lack its derivatives, and have no comparable evidence."""

    def visit(self, model: Model, near: Contender | Start | None) -> None:
        """Climb a model, unless that has been done."""
        if model not in self.found:
            self.found[model] = Contender(GaussianProcess(model, self.runs), self.options, near)

    def best(self, *transforms: Transform) -> Contender:
        """Return the likeliest model so far, among those with any of these transforms."""
        own = [each for each in self.found.values() if each.model.transform in transforms]
        return max(own or self.found.values(), key=_log_evidence)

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
            and self.may_choose_inputs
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
        if is_open and parent.unexplained > tuning.SOME_NOISE:
            self.visit(replace(parent.model, nugget="estimate"), parent)

    def try_varying_noise(self, rounds: int) -> None:
        """Let the best model's noise vary with the inputs that it seems to, if it has much."""
        for _ in range(rounds):
            parent = self.best()
            if parent.noise_share < tuning.MUCH_NOISE or not (model := with_varying_noise(parent)):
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
            model = replace(fit.gp.model, prior=self.first.prior, other_priors=None)
            runs = self.runs
            possible = model.transform in self.transforms and (
                smooths(model) or not runs.contradiction
            )
            possible &= not runs.observed.has_gradients or (is_smooth(model) and not model.active)
            if (
                possible
                and model.shared == self.first.shared
                and fit.gp.runs.outputs[0] in runs.outputs
            ):
                self.visit(model, None)

    def explore(self) -> None:
        """Change one setting at a time from promising models, for as long as that pays."""
        found, idle = self.found, 0
        patience = max(_IDLE_WORK // self.runs.size**3, _LEAST_PATIENCE)
        while waiting := [each for model, each in found.items() if model not in self._expanded]:
            earlier = list(found.values())
            if idle == patience or (parent := _most_promising(waiting, earlier)) is None:
                break
            self._expanded.add(parent.model)
            for model in _neighbours(parent.model, self.runs):
                self.visit(model, parent)
            likelier = max(map(_log_evidence, found.values())) - max(map(_log_evidence, earlier))
            closer = min(map(_log_error, earlier)) - min(map(_log_error, found.values()))
            idle = (
                0 if likelier > tuning.PROGRESS or closer > np.log(tuning.ERROR_REACH) else idle + 1
            )


def search(
    runs: Runs, options: Options, noise_rounds: int = _NOISE_ROUNDS, may_bend: bool = True
) -> list[Contender]:
    """Return the models that were climbed."""
    state = _Search(runs, options, may_bend)
    state.try_fixed_scales()
    state.try_few_inputs()
    state.try_noise()
    state.try_varying_noise(noise_rounds)
    state.try_learned_scales()
    state.try_positions()
    state.explore()
    if state.may_choose_inputs:
        state.visit(pruned(state.best()), state.best())
    state.try_learned_scales()
    state.try_varying_noise(noise_rounds)
    state.try_positions()
    state.try_a_direction()
    state.explore()
    state.try_earlier_members()
    if misses_the_mean(state.best()):
        return search(runs, options, noise_rounds, may_bend=False)
    if noise_rounds and takes_detail_for_noise(state.found.values()):
        return search(runs, replace(options, earlier=()), 0, may_bend)
    # The other members are judged against the plain ones, so those need as good a model.
    plain = replace(
        state.best().model, transform=None, warp=None, active=state.first.active, direction=None
    )
    # A direction leaves the inputs' own ranges far too long to start from.
    near = max(
        (each for each in state.found.values() if not each.model.direction), key=_log_evidence
    )
    state.visit(replace(plain, likeness=state.first.likeness), near)
    return [each for each in state.found.values() if np.isfinite(each.value) and is_credible(each)]


def explored(first: Contender, options: Options) -> list[Contender]:
    """Return the models that lie some changes of kernel, structure or nugget from one."""
    state = _Search(first.gp.runs, options)
    state.found[first.model] = first
    state.explore()
    return [each for each in state.found.values() if np.isfinite(each.value)]
