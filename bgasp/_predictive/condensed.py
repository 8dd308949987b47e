"""A mixture that predicts from a few of its terms, reweighted to reproduce the whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

from bgasp._base.types import Array, Indices
from bgasp._data.runs import Runs
from bgasp._predictive.marginals import Components
from bgasp._predictive.mixture import Average, Mixture, Term


@dataclass(frozen=True, eq=False)
class Condensed(Mixture):
    """The `chosen` terms of an average of members. Leave-one-out reweighs all, so it keeps all."""

    whole: Mixture
    chosen: Indices
    shares: Array

    @cached_property
    def _few(self) -> Mixture:
        return Average(
            tuple(cast(Mixture, self.whole.terms[c][0]) for c in self.chosen), self.shares
        )

    @property
    def runs(self) -> Runs:
        return self.whole.runs

    @property
    def terms(self) -> Sequence[tuple[Term, float]]:
        return self._few.terms

    @property
    def members(self) -> tuple[Any, ...]:
        return self.whole.members

    @property
    def interpolates(self) -> bool:
        return self._few.interpolates

    @property
    def results_per_point(self) -> int:
        return self._few.results_per_point

    @property
    def width(self) -> int:
        return self._few.width

    def moments(self, X: Array, latent: bool, spread: bool = True) -> tuple[Array, Array]:
        return self._few.moments(X, latent, spread)

    def components(self, X: Array, latent: bool) -> Components:
        return self._few.components(X, latent)

    def leave_one_out(self) -> Components:
        return self.whole.leave_one_out()

    def of(self, other: Mixture) -> Mixture:
        """Make the same choice from a changed whole, unless that has other terms."""
        is_alike = len(other.terms) == len(self.whole.terms)
        return replace(self, whole=other) if is_alike else other

    def given(self, runs: Runs, whole: Runs | None = None) -> Mixture:
        return self.of(self.whole.given(runs, whole))

    def select(self, outputs: Indices) -> Mixture:
        return self.of(self.whole.select(outputs))

    def reduced(self, size: int | None = None) -> Mixture:
        return self._sampled(size) if size else self.whole.reduced()

    def configured(self, **resources: int) -> Mixture:
        return self.of(self.whole.configured(**resources))


def choice_in(mixture: Mixture) -> Condensed | None:
    """Return the condensed members of a group's average, if they are condensed."""
    first = mixture.children[0] if isinstance(mixture, Average) else mixture
    return first if isinstance(first, Condensed) else None
