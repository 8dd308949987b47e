"""Figures of accuracy and coverage, in words that claim no more than the runs show."""

from typing import NamedTuple

from scipy.special import bdtr, bdtrc

from bgasp._base.arguments import counted

_ACCURACY = ((0.99, "Very accurate"), (0.9, "Accurate"), (0.5, "Only a rough guide"))
_RUNS_FOR_PRAISE, _LEAST_NOISE = 12, 0.02


class Level(NamedTuple):
    """The runs of one level of a category."""

    name: str
    q2: float
    """1 - their mean squared error over the variance of all the outputs."""
    covered: int
    runs: int


class Evidence(NamedTuple):
    """What a verdict rests on."""

    q2: float
    covered: int
    runs: int
    level: float
    typical_error: float
    """The root mean square of the standardised errors."""
    expected_q2: float = 1.0
    """What the emulator's own error bars across the box imply."""
    noise_share: float = 0.0
    """How much of the predictive variance the emulator puts down to noise."""
    caveat: str = ""
    """Something that the figures cannot allow for, with what to do. It overrules them."""
    scope: str = ""
    """Where alone the figures hold."""
    noise: float = 0.0
    """The share of the runs' variance that is noise, if the runs can tell noise from detail."""
    latent_variance: float = 0.0
    """The emulator's own variance without noise, as a share of the same."""
    is_measured: bool = False
    """Whether replicates or the user gave that noise, and not the emulator alone."""
    folds: int = 0
    """How many groups of runs were left out, if the runs of one err together."""
    levels: tuple[Level, ...] = ()


class Verdict(NamedTuple):
    """Whether an output's emulator can be relied on, and why."""

    sound: bool
    words: str
    error_bars: str = ""
    """A few words for a table."""


def share_in_words(q2: float) -> str:
    return "none" if q2 <= 0 else "over 99.9%" if q2 > 0.999 else f"{q2:.1%}"


def _grade(q2: float) -> str:
    return next((word for least, word in _ACCURACY if q2 >= least), "Not accurate")


def _apart_from_noise(evidence: Evidence) -> tuple[bool, str]:
    """Grade what is left of the error once the noise is taken from it and from the variance.

    That difference is itself noisy, so the emulator's own variance counts if it is the greater.
    """
    noise, standard_error = evidence.noise, evidence.noise * (2 / evidence.runs) ** 0.5
    error = max(1 - evidence.q2 - noise - standard_error, evidence.latent_variance)
    q2 = 1 - error / max(1 - noise, error, 1e-300)
    grade, explains = _grade(min(q2, 0.9)), f"about {max(q2, 0):.0%}" if q2 < 0.99 else "nearly all"
    words = (
        f"{grade}{'' if evidence.is_measured else ' if the simulator is noisy'}: "
        f"{min(noise, 1):.0%} of the output's variance is noise, which more runs will not remove, "
        f"and it explains {explains} of the rest."
    )
    if not evidence.is_measured:
        words += " If the simulator is exact, that noise is detail which the runs miss."
    return q2 >= 0.9, words + " More runs would help." * (q2 < 0.9)


def _accuracy(evidence: Evidence) -> tuple[bool, str]:
    q2, expected = evidence.q2, evidence.expected_q2
    if q2 != q2:
        return True, "The runs' outputs do not vary, so Q² says nothing."
    if evidence.caveat:
        return False, f"Not to be relied on: {evidence.caveat}."
    if evidence.noise > _LEAST_NOISE:
        return _apart_from_noise(evidence)
    explains = f"it explains {share_in_words(q2)} of the output's variance"
    # The runs may have missed the part of the box where the output changes most.
    supported = min(q2, 1 - (1 - expected) / 2, 1.0 if evidence.runs >= _RUNS_FOR_PRAISE else 0.9)
    of_a_level = min((each.q2 for each in evidence.levels), default=q2)
    if (grade := _grade(supported := min(supported, of_a_level))) == _grade(q2):
        words = f"{grade}: {explains}."
    elif _grade(of_a_level) == grade:
        words = f"{grade}: {explains}, but less at one level."
    elif _grade(1 - (1 - expected) / 2) == grade:
        across = share_in_words(expected)
        words = f"{grade}: {explains} at the runs, but expects {across} across the box."
    else:
        words = f"{grade}: {explains}, though on only {evidence.runs} runs."
    if supported >= 0.9:
        return True, words
    if evidence.noise_share > 0.5:
        return False, f"{words} Most of the rest looks like noise, which more runs will not remove."
    return False, f"{words} More runs would help."


def _too_few(evidence: Evidence, poor: float) -> str:
    """Name what there is too little of for the coverage to rule out a poor one.

    A few groups of runs must do so more clearly, since the spread was fitted to their errors.
    """
    trials = [("runs", evidence.runs, 0.1)]
    if 0 < evidence.folds < evidence.runs:
        trials.append(("separate groups of runs", evidence.folds, 0.01))
    trials += [(f"runs of {each.name}", each.runs, 0.1) for each in evidence.levels]
    share = evidence.covered / evidence.runs
    return next((what for what, n, p in trials if bdtrc(round(share * n) - 1, n, poor) > p), "")


def _error_bars(evidence: Evidence) -> Verdict:
    """Judge by binomial tests. Errors at different runs are correlated, so they allow slack."""
    covered, runs, level = evidence.covered, evidence.runs, evidence.level
    count = f"{level:.0%} intervals hold {covered:,} of {runs:,} runs ({covered / runs:.0%})"
    fair, poor = (max(1 - times * (1 - level), level / times) for times in (2, 4))
    is_short = covered < fair * runs
    if bdtr(covered, runs, fair) < 0.05 or (is_short and bdtr(covered, runs, level) < 1e-3):
        return Verdict(False, f"The error bars are too narrow: {count}.", "too narrow")
    if evidence.caveat:
        return Verdict(False, f"Its {count}, which does not settle it.", "see the warning")
    if is_short:
        words = f"The error bars may be too narrow, with too few runs to tell: {count}."
        return Verdict(False, words, "may be too narrow")
    if few := _too_few(evidence, poor):
        words = f"There are too few {few} to judge the error bars: {count}."
        return Verdict(True, words, "too few runs to tell")
    if evidence.typical_error < 0.4:
        words = f"The error bars are safe but wider than they need be: {count}."
        return Verdict(True, words, "safe, but wide")
    return Verdict(True, f"The error bars can be trusted: {count}.", "can be trusted")


def _worst_level(evidence: Evidence) -> tuple[bool, str]:
    """Judge each level by its own runs, and name the least covered or least accurate."""
    if not evidence.levels:
        return True, ""
    chances = {each: bdtr(each.covered, each.runs, evidence.level) for each in evidence.levels}
    worst, is_covered = min(chances, key=chances.__getitem__), True
    if chances[worst] * len(chances) < 0.05:
        is_covered = False
    else:
        worst = min(chances, key=lambda each: each.q2)
    words = (
        f"The worst level is {worst.name}: it explains {share_in_words(worst.q2)} there, and its "
        f"intervals hold {worst.covered:,} of {counted(worst.runs, 'run')}"
    )
    if not is_covered:
        return False, f"{words}, so they are too narrow there."
    is_thin = worst.runs < _RUNS_FOR_PRAISE
    return True, f"{words}{', which are too few to be sure of' * is_thin}."


def judge(evidence: Evidence) -> Verdict:
    """Judge accuracy by Q², less any noise, and the intervals by how many runs they hold."""
    bars, of_levels = _error_bars(evidence), _worst_level(evidence)
    parts = _accuracy(evidence), bars[:2], of_levels
    words = " ".join(filter(None, [*(text for _, text in parts), evidence.scope]))
    brief = bars.error_bars if of_levels[0] else "too narrow at one level"
    return Verdict(all(holds for holds, _ in parts), words, brief)
