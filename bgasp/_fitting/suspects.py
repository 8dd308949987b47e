"""Runs that disagree with all the others.

A fit bends itself around such a run, so its own leave-one-out errors only say where to look. A
plain model is then fitted without the run, and if that bears the doubt out, the whole emulator is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bgasp._averaging.many_runs import average_of_all
from bgasp._base.arguments import listing
from bgasp._base.arrays import rms
from bgasp._base.types import Array, Indices
from bgasp._base.workers import Pool
from bgasp._data.repeats import varies
from bgasp._data.runs import Runs
from bgasp._fitted.record import FitRecord
from bgasp._fitting.jumps import jump
from bgasp._fitting.strays import stray_replicate, strays
from bgasp._inference.pilot import centre_of, with_equal_levels
from bgasp._inference.result import Fit, Options
from bgasp._predictive.member import Member
from bgasp._predictive.mixture import Mixture
from bgasp._process.deletion import LeftOut
from bgasp._process.gp import GaussianProcess
from bgasp._process.model import Model, smooths
from bgasp._process.transforms import is_possible

_LARGE_MISS, _LEAST_MISS = 0.3, 0.02
"""In standard deviations of the other runs' outputs."""
_ODD, _VERY_ODD, _WRONG = 3.0, 6.0, 3.5
"""In predictive standard deviations."""
_RARE, _DECADE = 0.007, 10.0
"""A t's chance of lying so far out as to be wrong, and a ratio that suggests logarithms."""
_FEW_RUNS = 100
"""With so few, the automatic emulator can bend far enough to hide a run's oddness altogether."""
_LEAST_GAIN, _LEAST_SHARE = 1.25, 0.2
_LEAST_WITNESSES = 9
_MOST_SUSPECTS, _MOST_EXAMINED, _MOST_NAMED = 5, 8, 3


class _Errors(NamedTuple):
    """One output's leave-one-out errors, in the user's units and in predictive scales."""

    misses: Array
    z: Array

    @classmethod
    def of(cls, mixture: Mixture) -> list["_Errors"]:
        """Return each output's, from the heaviest member at its estimate."""
        fit = mixture.members[0].fit
        # A plug-in estimate's variance would keep the run that is left out.
        own = LeftOut.of([replace(fit, method="map").predictor(keep=False)], in_folds=False)
        z = np.abs(own.errors[0] / own.scales[0])
        return [cls(*pair) for pair in zip(own.misses.T, z.T, strict=True)]


class _Without(NamedTuple):
    """What a fit to the other runs says of some runs, and its own leave-one-out errors."""

    rows: list[int]
    others: Indices
    mean: Array
    sd: Array
    tails: Array
    """The two-sided probability of an output at least so far out."""
    errors: _Errors

    @classmethod
    def fitted(cls, runs: Runs, rows: list[int], model: Model | None, seed: int) -> "_Without":
        """Fit one model quickly or, without one, the automatic emulator."""
        others, options = np.delete(np.arange(len(runs.X)), rows), Options(seed, progress=False)
        rest = runs.subset(others)
        if model is None or not varies(rest.Y).all():
            mixture = average_of_all(None, rest, "laplace", options, Pool())[0].mixture
        else:
            density, centre = centre_of(GaussianProcess(model, rest), replace(options, starts=1))
            mixture = Member(Fit(density.gp, "map", density.in_user_units(centre.free)))
        mean, sd = mixture.mean_and_sd(runs.X[rows])[..., 0]
        sd = np.sqrt(sd**2 + runs.observed.variances[rows, 0])
        marginals = mixture.marginals(runs.X[rows], noise=runs.observed.variances[rows])
        tails = marginals.tails(runs.Y[rows])[:, 0]
        return cls(rows, others, mean, sd, tails, _Errors.of(mixture)[0])

    def wrong(self, runs: Runs) -> list[int]:
        """Return those of the runs that lie far outside what is predicted."""
        misses, least = np.abs(runs.Y[self.rows, 0] - self.mean), runs.Y[self.others].std()
        far = (misses > _WRONG * self.sd) & (misses > _LEAST_MISS * least) & (self.tails < _RARE)
        return [row for row, is_far in zip(self.rows, far, strict=True) if is_far]

    def gain(self, before: _Errors) -> float:
        """Return how many times smaller the other runs' errors are."""
        return float(rms(before.misses[self.others]) / (rms(self.errors.misses) + 1e-300))


def _may_hide(record: FitRecord, runs: Runs) -> bool:
    return (
        record.request.models is None and len(runs.X) <= _FEW_RUNS and not runs.observed.replicates
    )


def _leads(errors: _Errors, y: Array, may_hide: bool) -> list[int]:
    """Return the runs that are worth a closer look."""
    # Unless a few runs are much of the error, the others cannot gain enough by their going.
    largest = np.sort(errors.z**2)[-_MOST_SUSPECTS:].sum()
    if len(y) > _FEW_RUNS and largest < _LEAST_SHARE * (errors.z**2).sum():
        return []
    leads = []
    for i in dict.fromkeys([int(np.argmax(errors.z)), int(np.argmax(np.abs(errors.misses)))]):
        miss, spread, z = abs(errors.misses[i]), np.delete(y, i).std(), errors.z[i]
        is_large = miss > _LARGE_MISS * spread and (z > _ODD or may_hide)
        if is_large or (miss > _LEAST_MISS * spread and z > _VERY_ODD):
            leads.append(i)
    return leads


def _quick_model(fit: Fit, automatic: bool) -> Model:
    model = replace(fit.gp.model, shared=False)
    if automatic:
        transform = None if model.transform == "estimate" else model.transform
        plain = Model(nugget="estimate" if smooths(model) else 0.0, transform=transform)
        return with_equal_levels(plain, fit.gp.runs)
    return replace(model, prior="jointly_robust") if callable(model.prior) else model


def _followed(runs: Runs, lead: int, model: Model, seed: int) -> Iterator[_Without]:
    """Leave a run out, and then each next odd one, since several can hide each other."""
    rows = [lead]
    for _ in range(max(min(_MOST_SUSPECTS, len(runs.X) // 8), 1)):
        yield (trial := _Without.fitted(runs, rows, model, seed))
        if trial.errors.z.max() < _WRONG:
            return
        rows = [*rows, int(trial.others[np.argmax(trial.errors.z)])]


def _best_trial(
    runs: Runs, leads: list[int], model: Model, seed: int, with_all: _Errors
) -> _Without | None:
    """Return the runs without which a quick model gains most, if they are wrong and it gains."""
    trials = [t for lead in dict.fromkeys(leads) for t in _followed(runs, lead, model, seed)]
    trials = [t for t in trials if t.wrong(runs) == t.rows and t.gain(with_all) > _LEAST_GAIN]
    return max(trials, key=lambda t: t.gain(with_all) / _LEAST_GAIN ** len(t.rows), default=None)


def _spans_decades(runs: Runs) -> bool:
    sizes = np.abs(runs.Y)
    return bool(is_possible("log", runs).all() and sizes.max() > _DECADE * sizes.min())


def _examine_logarithms(runs: Runs, seed: int) -> tuple[list[int], str] | None:
    """Do `_examine` for a run that is wrong by a factor, which among large outputs may not show."""
    logs = runs.with_outputs(np.log(np.abs(runs.Y)))
    model = with_equal_levels(Model(nugget="estimate" if runs.contradiction else 0.0), runs)
    with_all = _Without.fitted(logs, [], model, seed).errors
    leads = [int(np.argmax(with_all.z))] * bool(with_all.z.max() > _ODD)
    if (quick := _best_trial(logs, leads, model, seed, with_all)) is None:
        return None
    best = _Without.fitted(runs, quick.rows, None, seed)
    if (best.tails > _RARE / 2).any():
        return None
    return best.rows, _words(runs, best, "a log-scale model's", with_all, quick.errors)


def _is_at_a_thin_level(runs: Runs, rows: list[int]) -> bool:
    """Say whether a run has too few others at its level for those to bear witness."""
    counts = (np.bincount(codes)[codes[rows]] for codes in runs.X[:, runs.categories].T.astype(int))
    return any(each.min() < _LEAST_WITNESSES for each in counts)


def _examine(own: FitRecord, before: _Errors, leads: list[int]) -> tuple[list[int], str] | None:
    """Return one output's suspect runs and words about them, if it has any."""
    runs, seed, automatic = (
        own.heaviest.fit.gp.runs,
        own.request.options.seed,
        own.request.models is None,
    )
    model = _quick_model(own.heaviest.fit, automatic)
    with_all = _Without.fitted(runs, [], model, seed).errors if automatic else before
    if _may_hide(own, runs):
        if _spans_decades(runs) and (found := _examine_logarithms(runs, seed)):
            return found
        leads = leads and [*leads, int(np.argmax(with_all.z))]
    if (quick := _best_trial(runs, leads, model, seed, with_all)) is None:
        return None
    best = quick
    if automatic:
        best = _Without.fitted(runs, best.rows, None, seed)
        if 0 < len(wrong := best.wrong(runs)) < len(best.rows):
            best = _Without.fitted(runs, wrong, None, seed)
    if best.wrong(runs) != best.rows or _is_at_a_thin_level(runs, best.rows):
        return None
    if best.gain(before) > _LEAST_GAIN:
        return best.rows, _words(runs, best, "the others'", before, best.errors)
    # A fit that has bent itself far has small errors that are not real, and a plain one has not.
    if best.rows == quick.rows and quick.gain(with_all) > _LEAST_GAIN**2:
        return best.rows, _words(runs, best, "a plain model's", with_all, quick.errors)
    return None


def _words(runs: Runs, found: _Without, whose: str, before: _Errors, after: _Errors) -> str:
    each = (
        f"run {runs.labels[row]} is {runs.Y[row, 0]:.6g} where the others predict "
        f"{mean:.6g} ± {sd:.2g}"
        for row, mean, sd in sorted(zip(found.rows, found.mean, found.sd, strict=True))
    )
    it, them = ("a run disagrees", "it") if len(found.rows) == 1 else ("some runs disagree", "them")
    return (
        f"{it} with the others: {listing(each)}. Without {them} {whose} leave-one-out error "
        f"falls from {rms(before.misses[found.others]):.2g} to {rms(after.misses):.2g}. "
        f"Check {them}, and fit again without what is wrong; a real peak or cliff looks the same, "
        "so nothing was dropped"
    )


def suspects(record: FitRecord) -> dict[str, str]:
    """Return words about the suspect runs of each output that has any.

    Of many outputs the oddest are examined, and the others are held to what those show.
    """
    waiting: list[tuple[int, _Errors, list[int]]] = []
    found, seed = dict[str, str](), record.request.options.seed
    for outputs, mixture in record.groups:
        gp = mixture.members[0].fit.gp
        if not gp.checks_every_run:
            found |= {} if gp.exact.all() else strays(mixture.members[0].fit)
        elif not (gp.exact.all() or gp.is_latent) and len(gp.runs.X) >= len(gp.trend.H) + 6:
            may_hide = _may_hide(record, gp.runs)
            for j, errors, y in zip(outputs, _Errors.of(mixture), gp.runs.Y.T, strict=True):
                leads = _leads(errors, y, may_hide)
                is_asked = (leads or record.request.models is None) and j < _MOST_EXAMINED
                own = gp.runs.select(np.flatnonzero(outputs == j))
                if is_asked and (words := jump(own, rms(errors.misses).item(), seed)):
                    found[record.runs.outputs[j]] = words
                elif leads or (may_hide and _spans_decades(record.runs_of(j))):
                    waiting.append((j, errors, leads))
    waiting.sort(key=lambda each: -each[1].z.max())
    for j in range(min(len(record.runs.outputs), 100)) if record.runs.observed.replicates else ():
        if words := stray_replicate(record.runs_of(j)):
            found[record.runs.outputs[j]] = words
    waiting = [each for each in waiting if record.runs.outputs[each[0]] not in found]
    named: Sequence[object] = []
    for number, (j, errors, leads) in enumerate(waiting):
        name = record.runs.outputs[j]
        if number < _MOST_EXAMINED and len(found) < _MOST_NAMED:
            own = record.output(j)
            try:
                result = _examine(own, errors, leads)
            except ValueError:
                # The other runs may be too few or too alike for the model.
                continue
            if result:
                rows, found[name] = result
                named = [*named, *own.heaviest.fit.gp.runs.labels[rows]]
        elif (
            named
            and leads
            and (label := record.output(j).heaviest.fit.gp.runs.labels[leads[0]]) in named
        ):
            found[name] = f"run {label} disagrees with the others here too"
    return found
