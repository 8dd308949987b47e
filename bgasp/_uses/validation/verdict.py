"""Figures of accuracy and coverage, in words that claim no more than the runs show."""

from typing import NamedTuple

from scipy.special import bdtr, bdtrc

_ACCURACY = ((0.99, "Very accurate"), (0.9, "Accurate"), (0.5, "Only a rough guide"))
_RUNS_FOR_PRAISE = 12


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
    doubt: str = ""
    """Something that the figures cannot allow for, with what to do. It overrules them."""
    scope: str = ""
    """Where alone the figures hold."""


class Verdict(NamedTuple):
    """Whether an output's emulator can be relied on, and why."""

    sound: bool
    words: str


def _share(q2: float) -> str:
    return "none" if q2 <= 0 else "over 99.9%" if q2 > 0.999 else f"{q2:.1%}"


def _grade(q2: float) -> str:
    return next((word for least, word in _ACCURACY if q2 >= least), "Not accurate")


def _accuracy(evidence: Evidence) -> tuple[bool, str]:
    q2, expected = evidence.q2, evidence.expected_q2
    if q2 != q2:
        return True, "The runs' outputs do not vary, so Q² says nothing."
    if evidence.doubt:
        return False, f"Not to be relied on: {evidence.doubt}."
    explains = f"it explains {_share(q2)} of the output's variance"
    # The runs may have missed the part of the box where the output changes most.
    supported = min(q2, 1 - (1 - expected) / 2, 1.0 if evidence.runs >= _RUNS_FOR_PRAISE else 0.9)
    if (grade := _grade(supported)) == _grade(q2):
        words = f"{grade}: {explains}."
    elif _grade(1 - (1 - expected) / 2) == grade:
        words = f"{grade}: {explains} at the runs, but expects {_share(expected)} across the box."
    else:
        words = f"{grade}: {explains}, though on only {evidence.runs} runs."
    if supported >= 0.9:
        return True, words
    if evidence.noise_share > 0.5:
        return False, f"{words} Most of the rest looks like noise, which more runs will not remove."
    return False, f"{words} More runs would help."


def _error_bars(evidence: Evidence) -> tuple[bool, str]:
    """Judge by binomial tests. Errors at different runs are correlated, so they allow slack."""
    covered, runs, level = evidence.covered, evidence.runs, evidence.level
    count = f"{level:.0%} intervals hold {covered:,} of {runs:,} runs ({covered / runs:.0%})"
    fair, poor = (max(1 - times * (1 - level), level / times) for times in (2, 4))
    is_short = covered < fair * runs
    if bdtr(covered, runs, fair) < 0.05 or (is_short and bdtr(covered, runs, level) < 1e-3):
        return False, f"The error bars are too narrow: {count}."
    if evidence.doubt:
        return False, f"Its {count}, which does not settle it."
    if is_short:
        return False, f"The error bars may be too narrow, with too few runs to tell: {count}."
    if bdtrc(covered - 1, runs, poor) > 0.1:
        return True, f"There are too few runs to judge the error bars: {count}."
    if evidence.typical_error < 0.4:
        return True, f"The error bars are safe but wider than they need be: {count}."
    return True, f"The error bars can be trusted: {count}."


def judge(evidence: Evidence) -> Verdict:
    """Judge accuracy by Q², and the intervals by how many runs they hold."""
    (accurate, accuracy), (holds, error_bars) = _accuracy(evidence), _error_bars(evidence)
    return Verdict(accurate and holds, " ".join([accuracy, error_bars, evidence.scope]).strip())
