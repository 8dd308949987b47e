"""Figures of accuracy and coverage, in plain words."""

from typing import NamedTuple

from scipy.special import bdtr

_ACCURACY = (
    (0.99, "Very accurate"),
    (0.9, "Accurate"),
    (0.5, "Only a rough guide"),
)


class Verdict(NamedTuple):
    """Whether an output's emulator can be relied on, and why."""

    sound: bool
    words: str


def judge(q2: float, covered: int, runs: int, level: float, typical_error: float) -> Verdict:
    """Judge accuracy by Q², and the intervals by a binomial test that allows for some slack.

    ``typical_error`` is the root mean square of the standardised errors.
    """
    grade = next((word for least, word in _ACCURACY if q2 >= least), "Not accurate")
    if q2 != q2:
        accuracy = "The runs' outputs do not vary, so Q² says nothing."
    else:
        share = "none" if q2 <= 0 else "over 99.9%" if q2 > 0.999 else f"{q2:.1%}"
        accuracy = f"{grade}: it explains {share} of the output's variance."
    if q2 < 0.9:
        accuracy += " More runs would help."

    # Errors at different runs are correlated, so twice the nominal share of misses is not a fault.
    short = bdtr(covered, runs, max(2 * level - 1, level / 2)) < 0.05
    count = f"{level:.0%} intervals hold {covered:,} of {runs:,} runs ({covered / runs:.0%})"
    if short:
        spread = f"The error bars are too narrow: {count}."
    elif runs < 10:
        spread = f"There are too few runs to judge the error bars: {count}."
    elif typical_error < 0.4:
        spread = f"The error bars are safe but wider than they need be: {count}."
    else:
        spread = f"The error bars can be trusted: {count}."
    return Verdict(not (short or q2 < 0.9), f"{accuracy} {spread}")
