"""The choice of one model, its number of neighbours and its spread, on runs that are held out."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from bgasp._averaging import automatic, tuning
from bgasp._averaging.contender import Contender, Start
from bgasp._averaging.members import at_its_centre, held_at_its_estimate, member_fit
from bgasp._averaging.spread import match_spread
from bgasp._base.arrays import rms, spaced
from bgasp._base.types import Array
from bgasp._base.workers import track
from bgasp._data.runs import Runs
from bgasp._inference.result import Fit, Options
from bgasp._inference.search import with_working_jitter
from bgasp._predictive.member import Member
from bgasp._predictive.mixture import Mixture
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import GaussianProcess
from bgasp._process.mismatch import refuse_inactive_differences
from bgasp._process.model import Model, smooths
from bgasp._process.nearest.conditioned import by_sets
from bgasp._process.nearest.search import Neighbourhoods
from bgasp._process.nearest.solver import Arrangement
from bgasp._process.nearest.subsets import CHECKED, shuffled
from bgasp._process.nearest.vecchia import Threads

COUNTS = (40, 80, 160, 320)
_TRIAL = 80
_BACKBONE, _BACKBONE_PAIRS = (2000, 4000), 2e8
"""Every run's residual costs a correlation with each run of the backbone."""
_SPREAD_OUT, _PATCHES, _PATCH, _IN_THE_LIKELIHOOD = 1500, 30, 60, 30


class _Trial(NamedTuple):
    """How one fit predicts the runs that are held out, with each output's misses over its sd."""

    fit: Fit
    misses: Array
    is_noisy: bool

    @property
    def error(self) -> float:
        """The root mean square of the misses."""
        return float(rms(self.misses.ravel()))

    def beats(self, other: "_Trial", gain: float = tuning.GAIN) -> bool:
        """Say whether this is better by more than chance, and by a margin unless noise hides it."""
        own, others = (np.abs(each.misses).mean(axis=1) for each in (self, other))
        lead = (others - own).mean() * np.sqrt(len(own)) - 2 * (others - own).std()
        ratio = self.error / (other.error + 1e-300)
        return bool(ratio < (1.0 if other.is_noisy else gain) and (lead > 0 or ratio < 0.5))


def _on(fit: Fit, runs: Runs, count: int, options: Options) -> Fit:
    """Return a fit's parameters on all the runs, with so many neighbours."""
    old, model = fit.gp, replace(fit.gp.model, neighbours=count)
    gp = GaussianProcess(model, runs, old.trend.powers).with_headroom(old.headroom)
    backbone = int(np.clip(_BACKBONE_PAIRS / len(runs.X), *_BACKBONE))
    arrangement = Arrangement(gp.parameters.to_scaled(fit.estimate), backbone)
    gp = with_working_jitter(gp).arranged(arrangement, Threads(options.workers, options.progress))
    return replace(fit, gp=gp)


def _with_best_share(fit: Fit) -> Fit:
    """Make only a part of the neighbours' correction, if the whole adds more noise than it should.

    An interpolator then passes through its runs by a jump, so it must gain clearly.
    """
    errors, corrections, precisions = by_sets(fit.predictor().conditioned).held_out()
    if fit.gp.design.noise or fit.gp.runs.observed.are_noisy:
        errors, corrections = errors * np.sqrt(precisions), corrections * np.sqrt(precisions)
    size = np.sum(corrections**2) + 1e-300
    share = float(np.sum(errors * corrections) / size)
    doubt = np.linalg.norm(((errors - share * corrections) * corrections).sum(axis=1)) / size
    share = float(np.clip(share + doubt, 0.0, 1.0))
    whole, part = (np.linalg.norm(errors - each * corrections) for each in (1.0, share))
    is_worth_it = part < (tuning.CLEAR_GAIN if fit.gp.interpolates else 1.0) * whole
    arrangement = fit.gp.arrangement
    return replace(
        fit,
        gp=fit.gp.arranged(
            arrangement and arrangement._replace(share=share if is_worth_it else 1.0)
        ),
    )


def _tried(fit: Fit) -> _Trial:
    fit, runs = _with_best_share(fit), fit.gp.runs
    own = LeftOut.of([fit.predictor()])
    is_noisy = runs.observed.has_known_noise or own.noise_share > tuning.NOISE_HIDES_GAINS
    return _Trial(fit, np.nan_to_num(own.misses / runs.Y.std(axis=0), nan=1e100), is_noisy)


def _in_patches(runs: Runs, parent: Fit) -> Runs:
    """Return runs that are spread out, and others that lie as close together as any."""
    gp, order = parent.gp, shuffled(len(runs.X))
    U = gp.input_scale.forward(runs.X)
    near = Neighbourhoods(gp.solver.arrays._replace(U=U), parent.scaled_estimate)
    patches = near.nearest(near.placed(U[:, order[:_PATCHES]]), _PATCH)
    rows = np.union1d(order[:_SPREAD_OUT], np.setdiff1d(patches, order[-CHECKED:]))
    return runs.select(spaced(np.arange(len(runs.outputs)))).with_ends(rows)


class _Choice:
    """The best fit so far. Only its misses are kept, since a process of all the runs is large."""

    def __init__(self, runs: Runs, method: str, options: Options) -> None:
        self.runs, self.method, self.options = runs, method, options
        self.best: _Trial | None = None

    @property
    def error(self) -> float:
        """Its root mean square miss, in standard deviations of the outputs."""
        return self.best.error if self.best else np.inf

    def offer(self, fit: Fit, gain: float = tuning.GAIN) -> bool:
        """Try a fit to some of the runs, and say whether it is now the best."""
        with contextlib.suppress(ValueError, np.linalg.LinAlgError):
            refuse_inactive_differences(fit.gp.model, self.runs)
            trial = _tried(_on(fit, self.runs, _TRIAL, self.options))._replace(fit=fit)
            if self.best is None or trial.beats(self.best, gain):
                self.best = trial
                return True
        return False

    def offer_contender(self, contender: Contender, headroom: float) -> bool:
        """Do `offer` for a model that was climbed on patches."""
        is_mode = self.method == "map"
        fit = member_fit(contender, "map", self.options) if is_mode else at_its_centre(contender)
        fit = replace(fit, gp=fit.gp.with_headroom(headroom))
        return self.offer(held_at_its_estimate(fit, len(fit.gp.runs.X)), tuning.CLEAR_GAIN)


def _at_the_finest_scale(parent: Fit, patches: Runs, options: Options) -> Iterator[Contender]:
    """Climb the subset's model again, and a plain one that owes it nothing.

    What the subset took for noise may be detail that all the runs resolve, or the reverse.
    """
    old, start = parent.gp.model, Start(parent.gp, parent.scaled_estimate)
    model = replace(
        old, neighbours=_IN_THE_LIKELIHOOD, active=None, shared=len(patches.outputs) > 1
    )
    nugget = "estimate" if not patches.observed.has_known_noise and not smooths(old) else old.nugget
    plain = Model(
        nugget=nugget, likeness=old.likeness and "equal", neighbours=model.neighbours,
        shared=model.shared, prior=old.prior,
    )  # fmt: skip
    starts = {model: start, replace(model, nugget=nugget): start, plain: None}
    for each, near in starts.items():
        if smooths(each) or not patches.contradiction:
            yield Contender(GaussianProcess(each, patches), options, near)


def _with_shorter_ranges(fit: Fit) -> Fit:
    """Halve the ranges. Long ones leave the finest detail of a smooth function to rounding."""
    estimate, draws = (
        each and each | {"ranges": each["ranges"] / 2} for each in (fit.estimate, fit.draws)
    )
    report = fit.report | {"ranges_halved": True}
    return replace(fit, estimate=estimate or {}, draws=draws, report=report)


def _chosen(mixture: Mixture, runs: Runs, method: str, options: Options) -> Fit:
    choice = _Choice(runs, method, options)
    for member in track(mixture.members, len(mixture.members), "Members", options.progress):
        choice.offer(member.fit)
    if (error := choice.error) < tuning.RESOLVED and choice.best:
        choice.offer(_with_shorter_ranges(choice.best.fit), tuning.CLEAR_GAIN)
        return choice.best.fit
    parent, winner = choice.best.fit if choice.best else mixture.members[0].fit, None
    contenders = _at_the_finest_scale(parent, _in_patches(runs, parent), options)
    for each in track(contenders, None, "Close runs", options.progress):
        if np.isfinite(each.value) and choice.offer_contender(each, parent.gp.headroom):
            winner = each
    if winner and choice.error < tuning.GREAT_GAIN * error:
        others = sorted(automatic.explored(winner, options), key=attrgetter("log_error"))
        for each in (each for each in others[:2] if each is not winner):
            choice.offer_contender(each, parent.gp.headroom)
    if choice.best is None:
        raise ValueError('no model can be factorised on these runs; try nugget="estimate"')
    return choice.best.fit


def _fewest_that_serve(trials: dict[int, _Trial]) -> int:
    """Return the least count that is nearly the best in both the mean miss and its mean square.

    The square alone will not do, because one wild miss can make up most of it.
    """
    sizes = np.array([[own.error, np.abs(own.misses).mean()] for own in trials.values()]) + 1e-300
    excess = (sizes / sizes.min(axis=0)).max(axis=1)
    return min(
        each for each, own in zip(trials, excess, strict=True) if tuning.GAIN * own <= excess.min()
    )


def by_neighbours(mixture: Mixture, runs: Runs, method: str, options: Options) -> Mixture:
    """Return the best emulator of all the runs, from the members that a subset gave."""
    if mixture.members[0].is_exact:
        return Member(_on(mixture.members[0].fit, runs, 1, options))
    small = _chosen(mixture, runs, method, options)
    fit, trials = _on(small, runs, COUNTS[-1], options), dict[int, _Trial]()
    for count in track(COUNTS, len(COUNTS), "Neighbours", options.progress):
        trials[count] = _tried(replace(fit, gp=fit.gp.with_neighbours(count)))
    # Under noise more neighbours always help, though the runs that are held out can hardly show it.
    count = COUNTS[-1] if trials[COUNTS[-1]].is_noisy else _fewest_that_serve(trials)
    fit = trials[count].fit
    if runs.observed.has_known_noise:
        return Member(fit)
    correction = match_spread(LeftOut.of([fit.predictor()]), runs)
    return Member(fit, correction)
