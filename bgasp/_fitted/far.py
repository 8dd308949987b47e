"""Words for a distribution of inputs that has much of its weight far from the runs."""

from collections.abc import Iterator

from bgasp._base.types import Array
from bgasp._fitted.record import FitRecord

_MUCH = 0.05


def far_from_the_runs(record: FitRecord, X: Array, what: str = "probability") -> Iterator[str]:
    """Yield a warning for each way but the box in which much of a sample is `outside`."""
    shape = record.runs.explored.shape
    if shape.ties and (share := shape.off_ties(X).any(axis=1).mean()) > _MUCH:
        yield (
            f"{share:.0%} of the {what} breaks the tie {shape.tie_words()}, which every run "
            "obeys, so nothing is known there; keep to inputs that obey it"
        )
    elif (share := shape.gaps.off_the_ridge(X).mean()) > _MUCH:
        yield (
            f"{share:.0%} of the {what} lies far from the runs, whose inputs are correlated, so "
            "the emulator extrapolates there; keep to such inputs, or add runs"
        )
    if (share := shape.between_levels(X).any(axis=1).mean()) > _MUCH:
        yield (
            f"{share:.0%} of the {what} lies between an input's only two levels in the "
            "runs, where nothing is known; give that input as a Category, or add runs"
        )
    if (share := record.may_fail(X).mean()) > _MUCH:
        yield f"{share:.0%} of the {what} lies where runs fail, and counts as if they worked"
