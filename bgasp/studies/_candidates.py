"""A way of emulating that a study puts to the test."""

import copy
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from bgasp._api.automatic import Automatic
from bgasp._api.fit import request_of
from bgasp._api.gasp import GaSP
from bgasp._base.arguments import choice
from bgasp._base.types import Method

Models: TypeAlias = Automatic | GaSP | Sequence[GaSP] | None


class Candidate:
    """A model and a method.

    Parameters
    ----------
    model, method, **options
        As for `bgasp.fit`. The study sets the seed.
    intervals
        ``"exact"`` takes the predictive distribution's quantiles. ``"normal"`` takes those of a
        normal with its mean and standard deviation, as Nagy (2008) does.

    Examples
    --------
    >>> bgasp.studies.Candidate(bgasp.GaSP(), "nuts", draws=200)
    Candidate(GaSP(), 'nuts', intervals='exact', draws=200)
    """

    __module__ = "bgasp.studies"

    def __init__(
        self,
        model: Models = None,
        method: Method = "laplace",
        *,
        intervals: Literal["exact", "normal"] = "exact",
        **options: Any,
    ) -> None:
        if fixed := {"seed", "progress", "workers"} & set(options):
            raise TypeError(f"{min(fixed)} belongs to the study, not to a candidate")
        # These can be checked only against a replicate's runs.
        known_scales = ("log", "output_bounds")
        request_of(model, method, **{k: v for k, v in options.items() if k not in known_scales})
        self.model, self.method, self.options = model, method, dict(sorted(options.items()))
        self.intervals = choice("intervals", intervals, ("exact", "normal"))

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"Candidate({self.model!r}, {self.method!r}, intervals={self.intervals!r}{options})"


def as_candidate(value: Any) -> Candidate:
    """Accept a candidate, a model, or a pair of a model and a method."""
    if not isinstance(value, Candidate):
        is_pair = isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str)
        value = Candidate(*value) if is_pair else Candidate(value)
    if value.model == Automatic():
        # A checkpoint then knows the two ways to write it as one.
        value = copy.copy(value)
        value.model = None
    return value


def is_automatic(candidate: Any) -> bool:
    """Say whether a candidate is the automatic emulator."""
    return (
        isinstance(candidate, Candidate)
        and not request_of(candidate.model, candidate.method).models
    )
